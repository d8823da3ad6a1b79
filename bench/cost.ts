// npm run bench -- cost [--flink RATE] [--connect RATE] [--mapping RATE] [--pull RATE]
// What the profanity-routing pipeline would cost on AWS, from its handlers' measured CPU and counted requests.
import { parseArgs } from 'node:util';
import pipeline from '../examples/profanity-routing/pipeline.ts';
import { assertPipeline } from '../lib/pipeline/definition.ts';
import { measureAll, SOME_PARTITIONS, weighted, type Work } from './cost/measure.ts';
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

// Records per CPU-second, as `npm run bench -- peers` gave them for docs/performance.md. calve's are of ingest alone.
const RATES = { flink: 138_889, connect: 80_906, mapping: 90_457, pull: 182_149 };
const names = Object.keys(RATES) as (keyof typeof RATES)[];
const { values: given } = parseArgs({ options: Object.fromEntries(names.map((name) => [name, { type: 'string' }])) });
const rates = { ...RATES };
for (const name of names) {
  rates[name] = Number(given[name] ?? RATES[name]);
  if (!(rates[name] > 0)) throw new Error(`--${name} must be a number above 0`);
}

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
    dollars((ingestCost({ work, partitions }).total * TB) / valueBytes),
  ]),
);

const [ofOne, ofSome] = [1, SOME_PARTITIONS].map((partitions) => ingestCost(fullBatchOf(measured, partitions)).total);
console.log(`\nA full event of ${SOME_PARTITIONS} partitions costs ${figure(ofSome! / ofOne!, 2)} times that of one.`);

const scheduledWork = Object.entries({ Commit: measured.commit, Maintenance: measured.maintain }).flatMap(
  ([job, { idle, run, batch, details, entry, record }]): [string, Work][] => [
    [`${job}, idle`, idle],
    [`${job}, with little to do`, run],
    ['Each further batch', batch],
    ['Its details, if they are in S3', details],
    ['Each further partition in a batch', entry],
    ['Each million rows', weighted([1e6, record])],
  ],
);
printTable(
  ['Run', 'CPU ms', 'S3 PUTs and lists', 'S3 GETs', 'Log write units', 'Log read units', 'Catalog requests'],
  scheduledWork.map(([name, { cpuMs, s3Puts, s3Gets, logWriteUnits, logReadUnits, catalogRequests }]) => [
    name,
    ...[cpuMs, s3Puts, s3Gets, logWriteUnits, logReadUnits, catalogRequests].map((value) => figure(value, 1)),
  ]),
);

const loads = LOADS.map(([megabytes, partitions]) => ({ bytesPerSecond: megabytes * MB, partitions }));
const full = fullBatchOf(measured);
// The machine may be quicker now than when the rates were taken, and pull mode must not come out above its own.
const mappedMsPerRecord = Math.min(1000 / rates.mapping, full.work.cpuMs / full.records);
const MODES = {
  Pull: { savedMsPerRecord: mappedMsPerRecord - 1000 / rates.pull },
  Mapping: { windowSeconds },
  'Mapping, mixed events': { windowSeconds, isMixed: true },
};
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
      .map((each) => ({ ...each, mode }))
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
    ...Object.keys(MODES),
    'More for NAT',
    'More for endpoints',
    'Managed Flink',
    'MSK Connect',
    'Firehose',
    'MSK delivery',
  ],
  loads.map((load) => {
    const own = Object.values(MODES).map((mode) => totalOf({ ...load, mode }));
    const network = Object.values(networkMonth(measured, load.bytesPerSecond));
    const others = Object.values(othersMonth(measured, load.bytesPerSecond, rates));
    return [String(load.bytesPerSecond / MB), load.partitions, ...[...own, ...network, ...others].map(dollars)];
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
      ...(['connect', 'flink'] as const).map((cluster) => breakEven(cluster, { mode, partitions })),
    ]),
  ),
);

printTable(
  ['A month at 0.1 MB/s', ...WINDOWS_SECONDS.map((seconds) => `${seconds} s window`)],
  PARTITIONS.map((partitions) => [
    `Partitions: ${partitions}`,
    ...WINDOWS_SECONDS.map((seconds) =>
      dollars(totalOf({ bytesPerSecond: MB / 10, partitions, mode: { windowSeconds: seconds } })),
    ),
  ]),
);

printTable(
  ['Memory, MB', 'A full event, ms', 'MB/s of one partition', 'Ingest, $ a TB'],
  [512, 1024, 1769, 3538].map((memoryMb) => {
    const { durationMs, total } = ingestCost(full, memoryMb);
    const megabytesPerSecond = full.valueBytes / MB / (durationMs / 1000);
    return [memoryMb, durationMs, figure(megabytesPerSecond, 1), dollars((total * TB) / full.valueBytes)];
  }),
);
printMachine();
