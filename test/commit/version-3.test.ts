import { json, table } from 'calve';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { compareDefinition } from '../../lib/cli/doctor/definition.ts';
import { jsonText } from '../../lib/cli/format/json.ts';
import { decodeRoaring, encodeRoaring } from '../../lib/spec/roaring.ts';
import { decodeVariant } from '../../lib/convert/variant-decoder.ts';
import { encodeVariant } from '../../lib/convert/variant-encoder.ts';
import { always, before, range } from '../maintain/fixtures.ts';
import { Stream } from '../support/change-events.ts';
import { NamingCatalog, retyped } from '../support/owner.ts';

const through = (values) => values.map((value) => value);

function lakeOf(options, steps = (values) => values) {
  const lake = new Stream((values) => values.toTable(table('db.t', { evolve: true })));
  lake.catalog = new NamingCatalog(lake);
  lake.declare = (declared) =>
    lake.redeploy((values) => steps(values).toTable(table('db.t', declared)), { decoder: json() });
  lake.put = (...values) => lake.send(values.map((value) => ({ value })));
  lake.declare(options);
  return lake;
}

const lineageOf = async (lake) =>
  (await lake.rows('db.t', { columns: ['id', '_row_id', '_last_updated_sequence_number'] }))
    .map(Object.values)
    .sort(([a], [b]) => a - b);

describe('row lineage', () => {
  const columns = { id: 'int' };

  test.each([[[]], [['id desc']]])('outlasts merged manifests and two compactions, sorted by %j', async (sortBy) => {
    const lake = lakeOf({ columns, sortBy, formatVersion: 3, properties: { 'commit.manifest.min-count-to-merge': 2 } });
    for (const id of [0, 2, 4]) await lake.put({ id }, { id: id + 1 });
    const first = await lineageOf(lake);
    expect(first.map(([, rowId]) => rowId).sort()).toEqual(range(6).map(BigInt));
    expect(first.map(([, , sequenceNumber]) => sequenceNumber)).toEqual([1n, 1n, 2n, 2n, 3n, 3n]);
    await lake.maintain({ full: true });
    await lake.put({ id: 6 });
    const second = await lineageOf(lake);
    await lake.maintain({ full: true });
    expect([await lake.files(), second.slice(0, 6), await lineageOf(lake)]).toEqual([
      [expect.anything()],
      first,
      second,
    ]);
  });

  test('that a table gets while it is being compacted is kept', async () => {
    const lake = lakeOf({ columns });
    for (const id of range(5)) await lake.put({ id });
    let given;
    before(lake.store, 'putStream', always, async () => {
      await lake.catalog.upgrade('db.t');
      await lake.put({ id: 5 });
      given = await lineageOf(lake);
    });
    await lake.maintain();
    expect(await lineageOf(lake)).toEqual(given);
  });

  test('begins with a commit that an upgrade overtook', async () => {
    const lake = lakeOf({ columns, upsertKey: ['id'], deletes: 'position' });
    await lake.put({ id: 1 }, { id: 2 });
    before(lake.catalog, 'commit', always, () => lake.catalog.upgrade('db.t'));
    await lake.put({ id: 2 });
    expect(await lake.files('deletes')).toMatchObject([{ format: 'PUFFIN', recordCount: 1 }]);
    expect(new Set((await lineageOf(lake)).map(([, rowId]) => typeof rowId))).toEqual(new Set(['bigint']));
  });
});

describe('a variant', () => {
  const options = { columns: { id: 'int', v: 'variant' }, formatVersion: 3 };
  const SAME = [
    '1.10',
    '-0.0',
    '0.1234567890123456789012',
    '12345678901234567890123',
    '1e+300',
    '""',
    '{}',
    '[[],null]',
  ];

  test('keeps every digit, also when its waiting rows are copied', async () => {
    const lake = lakeOf(options);
    const long = '9'.repeat(39);
    const texts = [...SAME, '1.5e3', '1e-400', long, '{"__proto__":{"é":2.50}}'];
    await lake.ingest(lake.number(texts.map((text, id) => ({ value: `{"id":${id},"v":${text}}` }))));
    await lake.catalog.replace('db.t', retyped('id', 'double'));
    await lake.commit();
    expect((await lake.sorted()).map(({ v }) => jsonText(v))).toEqual([
      ...SAME,
      ...['1500', '"1e-400"', `"${long}"`, '{"__proto__":{"é":2.50}}'],
    ]);
  });

  test('gives back any value', () => {
    const sized = fc.nat(70_000).map((length) => ['x'.repeat(length), range(length % 300)]);
    const keyed = fc.nat(300).map((count) => Object.fromEntries(range(count).map((key) => [`k${key}`, key])));
    const others = [fc.date({ noInvalidDate: true }), fc.bigInt({ min: 2n ** 53n, max: 10n ** 37n }), fc.double()];
    const property = fc.property(fc.oneof(fc.jsonValue(), sized, keyed, ...others), (value) => {
      const back = decodeVariant(encodeVariant('v', undefined, value, [], 0));
      const asNumbers = (each) => JSON.parse(jsonText(each));
      expect(asNumbers(back)).toEqual(asNumbers(value));
    });
    fc.assert(property, { seed: 3, numRuns: 300 });
  });

  test.each([
    [() => '\ud800', 'lone surrogate'],
    [() => [() => 1], 'got a function'],
    [
      () =>
        new Map([
          [1, 'a'],
          ['1', 'b'],
        ]),
      'a key twice',
    ],
    [(value) => value, 'nested deeper'],
  ])('refuses what it cannot hold (%#)', async (make, cause) => {
    const lake = lakeOf(options, (values) => values.map((value) => Object.assign(value, { v: make(value) })));
    await lake.put({ id: 1 });
    expect(await lake.errors()).toEqual([expect.stringContaining(cause)]);
  });

  test('that a table of version 2 is to get stops it, until it has been upgraded', async () => {
    const lake = lakeOf({ columns: { id: 'int' } });
    await lake.put({ id: 1 });
    lake.declare({ ...options, evolve: true });
    await expect(lake.put({ id: 2, v: [1] })).rejects.toThrow('its new column "v" is a variant');
    const { metadata } = await lake.table();
    expect([...compareDefinition(lake.pipeline.tables[0], metadata)]).toContainEqual(
      expect.objectContaining({ status: 'failed' }),
    );
    await lake.catalog.upgrade('db.t');
    await lake.commit();
    expect(await lake.sorted()).toEqual([
      { id: 1, v: null },
      { id: 2, v: [1] },
    ]);
  });
});

