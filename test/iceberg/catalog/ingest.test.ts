// Ingest over a REST catalog that refuses names, or that vends credentials and is slow to answer.
import { table } from 'calve';
import { describe, expect, test } from 'vitest';
import { mockServer } from '../../storage/mock-server.ts';
import { eventsPipeline } from '../../support/events-pipeline.ts';
import { records, World } from '../../support/world.ts';
import { problem, restIngester } from './served-world.ts';

describe('a computed table name', () => {
  const events = table('db.events', { columns: { note: 'string' } });
  const routing = (options = {}) =>
    new World(eventsPipeline({ flow: (flow) => flow.toTable(events, { name: (value) => value.note, ...options }) }));
  const named = (names, from = 0) =>
    records(
      names.map((note) => ({ note })),
      { from },
    );
  const onCreating = (note, answer) => ({
    intercept: ({ name, created }) => created && name === `db.${note}` && answer,
  });
  const VIEW = problem(409, 'AlreadyExistsException', 'View with same name already exists: db.report');

  test.each([
    ['history', problem(500, 'IllegalStateException')],
    ['All_Data_FILES', problem(500, 'IllegalStateException')],
    ['refſ', problem(500, 'IllegalStateException')],
    ['report', VIEW],
    ['Upper', problem(400, 'BadRequestException', 'The specified table name is not valid')],
  ])('that the catalog refuses is an error row, and the rest land: %s', async (note, answer) => {
    const world = routing();
    const ingester = await restIngester(world, onCreating(note, answer));
    expect((await ingester.ingest(named([note, 'good']))).rows).toEqual({ 'db.good': 1, 'db.errors': 1 });
    expect((await ingester.ingest(named([note], 2))).rows).toEqual({ 'db.errors': 1 });
  });

  test('of a metadata table is used where the catalog takes it', async () => {
    const ingester = await restIngester(routing(), {});
    expect((await ingester.ingest(named(['history']))).rows).toEqual({ 'db.history': 1 });
  });

  const once =
    (answer, isSpent = false) =>
    () =>
      isSpent ? undefined : ((isSpent = true), answer);
  test.each([
    ['every creation fails', 'history', () => problem(500, 'RuntimeException')],
    ['one creation fails', 'history', once(problem(500, 'RuntimeException'))],
    ['its storage is down', 'files', (created) => !created['stage-create'] && problem(500, 'SdkClientException')],
    ['it is unavailable', 'history', () => problem(503, 'ServiceUnavailableException')],
    ['its database has a race', 'good', () => problem(409, 'CommitConflictException')],
    ['its bucket is missing', 'good', () => problem(400, 'NoSuchBucketException')],
    ['a privilege is missing', 'good', () => problem(403, 'ForbiddenException')],
  ])('is not blamed when %s', async (_cause, note, answer) => {
    let isDown = true;
    const intercept = ({ name, created }) => isDown && created && name !== 'db.errors' && answer(created);
    const ingester = await restIngester(routing(), { intercept });
    await expect(ingester.ingest(named([note]))).rejects.toThrow(`Could not create table db.${note}`);
    isDown = false;
    expect((await ingester.ingest(named([note]))).rows).toEqual({ [`db.${note}`]: 1 });
  });

  test('that was refused uses up none of maxTables, and is tried again later', async () => {
    const world = routing({ maxTables: 2 });
    let hasView = true;
    const intercept = ({ name, created }) => hasView && created && name.startsWith('db.report') && VIEW;
    const ingester = await restIngester(world, { intercept });
    await ingester.ingest(named(['report', 'report2']));
    expect((await ingester.ingest(named(['good'], 2))).rows).toEqual({ 'db.good': 1 });
    hasView = false;
    world.host.timeMs += 60_000;
    expect((await ingester.ingest(named(['report'], 3))).rows).toEqual({ 'db.report': 1 });
  });

  test("whose folder would lie in another table's is an error row", async () => {
    const world = routing({ namespace: (value) => (value.note === 'inner' ? 'db.outer' : 'db') });
    await world.land(named(['outer']));
    expect((await world.land(named(['inner'], 1))).rows).toEqual({ 'db.errors': 1 });
  });

  test('is not what a declared name is: refusing that fails the batch', async () => {
    const ingester = await restIngester(new World(eventsPipeline()), onCreating('events', VIEW));
    await expect(ingester.ingest(records([{ id: 1 }]))).rejects.toThrow('View with same name');
  });
});

describe('a cold start with vended credentials, when the table does not load', () => {
  async function coldStart(intercept) {
    const world = new World(eventsPipeline());
    await world.land(records([{ id: 1 }]));
    const s3 = await mockServer(() => [200]);
    const config = {
      's3.access-key-id': 'vended',
      's3.secret-access-key': 'secret',
      's3.endpoint': s3.url,
      's3.path-style-access': 'true',
      'client.region': 'us-east-1',
    };
    const ingester = await restIngester(world, { vendedCredentials: true, config, intercept });
    const before = new Set(world.store.objects.keys());
    const ownWrites = () => [...world.store.objects.keys()].filter((location) => !before.has(location));
    return { ingester, s3, ownWrites };
  }

  test("waits for the catalog's keys and endpoint", async () => {
    let failures = 4;
    const { ingester, s3, ownWrites } = await coldStart(({ name }) => name === 'db.events' && failures-- > 0 && [503]);
    expect(await ingester.ingest(records([{ id: 2 }], { from: 1 }))).toMatchObject({ files: 1, staleLayouts: 1 });
    expect(s3.requests.map(({ headers }) => headers.authorization)).toEqual([expect.stringContaining('=vended/')]);
    expect(ownWrites()).toEqual([]);
  });

  test('writes nothing with its own identity in an outage, and names the cause', async () => {
    const { ingester, ownWrites } = await coldStart(() => problem(503, 'ServiceUnavailableException'));
    await expect(ingester.ingest(records([{ id: 2 }], { from: 1 }))).rejects.toThrow('HTTP 503');
    expect(ownWrites()).toEqual([]);
  });

  test.each([[problem(403, 'ForbiddenException')], [problem(404, 'NoSuchTableException')]])(
    "keeps the rows in calve's own bucket, and out of the table's, if the answer is %j",
    async (answer) => {
      const { ingester, s3, ownWrites } = await coldStart(() => answer);
      await ingester.ingest(records([{ id: 2 }], { from: 1 }));
      expect(ownWrites().map((location) => !!ingester.ports.log.parkedBy(location))).toEqual([true]);
      expect(s3.requests).toEqual([]);
    },
  );
});
