// What evolve does with fields that no table could take as they are.
import { table } from 'calve';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dottedNamesOf, faultInNames } from '../../lib/convert/column-names.ts';
import { schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { LIMITS } from '../../lib/limits.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { nested, randomBatches, scalarsIn } from '../support/random-shapes.ts';
import { records, World } from '../support/world.ts';

const evolving = (options = {}) => new World(eventsPipeline({}, { columns: { id: 'int' }, evolve: true, ...options }));
const schemaOf = async (world) => currentSchema((await world.catalog.loadTable('db.events')).metadata);
const namesOf = async (world) => (await schemaOf(world)).fields.map(({ name }) => name);
const messagesOf = (world) => world.column('db.errors', 'error_message');
const keyed = (from, until, value) => Object.fromEntries(range(from, until).map((at) => [`k${at}`, value]));

test("a record that is too wide by itself keeps no other record's new field out", async () => {
  const world = evolving();
  await world.land(
    records([
      { id: 1, ...keyed(0, LIMITS.inferredColumns + 5, 1) },
      { id: 2, ok: 1 },
    ]),
  );
  expect(await world.column('db.events', 'id')).toEqual([2]);
  expect(await messagesOf(world)).toEqual([expect.stringContaining('inferred columns')]);
});

test('a getter that throws makes one error row, also on an evolving table', async () => {
  const row = ({ id, name }) => ({
    id,
    get upper() {
      return name.toUpperCase();
    },
  });
  const events = table('db.events', { columns: { id: 'int' }, evolve: true });
  const world = new World(eventsPipeline({ flow: (values) => values.toTable(events, { row }) }));
  await world.land(records([{ id: 1 }, { id: 2, name: 'a' }]));
  expect(await world.rows('db.events')).toEqual([{ id: 2, upper: 'A' }]);
  expect(await messagesOf(world)).toHaveLength(1);
});

test('whatever the shapes and names, a record lands with all its values or is an error row, and others go on', async () => {
  const property = fc.asyncProperty(randomBatches, async (batches) => {
    const world = evolving({ partitionBy: ['bucket(2, id)'] });
    const sent = [];
    for (const batch of [...batches, ['{"id":-1}']]) {
      await world.land(records(batch, { from: sent.length }));
      sent.push(...batch);
    }
    const rows = await world.rows('db.events');
    const failed = (await world.column('db.errors', 'kafka_offset')).map(Number);
    expect([...rows.map(({ id }) => id), ...failed].sort((a, b) => a - b)).toEqual(range(-1, sent.length - 1));
    for (const row of rows) expect(scalarsIn(row)).toBe(scalarsIn(JSON.parse(sent.at(row.id))));
    expect(faultInNames(await schemaOf(world))).toBeUndefined();
  });
  await fc.assert(property, { seed: 11, numRuns: Number(process.env.CALVE_SHAPE_RUNS ?? 25) });
}, 600_000);

describe('depth', () => {
  const WRAPS = { objects: (inner) => `{"n":${inner}}`, lists: (inner) => `[${inner}]` };

  test.each([
    ['objects', LIMITS.columnDepth - 1],
    ['lists', LIMITS.collectionDepth],
  ])('%s land up to the limit, and a record past it adds no column', async (kind, levels) => {
    const world = evolving();
    const [most, tooMany] = [0, 1].map((more) => nested(levels + more, WRAPS[kind]));
    await world.land(records([`{"id":1,"fits":${most}}`, `{"id":2,"deep":${tooMany}}`]));
    await world.land(records([{ id: 3 }], { from: 2 }));
    expect(await world.column('db.events', 'id')).toEqual([1, 3]);
    expect(await namesOf(world)).toEqual(['id', 'fits']);
    expect(await messagesOf(world)).toEqual([expect.stringMatching(/^deep: .* limit of 61 levels/)]);
  });

  test('a map counts as two levels, and a declared column that is too deep is refused at load', async () => {
    const mapsOf = (count) => (count === 0 ? 'int' : { map: { key: 'string', value: mapsOf(count - 1) } });
    const world = evolving({ columns: { id: 'int', m: mapsOf(30) } });
    expect(await world.land(records([`{"id":1,"m":${nested(30, WRAPS.objects)}}`]))).toMatchObject({ written: 1 });
    expect(() => table('db.t', { columns: { m: mapsOf(31) } })).toThrow(/column "m": .* limit of 61 levels/);
  });

  test('a table that already has such a column takes and compacts every row that does not reach so deep', async () => {
    const world = evolving();
    await world.land(records([{ id: 1 }]));
    let lastId = 1;
    const field = (name, type) => ({ id: ++lastId, name, required: false, type });
    const threadOf = (depth) => {
      const replies = () => ({
        type: 'list',
        'element-id': ++lastId,
        element: threadOf(depth - 1),
        'element-required': false,
      });
      return { type: 'struct', fields: [field('text', 'string'), ...(depth > 0 ? [field('replies', replies())] : [])] };
    };
    const { metadata } = await world.catalog.loadTable('db.events');
    const schema = currentSchema(metadata);
    const fields = [...schema.fields, field('thread', threadOf(35))];
    await world.catalog.commit('db.events', schemaChange(metadata, { ...schema, fields }));

    world.deploy();
    const thread = (depth) => ({ text: 're', replies: depth > 0 ? [thread(depth - 1)] : null });
    await world.land(records([{ id: 2, thread: thread(29) }, { id: 3, thread: thread(30) }, { id: 4 }], { from: 1 }));
    const report = await maintainPipeline(world.pipeline, world.ports, { deadlineMs: Infinity, full: true });
    expect(report.failures).toEqual([]);
    expect(report.tables.find(({ table }) => table === 'db.events').filesCompacted).toBe(2);
    expect((await world.rows('db.events')).sort((a, b) => a.id - b.id)).toEqual([
      { id: 1, thread: null },
      { id: 2, thread: thread(29) },
      { id: 4, thread: null },
    ]);
    expect(await messagesOf(world)).toEqual([expect.stringContaining('limit of 61 levels')]);
  });
});

describe('width', () => {
  test('objects that are keyed by data become a map, and one of mixed fields stays a struct', async () => {
    const world = evolving();
    await world.land(records([{ id: 0, stock: keyed(0, 9000, 'in'), form: { ...keyed(0, 300, 'a'), n: 1 } }]));
    await world.land(records([{ id: 1, stock: { other: 'out' } }], { from: 1 }));
    expect((await schemaOf(world)).fields.map(({ type }) => type.type)).toEqual([undefined, 'map', 'struct']);
    expect((await world.rows('db.events')).map(({ stock }) => scalarsIn(stock)).sort()).toEqual([1, 9000]);
  });

  test('new keys stop becoming columns at the limit, and their records become error rows', async () => {
    const world = evolving();
    for (const id of range(0, 6))
      await world.land(records([{ id, ...keyed(id * 200, id * 200 + 200, 1) }], { from: id }));
    await world.land(records([{ id: 6, k0: 1 }], { from: 6 }));
    expect(dottedNamesOf(await schemaOf(world))).toHaveLength(1 + LIMITS.inferredColumns);
    expect(await world.column('db.events', 'id')).toEqual([0, 1, 2, 3, 4, 6]);
    expect(await messagesOf(world)).toEqual([expect.stringMatching(/^k1000: .* limit of 1000 inferred columns/)]);
  });

  test('long names stop at what the log can hold of a schema', async () => {
    const world = evolving();
    const long = Object.fromEntries(range(0, 200).map((at) => [String(at).padEnd(255, '名'), 1]));
    expect(await world.land(records([{ id: 1, ...long }, { id: 2 }]))).toMatchObject({ written: 1, failed: 1 });
    expect(await messagesOf(world)).toEqual([expect.stringContaining('100000 bytes of names')]);
  });
});

describe('names', () => {
  test('a key with a name that engines reserve lands in a column with an underscore after it', async () => {
    const world = evolving();
    await world.land(records([{ id: 1, _deleted: true, inner: { _pos: 1 } }]));
    await world.land(records([{ id: 2, _deleted: false }], { from: 1 }));
    expect(await world.rows('db.events')).toEqual([
      { id: 1, _deleted_: true, inner: { _pos: 1n } },
      { id: 2, _deleted_: false, inner: null },
    ]);
  });

  test('no table is created with such a column', async () => {
    const world = evolving({ columns: { id: 'int', _file: 'string' } });
    await expect(world.ingest(records([{ id: 1 }]))).rejects.toThrow('Call it "_file_"');
  });

  test.each([
    [{ s: 1 }, { ſ: 1 }, 'could not tell its name'],
    [{ a: { b: 1 } }, { 'A.b': 1 }, 'could not tell its name'],
    [{ 'a.b': 1 }, { a: { b: 1 } }, 'could not tell its name'],
    [{ a: [{ b: 1 }] }, { a: [{ Element: 1 }] }, 'could not tell its name'],
    [{}, { id_bucket: 1 }, 'partition field'],
    [{}, { a: { ' ': 1 } }, 'a field within it can have none: its name is blank'],
    [{}, { ['x'.repeat(256)]: 1 }, 'longer than 255'],
  ])('a value that cannot get its column is an error row that says why (%#)', async (first, second, cause) => {
    const world = evolving({ partitionBy: ['bucket(2, id)'] });
    await world.land(records([{ id: 1, ...first }]));
    await world.land(
      records(
        [
          { id: 2, ...second },
          { id: 3, fresh: 1 },
        ],
        { from: 1 },
      ),
    );
    expect(await world.column('db.events', 'id')).toEqual([1, 3]);
    expect(await messagesOf(world)).toEqual([expect.stringContaining(cause)]);
  });

  test("an error row does not give another record's cause", async () => {
    const world = evolving();
    const deep = JSON.parse(`${'['.repeat(13)}1${']'.repeat(13)}`);
    await world.land(
      records([
        { id: 1, deep },
        { id: 2, '': 1 },
      ]),
    );
    expect((await messagesOf(world)).sort()).toEqual([
      expect.stringMatching(/^deep: .*nested deeper/),
      expect.stringContaining('blank'),
    ]);
  });

  test('a field that holds no value needs no column', async () => {
    const report = await evolving().land(records([{ id: 1, '': null, a: [], b: { c: [null] } }]));
    expect(report).toMatchObject({ written: 1, unknownFields: { 'db.events': { '': 1, a: 1, b: 1 } } });
  });
});
