import { Admin, Consumer, Producer } from '@platformatic/kafka';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { KafkaGroup } from '../../lib/source/kafka-group.ts';
import { TopicReader } from '../../localstack/poller/topic-reader.ts';
import { BIN, parseLines, project } from '../cli/harness.ts';
import { consumeAll, createTopic, kafkaClientOptions, produce, pyiceberg, stack, uniqueName } from './support/index.ts';

const plaintext = { KAFKA_BOOTSTRAP_SERVERS: stack.KAFKA_BOOTSTRAP_SERVERS };
const sasl = (KAFKA_AUTH) => ({
  KAFKA_AUTH,
  KAFKA_BOOTSTRAP_SERVERS: stack.CALVE_STACK_KAFKA_SASL_SERVERS,
  KAFKA_CA_CERTIFICATE: stack.CALVE_STACK_KAFKA_CA_FILE,
  KAFKA_USERNAME: stack.CALVE_STACK_KAFKA_USERNAME,
  KAFKA_PASSWORD: stack.CALVE_STACK_KAFKA_PASSWORD,
});
const mtls = {
  KAFKA_AUTH: 'mtls',
  KAFKA_BOOTSTRAP_SERVERS: stack.CALVE_STACK_KAFKA_MTLS_SERVERS,
  KAFKA_CA_CERTIFICATE: stack.CALVE_STACK_KAFKA_CA_FILE,
  KAFKA_CLIENT_CERTIFICATE: stack.CALVE_STACK_KAFKA_CERTIFICATE_FILE,
  KAFKA_CLIENT_KEY: stack.CALVE_STACK_KAFKA_KEY_FILE,
};

const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const notes = (from, to) => range(from, to).map((id) => ({ value: `{"id":${id}}`, key: `k${id}`, partition: id % 2 }));
const sortedIds = (rows) => rows.map(({ id }) => Number(id)).sort((a, b) => a - b);

/** A pipeline from a new topic to a new table and another new topic. */
async function copier() {
  const [topic, output, namespace] = ['in', 'out', 'cli'].map(uniqueName);
  await Promise.all([createTopic(topic, 2), createTopic(output, 3)]);
  const it = project({
    'pipeline.ts': `import { definePipeline, json, table } from 'calve';
      export default definePipeline({
        name: 'copier',
        source: { topics: ['${topic}'], decoder: json(), batchSize: 40, batchWindowSeconds: 1 },
        flow: (values) => values.toTable(table('${namespace}.notes', { columns: { id: 'long' } })).toTopic('${output}'),
        commitEverySeconds: 10,
      });`,
  });
  const [pipeline, table] = [it.path('pipeline.ts'), `${namespace}.notes`];
  return {
    ...it,
    topic,
    output,
    pipeline,
    table,
    catchUp: (env, ...args) =>
      it.calve(['run', pipeline, '--brokers', '--until-caught-up', '--json', ...args], { env }),
    ids: async () => sortedIds(parseLines((await it.calve(['scan', table, '--json'])).stdout)),
  };
}

async function withAdmin(use) {
  const admin = new Admin(kafkaClientOptions());
  try {
    return await use(admin);
  } finally {
    await admin.close();
  }
}

async function recreate(topic, partitions) {
  await withAdmin((admin) => admin.deleteTopics({ topics: [topic] }));
  await vi.waitFor(() => createTopic(topic, partitions), { timeout: 30_000, interval: 200 });
}

