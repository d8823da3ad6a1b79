// npm run bench -- pull [--rounds 10] [--memory 1769]
// The memory of one instance of the bundled ingest handler in pull mode, which reads the same topic again and again.
import { randomUUID } from 'node:crypto';
import { parseArgs } from 'node:util';
import { Admin, Producer } from '@platformatic/kafka';
import { clientOptions } from '../lib/kafka/connection.ts';
import { readSettings } from '../localstack/settings.ts';
import { stackDown, stackUp } from '../localstack/stack.ts';
import { TOPIC_PARTITIONS } from './peers/terms.ts';
import { generateWorkload, valuesOf } from './peers/workload.ts';
import { Deployment } from './support/deployment.ts';
import { assertCount, figure, printMachine, printTable } from './support/report.ts';

const RECORDS = 1_000_000;

const { values: options } = parseArgs({
  options: { rounds: { type: 'string', default: '10' }, memory: { type: 'string', default: '1769' } },
});
const [rounds, memoryMb] = [Number(options.rounds), Number(options.memory)];
if (![rounds, memoryMb].every((each) => Number.isInteger(each) && each > 0)) {
  throw new Error('--rounds and --memory must be whole numbers from 1');
}

const { wasUp } = await stackUp();
const topic = `pull-${randomUUID()}`;
const { KAFKA_BOOTSTRAP_SERVERS } = readSettings();
const kafka = clientOptions({ brokers: KAFKA_BOOTSTRAP_SERVERS.split(',') });

async function fillTopic(): Promise<void> {
  const producer = new Producer(kafka);
  for (const [index, batch] of generateWorkload(RECORDS, 2, Date.UTC(2025, 0, 15)).batches.entries()) {
    const partition = index % TOPIC_PARTITIONS;
    await producer.send({ messages: Array.from(valuesOf(batch), (value) => ({ topic, partition, value })) });
  }
  await producer.close();
}

async function measure(admin: Admin, deployment: Deployment): Promise<void> {
  const CALVE_PULL = JSON.stringify({ groups: { [topic]: topic }, diverts: true });
  const ingest = await deployment.instance({
    memoryMb,
    settings: { KAFKA_BOOTSTRAP_SERVERS, KAFKA_TOPIC: topic, CALVE_PULL },
  });
  const rows = [];
  for (let round = 1; round <= rounds; round++) {
    let [cpuMs, residentMb, peakMb] = [0, 0, 0];
    // A run has only so long, which on a slow machine is not enough for a round.
    while (ingest.metric('RowsStaged') < round * RECORDS) {
      const before = ingest.metric('RowsStaged');
      const run = await ingest.call('ingest');
      [cpuMs, residentMb, peakMb] = [cpuMs + run.cpuMs, run.residentMb, run.peakMb];
      if (ingest.metric('RowsStaged') === before) break;
    }
    assertCount('staged rows', ingest.metric('RowsStaged'), round * RECORDS);
    rows.push([round * RECORDS, figure(cpuMs / 1000, 1), residentMb, peakMb]);
    await Promise.all([admin.deleteGroups({ groups: [topic] }), deployment.emptyLog()]);
  }
  ingest.stop();
  printTable(['Records so far', 'CPU s of the last million', 'Resident MiB', 'Peak so far, MiB'], rows);
  printMachine();
}

const admin = new Admin(kafka);
const deployment = await Deployment.start();
try {
  await admin.createTopics({ topics: [topic], partitions: TOPIC_PARTITIONS, replicas: 1 });
  await fillTopic();
  await measure(admin, deployment);
} finally {
  deployment.stop();
  await admin.deleteTopics({ topics: [topic] }).finally(() => admin.close());
  if (!wasUp) await stackDown();
}
