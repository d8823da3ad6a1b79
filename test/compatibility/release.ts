// The first release, taken from git history, so that upgrade tests run its real code.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, realpathSync, rmSync, symlinkSync } from 'node:fs';
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Readable, Writable } from 'node:stream';
import { afterAll } from 'vitest';

const COMMIT = '1435b63';

export const CHECKOUT = resolve(import.meta.dirname, '../..');

/** What the release says of anything stored in format 2. */
export const REFUSAL = 'has format version 2, and this calve reads version 1. Upgrade calve.';

function extract(): string {
  if (spawnSync('git', ['cat-file', '-e', `${COMMIT}^{commit}`], { cwd: CHECKOUT }).status !== 0) {
    throw new Error(
      `The upgrade tests run release ${COMMIT} from git history, and ${CHECKOUT} lacks that commit. ` +
        'Use a full clone, or run "git fetch --unshallow".',
    );
  }
  const folder = realpathSync(mkdtempSync(join(tmpdir(), 'calve-release-')));
  const archive = execFileSync('git', ['archive', COMMIT], { cwd: CHECKOUT, maxBuffer: Infinity });
  execFileSync('tar', ['-x', '-C', folder], { input: archive });
  // It has no `calve`, so there that name means the release's own package.json.
  symlinkSync(join(CHECKOUT, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

const folder = extract();
afterAll(() => rmSync(folder, { recursive: true, force: true }));

export const release = {
  path: (...names: string[]) => join(folder, ...names),

  /** Through Node's own loader, since Vitest's would give it today's `calve`. */
  load: createRequire(join(folder, 'package.json')),

  /** Runs one of its command lines in this process, with no settings but `env`. */
  async calve(args: string[], { env = {} } = {}) {
    const output = { stdout: '', stderr: '' };
    const collecting = (name) =>
      new Writable({
        write(chunk, _encoding, done) {
          output[name] += chunk;
          done();
        },
      });
    const code = await release.load('./lib/cli/program.ts').runCli(args, {
      stdin: Readable.from([]),
      stdout: collecting('stdout'),
      stderr: collecting('stderr'),
      env,
      catchInterrupt: () => new AbortController().signal,
    });
    return { code, ...output };
  },
};
