import { Admin, Producer } from '@platformatic/kafka';
import { expect, test, vi } from 'vitest';
import { KafkaBrokers } from '../../lib/source/kafka-brokers.ts';
import { TopicReader } from '../../localstack/poller/topic-reader.ts';
import { project } from '../cli/harness.ts';
import { range } from '../support/events-pipeline.ts';
import { createTopic, kafkaClientOptions, produce, pyiceberg, stack, uniqueName } from './support/index.ts';

const {
  KAFKA_BOOTSTRAP_SERVERS,
  POLARIS_URI,
  POLARIS_WAREHOUSE,
  POLARIS_CREDENTIAL,
  S3_ENDPOINT,
  S3_ACCESS_KEY,
  S3_SECRET_KEY,
} = stack;
const access = async () => ({ brokers: [KAFKA_BOOTSTRAP_SERVERS] });
const notes = (from, until, more) =>
  range(from, until).map((id) => ({ value: `{"id":${id}}`, key: `k${id}`, partition: 0, ...more }));

async function withAdmin(use) {
  const admin = new Admin(kafkaClientOptions());
  await use(admin).finally(() => admin.close());
}

function reading(topic) {
  const table = `${topic}.notes`;
  const it = project({
    'pipeline.ts': `import { definePipeline, json, table } from 'calve';
      export default definePipeline({
        name: 'holes',
        source: { topics: ['${topic}'], decoder: json(), batchSize: 400 },
        flow: (values) => values.toTable(table('${table}', { columns: { id: 'long' } })),
      });`,
  });
  const env = {
    KAFKA_BOOTSTRAP_SERVERS,
    POLARIS_URI,
    POLARIS_WAREHOUSE,
    POLARIS_CREDENTIAL,
    S3_ENDPOINT,
    S3_ACCESS_KEY,
    S3_SECRET_KEY,
    KAFKA_CONSUMER_GROUP: topic,
  };
  const calve = async (command, ...args) => {
    const { code, stdout, stderr } = await it.calve([command, it.path('pipeline.ts'), '--json', '--brokers', ...args], {
      env,
    });
    return { code, stderr, ...(stdout && JSON.parse(stdout)) };
  };
  return {
    calve,
    catchUp: () => calve('run', '--until-caught-up'),
    ids: async () => (await pyiceberg.read(table)).map(({ id }) => Number(id)).sort((a, b) => a - b),
    /** Moves the group to the end, as if Lambda had dropped what lies before. */
    async dropTheRest() {
      const reader = await TopicReader.open({ access, topics: [topic], group: topic, startAt: 'earliest', warn() {} });
      while (!reader.isCaughtUp) await reader.commit(await reader.fetch(100));
      await reader.close();
    },
  };
}

test('audit finds a batch that was dropped, and replay mends the hole once', async () => {
  const topic = uniqueName('holes');
  await createTopic(topic, 2);
  const { calve, catchUp, dropTheRest, ids } = reading(topic);
  await produce(topic, [...notes(0, 1000, { headers: { a: 'b' } }), ...notes(5000, 5010, { partition: 1 })]);
  await catchUp();
  await produce(topic, notes(1000, 1300));
  await dropTheRest();
  const sinceMs = Date.now();
  await produce(topic, notes(1300, 1310));
  await catchUp();

  const hole = {
    kind: 'hole',
    subject: `${topic}/0`,
    message: expect.stringContaining('300 records, at offsets 1000-1299'),
  };
  expect(await calve('audit')).toMatchObject({
    code: 1,
    discrepancies: [hole],
    partitions: [{ landed: 1010 }, { landed: 10 }],
  });
  expect(await calve('audit', '--since', String(sinceMs))).toMatchObject({
    discrepancies: [hole],
    partitions: [{ landed: 10 }, { landed: 0 }],
  });
  expect(await calve('replay')).toMatchObject({ code: 0, replayed: 300 });
  expect(await calve('replay')).toMatchObject({ code: 0, replayed: 0 });
  expect(await calve('audit', '--since', '2200-01-01T00:00:00Z')).toMatchObject({ code: 2 });
  expect(await calve('audit', '--since', '1h')).toMatchObject({ code: 0, discrepancies: [] });
  expect(await ids()).toEqual([...range(0, 1310), ...range(5000, 5010)]);
});

