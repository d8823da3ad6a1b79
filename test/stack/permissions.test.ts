import { randomBytes } from 'node:crypto';
import { LambdaClient, UpdateEventSourceMappingCommand } from '@aws-sdk/client-lambda';
import { PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { alarmsOf, breachedAlarms, dataPointsOf, roleOf, valuesOf } from '../cdk/support/template.ts';
import { eventOf, records } from '../support/world.ts';
import { startAwsRecorder, startProxy } from './support/aws-recorder.ts';
import { deploy } from './support/deploy.ts';
import {
  awsClientOptions,
  consumeAll,
  createTopic,
  duckdb,
  pyiceberg,
  stack,
  uniqueName,
  WAREHOUSE_BUCKET,
} from './support/index.ts';

const JOBS = ['ingest', 'commit', 'maintain'];
const PIPELINE_FILE = 'test/stack/support/permissions-pipeline.ts';
const MINUTE_MS = 60_000;
const outputTopic = uniqueName('public_notes');
const recorders = {};
let deployment, catalog;
let nextOffset = 0;

/** Moves the clock that the jobs read. The one that signs requests stays, or S3 would refuse them. */
function clockShiftedBy(ms) {
  const source = `const now=Date.now;Date.now=()=>now()+(new Error().stack.split('\\n')[2].includes('nowMs')?${ms}:0)`;
  return { NODE_OPTIONS: `--import=data:text/javascript;base64,${Buffer.from(source).toString('base64')}` };
}

function batchOf(notes) {
  const batch = records(notes, { topic: deployment.topic, from: nextOffset });
  nextOffset += notes.length;
  return eventOf(batch);
}

async function pointsSince(job, work) {
  const before = dataPointsOf(await deployment.logs(job)).length;
  await work();
  return dataPointsOf(await deployment.logs(job)).slice(before);
}

function deniedCalls(job) {
  const role = roleOf(deployment.template, job, deployment.physicalIds);
  return recorders[job].calls.filter(({ action, arn, partitionKey }) => !role.allows(action, arn, partitionKey));
}

const tableIds = async () =>
  (await duckdb.sql(`SELECT id FROM lakehouse.${deployment.namespace}.notes`)).map(({ id }) => id);

beforeAll(async () => {
  await createTopic(outputTopic);
  catalog = await startProxy(() => stack.POLARIS_URI);
  deployment = await deploy(PIPELINE_FILE, {
    environment: { OUTPUT_TOPIC: outputTopic },
    settings: {
      POLARIS_URI: catalog.url + new URL(stack.POLARIS_URI).pathname,
      // Table files are reached by the roles, as on AWS.
      CALVE_TABLE_FILES: `s3://${WAREHOUSE_BUCKET}/${stack.POLARIS_WAREHOUSE}`,
      ...{ S3_SECRET_ARN: '', S3_ENDPOINT: '', S3_ACCESS_KEY: '', S3_SECRET_KEY: '' },
    },
  });
  await deployment.setSchedules('DISABLED');
  for (const job of JOBS) {
    recorders[job] = await startAwsRecorder();
    await deployment.setEnvironment(job, { AWS_ENDPOINT_URL: recorders[job].url });
  }
  await pyiceberg.run(
    `
    rows = pa.table({"id": ["a"], "name": ["Ada"]})
    catalog.create_namespace_if_not_exists(args["namespace"])
    catalog.create_table(args["namespace"] + ".authors", rows.schema).append(rows)
    result = None
    `,
    { namespace: deployment.namespace },
  );
});

afterAll(async () => {
  await deployment?.close();
  for (const proxy of [catalog, ...Object.values(recorders)]) proxy?.stop();
});

test("each function's policy allows every AWS call that it makes", async () => {
  // So many random keys make a log entry too large for an item.
  const many = Array.from({ length: 3000 }, () => ({ id: randomBytes(16).toString('hex'), author_id: 'a' }));
  await deployment.invoke('ingest', batchOf([...many, 'not JSON']));
  await deployment.invoke('commit');
  await deployment.invoke('ingest', batchOf([{ id: many[0].id, author_id: 'a', isPublic: true }]));
  for (const note of many.slice(1, 3)) await deployment.invoke('ingest', batchOf([note]));
  await new S3Client({ ...awsClientOptions, forcePathStyle: true }).send(
    new PutObjectCommand({
      Bucket: deployment.idsOf('AWS::S3::Bucket')[0],
      Key: 'wherever/lambda/puts/it',
      Body: JSON.stringify({ payload: JSON.stringify(batchOf([{ id: 'diverted', author_id: 'a', isPublic: true }])) }),
    }),
  );
  await deployment.invoke('commit');
  const replayed = expect.objectContaining({ DivertedBatchesReplayed: 1 });
  await vi.waitFor(async () => expect(await deployment.logs('commit')).toContainEqual(replayed), {
    timeout: 60_000,
    interval: 500,
  });
  await deployment.invoke('commit');

  await deployment.invoke('maintain');
  expect(await deployment.logs('maintain')).toContainEqual(expect.objectContaining({ filesCompacted: 5 }));

  // Ten days on, snapshots expire and the log is pruned.
  await deployment.setEnvironment('maintain', clockShiftedBy(10 * 24 * 60 * MINUTE_MS));
  await deployment.invoke('maintain');
  for (const job of JOBS) expect((await deployment.logs(job)).filter(({ level }) => level === 'ERROR')).toEqual([]);
  expect(await tableIds()).toHaveLength(3001);
  expect(await consumeAll(outputTopic)).toHaveLength(2);

  // Only minutes of compaction would make the function hand a task to itself, so its code for that is run from here.
  vi.stubEnv('AWS_ENDPOINT_URL', recorders.maintain.url);
  const { invokeWithoutWaiting } = await import('../../functions/lambda-api.ts');
  await invokeWithoutWaiting(deployment.functionName('maintain'), { task: { version: 0 } });
  vi.unstubAllEnvs();
  await vi.waitFor(async () => expect(await deployment.logText('maintain')).toContain('The task is not one'), 60_000);

  const kinds = {};
  for (const job of JOBS) {
    expect(deniedCalls(job), job).toEqual([]);
    const kindOf = ({ action, arn }) =>
      action.startsWith('s3:') ? `${action} ${arn.includes(`:${WAREHOUSE_BUCKET}`) ? 'tables' : 'own'}` : action;
    kinds[job] = [...new Set(recorders[job].calls.map(kindOf))].sort();
  }

  // Shows that the calls above were all the kinds there are, and that the recorders saw them.
  const common = [
    'dynamodb:PutItem',
    'dynamodb:Query',
    'secretsmanager:GetSecretValue',
    's3:GetObject tables',
    's3:PutObject tables',
  ];
  expect(kinds).toEqual({
    ingest: [...common, 's3:PutObject own'].sort(),
    commit: [
      ...common,
      'dynamodb:DeleteItem',
      'lambda:GetEventSourceMapping',
      'lambda:InvokeFunction',
      's3:DeleteObject own',
      's3:GetObject own',
      's3:ListBucket own',
    ].sort(),
    maintain: [
      ...common,
      ...['dynamodb:DeleteItem', 'lambda:InvokeFunction', 's3:DeleteObject tables', 's3:ListBucket tables'],
      ...['s3:DeleteObject own', 's3:ListBucket own'],
    ].sort(),
  });
});

describe('doctor --stack', () => {
  async function doctor() {
    const args = ['doctor', PIPELINE_FILE, '--json'];
    const output = await deployment.calve(...args).catch(({ message }) => message);
    const { checks } = JSON.parse(output.slice(output.indexOf('{')));
    return Map.groupBy(checks, ({ status }) => status);
  }
  const namesIn = (findings = []) => findings.map(({ check }) => check);

  async function setAlarm(AlarmName, StateValue) {
    const reply = await fetch(stack.AWS_ENDPOINT_URL, {
      method: 'POST',
      headers: {
        'content-type': 'application/x-amz-json-1.0',
        'x-amz-target': 'GraniteServiceVersion20100801.SetAlarmState',
      },
      body: JSON.stringify({ AlarmName, StateValue, StateReason: 'Set by a test.' }),
    });
    expect(reply.status).toBe(200);
  }

  test('has each function try what it needs, within its policy and without a metric', async () => {
    // The emulator gets no data points, so it takes the heartbeats for missing.
    for (const { AlarmName } of Object.values(alarmsOf(deployment.template))) await setAlarm(AlarmName, 'OK');
    const points = () => Promise.all(JOBS.map(async (job) => dataPointsOf(await deployment.logs(job)).length));
    const before = await points();
    const found = await doctor();
    expect(found.get('failed') ?? []).toEqual([]);
    const everywhere = ['catalog', `files of ${deployment.namespace}.notes`, 'log', 'bucket'];
    expect(namesIn(found.get('ok'))).toEqual(
      expect.arrayContaining([
        ...JOBS.flatMap((job) => everywhere.map((check) => `${job}: ${check}`)),
        ...[`ingest: topic ${deployment.topic}`, `commit: topic ${outputTopic}`, 'commit: lambda', 'maintain: lambda'],
        ...[`mapping of ${deployment.topic}`, 'alarms'],
      ]),
    );
    expect(await points()).toEqual(before);
    for (const job of JOBS) expect(deniedCalls(job), job).toEqual([]);
  });

  test('names the one function that has no route, a disabled mapping and a firing alarm', async () => {
    const [UUID] = deployment.idsOf('AWS::Lambda::EventSourceMapping');
    const setMapping = (Enabled) =>
      new LambdaClient(awsClientOptions).send(new UpdateEventSourceMappingCommand({ UUID, Enabled }));
    onTestFinished(() => Promise.all([recorders.maintain.restart(), setMapping(true)]));
    recorders.maintain.stop();
    await setMapping(false);
    await setAlarm(alarmsOf(deployment.template).CommitBacklog.AlarmName, 'ALARM');
    // From here the tables' files are out of reach, since only the recorders know where their store is.
    const failures = namesIn((await doctor()).get('failed')).filter((check) => !check.startsWith('files of'));
    expect(failures).toEqual([
      `mapping of ${deployment.topic}`,
      ...['catalog', 'log', 'bucket', 'lambda'].map((check) => `maintain: ${check}`),
      'alarm CommitBacklog',
    ]);
  });
});

test('a catalog that stops answering breaches the backlog alarm, while ingest goes on', async () => {
  const { metric, Threshold } = alarmsOf(deployment.template).CommitBacklog;
  // As if these batches had been staged eleven minutes ago.
  await deployment.setEnvironment('ingest', clockShiftedBy(-11 * MINUTE_MS));
  await deployment.invoke('ingest', batchOf([{ id: 'before', author_id: 'a' }]));
  catalog.stop();
  await deployment.invoke('ingest', batchOf([{ id: 'during', author_id: 'a' }]));

  const whileDown = await pointsSince('commit', () => deployment.invoke('commit'));
  expect(valuesOf(metric, whileDown)[0]).toBeGreaterThan(Threshold);
  expect(breachedAlarms(deployment.template, whileDown)).toContain('CommitBacklog');

  await catalog.restart();
  const afterwards = await pointsSince('commit', () => deployment.invoke('commit'));
  expect(valuesOf(metric, afterwards)).toEqual([0]);
  expect(await tableIds()).toEqual(expect.arrayContaining(['before', 'during']));
});
