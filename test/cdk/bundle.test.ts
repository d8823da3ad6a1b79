import { spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { assertBundleLoads, writeBundle } from '../../lib/cdk/bundle.ts';

// Outside the checkout, where nothing that the bundle lacks can be found in node_modules.
const folder = mkdtempSync(join(tmpdir(), 'calve-bundle-'));
const bundle = join(folder, 'bundle');
const sourceOf = (file) => readFileSync(join(bundle, file), 'utf8');

beforeAll(() => {
  const example = new URL('../../examples/keyword-filter/pipeline.ts', import.meta.url);
  writeFileSync(join(folder, 'pipeline.ts'), readFileSync(example));
  mkdirSync(bundle);
  writeBundle(join(folder, 'pipeline.ts'), bundle);
});
afterAll(() => rmSync(folder, { recursive: true }));

function runInBundle(script) {
  const { stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    cwd: bundle,
    encoding: 'utf8',
  });
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('the bundle is under 12 MB', () => {
  const sizes = readdirSync(bundle).map((file) => statSync(join(bundle, file)).size);
  expect(sizes.reduce((total, size) => total + size)).toBeLessThan(12_000_000);
});

test('a cold start loads the handlers, but no Kafka client, Lambda client, codec or doctor', () => {
  const { handlers, loaded } = runInBundle(`
    import { registerHooks } from 'node:module';
    const loaded = [];
    registerHooks({ load: (url, context, next) => (loaded.push(url.split('/').at(-1)), next(url, context)) });
    const handlers = Object.keys(await import('./index.mjs'));
    console.log(JSON.stringify({ handlers, loaded }));
  `);
  expect(handlers).toEqual(['commit', 'ingest', 'maintain']);
  const files = readdirSync(bundle).filter((file) => file.endsWith('.mjs'));
  // Text that occurs only in the Kafka client, in protobufjs, in the Lambda client and in doctor.
  for (const library of ['PLT_KFK_', 'protobufjs/src/', 'AWSGirApiService', 'calve-doctor-']) {
    const holders = files.filter((file) => sourceOf(file).includes(library));
    expect(holders, library).not.toEqual([]);
    expect(
      holders.filter((file) => loaded.includes(file)),
      library,
    ).toEqual([]);
  }
});

test('synth refuses a bundle that cannot load, and says why', () => {
  assertBundleLoads(bundle, {});
  writeFileSync(
    join(folder, 'index.mjs'),
    "(await import('node:fs')).readFileSync(new URL('words.txt', import.meta.url))",
  );
  expect(() => assertBundleLoads(folder, {})).toThrow(/does not load once bundled: .*ENOENT.*words.txt/);
});

test('every part that loads later does load', () => {
  const files = readdirSync(bundle).filter((file) => file.endsWith('.mjs'));
  const script = `console.log((await Promise.all(${JSON.stringify(files)}.map((file) => import('./' + file)))).length + '')`;
  expect(runInBundle(script)).toBe(files.length);
});
