import { table } from 'calve';
import { describe, expect, test } from 'vitest';
import { recoverTable } from '../../lib/commit/recover.ts';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { declaredSchema, defineTable, newTableOf } from '../../lib/pipeline/table.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

const slice = (from, until) => records(withIds(from, until), { from });
const idsIn = (world) => world.column('db.events', 'id');
const recover = (world, options) => recoverTable(world.pipeline, world.ports, { table: 'db.events', ...options });
const failureOf = async (world) => (await world.commit()).tables.find(({ table }) => table === 'db.events')?.failure;
const stopped = (stop) => ({ stop, message: expect.stringContaining('calve recover PIPELINE --table db.events') });

test('a branch that the pipeline never wrote to is refused by name', async () => {
  const world = new World(eventsPipeline());
  await world.land(slice(0, 2));
  await expect(recover(world, { branch: 'mian' })).rejects.toThrow('a branch "mian" of db.events, only to main');
});

describe('a table dropped between staging and commit', () => {
  async function dropped(options) {
    const world = new World(eventsPipeline({}, options));
    await world.land(slice(0, 2));
    await world.ingest(slice(2, 4));
    await world.drop('db.events');
    return world;
  }

  /** With other field ids, types and partitions than before. */
  async function recreate(world) {
    const definition = defineTable('db.events', {
      columns: { note: 'string', id: 'long' },
      partitionBy: ['bucket(2, id)'],
    });
    await world.catalog.createTable('db.events', newTableOf(definition, declaredSchema(definition)));
  }

  test.each([
    ['pending', [2n, 3n, 4n, 5n]],
    ['all', [0n, 1n, 2n, 3n, 4n, 5n]],
    ['none', [5n]],
  ])('and created again is refused, its files kept, until recovered with %s', async (keep, ids) => {
    const world = await dropped();
    await recreate(world);
    await world.ingest(slice(4, 5));
    const objects = [...world.store.objects.keys()];
    expect(await failureOf(world)).toEqual(stopped('table-recreated'));
    expect([...world.store.objects.keys()]).toEqual(objects);

    world.deploy();
    await world.ingest(slice(5, 6));
    await recover(world, { keep });
    expect(await failureOf(world)).toBeUndefined();
    expect(await idsIn(world)).toEqual(ids);
    expect((await recover(world)).actions).toEqual([]);
  });

  test('is created again by recover, upserts included', async () => {
    const world = await dropped({ upsertKey: ['id'] });
    await world.ingest(records([{ id: 2, note: 'newer' }], { from: 4 }));
    expect(await failureOf(world)).toEqual(stopped('table-recreated'));
    await recover(world);
    await world.commit();
    expect(await world.rows('db.events')).toEqual([
      { id: 3, note: null },
      { id: 2, note: 'newer' },
    ]);
  });

  test('and purged says how to give its rows up', async () => {
    const world = await dropped();
    world.store.objects.clear();
    await recover(world);
    expect((await failureOf(world)).message).toContain('--give-up-lost');
    await recover(world, { keep: 'none' });
    expect((await world.commit()).tables).toMatchObject([{ skippedRows: 2, oldestPendingMs: undefined }]);
  });
});

describe('a log that was', () => {
  /** The table has 0 to 5, and 6 and 7 were staged when the log went back to having 0 and 1, or nothing. */
  async function wentBack(isRestored) {
    const world = new World(eventsPipeline());
    await world.land(slice(0, 2));
    const backup = structuredClone(world.items.partitions);
    for (const from of [2, 4]) await world.land(slice(from, from + 2));
    await world.ingest(slice(6, 8));
    world.items.partitions = isRestored ? backup : new Map();
    world.deploy();
    return world;
  }

  describe.each([
    ['restored', true],
    ['replaced', false],
  ])('%s', (_name, isRestored) => {
    test.each([1, 2, 5])(
      'stops the table after %i more entries, and recovery loses and doubles nothing',
      async (entries) => {
        const world = await wentBack(isRestored);
        for (const from of range(8, 8 + entries)) await world.ingest(slice(from, from + 1));
        expect(await failureOf(world)).toEqual(stopped('log-mismatch'));
        expect(await idsIn(world)).toEqual(range(0, 6));

        expect((await recover(world)).rewinds).toEqual([{ chain: '1/in/0', toOffset: 6 }]);
        // Further back than advised, so that one file holds rows that the table has and rows that it lacks.
        await world.land(slice(1, 14));
        expect(await idsIn(world)).toEqual(range(0, 14));
      },
    );

    test('and then redelivered to before recovery doubles nothing', async () => {
      const world = await wentBack(isRestored);
      await world.ingest(slice(3, 9));
      await recover(world);
      await world.commit();
      expect(await idsIn(world)).toEqual(range(0, 9));
    });
  });
});

test('an error row that a lost log replayed is not replayed again', async () => {
  const world = new World(eventsPipeline({}, { columns: { id: 'int', note: 'int' } }));
  await world.land(records([{ id: 0 }, { id: 1, note: 'text' }]));
  const backup = structuredClone(world.items.partitions);
  const mended = table('db.events', { columns: { id: 'int', note: 'int' } });
  world.deploy(eventsPipeline({ flow: (values) => values.toTable(mended, { row: ({ id }) => ({ id }) }) }));
  await replayErrorRows(world.ingester);
  await world.commit();
  world.items.partitions = backup;
  await recover(world);
  expect(await replayErrorRows(world.ingester)).toMatchObject({ replayed: 0, refused: [{ source: '1/in/0' }] });
  await world.commit();
  expect(await idsIn(world)).toEqual([0, 1]);
});

test('a cursor that someone removed stops the table rather than double its rows, and is restored', async () => {
  const world = new World(eventsPipeline());
  await world.land(slice(0, 2));
  const removal = { action: 'remove-properties', removals: ['calve.cursor.events.main'] };
  await world.catalog.commit('db.events', { requirements: [], updates: [removal] });
  expect(await failureOf(world)).toEqual(stopped('log-mismatch'));
  await recover(world);
  await world.land(slice(2, 3));
  expect(await idsIn(world)).toEqual([0, 1, 2]);
});

test('a table that the pipeline never wrote to is refused', async () => {
  await expect(recover(new World(eventsPipeline()), { table: 'db.other' })).rejects.toThrow(
    /db\.other is not a table that events/,
  );
});
