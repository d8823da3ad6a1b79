import { readFileSync } from 'node:fs';
import { inspect } from 'node:util';
import { definePipeline, json, table } from 'calve';
import { afterEach, beforeAll, beforeEach, describe, expect, test, vi } from 'vitest';
import { commitHandler } from '../../functions/commit.ts';
import { ingestHandler } from '../../functions/ingest.ts';
import { maintainHandler } from '../../functions/maintain.ts';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { DOCTOR_EVENT } from '../../lib/runtime/deployment.ts';
import { branchHead } from '../../lib/spec/table.ts';
import { describeError } from '../../lib/telemetry/errors.ts';
import { METRIC_UNITS } from '../../lib/telemetry/metrics.ts';
import pipeline from '../cdk/support/pipeline.ts';
import { build, COMBINATIONS } from '../cdk/support/synth.ts';
import { alarmsOf, breachedAlarms, dataPointsOf, functionOf, resolved, valuesOf } from '../cdk/support/template.ts';
import { eventOf, records, World } from '../support/world.ts';

const lambdaApi = vi.hoisted(() => ({ send: vi.fn() }));
vi.mock('@aws-sdk/client-lambda', () => ({
  LambdaClient: class {
    send = lambdaApi.send;
  },
  GetEventSourceMappingCommand: Object,
  InvokeCommand: Object,
}));

const MINUTE_MS = 60_000;
const PRIVATE = 'private-words';
const CONTEXT = { functionName: 'this-function', awsRequestId: 'request', getRemainingTimeInMillis: () => 900_000 };
const RUNBOOK = readFileSync(new URL('../../docs/runbook.md', import.meta.url), 'utf8');

const UPSERT_LOADS = ['UpsertCommitLoad', 'UpsertRetireLoad'];
const UPSERTED = { columns: { id: 'string', body: 'string' }, upsertKey: ['id'] };
const upsertTemplate = () => build(() => ({ environment: { TEST_TABLE: JSON.stringify(UPSERTED) } })).template;

let template, world, handlers, output, dispatched;

const message = (id, more = {}) => ({ id: String(id), body: PRIVATE, ...more });
const lines = () => output.map((line) => JSON.parse(line));
const points = () => dataPointsOf(lines());
const emitted = (metric) => points().flatMap(({ name, value }) => (name === metric ? [value] : []));
const ingest = (values, options) =>
  handlers.ingest(eventOf(records(values, { timeMs: world.host.timeMs - 1000, ...options })), CONTEXT);

async function commit() {
  try {
    await handlers.commit({}, CONTEXT);
  } finally {
    while (dispatched.length > 0) await handlers.commit(dispatched.shift(), CONTEXT);
  }
}

async function maintain() {
  await handlers.maintain({}, CONTEXT);
  while (dispatched.length > 0) await handlers.maintain(dispatched.shift(), CONTEXT);
}

/** The alarms breached once both scheduled functions have run. */
async function alarmsAfterSchedules() {
  await commit();
  await maintain();
  return breachedAlarms(template, points());
}

function stopCatalog() {
  const down = () => Promise.reject(new CatalogError('unknown', 'The catalog refused the connection.'));
  const stubs = ['loadTable', 'createTable', 'commit'].map((method) =>
    vi.spyOn(world.catalog, method).mockImplementation(down),
  );
  return () => stubs.forEach((stub) => stub.mockRestore());
}

beforeAll(() => {
  ({ template } = build());
});

beforeEach(() => {
  for (const [name, value] of Object.entries(
    resolved(template, functionOf(template, 'commit').Environment.Variables),
  )) {
    vi.stubEnv(name, value);
  }
  output = [];
  for (const stream of [process.stdout, process.stderr]) {
    vi.spyOn(stream, 'write').mockImplementation((text) => output.push(String(text)) > 0);
  }
  dispatched = [];
  lambdaApi.send.mockImplementation(async ({ Payload }) => {
    if (Payload) dispatched.push(JSON.parse(Payload));
    return { State: 'Enabled', LastProcessingResult: 'OK' };
  });
  world = new World(pipeline);
  const open = async () => world.ports;
  handlers = {
    ingest: ingestHandler(pipeline, open),
    commit: commitHandler(pipeline, open),
    maintain: maintainHandler(pipeline, open),
  };
});

afterEach(() => {
  vi.restoreAllMocks();
  vi.unstubAllEnvs();
  expect(output.join('')).not.toContain(PRIVATE);
});

