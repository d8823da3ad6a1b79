// npm run bench -- file [--lines 1000000] [--tenfold]
// `calve run` with the profanity-routing pipeline on a file, beside a script that only parses its lines.
import { spawnSync } from 'node:child_process';
import { appendFileSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { chatMessages } from './support/messages.ts';
import { assertCount, figure, median, printMachine, printTable, sum } from './support/report.ts';
import { scratchFolder } from './support/scratch.ts';

const ROUNDS = 3;
const LINES_PER_WRITE = 10_000;
const CALVE = fileURLToPath(new URL('../bin/calve.js', import.meta.url));
const PIPELINE = fileURLToPath(new URL('../examples/profanity-routing/pipeline.ts', import.meta.url));

const PARSE_LINES = `
  const lines = require('node:readline').createInterface({ input: require('node:fs').createReadStream(process.argv[1]) });
  let count = 0;
  lines.on('line', (line) => JSON.parse(line) && count++).on('close', () => console.log(count));`;

const { values: options } = parseArgs({
  options: { lines: { type: 'string', default: '1000000' }, tenfold: { type: 'boolean' } },
});
if (!/^[1-9]\d*$/.test(options.lines)) throw new Error('--lines must be a whole number from 1');

const folder = scratchFolder();
const [input, hook, usageFile] = [join(folder, 'chat.jsonl'), join(folder, 'hook.cjs'), join(folder, 'usage.json')];
const saveUsage = `require('node:fs').writeFileSync(${JSON.stringify(usageFile)}, JSON.stringify(process.resourceUsage()))`;
writeFileSync(hook, `process.on('exit', () => ${saveUsage});`);

function writeInput(lines: number, isShort: boolean): void {
  writeFileSync(input, '');
  const pending: string[] = [];
  for (const message of chatMessages(lines, { isShort })) {
    if (pending.push(`${JSON.stringify(message)}\n`) === LINES_PER_WRITE)
      appendFileSync(input, pending.splice(0).join(''));
  }
  appendFileSync(input, pending.join(''));
}

/** The whole process, from its start. It has no settings, so calve runs embedded. */
function measure(args: string[]) {
  const startedAtMs = performance.now();
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--require', hook, ...args], {
    encoding: 'utf8',
    env: {},
  });
  if (status !== 0) throw new Error(stderr);
  const { userCPUTime, systemCPUTime, maxRSS } = JSON.parse(readFileSync(usageFile, 'utf8')) as NodeJS.ResourceUsage;
  const wallSeconds = (performance.now() - startedAtMs) / 1000;
  return { stdout, cpuSeconds: (userCPUTime + systemCPUTime) / 1e6, wallSeconds, peakMb: maxRSS / 1024 };
}

function compare(lines: number) {
  const script = measure(['--eval', PARSE_LINES, input]);
  assertCount('parsed lines', Number(script.stdout), lines);
  const directory = join(folder, 'warehouse');
  const calve = measure([CALVE, 'run', PIPELINE, '--input', input, '--dir', directory, '--json']);
  const { tables } = JSON.parse(calve.stdout) as { tables: { rows: number }[] };
  assertCount('committed rows', sum(tables.map(({ rows }) => rows)), lines);
  rmSync(directory, { recursive: true });
  return { script, calve };
}

function rowOf(lines: number, rounds: number, isShort = false) {
  writeInput(lines, isShort);
  const runs = Array.from({ length: rounds }, () => compare(lines));
  const calveSeconds = median(runs.map(({ calve }) => calve.cpuSeconds));
  const scriptSeconds = median(runs.map(({ script }) => script.cpuSeconds));
  return [
    isShort ? '5 to 20 words' : 'The usual',
    lines,
    statSync(input).size / 1e6,
    ...[calveSeconds, scriptSeconds, calveSeconds / scriptSeconds].map((value) => figure(value, 2)),
    figure(median(runs.map(({ calve }) => calve.wallSeconds)), 1),
    Math.max(...runs.map(({ calve }) => calve.peakMb)),
  ];
}

const lines = Number(options.lines);
printTable(
  ['Messages', 'Lines', 'MB', 'calve, CPU s', 'Script, CPU s', 'Ratio', 'calve, elapsed s', 'calve, peak MiB'],
  [rowOf(lines, ROUNDS), rowOf(lines, ROUNDS, true), ...(options.tenfold ? [rowOf(10 * lines, 1)] : [])],
);
printMachine();
