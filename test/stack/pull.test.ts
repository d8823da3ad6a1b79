// One deployment, from the mapping to pull mode and back. Each test goes on from the one before.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Admin, Producer } from '@platformatic/kafka';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { breachedAlarms, dataPointsOf } from '../cdk/support/template.ts';
import { range } from '../support/events-pipeline.ts';
import { deploy } from './support/deploy.ts';
import { kafkaClientOptions, produce, pyiceberg, uniqueName } from './support/index.ts';

const PIPELINE = 'test/stack/support/pulled-pipeline.ts';
const PARTITIONS = 4;
const MB = 1_000_000;
const PATIENTLY = { timeout: 600_000, interval: 3000 };

const topic = uniqueName('pulled');
const folder = mkdtempSync(join(tmpdir(), 'calve-pull-'));
const admin = new Admin(kafkaClientOptions());
let deployment;
let sent = 0;

async function deployIn(mode) {
  deployment = await deploy(PIPELINE, {
    topic,
    namespace: deployment?.namespace,
    settings: { CALVE_KAFKA_MODE: mode },
  });
}

const recordOf = (id, more) => ({ partition: id % PARTITIONS, value: JSON.stringify({ id, ...more }) });
const send = (count, moreFor = () => ({})) =>
  produce(
    topic,
    range(sent, (sent += count)).map((id, index) => recordOf(id, moreFor(index))),
  );

/** As Kafka's own tools work it out. */
async function lag() {
  const [{ topics }] = await admin.listConsumerGroupOffsets({ groups: [`${deployment.stackName}.pulled.${topic}`] });
  const partitions = range(0, PARTITIONS).map((partitionIndex) => ({ partitionIndex, timestamp: -1n }));
  const [ends] = await admin.listOffsets({ topics: [{ name: topic, partitions }] });
  const total = (list, name) => list.reduce((sum, each) => sum + Number(each[name]), 0);
  return total(ends.partitions, 'offset') - total(topics[0].partitions, 'committedOffset');
}

/** Two runs at once, more often than the schedule would, which runs too. */
function pullUntilCaughtUp() {
  return vi.waitFor(async () => {
    await Promise.allSettled([deployment.invoke('ingest'), deployment.invoke('ingest')]);
    expect(await lag()).toBe(0);
  }, PATIENTLY);
}

async function expectEachOnce() {
  const counts = `
    rows = load(args["table"]).scan().to_arrow()
    ids = rows["id"].to_pylist()
    result = [len(ids), len(set(ids)), max(ids) + 1]
  `;
  const table = `${deployment.namespace}.messages`;
  await vi.waitFor(
    async () => {
      await deployment.invoke('commit');
      expect((await pyiceberg.run(counts, { table })).map(Number)).toEqual([sent, sent, sent]);
    },
    { timeout: 120_000, interval: 3000 },
  );
}

beforeAll(async () => {
  const configs = [{ name: 'max.message.bytes', value: String(20 * MB) }];
  await admin.createTopics({ topics: [topic], partitions: PARTITIONS, replicas: 1, configs });
  await deployIn('mapping');
  await send(1000);
  await deployment.poll();
});

afterAll(async () => {
  await deployment?.close();
  await admin.close();
  rmSync(folder, { recursive: true });
});

test('pull mode goes on where the mapping stopped, with committed records only, and one above 6 MB', async () => {
  await send(1000);
  await deployIn('pull');
  const producer = new Producer({ ...kafkaClientOptions(), idempotent: true, transactionalId: topic, retryDelay: 200 });
  const transaction = await producer.beginTransaction();
  await transaction.send({ messages: [{ topic, partition: 0, value: Buffer.from('{"id":-1}') }] });
  await transaction.abort();
  await producer.close();
  await send(1, () => ({ text: 'x'.repeat(9 * MB) }));
  await vi.waitFor(
    () =>
      deployment
        .invoke('ingest')
        .then(lag)
        .then((left) => expect(left).toBe(0)),
    PATIENTLY,
  );
  await expectEachOnce();
  const largest = await pyiceberg.read(`${deployment.namespace}.messages`, { filter: 'size > 0' });
  expect(largest.map(({ size }) => Number(size))).toEqual([9 * MB]);
  const lines = await deployment.logs('ingest');
  expect(lines.some(({ OffsetLag }) => OffsetLag > 0)).toBe(true);
  expect(await deployment.calve('doctor', PIPELINE, '--json').catch(({ message }) => message)).toContain(
    'is 0 offsets behind',
  );
});

test('a run that is too slow for its backlog shares it with other invocations', async () => {
  await deployment.setSchedules('DISABLED');
  await send(120_000, (index) => (index < PARTITIONS ? { waitMs: 6000 } : {}));
  await deployment.invoke('ingest');
  await vi.waitFor(async () => expect(await lag()).toBe(0), { timeout: 120_000, interval: 1000 });
  await expectEachOnce();
  expect((await deployment.logs('ingest')).some(({ tasksDispatched }) => tasksDispatched > 0)).toBe(true);
  await deployment.setSchedules('ENABLED');
});

test('with the function killed again and again, PyIceberg finds each message once', async () => {
  const fuses = [0, 30, 150].map((ms) => ({ ms, file: join(folder, `${ms}`) }));
  await send(80_000, (index) => (index % 25_001 === 20_000 ? { fuse: fuses[Math.floor(index / 25_001)] } : {}));
  await pullUntilCaughtUp();
  expect(fuses.filter(({ file }) => !existsSync(file))).toEqual([]);
  await expectEachOnce();
  expect(await deployment.calve('audit', PIPELINE, '--brokers')).toContain('No discrepancies');
});

test('the mapping goes on where pull mode stopped', async () => {
  await deployIn('mapping');
  await send(500);
  const batches = await deployment.poll();
  expect(batches.reduce((sum, { records }) => sum + records, 0)).toBe(500);
  await expectEachOnce();
});

test('records that Kafka deleted unread raise an alarm', async () => {
  await produce(
    topic,
    range(0, 10).map(() => recordOf(0)),
  );
  await admin.deleteRecords({ topics: [{ name: topic, partitions: [{ partition: 0, offset: -1n }] }] });
  await deployIn('pull');
  await pullUntilCaughtUp();
  await vi.waitFor(
    async () => {
      const lines = await deployment.logs('ingest');
      expect(lines.find(({ OffsetsExpired }) => OffsetsExpired)?.OffsetsExpired).toBe(10);
      const breached = breachedAlarms(deployment.template, dataPointsOf(lines));
      expect([breached.includes('OffsetsExpired'), breached.includes('PullSilent')]).toEqual([true, false]);
    },
    { timeout: 30_000, interval: 1000 },
  );
});
