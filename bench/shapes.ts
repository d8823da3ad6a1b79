// npm run bench -- shapes [--only NAME,NAME] [--profile FOLDER]
// The bundled ingest handler, from cold, on the worst event of each shape: at a tenth of 6 MiB, and at all of it.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { writeBundle } from '../lib/cdk/bundle.ts';
import type { KafkaEvent } from '../lib/source/event.ts';
import { SHAPES, type Shape } from './shapes/shapes.ts';
import { bundleFolder, Deployment } from './support/deployment.ts';
import { MAX_BATCH_RECORDS, MAX_EVENT_BYTES, type EventFile } from './support/events.ts';
import { assertCount, figure, printMachine, printTable } from './support/report.ts';
import { scratchFolder } from './support/scratch.ts';

const MAX_CPU_SECONDS = 60;
const MAX_PEAK_MB = 1200;
/** CPU time varies by about this much from run to run. */
const NOISE = 1.25;
const MB_PER_MIB = 2 ** 20 / 1e6;

const { values: options } = parseArgs({ options: { only: { type: 'string' }, profile: { type: 'string' } } });
const names = options.only?.split(',') ?? Object.keys(SHAPES);
if (!names.every((name) => name in SHAPES)) throw new Error(`--only takes any of ${Object.keys(SHAPES).join(', ')}`);

function eventOf(shape: Shape, scale: number): EventFile & { rows: number } {
  const event: KafkaEvent = { eventSource: 'SelfManagedKafka', records: {} };
  const partitions = shape.kafkaPartitions?.(scale) ?? 1;
  let [records, rows, eventBytes, valueBytes] = [0, 0, 0, 0];
  for (; records < MAX_BATCH_RECORDS * scale; records++) {
    const value = shape.valueOf(records) as { items: unknown[] };
    const bytes = Buffer.from(JSON.stringify(value));
    const place = { topic: 'shapes', partition: records % partitions, offset: Math.floor(records / partitions) };
    const record = { ...place, timestamp: Date.now(), value: bytes.toString('base64'), headers: [] };
    const recordBytes = JSON.stringify(record).length + 1;
    if (eventBytes + recordBytes > MAX_EVENT_BYTES * scale) break;
    (event.records[`shapes-${place.partition}`] ??= []).push(record);
    eventBytes += recordBytes;
    valueBytes += bytes.length;
    rows += shape.rowOf ? value.items.length : 1;
  }
  const path = join(scratchFolder(), 'event.json');
  writeFileSync(path, JSON.stringify(event));
  return { path, records, rows, eventBytes, valueBytes };
}

async function measure(deployment: Deployment, name: string, scale: number) {
  const shape = SHAPES[name]!();
  const event = eventOf(shape, scale);
  const settings = join(scratchFolder(), 'settings');
  writeFileSync(settings, `CALVE_BENCH_SHAPE=${name}\nCALVE_BENCH_TABLE=${name}-${scale * 100}\n`);
  const profiling = options.profile ? ['--cpu-prof', `--cpu-prof-dir=${options.profile}`] : [];
  const instance = await deployment.instance({ nodeFlags: [`--env-file=${settings}`, ...profiling] });
  const { cpuMs, eventCpuMs, peakMb } = await instance.call('ingest', event);
  assertCount(`rows of ${name}`, instance.metric('RowsStaged'), event.rows);
  if (!shape.fails) assertCount(`error rows of ${name}`, instance.metric('ErrorRows'), 0);
  instance.stop();
  return { ...event, cpuSeconds: (cpuMs + eventCpuMs) / 1000, peakMb: peakMb * MB_PER_MIB };
}

// In place of the example's, which the other benchmarks run.
writeBundle(fileURLToPath(new URL('shapes/pipeline.ts', import.meta.url)), bundleFolder);
const deployment = await Deployment.start();
const rows = [];
const misses = [];
for (const name of names) {
  const [tenth, full] = [await measure(deployment, name, 0.1), await measure(deployment, name, 1)];
  const growth = full.eventBytes / tenth.eventBytes;
  const [cpuGrowth, peakGrowth] = [full.cpuSeconds / tenth.cpuSeconds, full.peakMb / tenth.peakMb];
  const cpu = [figure(tenth.cpuSeconds, 1), figure(full.cpuSeconds, 1), figure(cpuGrowth, 1)];
  rows.push([name, full.records, full.rows, figure(growth, 1), ...cpu, tenth.peakMb, full.peakMb]);
  if (full.cpuSeconds > MAX_CPU_SECONDS) misses.push(`${name} takes over ${MAX_CPU_SECONDS} CPU seconds.`);
  if (full.peakMb > MAX_PEAK_MB) misses.push(`${name} takes over ${MAX_PEAK_MB} MB.`);
  if (Math.max(cpuGrowth, peakGrowth) > growth * NOISE) misses.push(`${name} grows faster than its input.`);
}
deployment.stop();

const cpuHeader = ['CPU s, a tenth', 'CPU s, full', 'CPU grows'];
printTable(['Shape', 'Records', 'Rows', 'Input grows', ...cpuHeader, 'Peak MB, a tenth', 'Peak MB, full'], rows);
printMachine();
for (const miss of misses) console.error(miss);
if (misses.length > 0) process.exitCode = 1;
