// The first release reads a real topic and is stopped in the middle of its work. Today's code goes on from there.
import { CreateTableCommand, DynamoDBClient, waitUntilTableExists } from '@aws-sdk/client-dynamodb';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { afterEach, expect, test, vi } from 'vitest';
import { LOG_KEYS } from '../../lib/log/dynamo-items.ts';
import { parseLines, project } from '../cli/harness.ts';
import { REFUSAL, release } from '../compatibility/release.ts';
import { range } from '../support/events-pipeline.ts';
import {
  awsClientOptions,
  consumeAll,
  createTopic,
  duckdb,
  produce,
  pyiceberg,
  stack,
  uniqueName,
} from './support/index.ts';

afterEach(() => vi.unstubAllEnvs());

const PARTITIONS = 2;
const KEYS = 10;

const pipelineRefusing = (ids: number[]) => `import { definePipeline, json, table } from 'calve';
  const columns = { id: 'int', key: 'int' };
  export default definePipeline({
    name: 'upgraded',
    source: { topics: ['in'], decoder: json(), batchWindowSeconds: 1 },
    flow: (values) =>
      values
        .map((value) => {
          if (${JSON.stringify(ids)}.includes(value.id)) throw new Error('Refused');
          return value;
        })
        .toTable(table('db.appended', { columns, partitionBy: ['bucket(2, key)'] }))
        .toTable(table('db.upserted', { columns, upsertKey: ['key'] })),
    errors: { table: 'db.errors' },
  });`;

async function onDynamoDb(name: string) {
  const client = new DynamoDBClient(awsClientOptions);
  const { partitionKey, sortKey } = LOG_KEYS;
  await client.send(
    new CreateTableCommand({
      TableName: name,
      BillingMode: 'PAY_PER_REQUEST',
      AttributeDefinitions: [partitionKey, sortKey].map((AttributeName) => ({ AttributeName, AttributeType: 'S' })),
      KeySchema: [
        { AttributeName: partitionKey, KeyType: 'HASH' },
        { AttributeName: sortKey, KeyType: 'RANGE' },
      ],
    }),
  );
  await waitUntilTableExists({ client, maxWaitTime: 60, minDelay: 1 }, { TableName: name });
  const bucket = name.replace('_', '-');
  const s3 = new S3Client(awsClientOptions);
  await s3.send(new CreateBucketCommand({ Bucket: bucket }));
  for (const each of [client, s3]) each.destroy();
  // The SDK reads the process's own environment.
  vi.stubEnv('AWS_ENDPOINT_URL', stack.AWS_ENDPOINT_URL);
  return { ...stack, CALVE_LOG_TABLE: name, CALVE_LOG_LOCATION: `s3://${bucket}/log` };
}

/** What the release's ingest function does: it stages the records and commits nothing. */
function stageWithRelease(file: string, dir: string, env: object, records: object[]) {
  const { Context } = release.load('./lib/cli/context.ts');
  const { withPipeline } = release.load('./lib/cli/session.ts');
  const { Ingester } = release.load('./lib/ingest/ingest.ts');
  return withPipeline(new Context({ env, stderr: process.stderr }, { dir }), file, ({ pipeline, ports }) =>
    new Ingester(pipeline, ports).ingest(records),
  );
}

