// The stack and its helpers, with no calve code: when these pass, another test's failure is calve's.
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { CreateTableCommand, DynamoDBClient, PutItemCommand, waitUntilTableExists } from '@aws-sdk/client-dynamodb';
import { InvokeCommand, LambdaClient } from '@aws-sdk/client-lambda';
import * as S3 from '@aws-sdk/client-s3';
import { CreateSecretCommand, GetSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { App, aws_lambda as lambda, Duration, Stack } from 'aws-cdk-lib';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { bootstrapOnce, cdk } from '../../localstack/cdk.ts';
import { run } from '../../localstack/commands.ts';
import { requestToken } from '../../localstack/servers/lakehouse.ts';
import {
  awsClientOptions,
  chdb,
  consumeAll,
  createTopic,
  duckdb,
  kafkaClientOptions,
  principalWith,
  produce,
  pyiceberg,
  pythonTool,
  s3,
  spark,
  stack,
  uniqueName,
  WAREHOUSE_BUCKET as Bucket,
  whileStopped,
} from './support/index.ts';

function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'calve-stack-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

describe('Kafka', () => {
  const topic = uniqueName('servers');
  beforeAll(async () => {
    await createTopic(topic, 3);
    await produce(topic, [
      { partition: 0, key: 'k', value: Buffer.of(0, 255), timestampMs: 1000, headers: { trace: Buffer.of(200) } },
      { partition: 2, key: 'gone', timestampMs: 2000 },
    ]);
  });

  test('returns keys, values, headers, timestamps and tombstones as produced', async () => {
    const first = { key: Buffer.from('k'), value: Buffer.of(0, 255), headers: { trace: Buffer.of(200) } };
    expect(await consumeAll(topic)).toEqual([
      { partition: 0, offset: 0n, timestampMs: 1000, ...first },
      { partition: 2, offset: 0n, timestampMs: 2000, key: Buffer.from('gone'), value: undefined, headers: {} },
    ]);
  });

  test.each(['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512', 'mTLS'])('admits a client by %s', async (authentication) => {
    expect(await consumeAll(topic, kafkaClientOptions(authentication))).toHaveLength(2);
  });

  test('turns away a wrong password, and a client without a certificate', async () => {
    const scram = { ...kafkaClientOptions('SCRAM-SHA-512'), retries: 0 };
    const mutual = { ...kafkaClientOptions('mTLS'), retries: 0 };
    await expect(consumeAll(topic, { ...scram, sasl: { ...scram.sasl, password: 'wrong' } })).rejects.toThrow();
    await expect(consumeAll(topic, { ...mutual, tls: { ca: mutual.tls.ca } })).rejects.toThrow();
  });
});

describe('S3', () => {
  const put = (Key, Body, options = {}) => s3.send(new S3.PutObjectCommand({ Bucket, Key, Body, ...options }));
  const get = async (Key, Range?) =>
    Buffer.from(await (await s3.send(new S3.GetObjectCommand({ Bucket, Key, Range }))).Body.transformToByteArray());

  test('lets exactly one of several conditional puts win', async () => {
    const key = uniqueName('servers/race');
    const bodies = [...'abcdefgh'];
    const outcomes = await Promise.allSettled(bodies.map((body) => put(key, body, { IfNoneMatch: '*' })));
    expect(bodies.filter((_, index) => outcomes[index].status === 'fulfilled')).toEqual([String(await get(key))]);
    await expect(put(key, 'late', { IfNoneMatch: '*' })).rejects.toMatchObject({ name: 'PreconditionFailed' });
    await expect(put(key, 'stale', { IfMatch: '"0"' })).rejects.toMatchObject({ name: 'PreconditionFailed' });
  });

  test('joins a multipart upload and serves ranges across its parts', async () => {
    const Key = uniqueName('servers/parts');
    const partBytes = 5 << 20;
    const content = randomBytes(partBytes + 1000);
    const { UploadId } = await s3.send(new S3.CreateMultipartUploadCommand({ Bucket, Key }));
    const Parts = [];
    for (const PartNumber of [1, 2]) {
      const Body = content.subarray((PartNumber - 1) * partBytes, PartNumber * partBytes);
      const { ETag } = await s3.send(new S3.UploadPartCommand({ Bucket, Key, UploadId, PartNumber, Body }));
      Parts.push({ PartNumber, ETag });
    }
    await s3.send(new S3.CompleteMultipartUploadCommand({ Bucket, Key, UploadId, MultipartUpload: { Parts } }));
    expect((await get(Key)).equals(content)).toBe(true);
    const seam = await get(Key, `bytes=${partBytes - 4}-${partBytes + 3}`);
    expect(seam).toEqual(content.subarray(partBytes - 4, partBytes + 4));
    expect(await get(Key, 'bytes=-8')).toEqual(content.subarray(-8));
  });

  test('deletes several objects at once, counting a missing one as deleted', async () => {
    const Prefix = `${uniqueName('servers/delete')}/`;
    await Promise.all(['a', 'b', 'kept'].map((name) => put(Prefix + name, name)));
    const Objects = ['a', 'b', 'missing'].map((name) => ({ Key: Prefix + name }));
    expect((await s3.send(new S3.DeleteObjectsCommand({ Bucket, Delete: { Objects } }))).Deleted).toHaveLength(3);
    const { Contents } = await s3.send(new S3.ListObjectsV2Command({ Bucket, Prefix }));
    expect(Contents.map(({ Key }) => Key)).toEqual([`${Prefix}kept`]);
  });
});

describe('engines', () => {
  const namespace = uniqueName('engines');
  const table = `${namespace}.values`;
  const SELECT_ROW = `SELECT 9007199254740993L id, 7 small, 1234567890123456789.50 amount, double('NaN') score,
    'héllo 🧊' note, X'00ff' raw, DATE'2025-01-15' day, TIMESTAMP'2025-01-15 09:01:11.318522' at,
    TIMESTAMP_NTZ'1969-12-31 23:59:59.999999' wall, CAST(NULL AS string) absent,
    array(1L, NULL) list, map('a', 2L) lookup, named_struct('ok', true) nested`;
  const row = {
    id: 9007199254740993n,
    small: 7,
    amount: '1234567890123456789.50',
    score: NaN,
    note: 'héllo 🧊',
    raw: '00ff',
    day: '2025-01-15',
    at: '2025-01-15T09:01:11.318522Z',
    wall: '1969-12-31T23:59:59.999999',
    absent: null,
    list: [1n, null],
    lookup: new Map([['a', 2n]]),
    nested: { ok: true },
  };

  beforeAll(async () => {
    await spark.sql(`CREATE NAMESPACE ${namespace}`);
    await spark.sql(`CREATE TABLE ${table} USING iceberg AS ${SELECT_ROW}`);
  });

  test('Spark, PyIceberg and DuckDB read the same exact values through the catalog', async () => {
    expect(await spark.sql(`SELECT * FROM ${table}`)).toEqual([row]);
    expect(await pyiceberg.read(table)).toEqual([row]);
    expect(await duckdb.sql(`SELECT * FROM lakehouse.${table}`)).toEqual([row]);
  });

  test('ClickHouse reads them as the read-only principal', async () => {
    // ClickHouse has one type for text and bytes, and gives every timestamp a zone.
    expect(await chdb.sql(`SELECT * REPLACE (lower(hex(raw)) AS raw) FROM lakehouse."${table}"`)).toEqual([
      { ...row, wall: `${row.wall}Z` },
    ]);
  });

  test('PyIceberg and DuckDB read what Spark wrote to a directory', async () => {
    const warehouse = temporaryDirectory();
    await spark.sql(`CREATE TABLE db.t USING iceberg AS ${SELECT_ROW}`, { warehouse });
    expect(await pyiceberg.read(`${warehouse}/db/t`)).toEqual([row]);
    expect(await pyiceberg.read(`${warehouse}/db/t/metadata/v1.metadata.json`)).toEqual([row]);
    expect(await duckdb.sql(`SELECT * FROM iceberg_scan('${warehouse}/db/t')`)).toEqual([row]);
  });

  test('every engine sees later commits, and PyIceberg reads by filter, snapshot and branch', async () => {
    const name = `${namespace}.commits`;
    const append = (id, branch = 'main') =>
      pyiceberg.run(
        `rows = pa.table({"id": [args["id"]]})
table = catalog.create_table_if_not_exists(args["name"], rows.schema)
table.append(rows, branch=args["branch"])
result = table.refs()[args["branch"]].snapshot_id`,
        { name, id, branch },
      );
    const countEverywhere = async () => [
      ...(await spark.sql(`SELECT count(*) n FROM ${name}`)),
      ...(await duckdb.sql(`SELECT count(*) n FROM lakehouse.${name}`)),
      ...(await chdb.sql(`SELECT count(*) n FROM lakehouse."${name}"`)),
    ];
    const snapshotId = await append(1);
    expect(await countEverywhere()).toEqual(Array(3).fill({ n: 1n }));
    await spark.sql(`ALTER TABLE ${name} CREATE BRANCH audit`);
    await append(2);
    await append(3, 'audit');
    expect(await countEverywhere()).toEqual(Array(3).fill({ n: 2n }));
    expect(await pyiceberg.read(name, { filter: 'id > 1' })).toEqual([{ id: 2n }]);
    expect(await pyiceberg.read(name, { snapshotId })).toEqual([{ id: 1n }]);
    expect(await pyiceberg.read(name, { branch: 'audit', filter: 'id > 1' })).toEqual([{ id: 3n }]);

    const [compacted] = await spark.sql(
      `CALL system.rewrite_data_files('${name}', options => map('rewrite-all', 'true'))`,
    );
    expect(compacted).toMatchObject({ rewritten_data_files_count: 2, added_data_files_count: 1 });
  });

  test('the independent encoders and the template linter are installed', async () => {
    const encoded = await pyiceberg.run(`
      import io, fastavro, grpc_tools.protoc
      from google.protobuf.wrappers_pb2 import Int64Value
      avro = io.BytesIO()
      fastavro.schemaless_writer(avro, "long", -2)
      result = [avro.getvalue(), Int64Value(value=150).SerializeToString()]`);
    expect(encoded).toEqual(['03', '089601']);
    expect(await run(await pythonTool('cfn-lint'), ['--version'])).toContain('cfn-lint 1.');
  });
});

describe('catalog', () => {
  const namespace = uniqueName('access');
  const name = `${namespace}.t`;
  const as = (credential, code) => pyiceberg.run(code, { namespace, name }, credential);
  const APPEND = 'load(args["name"]).append(pa.table({"id": [1]}))';
  const postCommit = async (token, commit) =>
    fetch(`${stack.POLARIS_URI}/v1/lakehouse/namespaces/${namespace}/tables/t`, {
      method: 'POST',
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify(commit),
    });

  beforeAll(async () => {
    await as(stack.POLARIS_CREDENTIAL, 'catalog.create_namespace(args["namespace"])');
    await as(stack.POLARIS_CREDENTIAL, 'catalog.create_table(args["name"], pa.schema({"id": pa.int64()}))');
    await as(stack.POLARIS_CREDENTIAL, APPEND);
  });

  test('the writer appends, evolves the schema, sets properties and expires snapshots', async () => {
    const state = await as(
      stack.POLARIS_CREDENTIAL,
      `from pyiceberg.types import StringType
table = load(args["name"])
first = table.current_snapshot().snapshot_id
table.append(pa.table({"id": [2]}))
table.update_schema().add_column("note", StringType()).commit()
table.transaction().set_properties(cursor="7").commit_transaction()
table.maintenance.expire_snapshots().by_id(first).commit()
table.refresh()
result = [table.schema().column_names, table.properties["cursor"], len(table.snapshots())]`,
    );
    expect(state).toEqual([['id', 'note'], '7', 1]);
  });

  test('the writer adds a partition spec, but cannot make it the default', async () => {
    const token = await requestToken(stack.POLARIS_URI, stack.POLARIS_CREDENTIAL);
    const field = { name: 'id', transform: 'identity', 'source-id': 1, 'field-id': 1000 };
    const statusOf = async (update) => (await postCommit(token, { requirements: [], updates: [update] })).status;
    expect(await statusOf({ action: 'add-spec', spec: { 'spec-id': 1, fields: [field] } })).toBe(200);
    expect(await statusOf({ action: 'set-default-spec', 'spec-id': 1 })).toBe(403);
  });

  test('the writer cannot drop, and the admin can', async () => {
    await as(stack.POLARIS_CREDENTIAL, 'catalog.create_table(args["name"] + "2", pa.schema({"id": pa.int64()}))');
    const drop = 'catalog.drop_table(args["name"] + "2"); result = catalog.table_exists(args["name"] + "2")';
    await expect(as(stack.POLARIS_CREDENTIAL, drop)).rejects.toThrow('Forbidden');
    expect(await as(stack.POLARIS_ADMIN_CREDENTIAL, drop)).toBe(false);
  });

  test('the reader cannot write, and a principal without grants cannot read', async () => {
    const reader = stack.POLARIS_READER_CREDENTIAL;
    await expect(as(reader, APPEND)).rejects.toThrow('Forbidden');
    await expect(as(reader, 'catalog.create_namespace(args["namespace"] + "2")')).rejects.toThrow('Forbidden');
    await expect(as(await principalWith([]), 'load(args["name"])')).rejects.toThrow('Forbidden');
  });

  test('a wrong secret, an unknown token and a stale commit are refused', async () => {
    await expect(requestToken(stack.POLARIS_URI, 'writer:wrong')).rejects.toThrow('401');
    const stale = {
      requirements: [{ type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': 1 }],
      updates: [{ action: 'set-properties', updates: {} }],
    };
    expect((await postCommit('unknown', stale)).status).toBe(401);
    expect((await postCommit(await requestToken(stack.POLARIS_URI, stack.POLARIS_CREDENTIAL), stale)).status).toBe(409);
  });

  test('tables and principals survive a restart, and tokens do not', async () => {
    const before = await pyiceberg.read(name, { filter: 'id = 1' });
    const token = await requestToken(stack.POLARIS_URI, stack.POLARIS_CREDENTIAL);
    const commit = { requirements: [], updates: [{ action: 'set-properties', updates: { restarted: 'yes' } }] };
    await whileStopped('catalog', () => expect(postCommit(token, commit)).rejects.toThrow('fetch failed'));
    expect((await postCommit(token, commit)).status).toBe(401);
    expect((await postCommit(await requestToken(stack.POLARIS_URI, stack.POLARIS_CREDENTIAL), commit)).status).toBe(
      200,
    );
    expect(before).toHaveLength(1);
    expect(await pyiceberg.read(name, { filter: 'id = 1' })).toEqual(before);
    // Spark outlives the test file, and must not be left with its old token.
    expect(await spark.sql(`SELECT * FROM ${name} WHERE id = 1`)).toEqual(before);
  });
});

test('DynamoDB lets exactly one of several conditional puts win', async () => {
  const client = new DynamoDBClient(awsClientOptions);
  const TableName = uniqueName('race');
  await client.send(
    new CreateTableCommand({
      TableName,
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: [{ AttributeName: 'id', KeyType: 'HASH' }],
      AttributeDefinitions: [{ AttributeName: 'id', AttributeType: 'S' }],
    }),
  );
  await waitUntilTableExists({ client, minDelay: 1, maxWaitTime: 60 }, { TableName });
  const put = { TableName, Item: { id: { S: 'a' } }, ConditionExpression: 'attribute_not_exists(id)' };
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => client.send(new PutItemCommand(put))));
  const losers = outcomes.flatMap((outcome) => (outcome.status === 'rejected' ? [outcome.reason.name] : []));
  expect(losers).toEqual(Array(3).fill('ConditionalCheckFailedException'));
});

test('Secrets Manager returns a secret by its ARN', async () => {
  const client = new SecretsManagerClient(awsClientOptions);
  const { ARN } = await client.send(new CreateSecretCommand({ Name: uniqueName('secret'), SecretString: 'id:word' }));
  expect((await client.send(new GetSecretValueCommand({ SecretId: ARN }))).SecretString).toBe('id:word');
});

test('cdk deploys a function that runs on Node 24, with its own environment and logs', async () => {
  const code = temporaryDirectory();
  writeFileSync(
    join(code, 'index.mjs'),
    `export const handler = async (event) => {
      console.log('greeted');
      return { event, node: process.versions.node, greeting: process.env.GREETING };
    };`,
  );
  const FunctionName = uniqueName('probe');
  const app = new App({ outdir: temporaryDirectory() });
  new lambda.Function(new Stack(app, FunctionName.replace('_', '-')), 'Probe', {
    functionName: FunctionName,
    runtime: lambda.Runtime.NODEJS_24_X,
    handler: 'index.handler',
    code: lambda.Code.fromAsset(code),
    timeout: Duration.minutes(1),
    environment: { GREETING: 'hello' },
  });
  await bootstrapOnce();
  await cdk(['deploy', '--app', app.synth().directory, '--require-approval', 'never'], { cwd: code });

  const invoke = new InvokeCommand({ FunctionName, Payload: '{"n":1}', LogType: 'Tail' });
  const { Payload, LogResult } = await new LambdaClient(awsClientOptions).send(invoke);
  const expected = { event: { n: 1 }, node: expect.stringMatching(/^24\./), greeting: 'hello' };
  expect(JSON.parse(Payload.transformToString())).toEqual(expected);
  expect(atob(LogResult)).toContain('greeted');
});
