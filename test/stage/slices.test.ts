// A batch whose rows do not fit in memory takes several entries of the log.
import { avro, protobuf, table } from 'calve';
import avsc from 'avsc';
import { expect, test, vi } from 'vitest';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { LIMITS } from '../../lib/limits.ts';
import { ownSchemaOf } from '../../lib/parquet/own-schema.ts';
import { Budget } from '../../lib/stage/budget.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

const events = table('db.events', { columns: { id: 'int', note: 'string' } });
const columnsOf = (count) => Object.fromEntries(range(0, count).map((at) => [`c${at}`, 'int']));
const tens = (from, until) => range(from, until).map((n) => ({ n, ids: range(10 * n, 10 * n + 10) }));
const split = ({ ids }) => ids.map((id) => ({ id }));
const messagesOf = (world) => world.column('db.errors', 'error_message');

function sliced(pipeline, sliceBytes = 20_000, world = new World(pipeline)) {
  world.deploy(pipeline);
  world.ingester = new Ingester(world.pipeline, world.ports, { sliceBytes });
  return world;
}

test('an ordinary full event is one entry for each partition, however uneven they are', async () => {
  const world = new World(eventsPipeline());
  const values = range(0, 9993).map((id) => ({ id, note: 'x'.repeat(400) }));
  const others = range(1, 8).flatMap((partition) => records([{ id: 0 }], { partition }));
  expect(await world.ingest([...others, ...records(values)])).toMatchObject({ written: 10_000, entries: 8 });
});

test('every step sees each value once, and every output is made once', async () => {
  const parents = table('db.parents', { columns: { n: 'int' } });
  const [before, splitting, after] = [vi.fn(async (value) => value), vi.fn(split), vi.fn(async (value) => value)];
  const flow = (values) =>
    values
      .mapAsync(before)
      .toTable(parents, { row: ({ n }) => ({ n }) })
      .toTopic('out')
      .flatMap(splitting)
      .flatMap((value) => [value])
      .mapAsync(after)
      .toTable(events);
  const world = sliced(eventsPipeline({ flow }));
  const batch = range(0, 3).flatMap((partition) =>
    records([...tens(20 * partition, 20 * partition + 20), null, '{'], { partition }),
  );
  const report = await world.land(batch);
  expect(report).toMatchObject({ read: 66, written: 60, tombstones: 3, failed: 3, duplicates: 0, gapOffsets: 0 });
  expect(report.entries).toBeGreaterThan(15);
  expect([before, splitting, after].map(({ mock }) => mock.calls.length)).toEqual([60, 60, 600]);
  expect(world.produced).toHaveLength(60);
  expect(await world.column('db.events', 'id')).toEqual(range(0, 600));
  expect(await world.column('db.parents', 'n')).toEqual(range(0, 60));
  expect((await auditPipeline(world.pipeline, world.ports)).discrepancies).toEqual([]);
});

test('a batch that dies between slices goes on from there, and upserts keep their order', async () => {
  const world = sliced(eventsPipeline({}, { upsertKey: ['id'] }));
  const batch = records(range(0, 100).map((at) => ({ id: at % 30, note: String(at) })));
  const append = world.log.append.bind(world.log);
  vi.spyOn(world.log, 'append').mockImplementationOnce(append).mockRejectedValueOnce(new Error('down'));
  await expect(world.ingest(batch)).rejects.toThrow('down');
  const { read, duplicates } = await world.land(batch);
  expect([read + duplicates, duplicates > 0]).toEqual([100, true]);
  expect(await world.column('db.events', 'note')).toEqual(range(70, 100).map(String));
});

test('rivals that cut a batch differently land each row once', async () => {
  const world = new World(eventsPipeline({ flow: (values) => values.flatMap(split).toTable(events) }));
  const rivals = [30_000, 45_000, 70_000].map(
    (sliceBytes) => new Ingester(world.pipeline, world.ports, { sliceBytes }),
  );
  await Promise.all(rivals.map((rival) => rival.ingest(records(tens(0, 30)))));
  await world.commit();
  expect(await world.column('db.events', 'id')).toEqual(range(0, 300));
});

test('rows that all fail are sliced too, repeat their record only so often, and replay in slices', async () => {
  const pipelineOf = (change) =>
    eventsPipeline({ flow: (values) => values.flatMap(split).map(change).toTable(events) });
  const world = sliced(
    pipelineOf(() => ({ id: 'bad' })),
    50_000,
  );
  const values = range(0, 10).map((n) => ({ ids: range(20 * n, 20 * n + 20) }));
  const report = await world.land(records(values, { key: Buffer.alloc(1000) }));
  expect([report.errorRows, report.entries > 3]).toEqual([200, true]);
  const rows = await world.rows('db.errors');
  expect([rows.filter((row) => row.raw_payload).length, rows.filter((row) => row.kafka_key).length]).toEqual([
    100, 100,
  ]);

  sliced(
    pipelineOf((value) => value),
    30_000,
    world,
  );
  const replay = await replayErrorRows(world.ingester);
  expect([replay.replayed, replay.alreadyReplayed, replay.ingest.entries > 2]).toEqual([200, 0, true]);
  await world.commit();
  expect(await world.column('db.events', 'id')).toEqual(range(0, 200));
});

