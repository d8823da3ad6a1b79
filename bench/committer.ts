// npm run bench -- committer
// One run of the bundled commit handler, in a fresh process with the heap of a 512 MB function, on a backlog that the
// ingest handler staged.
import { Deployment } from './support/deployment.ts';
import { writeEvent } from './support/events.ts';
import { assertCount, figure, printMachine, printTable } from './support/report.ts';

const PARTITIONS = 1000;
const ENTRIES_PER_PARTITION = [1, 5, 10];

// One record for each partition, so that each entry holds one file.
const event = writeEvent({ records: PARTITIONS, partitions: PARTITIONS });
const rows = [];
for (const entries of ENTRIES_PER_PARTITION) {
  const deployment = await Deployment.start({ keepsParquet: true });
  const ingest = await deployment.instance();
  for (let entry = 0; entry < entries; entry++) await ingest.call('ingest', event);
  ingest.stop();
  await deployment.takeUsage();

  const files = entries * PARTITIONS;
  const commit = await deployment.instance({ memoryMb: 512 });
  const { cpuMs, wallMs, peakMb } = await commit.call('commit');
  assertCount('committed files', commit.metric('files'), files);
  assertCount('committed rows', commit.metric('RowsCommitted'), files);
  const { logRequests } = await deployment.takeUsage();
  rows.push([files, commit.metric('snapshots'), logRequests, cpuMs, figure(cpuMs / files, 2), wallMs, peakMb]);
  commit.stop();
  deployment.stop();
}
console.log(`Staged files from ${figure(PARTITIONS)} Kafka partitions, for two tables.`);
printTable(['Files', 'Snapshots', 'Log requests', 'CPU ms', 'CPU ms a file', 'Elapsed ms', 'Peak MiB'], rows);
printMachine();
