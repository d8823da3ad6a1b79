// npm run bench -- committer
// One run of the bundled commit handler, in a fresh process with the heap of a 512 MB function, on a backlog that the
// ingest handler staged.
import { Deployment } from './support/deployment.ts';
import { writeEvent } from './support/events.ts';
import { assertCount, figure, printMachine, printTable } from './support/report.ts';

const PARTITIONS = 1000;
/** How many events, each with a record of every partition, and whether those lie in one day or each in its own. */
const BACKLOGS = [
  [1, 'Shared'],
  [10, 'Shared'],
  [1, 'One each'],
  [10, 'One each'],
] as const;

const rows = [];
for (const [events, kind] of BACKLOGS) {
  const messagesPerSecond = kind === 'Shared' ? 1000 : 1 / 86_400;
  const event = writeEvent({ records: PARTITIONS, partitions: PARTITIONS, messagesPerSecond });
  const deployment = await Deployment.start({ keepsParquet: true });
  const ingest = await deployment.instance();
  for (let count = 0; count < events; count++) await ingest.call('ingest', event);
  ingest.stop();
  await deployment.takeUsage();

  const entries = events * PARTITIONS;
  const commit = await deployment.instance({ memoryMb: 512 });
  const { cpuMs, wallMs, peakMb } = await commit.call('commit');
  assertCount('committed rows', commit.metric('RowsCommitted'), entries);
  const { logRequests } = await deployment.takeUsage();
  const [files, snapshots] = [commit.metric('files'), commit.metric('snapshots')];
  rows.push([entries, files, snapshots, logRequests, cpuMs, figure(cpuMs / entries, 2), wallMs, peakMb]);
  commit.stop();
  deployment.stop();
}
console.log(`Entries from ${figure(PARTITIONS)} Kafka partitions, for two tables.`);
printTable(
  ['Entries', 'Files', 'Snapshots', 'Log requests', 'CPU ms', 'CPU ms an entry', 'Elapsed ms', 'Peak MiB'],
  rows,
);
printMachine();
