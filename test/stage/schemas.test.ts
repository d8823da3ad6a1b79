import { avro, table } from 'calve';
import avsc from 'avsc';
import { expect, test, vi } from 'vitest';
import { schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { eventsPipeline } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

async function alter(world, change) {
  const { metadata } = await world.catalog.loadTable('db.events');
  const schema = currentSchema(metadata);
  await world.catalog.commit('db.events', schemaChange(metadata, { ...schema, fields: change(schema.fields) }));
}

async function columnsOf(world) {
  const { fields } = currentSchema((await world.catalog.loadTable('db.events')).metadata);
  return Object.fromEntries(fields.map(({ name, type, required }) => [name, required ? `${type}!` : type]));
}

test('files use the field ids that the catalog returned', async () => {
  const world = new World(eventsPipeline());
  const create = world.catalog.createTable.bind(world.catalog);
  vi.spyOn(world.catalog, 'createTable').mockImplementation((name, table) =>
    create(name, { ...table, schema: { ...table.schema, fields: table.schema.fields.toReversed() } }),
  );
  await world.land(records([{ id: 1, note: 'a' }]));
  expect(currentSchema((await world.catalog.loadTable('db.events')).metadata).fields[0]).toMatchObject({
    id: 1,
    name: 'note',
  });
  expect(await world.rows('db.events')).toEqual([{ id: 1, note: 'a' }]);
});

test('fields with no column are counted', async () => {
  const world = new World(eventsPipeline());
  const report = await world.land(records(['{"id":1,"extra":1,"__proto__":2}', { id: 2, extra: 2 }]));
  expect(Object.entries(report.unknownFields['db.events'])).toEqual([
    ['extra', 2],
    ['__proto__', 1],
  ]);
});

test('a column that another engine adds is picked up at once', async () => {
  const world = new World(eventsPipeline());
  await world.ingest(records([{ id: 1 }]));
  await alter(world, (fields) => [...fields, { id: 3, name: 'severity', type: 'string', required: false }]);
  await world.land(records([{ id: 2, severity: 'high' }], { from: 1 }));
  expect(await world.rows('db.events')).toMatchObject([
    { id: 1, severity: null },
    { id: 2, severity: 'high' },
  ]);
});

test('a renamed column is still filled, and a dropped one is not added back', async () => {
  const world = new World(eventsPipeline({}, { evolve: true }));
  await world.ingest(records([{ id: 1, note: 'a' }]));
  await alter(world, ([id]) => [{ ...id, name: 'event_id' }]);
  world.deploy();
  const report = await world.land(records([{ id: 2, note: 'b' }], { from: 1 }));
  expect(await world.rows('db.events')).toEqual([{ event_id: 1 }, { event_id: 2 }]);
  expect(report.unknownFields).toEqual({ 'db.events': { note: 1 } });
});

test('the log keeps only the former names of a table, not each whole schema that had one', async () => {
  const struct = { kept: 'int', old: 'int' };
  const world = new World(eventsPipeline({}, { columns: { id: 'int', note: 'string', items: { list: { struct } } } }));
  await world.ingest(records([{ id: 1 }]));
  await alter(world, (fields) => JSON.parse(JSON.stringify(fields).replace('"old"', '"new"')));
  await alter(world, (fields) => fields.with(1, { ...fields[1], name: 'remark' }));
  world.deploy();
  await world.land(records([{ id: 2, note: 'b', items: [{ old: 3 }] }], { from: 1 }));
  expect((await world.rows('db.events')).at(-1)).toEqual({ id: 2, remark: 'b', items: [{ kept: null, new: 3 }] });
  expect((await world.log.layoutNotes({ table: 'db.events', branch: 'main' }))[0].formerSchemas).toMatchObject([
    { fields: [{ name: 'items', type: { element: { fields: [{ name: 'old' }] } } }] },
    { fields: [{ name: 'note' }] },
  ]);
});

test('with leave, columns are added, widened and made optional; without it those are error rows', async () => {
  const columns = { id: 'int', note: { type: 'string', required: true } };
  const batch = records([{ id: 2 ** 40, note: 'a' }, { id: 1 }, { id: 2, note: 'b', seen: true }]);
  const fixed = new World(eventsPipeline({}, { columns }));
  expect(await fixed.land(batch)).toMatchObject({ written: 1, failed: 2 });
  expect(await columnsOf(fixed)).toEqual({ id: 'int', note: 'string!' });

  const evolving = new World(eventsPipeline({}, { columns, evolve: true }));
  expect(await evolving.land(batch)).toMatchObject({ written: 3, unknownFields: {} });
  expect(await columnsOf(evolving)).toEqual({ id: 'long', note: 'string', seen: 'boolean' });
});

test('a number written with a fraction makes a double column, though a step copied it', async () => {
  const events = table('db.events', { evolve: true });
  const world = new World(eventsPipeline({ flow: (values) => values.map((value) => ({ ...value })).toTable(events) }));
  await world.land(records(['{"weight":72.0}']));
  expect(await columnsOf(world)).toEqual({ weight: 'double' });
});

test('rivals that add different columns both get theirs', async () => {
  const world = new World(eventsPipeline({}, { evolve: true }));
  const deliver = (name, partition) =>
    new Ingester(world.pipeline, world.ports).ingest(records([{ id: partition, [name]: name }], { partition }));
  await Promise.all(['a', 'b', 'c'].map(deliver));
  await world.commit();
  expect((await world.rows('db.events')).map((row) => [row.a, row.b, row.c].join('')).sort()).toEqual(['a', 'b', 'c']);
});

test("a table with no declared columns takes them from the record's schema", async () => {
  const fields = [
    { name: 'n', type: 'int' },
    { name: 'at', type: { type: 'long', logicalType: 'timestamp-micros' } },
  ];
  const schema = { type: 'record', name: 'R', fields };
  const world = new World(eventsPipeline({ source: { decoder: avro(schema) } }, { columns: undefined, evolve: true }));
  await world.land(records([avsc.Type.forSchema(schema).toBuffer({ n: 1, at: 1700000000123456 })]));
  expect(await world.rows('db.events')).toEqual([{ n: 1, at: '2023-11-14T22:13:20.123456Z' }]);
});

test('a missing table with no columns and no leave to infer them is named', async () => {
  const world = new World(eventsPipeline({}, { columns: undefined }));
  await expect(world.ingest(records([{ id: 1 }]))).rejects.toThrow(/db\.events does not exist/);
});

test('a table of a format version that calve cannot write is refused by name', async () => {
  const world = new World(eventsPipeline());
  await world.ingest(records([{ id: 1 }]));
  const table = await world.catalog.loadTable('db.events');
  vi.spyOn(world.catalog, 'loadTable').mockResolvedValue({
    ...table,
    metadata: { ...table.metadata, 'format-version': 4 },
  });
  expect((await world.commit()).tables[0].failure).toMatchObject({
    stop: 'unsupported-format',
    message: expect.stringContaining('db.events has Iceberg format version 4'),
  });
});

test('a changed declaration evolves the table before any row needs it, so a new column can be the upsert key', async () => {
  const world = new World(eventsPipeline());
  await world.land(records([{ id: 1 }]));
  const columns = { id: 'long', note: 'string', key: 'string', unused: 'date' };
  world.deploy(eventsPipeline({}, { columns, upsertKey: ['key'], evolve: true }));
  await world.land(
    records(
      [
        { id: 2, key: 'a' },
        { id: 3, key: 'a' },
      ],
      { from: 1 },
    ),
  );
  expect(await columnsOf(world)).toEqual(columns);
  expect(await world.column('db.events', 'id')).toEqual([1n, 3n]);
});
