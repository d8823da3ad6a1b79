// Format version 3, position deletes, Bloom filters and page indexes, as other engines read them.
import { expect, test } from 'vitest';
import { jsonText } from '../../lib/cli/format/json.ts';
import { range } from '../maintain/fixtures.ts';
import { chdb, duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { stackLake } from './support/lake.ts';
import { seededRandom } from './support/random.ts';
import { byId } from './support/tables.ts';

const namespace = uniqueName('three');
const inSpark = async (name, query) => (await spark.sql(`refresh table ${name}`), spark.sql(query));
const READERS = {
  PyIceberg: async (name) => byId(await pyiceberg.read(name)),
  ClickHouse: (name) => chdb.sql(`select * from lakehouse."${name}" order by id`),
  DuckDB: (name) => duckdb.sql(`select * from lakehouse.${name} order by id`),
  Spark: (name) => inSpark(name, `select * from ${name} order by id`),
};

test('with deletes by position every engine agrees with a model after each commit, before and after an upgrade', async () => {
  const name = `${namespace}.model`;
  const columns = { id: 'int', part: 'string', v: 'string' };
  const lake = stackLake(name, { columns, partitionBy: ['part'], upsertKey: ['id'], deletes: 'position' });
  const [random, model] = [seededRandom('positions'), new Map()];
  for (const step of range(12)) {
    if (step === 6) await spark.sql(`alter table ${name} set tblproperties ('format-version' = '3')`);
    const rows = range(step === 0 ? 150 : 12).map(() => ({
      id: random.between(0, 99),
      part: `p${random.between(0, 2)}`,
      v: random.between(0, 4) === 0 ? 'gone' : `v${step}`,
    }));
    for (const row of rows) model[row.v === 'gone' ? 'delete' : 'set'](row.id, row);
    // Two batches, so that a commit also replaces rows of its own.
    await lake.ingest(lake.batch(rows.slice(0, 6)));
    await lake.add(...rows.slice(6));
    if (step % 6 === 4) await lake.maintain();
    for (const [engine, read] of Object.entries(READERS)) {
      expect(await read(name), `${engine} at step ${step}`).toEqual(byId([...model.values()]));
    }
  }
  const totals = (await lake.catalog.loadTable(name)).metadata.snapshots.map(
    ({ summary }) => summary['total-equality-deletes'],
  );
  expect(new Set(totals)).toEqual(new Set(['0']));
  expect(await lake.faults()).toEqual([]);
});

test("row ids outlast compaction, and vectors are merged with Spark's in both directions", async () => {
  const name = `${namespace}.lineage`;
  const properties = { 'write.delete.mode': 'merge-on-read', 'write.update.mode': 'merge-on-read' };
  const options = { columns: { id: 'int', v: 'string' }, upsertKey: ['id'], formatVersion: 3, properties };
  const lake = stackLake(name, options);
  const rowsOf = (ids, v) => ids.map((id) => ({ id, v }));
  await lake.add(...rowsOf(range(30_000), 'old'));
  await inSpark(name, `delete from ${name} where id = 1`);
  // Enough for a bitset.
  await lake.add(...rowsOf(range(5000, 10), 'new'));
  await lake.maintain();
  await inSpark(name, `update ${name} set v = 'theirs' where id = 2`);
  lake.declare({ ...options, deletes: 'position' });
  await lake.add({ id: 3, v: 'gone' }, { id: 4, v: 'new' });

  const valueOf = (id) => (id === 2 ? 'theirs' : id === 4 || (id >= 10 && id < 5010) ? 'new' : 'old');
  const expected = range(30_000).flatMap((id) => (id === 1 || id === 3 ? [] : { id, v: valueOf(id) }));
  for (const engine of ['PyIceberg', 'DuckDB', 'Spark']) expect(await READERS[engine](name), engine).toEqual(expected);

  const query = (from) => `select id, _row_id, _last_updated_sequence_number from ${from} order by id`;
  const before = await inSpark(name, query(name));
  expect(new Set(before.map((row) => row._row_id)).size).toBe(expected.length);
  expect(await duckdb.sql(query(`lakehouse.${name}`))).toEqual(before);
  await lake.maintain({ full: true });
  expect(await inSpark(name, `select content from ${name}.files`)).toEqual([{ content: 0 }]);
  expect(await spark.sql(query(name))).toEqual(before);
  expect(await duckdb.sql(query(`lakehouse.${name}`))).toEqual(before);
});

test('variants read back with every digit, and calve reads and compacts those that Spark wrote', async () => {
  const name = `${namespace}.variants`;
  const lake = stackLake(name, { columns: { id: 'int', v: 'variant', within: { list: 'variant' } }, formatVersion: 3 });
  const texts = [
    '{"a":[1,-300,70000,9007199254740993,true,null],"b":{"é":"x"},"c":{}}',
    '[0.1234567890123456789012,12345678901234567890123,-1.25]',
    JSON.stringify(Object.fromEntries(range(300, 100).map((key) => [`k${key}`, 'x'.repeat(key)]))),
    '"text"',
    'false',
  ];
  for (const [id, text] of texts.entries()) await lake.add(`{"id":${id},"v":${text},"within":[${id}]}`);
  await lake.add({ id: texts.length });
  await inSpark(name, `insert into ${name} select 9, parse_json('${texts[0]}'), array(parse_json('9'))`);
  const expected = [
    ...texts.map((v, id) => ({ v, first: `${id}` })),
    { v: null, first: null },
    { v: texts[0], first: '9' },
  ];
  for (const isCompacted of [false, true]) {
    if (isCompacted)
      expect((await lake.maintain({ full: true })).tables.find(({ table }) => table === name).filesCompacted).toBe(7);
    expect(await inSpark(name, `select to_json(v) v, to_json(within[0]) first from ${name} order by id`)).toEqual(
      expected,
    );
    const inDuckDb = `select if(v is null, null, v::json::varchar) v, if(v is null, null, within[1]::json::varchar) "first" from lakehouse.${name} order by id`;
    expect(await duckdb.sql(inDuckDb)).toEqual(expected);
    expect(byId(await lake.rows(name)).map(({ v }) => v && jsonText(v))).toEqual(
      expected.map(({ v }) => (v === 'false' ? false : v)),
    );
  }
});

test('a file with a shredded variant is left as it is, and named', async () => {
  const name = `${namespace}.shredded`;
  const properties = { 'write.parquet.shred-variants': true };
  const lake = stackLake(name, { columns: { id: 'int', v: 'variant' }, formatVersion: 3, properties });
  for (const id of [1, 2]) await lake.add({ id, v: { n: id } });
  await inSpark(name, `insert into ${name} select 3, parse_json('{"n":3}')`);
  const { tables, skipped } = await lake.maintain({ full: true });
  expect(skipped[0].message).toContain('column v is a shredded variant');
  expect(tables.find(({ table }) => table === name).filesCompacted).toBe(2);
  expect(await inSpark(name, `select to_json(v) v from ${name} order by id`)).toEqual(
    [1, 2, 3].map((n) => ({ v: `{"n":${n}}` })),
  );
});

// Spark has no nanoseconds, and DuckDB none with a zone.
test.each(['timestamp_ns', 'timestamptz_ns'])('a %s reads back, also as partitions and bounds', async (type) => {
  const name = `${namespace}.${type}`;
  const lake = stackLake(name, {
    columns: { id: 'int', t: type },
    formatVersion: 3,
    partitionBy: ['day(t)', 'bucket(4, t)'],
  });
  const times = ['1969-12-31 23:59:59.999999999', '2025-01-01 00:00:00.123456789', '2025-01-01 00:00:00.123456788'];
  for (const [id, t] of times.entries()) await lake.add({ id, t });
  const expected = times.map((t) => ({ t }));
  for (const isCompacted of [false, true]) {
    if (isCompacted) await lake.maintain({ full: true });
    const inPython = await pyiceberg.run(
      `
      times = load(args["name"]).scan().to_arrow().sort_by("id")["t"].cast(pa.timestamp("ns")).cast("string")
      result = [{"t": text} for text in times.to_pylist()]`,
      { name },
    );
    expect(inPython).toEqual(expected);
    expect(await chdb.sql(`select toString(t) as t from lakehouse."${name}" order by id`)).toEqual(expected);
    if (type === 'timestamptz_ns') continue;
    expect(await duckdb.sql(`select t::varchar as t from lakehouse.${name} order by id`)).toEqual(expected);
    expect(await duckdb.sql(`select id from lakehouse.${name} where t = '${times[1]}'::timestamp_ns`)).toEqual([
      { id: 1 },
    ]);
  }
});

test('defaults fill older rows and what a record leaves out', async () => {
  const name = `${namespace}.defaults`;
  const options = { formatVersion: 3, evolve: true };
  const lake = stackLake(name, { ...options, columns: { id: 'int' } });
  await lake.add({ id: 1 });
  const defaults = {
    text: ['string', 'plain'],
    big: ['long', 2n ** 63n - 1n],
    price: ['decimal(9, 2)', '1.50'],
    day: ['date', '2025-03-01'],
    at: ['timestamptz', '2025-03-01T10:00:00.000001Z'],
    flag: ['boolean', false],
  };
  const each = (valueOf) =>
    Object.fromEntries(Object.entries(defaults).map(([column, both]) => [column, valueOf(...both)]));
  lake.declare({ ...options, columns: { id: 'int', ...each((type, given) => ({ type, default: given })) } });
  await lake.add({ id: 2 }, { id: 3, ...each(() => null) });
  const expected = [1, 2, 3].map((id) => ({ id, ...each((_, given) => (id < 3 ? given : null)) }));
  for (const isCompacted of [false, true]) {
    if (isCompacted) await lake.maintain({ full: true });
    for (const engine of ['PyIceberg', 'DuckDB', 'Spark'])
      expect(await READERS[engine](name), engine).toEqual(expected);
  }
});

test('engines find every key through Bloom filters and page indexes, and the filters rule others out', async () => {
  const name = `${namespace}.indexed`;
  const columns = { id: 'long', key: 'uuid', text: 'string', price: 'decimal(20, 2)', tags: { list: 'int' } };
  const filtered = ['id', 'key', 'text', 'price'];
  const properties = Object.fromEntries(
    filtered.map((column) => [`write.parquet.bloom-filter-enabled.column.${column}`, true]),
  );
  const lake = stackLake(name, {
    columns,
    properties,
    upsertKey: ['key'],
    deletes: 'position',
    sortBy: ['key', 'text'],
  });
  const rowOf = (id) => ({
    id: 2 * id,
    key: `${((id * 2654435761) % 2 ** 32).toString(16).padStart(8, '0')}-0000-4000-8000-000000000000`,
    text: id % 5 === 0 ? null : `${'é'.repeat(id % 40)}${id}`,
    price: `${id - 100}.25`,
    tags: range(id % 3),
  });
  for (const from of [0, 1500]) await lake.add(...range(2000, from).map(rowOf));
  await lake.maintain({ full: true });
  for (const row of [1, 1777, 3498].map(rowOf)) {
    for (const column of filtered) {
      const where = `where ${column} = ${column === 'key' || column === 'text' ? `'${row[column]}'` : row[column]}`;
      const found = [
        await inSpark(name, `select id, tags from ${name} ${where}`),
        await duckdb.sql(`select id, tags from lakehouse.${name} ${where}`),
        await chdb.sql(`select id, tags from lakehouse."${name}" ${where}`),
        await lake.rows(name, { columns: ['id', 'tags'], where: where.slice('where '.length) }),
      ];
      expect(found, where).toEqual(Array(4).fill([{ id: BigInt(row.id), tags: row.tags }]));
    }
  }
  expect(await pyiceberg.read(name)).toHaveLength(3500);
  const [{ file_path: path }] = await spark.sql(`select file_path from ${name}.files`);
  const excludes = async (id) =>
    (await duckdb.sql(`from parquet_bloom_probe('${path}', 'id', ${id})`))[0].bloom_filter_excludes;
  expect([await excludes(100), await excludes(101)]).toEqual([false, true]);
});