describe('alarms', () => {
  test('each watches a metric and dimensions that the handlers emit', async () => {
    await ingest([message(1)]);
    await alarmsAfterSchedules();
    const own = Object.values(alarmsOf(template)).filter(({ Namespace }) => Namespace !== 'AWS/Lambda');
    expect(own.length).toBeGreaterThan(0);
    for (const { AlarmName, metric } of own) expect(valuesOf(metric, points()), AlarmName).not.toEqual([]);
    const onlyAfterFailures = ['DivertedBatchesReplayed', 'RecordsIsolated'];
    const onlyInPullMode = ['OffsetLag', 'OffsetsExpired'];
    const names = [...points().map(({ name }) => name), ...onlyAfterFailures, ...onlyInPullMode, ...UPSERT_LOADS];
    expect(new Set(names)).toEqual(new Set(Object.keys(METRIC_UNITS)));
  });

  test('each links to a runbook entry of its severity, and the runbook has no other', () => {
    const entries = new Map(RUNBOOK.split(/^## /m).map((entry) => [entry.split('\n')[0].toLowerCase(), entry]));
    const optional = ['MSK with mTLS', 'self-managed with PLAIN', 'MSK with IAM in pull mode'].map(
      (name) => build(COMBINATIONS[name]).template,
    );
    const linked = [upsertTemplate(), ...optional]
      .flatMap((each) => Object.entries(alarmsOf(each)))
      .map(([name, { AlarmDescription, severity }]) => {
        const anchor = AlarmDescription.split('docs/runbook.md#')[1];
        expect(RUNBOOK).toContain(name);
        for (const part of [`Severity:** ${severity}`, 'Meaning:**', 'Investigation:**', 'Resolution:**']) {
          expect(entries.get(anchor), name).toContain(part);
        }
        return anchor;
      });
    expect([...entries.keys()].filter((title) => !linked.includes(title))).toEqual(['# runbook', 'metrics']);
    for (const name of Object.keys(METRIC_UNITS)) expect(entries.get('metrics')).toContain(`\`${name}\``);
  });

  test('a topic that never had a record raises none', async () => {
    expect(await alarmsAfterSchedules()).toEqual([]);
    const ofLambda = Object.values(alarmsOf(template)).filter(({ Namespace }) => Namespace === 'AWS/Lambda');
    expect(new Set(ofLambda.map(({ TreatMissingData }) => TreatMissingData))).toEqual(new Set(['notBreaching']));
  });

  test('a topic that has been idle for a day raises none', async () => {
    await ingest([message(1)]);
    await commit();
    world.host.timeMs += 24 * 60 * MINUTE_MS;
    expect(await alarmsAfterSchedules()).toEqual([]);
  });

  test('metadata that expiry leaves large raises an alarm, and the log names the table', async () => {
    await ingest([message(1)]);
    const updates = [{ action: 'set-properties', updates: { ballast: 'x'.repeat(10_000_000) } }];
    await world.catalog.commit('shop.events', { requirements: [], updates });
    expect(await alarmsAfterSchedules()).toEqual(['MetadataLarge']);
    expect(lines().find(({ message }) => message === 'Maintenance ended').largestMetadata.table).toBe('shop.events');
  });

  test.each([
    ['position', 45_000, 'UpsertCommitLoad'],
    ['equality', 250_000, 'UpsertRetireLoad'],
  ])(
    'upserts by %s that take most of their time raise an alarm, while nothing is late yet',
    async (deletes, searchMs, alarm) => {
      const flow = (values) => values.toTable(table('shop.events', { ...UPSERTED, deletes }));
      const upserting = definePipeline({ name: 'orders', source: { topics: ['orders'], decoder: json() }, flow });
      world = new World(upserting);
      await world.land(records([message(1), message(2), message(3), message(4)]));
      const [loaded] = [...world.store.objects.keys()].filter((path) => path.endsWith('.parquet'));
      const get = world.store.get.bind(world.store);
      world.store.get = (path, range) => ((world.host.timeMs += path === loaded ? searchMs : 0), get(path, range));
      await world.ingest(records([message(1)], { from: 4 }));
      for (const handler of [commitHandler, maintainHandler])
        await handler(upserting, async () => world.ports)({}, CONTEXT);
      expect(breachedAlarms(upsertTemplate(), points())).toEqual([alarm]);
    },
  );

  test('silence raises the two heartbeats', () => {
    expect(breachedAlarms(template, [])).toEqual(['CommitterSilent', 'MaintenanceSilent']);
  });

  test('commits that fail while ingest looks healthy raise the backlog alarm, until the catalog is back', async () => {
    await ingest([message(1)]);
    await commit();
    const restart = stopCatalog();
    await ingest([message(2)], { from: 1 });
    world.host.timeMs += 11 * MINUTE_MS;
    await ingest([message(3)], { from: 2 });
    expect(await alarmsAfterSchedules()).toEqual(['CommitBacklog', 'CommitFailures', 'MaintenanceBehind']);
    expect(lines()).toContainEqual(
      expect.objectContaining({ level: 'ERROR', message: 'Commit failed', table: 'shop.events' }),
    );

    restart();
    output.length = 0;
    expect(await alarmsAfterSchedules()).toEqual([]);
    expect(await world.column('shop.events', 'id')).toEqual(['1', '2', '3']);
  });

  test('a recreated table is a stop', async () => {
    await ingest([message(1)]);
    await world.drop('shop.events');
    world.deploy();
    await world.ingest(records([message(2)], { partition: 1 }));
    expect(await alarmsAfterSchedules()).toContain('Stopped');
    expect(lines()).toContainEqual(expect.objectContaining({ stop: 'table-recreated', table: 'shop.events' }));
  });

  test('other records at offsets that were read land, and raise a warning that names the partition', async () => {
    await ingest([message(1)]);
    await ingest([message(2)], { timeMs: world.host.timeMs + 60 * MINUTE_MS });
    expect(await alarmsAfterSchedules()).toEqual(['OffsetsReused']);
    expect(lines()).toContainEqual(
      expect.objectContaining({
        level: 'WARN',
        message: 'Offsets reused',
        partition: 0,
        generation: '1.1',
        fromOffset: 0,
      }),
    );
    expect(await world.column('shop.events', 'id')).toEqual(['1', '2']);
  });

  test('offsets that were passed over raise a warning, and a start in mid-topic does not', async () => {
    await ingest([message(1)], { from: 700 });
    expect(await alarmsAfterSchedules()).toEqual([]);
    await ingest([message(2)], { from: 50_701 });
    expect(await alarmsAfterSchedules()).toEqual(['OffsetGaps']);
    expect(emitted('OffsetGaps')).toEqual([0, 50_000]);
  });

  test('a partition whose batch keeps failing is seen to grow old, but one stale record is not', async () => {
    const timeMs = world.host.timeMs - 20 * MINUTE_MS;
    const deliver = (...batches) => handlers.ingest(eventOf(batches.flat()), CONTEXT);
    const fresh = (from) => records([message(from)], { from, timeMs: world.host.timeMs });
    await deliver(
      records([message(0)], { timeMs }),
      fresh(1),
      records([message(9)], { partition: 2, timestampMs: -1 }),
    );
    expect(await alarmsAfterSchedules()).toEqual([]);
    const failing = records([message(3, { fail: 'batch' })], { partition: 1, timeMs });
    await expect(deliver(fresh(2), failing)).rejects.toMatchObject({ name: 'TransientError' });
    expect(await alarmsAfterSchedules()).toEqual(['RecordAge']);
  });

  test.each([
    [5, []],
    [6, ['ErrorRowRate']],
  ])('%i bad records in a hundred raise %j', async (bad, alarms) => {
    await ingest(Array.from({ length: 100 }, (_, id) => message(id, id < bad ? { fail: 'record' } : {})));
    expect(await alarmsAfterSchedules()).toEqual(alarms);
  });

  test.each([
    [{ State: 'Disabled', StateTransitionReason: 'EVENT_SOURCE_AUTHN_ERROR' }, ['MappingStopped']],
    [{ State: 'Enabled', LastProcessingResult: 'PROBLEM: Connection error.' }, ['MappingStopped']],
    [{ State: 'Enabled', LastProcessingResult: 'PROBLEM: Function call failed' }, []],
    [{ State: 'Enabled', LastProcessingResult: 'No records processed' }, []],
  ])('the mapping %j raises %j', async (mapping, alarms) => {
    lambdaApi.send.mockResolvedValueOnce(mapping);
    expect(await alarmsAfterSchedules()).toEqual(alarms);
  });

  test.each(['ResourceNotFoundException', 'AccessDeniedException'])(
    'a deleted mapping (%s) is stopped',
    async (name) => {
      lambdaApi.send.mockRejectedValueOnce(Object.assign(new Error('No.'), { name }));
      expect(await alarmsAfterSchedules()).toEqual(['MappingStopped']);
    },
  );
});

describe('the ingest handler', () => {
  test('counts what it read, and logs neither values nor the names of unknown fields', async () => {
    const batch = [message(1, { [PRIVATE]: 1 }), `{"${PRIVATE}`, message(3, { fail: 'record' })];
    await ingest(batch);
    await ingest(batch);
    expect(['RecordsRead', 'RecordsRedelivered', 'ErrorRows', 'UnknownFieldValues'].map(emitted)).toEqual([
      [3, 0],
      [0, 3],
      [2, 0],
      [1, 0],
    ]);
  });

  test("fails a batch with an error that carries nothing of the step's", async () => {
    const error = await ingest([message(1, { fail: 'batch' })]).catch((thrown) => thrown);
    expect(error.name).toBe('TransientError');
    expect(inspect(error, { depth: null, showHidden: true })).not.toContain(PRIVATE);
  });

  test('opens its ports once, and tries again if that failed', async () => {
    const open = vi.fn().mockRejectedValueOnce(new Error('Cannot read the secret')).mockResolvedValue(world.ports);
    handlers.ingest = ingestHandler(pipeline, open);
    await expect(ingest([message(1)])).rejects.toThrow('Cannot read the secret');
    await ingest([message(1)]);
    await ingest([message(2)], { from: 1 });
    expect(open).toHaveBeenCalledTimes(2);
  });
});

describe('the commit handler', () => {
  test('replays a diverted batch, and keeps and reports one that still fails', async () => {
    await world.divert(records([message(1)]));
    const failing = await world.divert(records([message(2, { fail: 'batch' })], { from: 1 }));
    await commit();
    expect(await alarmsAfterSchedules()).toEqual(['DivertedBatches']);
    expect(await world.column('shop.events', 'id')).toEqual(['1']);
    expect(lines()).toContainEqual(expect.objectContaining({ message: 'Replay refused', source: failing }));
  });

  test('replays even when committing failed and took all its time', async () => {
    await world.divert(records([message(1)]));
    vi.spyOn(world.log, 'cursorNotes').mockImplementationOnce(async () => {
      world.host.timeMs += 2 * MINUTE_MS;
      throw new Error('DynamoDB timed out');
    });
    await expect(commit()).rejects.toThrow('DynamoDB timed out');
    expect([emitted('CommitRuns'), emitted('DivertedBatchesReplayed')]).toEqual([[], [1]]);
  });

  test('commits and reports diverted batches, and leaves their replay to another invocation', async () => {
    await ingest([message(1)]);
    await world.divert(records([message(2)], { from: 1 }));
    await handlers.commit({}, CONTEXT);
    expect(['RowsCommitted', 'CommitRuns', 'DivertedBatchesWaiting'].map(emitted)).toEqual([[1], [1], [1]]);
    expect([emitted('DivertedBatchesReplayed'), dispatched]).toEqual([[], [{ task: 'replay' }]]);
  });
});

test.each([
  ['s3tables', 'arn:aws:s3tables:us-east-1:111122223333:bucket/lake'],
  ['glue', '111122223333:s3tablescatalog/lake'],
])('on S3 Tables through %s, maintenance prunes the log and leaves the tables alone', async (service, warehouse) => {
  vi.stubEnv('POLARIS_CREDENTIAL_SECRET_ARN', '');
  vi.stubEnv('CATALOG_SIGV4_SERVICE', service);
  vi.stubEnv('POLARIS_WAREHOUSE', warehouse);
  for (let from = 0; from < 12; from++) await world.land(records([message(from)], { from }));
  world.host.timeMs += 20 * 24 * 60 * MINUTE_MS;
  const tableObjects = () => [...world.store.objects.keys()].filter((key) => key.startsWith('s3://warehouse/'));
  const before = tableObjects();
  await maintain();
  expect(lines().find(({ message }) => message === 'Maintenance ended').logEntriesPruned).toBe(11);
  expect([tableObjects(), emitted('MaintenanceUnfinished')]).toEqual([before, [0]]);
});

describe("doctor's event", () => {
  const ask = async (job, context = CONTEXT) => {
    const findings = await handlers[job](DOCTOR_EVENT, context);
    return findings.filter(({ status }) => status === 'failed').map(({ check, detail }) => `${check}: ${detail}`);
  };

  test('does no job, counts as no run and leaves no object behind', async () => {
    await world.ingest(records([message(1)]));
    const before = [...world.store.objects.keys()];
    for (const job of ['ingest', 'commit', 'maintain']) expect(await ask(job)).toEqual([]);
    expect([output, dispatched, [...world.store.objects.keys()]]).toEqual([[], [], before]);
  });

  test('names each thing that is denied or silent, before the function times out', async () => {
    stopCatalog();
    vi.spyOn(world.items, 'put').mockRejectedValue(new Error('Not authorized to perform dynamodb:PutItem'));
    vi.spyOn(world.store, 'put').mockReturnValue(new Promise(() => {}));
    lambdaApi.send.mockRejectedValue(new Error('connect ETIMEDOUT'));
    expect(await ask('commit', { ...CONTEXT, getRemainingTimeInMillis: () => 2200 })).toEqual([
      'catalog: The catalog refused the connection.',
      'log: Not authorized to perform dynamodb:PutItem',
      'bucket: No answer in 0 s.',
      'lambda: connect ETIMEDOUT',
    ]);
  });

  test('passes on S3 Tables, which lets nobody delete', async () => {
    vi.stubEnv('POLARIS_CREDENTIAL_SECRET_ARN', '');
    vi.stubEnv('CATALOG_SIGV4_SERVICE', 's3tables');
    await world.ingest(records([message(1)]));
    vi.spyOn(world.store, 'delete').mockRejectedValue(new Error('MethodNotAllowed'));
    expect(await ask('commit')).toEqual([]);
  });

  test('is answered by a function that cannot start', async () => {
    handlers.ingest = ingestHandler(pipeline, () => Promise.reject(new Error('Cannot read the secret')));
    expect(await ask('ingest')).toEqual(['settings: Cannot read the secret']);
  });
});

test('the maintain handler hands a backlog to invocations of itself, which count as no run', async () => {
  await world.land(records([message(1)]));
  const table = await world.catalog.loadTable('shop.events');
  const [{ file }] = await Array.fromAsync(liveEntries(table, branchHead(table.metadata, 'main')));
  // Copies that claim to be large, so that the work is estimated to be.
  const add = Array.from({ length: 70 }, (_, copy) => ({
    ...file,
    path: `${file.path}-${copy}.parquet`,
    sizeBytes: 2e6,
  }));
  for (const { path } of add) world.store.objects.set(path, world.store.objects.get(file.path));
  await world.catalog.commit(
    table.name,
    await prepareSnapshot(table, world.host, { branch: 'main', operation: 'append', add }),
  );

  await handlers.maintain({}, { ...CONTEXT, getRemainingTimeInMillis: () => 80_000 });
  expect(lambdaApi.send).toHaveBeenCalledWith(
    expect.objectContaining({ FunctionName: 'this-function', InvocationType: 'Event' }),
  );
  output.length = 0;
  await handlers.maintain(dispatched[0], CONTEXT);
  expect(lines()).toContainEqual(expect.objectContaining({ message: 'Maintained', filesWritten: 1 }));
  expect([emitted('MaintenanceRuns'), emitted('MaintenanceUnfinished')]).toEqual([[], [0]]);
});

test("an error of the engine's is not quoted by a commit, a replay or maintenance", async () => {
  await ingest([message(1)]);
  await world.divert(records([message(2)], { from: 1 }));
  const choke = async () => BigInt(PRIVATE);
  vi.spyOn(world.catalog, 'loadTable').mockImplementation(choke);
  vi.spyOn(world.store, 'get').mockImplementation(choke);
  await alarmsAfterSchedules();
  for (const message of ['Commit failed', 'Replay refused', 'Maintenance failed']) {
    expect(lines().find((line) => line.message === message).error.message).toMatch(/^SyntaxError: .* withheld/);
  }
});

test("an error of the engine's is described by its class and place alone", () => {
  let thrown;
  try {
    BigInt(`${PRIVATE}\n    at ${PRIVATE}:1:1`);
  } catch (error) {
    thrown = error;
  }
  const description = describeError(thrown);
  expect(description.name).toBe('SyntaxError');
  expect(description.frames[0]).toContain('handlers.test.ts');
  expect(JSON.stringify([description, describeError(PRIVATE)])).not.toContain(PRIVATE);
});
