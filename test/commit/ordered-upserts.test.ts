import { gunzipSync } from 'node:zlib';
import { definePipeline, json, table } from 'calve';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { replayErrorRows } from '../../lib/ingest/replay-errors.ts';
import { DAY } from '../maintain/fixtures.ts';
import { Stream } from '../support/change-events.ts';

const COLUMNS = { id: 'int', at: 'int', a: 'string', b: 'string' };

function upserted(options, stepOptions = {}, before = (values) => values) {
  const target = table('db.t', { columns: COLUMNS, upsertKey: ['id'], ...options });
  const flow = (values) => before(values).toTable(target, { deleteWhen: ({ gone }) => gone, ...stepOptions });
  return new Stream(flow, { decoder: json() });
}

const messagesOf = (...values) =>
  values.map((value) => (typeof value === 'number' ? { key: String(value) } : { value }));
const row = (id, at, a = null, b = null) => ({ id, at, a, b });

describe('upsertOrder', () => {
  const ordered = (options) => upserted({ upsertOrder: 'at', ...options });

  test('the newest version wins, whatever the partitions, batches and commits', async () => {
    const change = fc.record({
      id: fc.nat(3),
      gone: fc.boolean(),
      partition: fc.nat(2),
      ends: fc.nat(3),
      rank: fc.nat(99),
    });
    const property = fc.asyncProperty(fc.array(change, { minLength: 8, maxLength: 30 }), async (drawn) => {
      const changes = drawn.map((each, index) => ({ ...each, at: each.rank * 100 + index - 5000 }));
      const world = ordered({ partitionBy: ['a'] });
      const batch = [];
      for (const { id, at, gone, partition, ends } of changes) {
        batch.push(...world.number(messagesOf({ id, at, a: `p${at & 1}`, gone }), { partition }));
        if (ends > 1) await world[ends > 2 ? 'land' : 'ingest'](batch.splice(0));
      }
      await world.land(batch);
      const newest = new Map(changes.toSorted((a, b) => a.at - b.at).map((each) => [each.id, each]));
      const expected = [...newest.values()].filter(({ gone }) => !gone).sort((a, b) => a.id - b.id);
      expect(await world.sorted()).toEqual(expected.map(({ id, at }) => row(id, at, `p${at & 1}`)));
      expect(await world.faults()).toEqual([]);
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test('a key that one pipeline deleted is not brought back by an older version from another', async () => {
    const world = ordered();
    await world.send(messagesOf(row(1, 5), row(2, 5), { ...row(1, 6), gone: true }));
    const target = table('db.t', { columns: COLUMNS, upsertKey: ['id'], upsertOrder: 'at' });
    const source = { topics: ['other'], decoder: json() };
    world.deploy(definePipeline({ name: 'second', source, flow: (values) => values.toTable(target) }));
    await world.send(messagesOf(row(1, 4), row(2, 7)), { topic: 'other' });
    expect(await world.sorted()).toEqual([row(2, 7)]);
  });

  test.each([1, 9])(
    'a tombstone deletes what came before it, and equal orders go by arrival, in batches of %d',
    async (size) => {
      const world = ordered();
      const messages = messagesOf(
        row(1, 5, 'x'),
        1,
        row(1, 4, 'older'),
        row(2, 5, 'x'),
        2,
        row(2, 5, 'again'),
        row(3, 1, 'x'),
        row(3, 1, 'y'),
      );
      while (messages.length > 0) await world.send(messages.splice(0, size));
      expect(await world.sorted()).toEqual([row(2, 5, 'again'), row(3, 1, 'y')]);
    },
  );

  test('deletes are remembered through maintenance, in few files, and a lost one stops the table by name', async () => {
    const world = ordered();
    for (let id = 0; id < 20; id++) await world.send(messagesOf({ id, at: 100 + id, gone: true }));
    world.host.timeMs += 30 * DAY;
    await world.maintain({ sweep: true });
    const files = world.paths(/_calve-upserts/);
    expect(files.length).toBeLessThanOrEqual(4);
    await world.send(messagesOf(row(0, 99), row(19, 118), row(5, 106)));
    expect(await world.sorted()).toEqual([row(5, 106)]);

    await world.store.delete([files[0]]);
    await expect(world.send(messagesOf(row(30, 1)))).rejects.toThrow(`${files[0]} does not exist`);
    await world.store.put(files[0], Buffer.alloc(0));
    await world.commit();
    expect(await world.sorted()).toEqual([row(5, 106), row(30, 1)]);
  });

  test('it holds across input files, by a time or a source column, and a row with no order is an error', async () => {
    const world = ordered({ columns: { id: 'int', at: 'timestamptz' } });
    for (const [file, at] of ['2026-01-02T00:00:00Z', '2026-01-02T00:30:00+01:00', null].entries()) {
      await world.ingester.ingest(world.number(messagesOf({ id: 1, at })), { generation: `file:${file}` });
      await world.commit();
    }
    expect(await world.sorted()).toEqual([{ id: 1, at: '2026-01-02T00:00:00.000000Z' }]);
    expect(await world.errors()).toEqual(['at: it is the upsertOrder, so it cannot be null']);

    const bySource = upserted({ sourceColumns: { sent: 'timestamp' }, upsertOrder: 'sent' });
    const [first, second] = bySource.number(messagesOf(row(1, 1), row(1, 2)));
    await bySource.land([
      { ...first, timestampMs: 2000 },
      { ...second, timestampMs: 1000 },
    ]);
    expect(await bySource.sorted()).toMatchObject([{ at: 1 }]);
  });

  test('lineage tells an older version from a newer one, and an earlier release is told to keep off', async () => {
    const world = ordered();
    await world.send(messagesOf(row(1, 5)));
    await world.send(messagesOf(row(1, 4)));
    expect([(await world.offset(0)).outcome, (await world.offset(1)).outcome]).toEqual(['committed', 'superseded']);
    const [body] = world.items.partitions.get('p#chain#1/in/0').values();
    expect(JSON.parse(gunzipSync(body)).needs).toEqual(['merged-upserts']);
  });
});

describe('partialUpdates', () => {
  test('an absent column keeps its value, and a null one does not, however late a batch comes', async () => {
    const maybe = fc.option(fc.constantFrom('x', 'y', 'z', null), { nil: undefined, freq: 2 });
    const change = fc.record({ id: fc.nat(2), a: maybe, b: maybe, kind: fc.nat(7), ends: fc.nat(4) });
    const property = fc.asyncProperty(fc.array(change, { minLength: 8, maxLength: 30 }), async (changes) => {
      const world = upserted({ partialUpdates: true, partitionBy: ['a'] });
      const [expected, batch, late] = [new Map(), [], []];
      for (const [at, { id, a, b, kind, ends }] of changes.entries()) {
        const given = JSON.parse(JSON.stringify({ id, at, a, b }));
        if (kind === 0) expected.delete(id);
        else expected.set(id, { ...(expected.get(id) ?? row(id, at)), ...given });
        batch.push(...world.number(messagesOf(kind === 0 ? id : given)));
        if (ends === 4) late.unshift(batch.splice(0));
        else if (ends > 1) await world[ends > 2 ? 'land' : 'ingest'](batch.splice(0));
      }
      for (const each of [batch, ...late]) await world.land(each);
      expect(await world.sorted()).toEqual([...expected.values()].sort((a, b) => a.id - b.id));
      expect(await world.faults()).toEqual([]);
    });
    await fc.assert(property, { seed: 2, numRuns: 40 });
  });

  test('a replayed error row fills only what later updates left out', async () => {
    let isMended = false;
    const failing = (values) => values.map((value) => (value.at === 1 && !isMended ? value.no.such : value));
    const world = upserted({ partialUpdates: true }, {}, failing);
    await world.send(messagesOf(row(1, 1, 'first', 'first'), { id: 1, at: 2, a: 'second' }));
    isMended = true;
    await replayErrorRows(world.ingester);
    await world.commit();
    expect(await world.sorted()).toEqual([row(1, 2, 'second', 'first')]);
    expect((await world.offset(1)).outcome).toBe('committed');
  });

  test('a late update brings back no row that the owner has removed since a later one', async () => {
    const world = upserted({ partialUpdates: true });
    const late = world.number(messagesOf(row(1, 1, 'first', 'first'), row(2, 1, 'only')));
    await world.send(messagesOf({ id: 1, at: 2, a: 'second' }));
    await world.catalog.commit('db.t', {
      requirements: [],
      updates: [{ action: 'remove-snapshot-ref', 'ref-name': 'main' }],
    });
    await world.land(late);
    expect(await world.sorted()).toEqual([row(2, 1, 'only')]);
  });

  test('the parts of one record apply in their order', async () => {
    const world = upserted({ partialUpdates: true, partitionBy: ['b'] }, {}, (values) =>
      values.flatMap((parts) => parts),
    );
    await world.send(
      messagesOf([row(1, 1, 'p', 'q'), { id: 1, gone: true }, { id: 1, a: 'x', b: 'z' }, { id: 1, b: 'y' }]),
    );
    expect(await world.sorted()).toEqual([row(1, null, 'x', 'y')]);
  });

  test('with an order, an update older than the row is left out whole', async () => {
    const world = upserted({ partialUpdates: true, upsertOrder: 'at' });
    await world.send(messagesOf({ id: 1, at: 3, a: 'third' }, row(1, 2, 'second', 'second')));
    await world.send(messagesOf({ id: 1, at: 1, b: 'first' }));
    expect(await world.sorted()).toEqual([row(1, 3, 'third', 'second')]);
  });

  test('a required column cannot be left out', async () => {
    const world = upserted({ partialUpdates: true, columns: { ...COLUMNS, a: { type: 'string', required: true } } });
    await world.send(messagesOf({ id: 1, a: 'x' }, { id: 1, b: 'y' }));
    expect(await world.errors()).toEqual(['a: the update leaves it out, which only an optional column allows']);
  });
});

test('a key may be a field of a struct, and then no equality delete is written', async () => {
  const columns = { meta: { struct: { id: 'string', at: 'int' } }, id: 'int' };
  const world = upserted({ columns, upsertKey: ['meta.id'], upsertOrder: 'meta.at' });
  const version = (key, at, id) => ({ meta: { id: key, at }, id });
  await world.send(messagesOf(...['a', 'b', 'c', 'd'].map((key, id) => version(key, 5, id))));
  await world.send([
    ...messagesOf(version('a', 6, 10), version('d', 4, 13), { meta: null }),
    { key: 'b' },
    { key: { meta: { id: 'c' } } },
  ]);
  expect(await world.sorted()).toEqual([version('d', 5, 3), version('a', 6, 10)]);
  expect(await world.errors()).toEqual([expect.stringContaining('meta.at: it is the upsertOrder')]);
  expect(await world.files('equality')).toEqual([]);
});

test.each([
  [{ upsertOrder: 'at' }, 'need an upsertKey'],
  [{ partialUpdates: true }, 'need an upsertKey'],
  [{ upsertKey: ['id'], upsertOrder: 'when' }, 'upsertOrder: there is no column "when"'],
  [{ columns: { id: 'int', on: 'boolean' }, upsertKey: ['id'], upsertOrder: 'on' }, 'gives no order'],
  [{ upsertKey: ['a.b'] }, 'there is no column "a.b"'],
  [{ upsertKey: 'id' }, 'must be a list of columns, or "record-key"'],
  [{ upsertKey: ['id'], sourceColumns: { gone: 'deleted' } }, 'is for a table with no upsertKey'],
])('the table options %j are refused', (options, message) => {
  expect(() => table('db.t', { columns: COLUMNS, ...options })).toThrow(message);
});