describe('run --brokers', () => {
  test('from the latest offsets still reads a topic from its beginning that is created again later', async () => {
    const { topic, pipeline, write, catchUp, ids } = await copier();
    write('pipeline.ts', readFileSync(pipeline, 'utf8').replace('batchSize', "startAt: 'latest', batchSize"));
    await produce(topic, notes(0, 4));
    await catchUp(plaintext);
    await recreate(topic, 2);
    await produce(topic, notes(4, 20));
    await catchUp(plaintext);
    expect(await ids()).toEqual(range(4, 20));
  });

  test('says which records Kafka deleted before they were read', async () => {
    const { topic, catchUp } = await copier();
    await produce(topic, notes(0, 4));
    await catchUp(plaintext);
    await produce(topic, notes(4, 20));
    const partitions = [{ partition: 0, offset: 7n }];
    await withAdmin((admin) => admin.deleteRecords({ topics: [{ name: topic, partitions }] }));
    expect((await catchUp(plaintext)).stderr.match(/Kafka deleted .*/g)).toEqual([
      `Kafka deleted offsets 2 to 6 of ${topic}-0 before they were read. Their records are lost.`,
    ]);
  });

  test.each([
    ['SCRAM-SHA-512', sasl('scram-sha-512')],
    ['SCRAM-SHA-256', sasl('scram-sha-256')],
    ['PLAIN', sasl('plain')],
    ['mTLS', mtls],
  ])('reads a topic and writes another over %s, and goes on where it stopped', async (_, env) => {
    const { topic, output, catchUp, ids } = await copier();
    await produce(topic, notes(0, 100));
    expect(await catchUp(env)).toMatchObject({ code: 0 });
    await produce(topic, notes(100, 105));
    expect(JSON.parse((await catchUp(env)).stdout).records).toMatchObject({ read: 5, duplicates: 0 });
    expect(await ids()).toEqual(range(0, 105));
    const copies = await consumeAll(output);
    expect(sortedIds(copies.map(({ value }) => JSON.parse(value)))).toEqual(range(0, 105));
    expect(new Set(copies.map(({ partition }) => partition)).size).toBe(3);
  });

  test('commits on its interval while live, and Ctrl-C lands the rest and exits with 0', async () => {
    const { topic, output, pipeline, dir, ids } = await copier();
    const args = [BIN, 'run', pipeline, '--brokers', stack.KAFKA_BOOTSTRAP_SERVERS, '--dir', dir];
    const child = spawn(process.execPath, args, { env: { PATH: process.env.PATH } });
    onTestFinished(() => void child.kill('SIGKILL'));
    const patiently = { timeout: 120_000, interval: 500 };
    await produce(topic, notes(0, 10));
    await vi.waitFor(async () => expect(await ids()).toEqual(range(0, 10)), patiently);
    await produce(
      topic,
      notes(10, 12).map((note) => ({ ...note, partition: 0 })),
    );
    await vi.waitFor(async () => expect(await consumeAll(output)).toHaveLength(12), patiently);
    child.kill('SIGINT');
    const [stdout, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'exit')]);
    expect([code, stdout.join('')]).toEqual([0, expect.stringContaining('Read 12 records')]);
    expect(await ids()).toEqual(range(0, 12));
  });

  test('a batch that fails leaves its offsets uncommitted', async () => {
    const { topic, output, pipeline, calve, catchUp, ids, write, path } = await copier();
    await produce(topic, notes(0, 10));
    const text = readFileSync(pipeline, 'utf8');
    write('broken.ts', text.replace(output, uniqueName('missing')));
    const interrupt = new AbortController();
    const failed = await calve(['run', path('broken.ts'), '--brokers'], {
      env: plaintext,
      signal: interrupt.signal,
      onStderr: (stderr) => stderr.includes('tried again') && interrupt.abort(),
    });
    expect(failed).toMatchObject({ code: 1, stderr: expect.stringMatching(/error: .*Kafka topic missing_/) });
    await catchUp(plaintext);
    expect(await ids()).toEqual(range(0, 10));
    expect(await consumeAll(output)).toHaveLength(10);
  });

  test('writes to the catalog with a local log, and a second log is refused', async () => {
    const { topic, table, catchUp, pipeline } = await copier();
    await produce(topic, notes(0, 10));
    expect(await catchUp(stack)).toMatchObject({ code: 0, stderr: expect.stringContaining('the commit log is local') });
    const rival = await project().calve(['run', pipeline, '--brokers', '--until-caught-up'], { env: stack });
    expect(rival).toMatchObject({ code: 1, stderr: expect.stringContaining('through another commit log') });
    expect(sortedIds(await pyiceberg.read(table))).toEqual(range(0, 10));
  });
});