test('the nulls of a wide table count, and its files hold only the columns that their rows use', async () => {
  const columns = { id: 'int', ...columnsOf(500), s: { struct: columnsOf(3) }, l: { list: { struct: columnsOf(3) } } };
  const world = sliced(eventsPipeline({}, { columns }), 100_000);
  const report = await world.land(
    records(withIds(0, 60).map((row) => ({ ...row, c400: 4, s: {}, l: [{ c2: 2 }, null] }))),
  );
  expect(report.entries).toBeGreaterThan(2);
  const file = [...world.store.objects.keys()].find((path) => path.endsWith('.parquet'));
  expect(ownSchemaOf(await world.store.get(file)).fields.map(({ name }) => name)).toEqual(['id', 'c400', 's', 'l']);
  const nulls = { c0: null, c1: null, c2: null };
  const row = { c0: null, c400: 4, s: nulls, l: [{ ...nulls, c2: 2 }, null] };
  expect(await world.rows('db.events')).toMatchObject(Array(60).fill(row));
});

test('values that a decoder makes of few bytes count', async () => {
  const items = { type: 'array', items: 'null' };
  const schema = {
    type: 'record',
    name: 'R',
    fields: [
      { name: 'id', type: 'int' },
      { name: 'items', type: items },
    ],
  };
  const decoder = avro(schema);
  const world = sliced(eventsPipeline({ source: { decoder: { decode: (payload) => decoder.decode(payload) } } }), 8000);
  const type = avsc.Type.forSchema(schema);
  const report = await world.land(
    records(range(0, 5).map((id) => type.toBuffer({ id, items: Array(5000).fill(null) }))),
  );
  expect(report).toMatchObject({ written: 5, entries: 5 });
});

test('a Protobuf record of countless empty messages is refused', async () => {
  const fields = range(0, 50).map((at) => `int32 f${at} = ${at + 1};`);
  const decoder = protobuf(`syntax = "proto3"; message W { ${fields.join('')} } message M { repeated W w = 1; }`, 'M');
  await decoder.prepare([], {});
  vi.spyOn(LIMITS, 'protobufFieldsPerRecord', 'get').mockReturnValue(200);
  expect(decoder.decode(Buffer.from('0a00'.repeat(3), 'hex')).w).toHaveLength(3);
  expect(() => decoder.decode(Buffer.from('0a00'.repeat(4), 'hex'))).toThrow('limit of 200 fields');
  vi.restoreAllMocks();
});

test('a row of too many nulls is an error row', async () => {
  const world = new World(eventsPipeline({}, { columns: { id: 'int', l: { list: { struct: columnsOf(1000) } } } }));
  await world.land(
    records([
      { id: 1, l: Array(9000).fill({}) },
      { id: 2, l: [{}] },
    ]),
  );
  expect(await world.column('db.events', 'id')).toEqual([2]);
  expect(await messagesOf(world)).toEqual([expect.stringContaining(`limit of ${LIMITS.rowBytes} bytes`)]);
});

test.each([
  ['rows', (values) => values.toTable(events)],
  [
    'messages',
    (values) => values.toTable(events, { row: ({ id }) => ({ id }) }).toTopic('out', { value: ({ note }) => note }),
  ],
])('a record whose %s multiply past the limit is one error row, and its neighbours land', async (_, outputs) => {
  const flow = (values) => outputs(values.flatMap(({ id, note, count }) => Array(count).fill({ id, note })));
  const world = new World(eventsPipeline({ flow }));
  const huge = { id: 2, note: 'x'.repeat(1_000_000), count: 10_000 };
  await world.land(records([{ id: 1, note: '', count: 1 }, huge, { id: 3, note: '', count: 1 }]));
  expect(await world.column('db.events', 'id')).toEqual([1, 3]);
  expect(await messagesOf(world)).toEqual([expect.stringContaining(`limit of ${LIMITS.expandedRecordBytes} bytes`)]);
});

test('the limit on table partitions holds for the whole batch', async () => {
  vi.spyOn(LIMITS, 'partitionsPerBatch', 'get').mockReturnValue(25);
  const byId = table('db.events', { columns: { id: 'int' }, partitionBy: ['id'] });
  const world = sliced(eventsPipeline({ flow: (values) => values.flatMap(split).toTable(byId) }));
  const batch = [0, 1].flatMap((partition) => records([...tens(0, 4), ...tens(0, 1)], { partition }));
  expect(await world.land(batch)).toMatchObject({ errorRows: 30, rows: { 'db.events': 70 } });
  vi.restoreAllMocks();
});

test('only one partition at a time has the whole budget, and one that fails gives it up', async () => {
  const budget = new Budget(800, 8);
  const seen = [];
  const work = (name) => async (allowance) => {
    seen.push(`${name} has ${allowance.bytes}`);
    await allowance.enlarge();
    seen.push(`${name} has ${allowance.bytes}`);
    await new Promise(setImmediate);
    seen.push(`${name} ends`);
    throw new Error(name);
  };
  await Promise.allSettled([budget.spend(work('a')), budget.spend(work('b'))]);
  expect(seen).toEqual(['a has 100', 'b has 100', 'a has 800', 'a ends', 'b has 800', 'b ends']);
});