test('audit is clean on a topic with markers, aborted records and an open transaction', async () => {
  const topic = uniqueName('holes');
  await createTopic(topic);
  const { calve, catchUp, ids } = reading(topic);
  const producer = new Producer({ ...kafkaClientOptions(), idempotent: true, transactionalId: topic });
  const send = async (from, until) => {
    const transaction = await producer.beginTransaction();
    await transaction.send({ messages: notes(from, until).map(({ value }) => ({ topic, value: Buffer.from(value) })) });
    return transaction;
  };
  await (await send(0, 5)).commit();
  await (await send(100, 105)).abort();
  await (await send(5, 10)).commit();
  await (await send(105, 110)).abort();
  await produce(topic, notes(10, 12));
  await vi.waitFor(async () => expect(await catchUp().then(ids)).toEqual(range(0, 12)), { timeout: 60_000 });
  const open = await send(200, 205);

  const audit = await calve('audit');
  expect(audit).toMatchObject({ code: 0, discrepancies: [], partitions: [{ landed: 12, missing: 0 }] });
  expect(audit.chains[0].uncovered.offsets).toBe(14);
  expect(await calve('replay')).toMatchObject({ code: 0, replayed: 0 });
  await open.abort();
  await producer.close();
});

test('audit is clean on a topic that is compacted before and after it is read', async () => {
  const topic = uniqueName('holes');
  const settings = { 'cleanup.policy': 'compact', 'segment.ms': '1', 'min.cleanable.dirty.ratio': '0' };
  const configs = Object.entries(settings).map(([name, value]) => ({ name, value }));
  await withAdmin((admin) => admin.createTopics({ topics: [topic], partitions: 1, replicas: 1, configs }));
  const { calve, catchUp } = reading(topic);
  const brokers = new KafkaBrokers({ access, topics: [topic], warn() {} });
  const held = async () => (await Array.fromAsync(brokers.read({ topic, partition: 0 }, 0, Infinity))).flat().length;
  // Each round replaces every other record of the one before. The last segment is never compacted.
  const compactTo = async (round, records) => {
    await produce(
      topic,
      notes(0, 40).filter((_, index) => index % 2 === round % 2),
    );
    await produce(topic, notes(100 + round, 101 + round));
    await vi.waitFor(async () => expect(await held()).toBe(records), { timeout: 120_000, interval: 500 });
  };
  await produce(topic, notes(0, 40));
  await compactTo(0, 41);
  expect(await catchUp()).toMatchObject({ records: { read: 41 } });
  await compactTo(1, 42);
  await catchUp();
  await brokers.close();

  const audit = await calve('audit');
  expect(audit).toMatchObject({ code: 0, discrepancies: [], partitions: [{ landed: 42, missing: 0 }] });
  expect(audit.chains[0]).toMatchObject({ totals: { read: 62 }, uncovered: { offsets: 20 } });
});

test('a recreated topic that has outgrown the consumer is found by audit, and lands whole', async () => {
  const topic = uniqueName('holes');
  await createTopic(topic);
  const { calve, catchUp, dropTheRest, ids } = reading(topic);
  const sameTime = { timestampMs: Date.now() };
  await produce(topic, notes(0, 20, sameTime));
  await catchUp();
  await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
  await vi.waitFor(() => createTopic(topic), { timeout: 30_000 });
  await produce(topic, notes(100, 120, sameTime));
  await dropTheRest();
  await produce(topic, notes(120, 125, sameTime));
  await catchUp();

  expect((await calve('audit')).discrepancies.map(({ kind }) => kind)).toEqual(['hole', 'other-record']);
  expect(await calve('replay')).toMatchObject({
    code: 0,
    replayed: 20,
    reused: [{ generation: '1.1', fromOffset: 0 }],
  });
  expect(await calve('audit')).toMatchObject({ code: 0 });
  expect(await ids()).toEqual([...range(0, 20), ...range(100, 125)]);
});