describe('the reader', () => {
  const access = async () => ({ brokers: [stack.KAFKA_BOOTSTRAP_SERVERS] });
  async function readAll(topic, startAt, group = uniqueName('group')) {
    const { signal } = new AbortController();
    const reader = await TopicReader.open({
      access,
      topics: [topic],
      group,
      startAt,
      signal,
      warn: expect.unreachable,
    });
    const records = [];
    while (!reader.isCaughtUp) records.push(...(await reader.fetch(100)));
    await reader.close();
    return records;
  }
  const values = async (...args) => (await readAll(...args)).map(({ value }) => String(value));

  test('starts at a time, or at the end as it was on the first start', async () => {
    const [topic, group] = ['times', 'group'].map(uniqueName);
    await createTopic(topic);
    await produce(
      topic,
      [1000, 2000, 3000].map((timestampMs) => ({ value: String(timestampMs), timestampMs })),
    );
    expect(await values(topic, new Date(1500))).toEqual(['2000', '3000']);
    expect(await values(topic, new Date(9000))).toEqual([]);
    expect(await values(topic, 'latest', group)).toEqual([]);
    await produce(topic, [{ key: 'gone', headers: { h: 'v' }, timestampMs: 4000 }]);
    const headers = [{ name: 'h', value: Buffer.from('v') }];
    expect(await readAll(topic, 'latest', group)).toEqual([
      { topic, partition: 0, offset: 3, timestampMs: 4000, key: Buffer.from('gone'), value: null, headers },
    ]);
  });

  test('finds new partitions, and starts over in a topic that was recreated while it read', async () => {
    const topic = uniqueName('changing');
    await createTopic(topic);
    await produce(topic, [{ value: 'old' }]);
    const { signal } = new AbortController();
    const reader = await TopicReader.open({
      access,
      topics: [topic],
      group: topic,
      startAt: 'earliest',
      signal,
      warn() {},
    });
    onTestFinished(() => reader.close());
    const next = async (count) => {
      const records = [];
      for (let tries = 0; records.length < count && tries < 100; tries++) records.push(...(await reader.fetch(200)));
      return records.map(({ value }) => String(value)).sort();
    };
    expect(await next(1)).toEqual(['old']);

    await recreate(topic, 2);
    await produce(
      topic,
      [0, 0, 1].map((partition, index) => ({ value: `new ${index}`, partition })),
    );
    expect(await next(3)).toEqual(['new 0', 'new 1', 'new 2']);
  });

  /** Of a topic with two records, and where it would stand after them. */
  async function located() {
    const topic = uniqueName('group');
    await createTopic(topic);
    await produce(topic, [{ value: 'a' }, { value: 'b' }]);
    const group = new KafkaGroup({ access, groupOf: () => topic, startAt: 'earliest', attempts: 1, warn() {} });
    onTestFinished(() => group.close());
    const [position] = await group.locate(topic);
    return { topic, group, reached: [{ ...position, next: 2 }] };
  }

  test('stores no offset of a deleted topic for its successor', async () => {
    const { topic, group, reached } = await located();
    await recreate(topic, 1);
    await produce(topic, [{ value: 'c' }, { value: 'd' }, { value: 'e' }]);
    await expect(group.commit(reached)).rejects.toThrow('deleted and created again');
    expect(await group.locate(topic)).toMatchObject([{ next: 0, end: 3 }]);
  });

  test('does not join a group that has a member, and goes on once that has left', async () => {
    const { topic, group, reached } = await located();
    const member = new Consumer({ ...kafkaClientOptions(), groupId: topic });
    member.topics.track(topic);
    await member.joinGroup({});
    await expect(group.commit(reached)).rejects.toThrow('It has a member');
    const described = await withAdmin((admin) => admin.describeGroups({ groups: [topic] }));
    expect([...described.get(topic).members.keys()]).toEqual([member.memberId]);
    await member.close(true);
    await group.commit(reached);
    expect(await group.locate(topic)).toMatchObject([{ next: 2 }]);
  });

  test('skips aborted records and transaction markers, compressed or not', async () => {
    const topic = uniqueName('transactions');
    await createTopic(topic);
    const producer = new Producer({
      ...kafkaClientOptions(),
      idempotent: true,
      transactionalId: topic,
      retryDelay: 200,
    });
    onTestFinished(() => producer.close(true));
    for (const [end, compression] of [
      ['commit', 'zstd'],
      ['abort', 'none'],
      ['commit', 'snappy'],
    ]) {
      const transaction = await producer.beginTransaction();
      await transaction.send({ messages: [{ topic, value: Buffer.from(compression) }], compression });
      await transaction[end]();
    }
    await vi.waitFor(async () => expect(await values(topic, 'earliest')).toEqual(['zstd', 'snappy']), 60_000);
  });
});

describe('doctor', () => {
  let it;
  const healthy = { ...stack, ...sasl('scram-sha-512') };
  const problems = async (env) => {
    const { code, stdout } = await it.calve(['doctor', it.pipeline, '--json'], { env: { ...healthy, ...env } });
    const found = JSON.parse(stdout).checks.filter(({ status }) => status !== 'ok');
    expect(code).toBe(found.length > 0 ? 1 : 0);
    return found.map(({ check, detail, mend }) => `${check}: ${detail} ${mend}`).join('\n');
  };
  beforeAll(async () => {
    it = await copier();
    await produce(it.topic, notes(0, 2));
    await it.catchUp(healthy);
  });

  test('finds nothing wrong with a working setup', async () => {
    expect(await problems({})).toBe('');
  });

  test.each([
    ['a wrong Kafka password', { KAFKA_PASSWORD: 'wrong' }, /^brokers: .*Check KAFKA_USERNAME and KAFKA_PASSWORD/],
    ['an unknown CA', { KAFKA_CA_CERTIFICATE: '' }, /^brokers: .*Set KAFKA_CA_CERTIFICATE/],
    ['TLS on a plain port', plaintext, /^brokers: .*KAFKA_AUTH and KAFKA_TLS match/],
    ['no client certificate', { KAFKA_BOOTSTRAP_SERVERS: mtls.KAFKA_BOOTSTRAP_SERVERS }, /^brokers: .*KAFKA_AUTH=mtls/],
    ['a missing topic', { KAFKA_TOPIC: 'never-created' }, /^topic never-created: .*Create the topic/],
    ['a wrong catalog secret', { POLARIS_CREDENTIAL: 'id:wrong' }, /^catalog: .*Check POLARIS_CREDENTIAL, or/],
    ['a read-only principal', { POLARIS_CREDENTIAL: stack.POLARIS_READER_CREDENTIAL }, /^table .*TABLE_WRITE_DATA/],
    ['a wrong S3 key', { S3_SECRET_KEY: 'wrong' }, /^files of .*S3_SECRET_KEY/],
  ])('says how to mend %s', async (_, env, expected) => {
    expect(await problems(env)).toMatch(expected);
  });
});
