// npm run bench -- cost [--flink RECORDS_PER_CPU_SECOND] [--connect RECORDS_PER_CPU_SECOND]
// What the profanity-routing pipeline would cost on AWS, from its handlers' measured CPU and counted requests.
import { parseArgs } from 'node:util';
import pipeline from '../examples/profanity-routing/pipeline.ts';
import { assertPipeline } from '../lib/pipeline/definition.ts';
import { measureAll, weighted, type Work } from './cost/measure.ts';
import {
  calveMonth,
  fullBatchOf,
  ingestCost,
  MONTH_SECONDS,
  networkMonth,
  othersMonth,
  type Load,
} from './cost/model.ts';
import { figure, printMachine, printTable, sum } from './support/report.ts';

const TB = 1e12;
const MB = 1e6;
const LOADS = [
  [0, 6],
  [0.01, 6],
  [0.1, 6],
  [0.1, 96],
  [1, 6],
  [10, 12],
  [100, 48],
  [1000, 200],
] as const;
const PARTITIONS = [1, 6, 24, 96];
const WINDOWS_SECONDS = [1, 10, 30, 60, 300];

// The defaults are what `npm run bench -- peers` gave for docs/performance.md.
const { values: options } = parseArgs({
  options: { flink: { type: 'string', default: '104167' }, connect: { type: 'string', default: '70922' } },
});
const rates = { flink: Number(options.flink), connect: Number(options.connect) };
if (!(rates.flink > 0 && rates.connect > 0)) throw new Error('--flink and --connect must be numbers above 0');

const measured = await measureAll();
const { batchWindowSeconds: windowSeconds } = assertPipeline(pipeline, 'The example').source;
const dollars = (amount: number) => figure(amount, amount < 100 ? 2 : 0);
const totalOf = (load: Load) => sum(Object.values(calveMonth(measured, load)));

printTable(
  ['Records', 'Partitions', 'CPU ms', 'CPU µs a record', 'S3 PUTs', 'Log units, write + read', 'Ingest, $ a TB'],
  measured.batches.map(({ records, partitions, valueBytes, work }) => [
    records,
    partitions,
    figure(work.cpuMs, 1),
    (1000 * work.cpuMs) / records,
    work.s3Puts,
    `${figure(work.logWriteUnits)} + ${figure(work.logReadUnits)}`,
    dollars((ingestCost(work).total * TB) / valueBytes),
  ]),
);

const scheduledWork: [string, Work][] = [
  ['Commit, idle', measured.commit.idle],
  ['Commit of one entry', measured.commit.run],
  ['Each further entry', measured.commit.entry],
  ['Maintenance, idle', measured.maintain.idle],
  ['Maintenance of five entries', measured.maintain.run],
  ['Each further entry', measured.maintain.entry],
  ['Each million rows rewritten', weighted([1e6, measured.maintain.record])],
];
printTable(
  ['Run', 'CPU ms', 'S3 PUTs and lists', 'S3 GETs', 'Log write units', 'Log read units', 'Catalog requests'],
  scheduledWork.map(([name, { cpuMs, s3Puts, s3Gets, logWriteUnits, logReadUnits, catalogRequests }]) => [
    name,
    ...[cpuMs, s3Puts, s3Gets, logWriteUnits, logReadUnits, catalogRequests].map((value) => figure(value, 1)),
  ]),
);

const loads = LOADS.map(([megabytes, partitions]) => ({ bytesPerSecond: megabytes * MB, partitions }));
const MODES = { Mapping: { windowSeconds }, Pull: {} };
for (const [name, mode] of Object.entries(MODES)) {
  printTable(
    [
      `${name}: MB/s`,
      'Partitions',
      'Ingest: Lambda',
      'Ingest: requests',
      'Commit',
      'Maintain',
      'Watching',
      'Month',
      '$ a TB',
    ],
    loads
      .map((each) => ({ ...each, ...mode }))
      .map((load) => [
        String(load.bytesPerSecond / MB),
        load.partitions,
        ...[...Object.values(calveMonth(measured, load)), totalOf(load)].map(dollars),
        load.bytesPerSecond > 0 ? dollars((totalOf(load) * TB) / (load.bytesPerSecond * MONTH_SECONDS)) : '',
      ]),
  );
}
printTable(
  [
    'MB/s',
    'Partitions',
    'Pull',
    'Mapping',
    'with NAT',
    'with endpoints',
    'Managed Flink',
    'MSK Connect',
    'Firehose',
    'MSK delivery',
  ],
  loads.map((load) => {
    const mapped = totalOf({ ...load, windowSeconds });
    const networked = Object.values(networkMonth(measured, load.bytesPerSecond)).map((network) => mapped + network);
    const others = Object.values(othersMonth(measured, load.bytesPerSecond, rates));
    return [
      String(load.bytesPerSecond / MB),
      load.partitions,
      ...[totalOf(load), mapped, ...networked, ...others].map(dollars),
    ];
  }),
);

/** The lowest load, in MB/s and to within 2 %, at which the cluster costs less. */
function breakEven(cluster: 'flink' | 'connect', load: Omit<Load, 'bytesPerSecond'>): string {
  for (let bytesPerSecond = 100; bytesPerSecond < 1000 * MB; bytesPerSecond *= 1.02) {
    const clusterDollars = othersMonth(measured, bytesPerSecond, rates)[cluster];
    if (clusterDollars < totalOf({ ...load, bytesPerSecond }))
      return String(Number((bytesPerSecond / MB).toPrecision(2)));
  }
  return 'over 1,000';
}
printTable(
  ['Mode', 'Partitions', 'MSK Connect is cheaper from, MB/s', 'Managed Flink is cheaper from, MB/s'],
  Object.entries(MODES).flatMap(([name, mode]) =>
    PARTITIONS.map((partitions) => [
      name,
      partitions,
      ...(['connect', 'flink'] as const).map((cluster) => breakEven(cluster, { ...mode, partitions })),
    ]),
  ),
);

printTable(
  ['A month at 0.1 MB/s', ...WINDOWS_SECONDS.map((seconds) => `${seconds} s window`)],
  PARTITIONS.map((partitions) => [
    `Partitions: ${partitions}`,
    ...WINDOWS_SECONDS.map((seconds) =>
      dollars(totalOf({ bytesPerSecond: MB / 10, partitions, windowSeconds: seconds })),
    ),
  ]),
);

const full = fullBatchOf(measured);
printTable(
  ['Memory, MB', 'A full event, ms', 'MB/s of one partition', 'Ingest, $ a TB'],
  [512, 1024, 1769, 3538].map((memoryMb) => {
    const { durationMs, total } = ingestCost(full.work, memoryMb);
    const megabytesPerSecond = full.valueBytes / MB / (durationMs / 1000);
    return [memoryMb, durationMs, figure(megabytesPerSecond, 1), dollars((total * TB) / full.valueBytes)];
  }),
);
printMachine();