describe.each([[(values) => values], [through]])('by the direct and the ordinary way (%#)', (steps) => {
  test('nanoseconds are kept', async () => {
    const columns = { id: 'int', at: { type: 'timestamptz_ns', epochUnit: 'ms' } };
    const lake = lakeOf({ columns, formatVersion: 3, partitionBy: ['hour(at)'] }, steps);
    const given = [
      '"1969-12-31T23:59:59.9999999991-01:00"',
      '"1 Jan 2025 1:05:00,1234567 PM"',
      '-0.000001',
      '"1677-01-01"',
    ];
    await lake.put(...given.map((at, id) => `{"id":${id},"at":${at}}`));
    expect((await lake.sorted()).map(({ at }) => at)).toEqual([
      '1970-01-01T00:59:59.999999999Z',
      '2025-01-01T13:05:00.123456700Z',
      '1969-12-31T23:59:59.999999999Z',
    ]);
    expect(await lake.errors()).toEqual([expect.stringContaining('outside the years 1678 to 2261')]);
    expect(await lake.column('db.t', 'id', { where: "at = '1969-12-31 23:59:59.999999999'" })).toEqual([2]);
  });

  test('a default fills what is left out and older rows, and a null stays null', async () => {
    const first = { id: 'int', s: { struct: { n: { type: 'long', required: true, default: 2n ** 63n - 1n } } } };
    const wide = Object.fromEntries(range(120).map((index) => [`c${index}`, 'int']));
    const options = { formatVersion: 3, evolve: true };
    const lake = lakeOf({ ...options, columns: { ...first, ...wide } }, steps);
    await lake.put({ id: 1, s: {} });
    lake.declare({ ...options, columns: { ...first, ...wide, kind: { type: 'string', default: 'plain' } } });
    await lake.put({ id: 2, kind: null });
    await lake.put({ id: 3 }, { id: 4, kind: 'own', s: { n: 1 } });
    const expected = [
      { s: { n: 2n ** 63n - 1n }, kind: 'plain' },
      { s: null, kind: null },
      { s: null, kind: 'plain' },
      { s: { n: 1n }, kind: 'own' },
    ];
    expect(await lake.sorted()).toMatchObject(expected);
    await lake.maintain({ full: true });
    expect(await lake.sorted()).toMatchObject(expected);
  });
});

test.each([
  [{ at: 1 }, {}],
  [{ id: 1 }, { upsertOrder: 'at' }],
])('an upsert of %j takes no default that the table has for its key or order', async (value, options) => {
  const lake = lakeOf({
    columns: { id: { type: 'int', default: 0 }, at: { type: 'int', default: 0 } },
    formatVersion: 3,
  });
  await lake.put({});
  lake.declare({ upsertKey: ['id'], ...options });
  await lake.put(value);
  expect([await lake.sorted(), await lake.errors()]).toEqual([
    [{ id: 0, at: 0 }],
    [expect.stringContaining('cannot be null')],
  ]);
});

test('a date that another engine promotes to a timestamp is read and compacted as one', async () => {
  const lake = lakeOf({ columns: { id: 'int', at: 'date' }, formatVersion: 3 });
  await lake.put({ id: 1, at: '2025-03-01' });
  await lake.catalog.edit('db.t', ({ schemas: [schema] }) => ({
    'current-schema-id': 1,
    schemas: [schema, { ...schema, 'schema-id': 1, fields: retyped('at', 'timestamp')(schema.fields) }],
  }));
  await lake.put({ id: 2, at: '2025-03-02' });
  const found = () => lake.rows('db.t', { where: "at = '2025-03-01'" });
  const before = await found();
  await lake.maintain({ full: true });
  expect([before, await found()]).toEqual(Array(2).fill([{ id: 1, at: '2025-03-01T00:00:00.000000' }]));
});

test('a Roaring bitmap gives back its numbers, sparse or dense', () => {
  const numbers = new Uint32Array([...range(4096), ...range(4097).map((each) => 65_536 + 3 * each), 2 ** 32 - 1]);
  expect(decodeRoaring(encodeRoaring(numbers))).toEqual(numbers);
});