test.each([
  ['embedded', async () => ({ KAFKA_BOOTSTRAP_SERVERS: stack.KAFKA_BOOTSTRAP_SERVERS })],
  ['on DynamoDB', onDynamoDb],
])("today's code goes on from where the release stopped, %s", async (_, settingsFor) => {
  const name = uniqueName('upgrade');
  const env = { ...(await settingsFor(name)), KAFKA_TOPIC: name, ICEBERG_NAMESPACE: name };
  const { calve, dir, path, write } = project();
  const file = write('pipeline.ts', pipelineRefusing([3, 14, 46]));
  const succeeding = async (running) => {
    const { code, stdout, stderr } = await running;
    expect(code, stderr + stdout).toBe(0);
    return parseLines(stdout);
  };
  const runOld = (command, ...args) => release.calve([command, file, ...args, '--dir', dir, '--json'], { env });
  const old = async (...args) => (await succeeding(runOld(...args)))[0];
  const todayLines = (command, ...args) => succeeding(calve([command, file, ...args, '--json'], { env }));
  const today = async (...args) => (await todayLines(...args))[0];
  const CATCH_UP = ['run', '--brokers', '--until-caught-up'];

  // An id tells its record's partition and offset, and a key stays in one partition.
  const send = (from, until) =>
    produce(
      name,
      range(from, until).map((id) => ({ value: JSON.stringify({ id, key: id % KEYS }), partition: id % PARTITIONS })),
    );
  const lineageOf = async (id) =>
    (await today('lineage', '--partition', `${id % PARTITIONS}`, '--offset', `${Math.floor(id / PARTITIONS)}`))
      .records[0];
  const effectsOf = async (id) =>
    Object.fromEntries((await lineageOf(id)).effects.map((effect) => [effect.table.split('.')[1], effect]));
  const isEmbedded = !('CALVE_LOG_TABLE' in env);
  const locationOf = (table) => (isEmbedded ? path('state/warehouse', name, table) : `${name}.${table}`);
  const sorted = (rows, column = 'id') => rows.map((row) => Number(row[column])).sort((a, b) => a - b);
  const inDuckDb = async (table, column = 'id') => {
    const from = isEmbedded ? `iceberg_scan('${locationOf(table)}')` : `lakehouse.${locationOf(table)}`;
    return sorted(await duckdb.sql(`SELECT ${column} FROM ${from}`), column);
  };
  const without = (ids, ...missing) => ids.filter((id) => !missing.includes(id));

  // The release compacts 0 to 29, commits 30 to 39 and leaves 40 to 49 waiting. It replays the error row of 3.
  await createTopic(name, PARTITIONS);
  for (const from of [0, 15]) {
    await send(from, from + 15);
    await old(...CATCH_UP);
  }
  write('pipeline.ts', pipelineRefusing([14, 46]));
  expect(await old('replay', '--errors')).toMatchObject({ replayed: 1, stillFailing: 1 });
  await old('maintain', '--full');
  await send(30, 40);
  await old(...CATCH_UP);
  await send(40, 50);
  const waiting = (await consumeAll(name))
    .filter(({ offset }) => offset >= 20)
    .map((record) => ({ ...record, topic: name, offset: Number(record.offset), key: null, headers: [] }));
  expect(await stageWithRelease(file, dir, env, waiting)).toMatchObject({ written: 9, failed: 1 });
  expect(await inDuckDb('appended')).toEqual(without(range(0, 40), 14));
  expect(await inDuckDb('upserted')).toEqual(range(30, 40));

  // Looking changes nothing, so the release can still read all of it.
  expect(await today('audit', '--brokers')).toMatchObject({ discrepancies: [], unverified: [] });
  expect(await effectsOf(10)).toMatchObject({
    appended: { state: 'rewritten' },
    upserted: { replacedBy: { offset: 10, isPending: false } },
  });
  expect(await effectsOf(31)).toMatchObject({
    appended: { state: 'live' },
    upserted: { replacedBy: { offset: 20, isPending: true } },
  });
  expect(await lineageOf(3)).toMatchObject({ outcome: 'error', errorRows: { total: 1, replayed: 1 } });
  expect(await lineageOf(41)).toMatchObject({ outcome: 'pending' });
  await today('status');
  expect(await old('audit')).toMatchObject({ discrepancies: [] });

  // The consumer group never passed the waiting records, so Kafka delivers them again.
  await send(50, 55);
  expect(await today(...CATCH_UP)).toMatchObject({ records: { read: 5, duplicates: 10 } });
  write('pipeline.ts', pipelineRefusing([]));
  expect(await today('replay', '--errors')).toMatchObject({ replayed: 2, alreadyReplayed: 1 });
  const again = { env: { ...env, KAFKA_CONSUMER_GROUP: name } };
  const [readAgain] = await succeeding(calve([CATCH_UP[0], file, ...CATCH_UP.slice(1), '--json'], again));
  expect(readAgain).toMatchObject({ records: { read: 0, duplicates: 55 } });
  expect(await inDuckDb('upserted')).toEqual(range(45, 55));

  await send(55, 56);
  for (const command of [CATCH_UP, ['replay', '--errors'], ['status'], ['audit'], ['maintain']]) {
    const { code, stdout, stderr } = await runOld(...command);
    expect([command, code, stderr + stdout]).toEqual([command, 1, expect.stringContaining(REFUSAL)]);
  }
  expect(await today(...CATCH_UP)).toMatchObject({ records: { read: 1 } });
  expect(await today('maintain', '--full')).toMatchObject({ failures: [], skipped: [] });

  for (const read of [inDuckDb, async (table, column) => sorted(await pyiceberg.read(locationOf(table)), column)]) {
    expect(await read('appended')).toEqual(range(0, 56));
    expect(await read('upserted')).toEqual(range(46, 56));
    expect(await read('errors', 'kafka_offset')).toEqual([1, 7, 23]);
  }
  const audit = await today('audit', '--brokers');
  expect(audit).toMatchObject({ discrepancies: [], unverified: [] });
  expect(audit.partitions).toMatchObject(Array(PARTITIONS).fill({ landed: 28, landedByTime: 25, missing: 0 }));

  // Through the release's receipt and then today's, to the very file that holds the row.
  const { heldBy } = (await effectsOf(0)).appended;
  expect(heldBy).toHaveLength(1);
  const readFile = `result = pa.parquet.read_table(load(args['table']).io.new_input(args['file']).open())`;
  const held = await pyiceberg.run(`import pyarrow.parquet\n${readFile}`, {
    table: locationOf('appended'),
    file: heldBy[0],
  });
  expect(sorted(held)).toContain(0);
  expect(await lineageOf(46)).toMatchObject({ outcome: 'error', errorRows: { total: 1, replayed: 1 } });
  expect(await effectsOf(41)).toMatchObject({ upserted: { replacedBy: { offset: 25, isPending: false } } });
  const files = await todayLines('lineage', '--file', heldBy[0]);
  expect(files.reduce((rows, each) => rows + each.rows, 0)).toBe(held.length);
});
