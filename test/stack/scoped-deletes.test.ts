// How other engines read and compact the deletes of partitioned upsert tables.
import { expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { branchHead } from '../../lib/spec/table.ts';
import { range } from '../maintain/fixtures.ts';
import { chdb, duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { stackLake } from './support/lake.ts';

const namespace = uniqueName('deletes');
const columns = { id: { type: 'int', required: true }, part: 'string', at: 'timestamptz', v: 'string' };
const row = (id, part, v) => ({ id, part, at: '2025-03-01T10:00:00Z', v });
const RIGHT = [
  { id: 1, v: 'new' },
  { id: 3, v: 'kept' },
];

const QUERY = (name) => `select id, v from ${name} where id < 10 order by id, v`;
const READERS = {
  ClickHouse: (name) => chdb.sql(QUERY(`lakehouse."${name}"`)),
  DuckDB: (name) => duckdb.sql(QUERY(`lakehouse.${name}`)),
  Spark: async (name) => (await spark.sql(`refresh table ${name}`), spark.sql(QUERY(name))),
};

async function expectRight(name, engines = Object.keys(READERS)) {
  for (const engine of engines) expect(await READERS[engine](name), engine).toEqual(RIGHT);
}

const lakeOf = (name, options) => stackLake(name, { columns, ...options });

/** Spark finds enough small files to rewrite in "hot", and leaves "cold" as it is. */
async function filled(name, options) {
  const lake = lakeOf(name, options);
  await lake.add(row(1, 'cold', 'old'), row(2, 'cold', 'old'), row(3, 'cold', 'kept'));
  for (const id of range(5, 10)) await lake.add(row(id, 'hot', 'x'));
  return lake;
}

async function filesOf(lake, name) {
  const loaded = await lake.catalog.loadTable(name);
  return Array.fromAsync(liveEntries(loaded, branchHead(loaded.metadata, 'main')), ({ file }) => file);
}

const change = (lake) => lake.add(row(1, 'cold', 'new'), row(2, 'cold', 'gone'));

async function compactInSpark(name) {
  await spark.sql(`refresh table ${name}`);
  await spark.sql(`call system.rewrite_data_files('${name}', options => map('remove-dangling-deletes', 'true'))`);
}

test("where the key determines the partition, every engine reads right, also after Spark's compaction and calve's", async () => {
  const name = `${namespace}.scoped`;
  const lake = await filled(name, {
    upsertKey: ['id', 'part', 'at'],
    partitionBy: ['part', 'day(at)', 'truncate(100, id)'],
  });
  await change(lake);
  await expectRight(name);
  await compactInSpark(name);
  await expectRight(name);
  await lake.maintain();
  await expectRight(name);
  expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
});

test.each([
  ['none', [], ['ClickHouse', 'DuckDB', 'Spark']],
  ['bucket', ['bucket(2, id)'], ['DuckDB', 'Spark']],
])('rows of a former partition spec (%s) are replaced and deleted', async (label, partitionBy, engines) => {
  const name = `${namespace}.from_${label}`;
  const lake = await filled(name, { upsertKey: ['id'], partitionBy });
  await spark.sql(`alter table ${name} add partition field truncate(100, id)`);
  lake.deploy();
  await lake.add(row(1, 'cold', 'mid'));
  await change(lake);
  const data = (await filesOf(lake, name)).filter(({ content }) => content === 'data');
  expect(new Set(data.map(({ specId }) => specId))).toEqual(new Set([0, 1]));
  await expectRight(name, engines);
});

test('global deletes are right in DuckDB and Spark, and in ClickHouse after maintenance', async () => {
  const name = `${namespace}.global`;
  const lake = await filled(name, { upsertKey: ['id'], partitionBy: ['part'] });
  await change(lake);
  await expectRight(name, ['DuckDB', 'Spark']);
  await lake.maintain();
  await expectRight(name);
});

test("audit passes Spark's rewriting of deletes, and names one that is dropped while it applies", async () => {
  const name = `${namespace}.dropped`;
  const lake = await filled(name, { upsertKey: ['id'], partitionBy: ['part'] });
  await change(lake);
  await compactInSpark(name);
  await lake.maintain();
  await spark.sql(`refresh table ${name}`);
  await spark.sql(`call system.rewrite_position_delete_files('${name}', options => map('rewrite-all', 'true'))`);
  expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });

  // Iceberg 1.11 commits this for remove-dangling-deletes. The stack's release no longer does.
  await lake.add(row(3, 'cold', 'gone'));
  const loaded = await lake.catalog.loadTable(name);
  const remove = (await filesOf(lake, name)).filter(({ content }) => content === 'equality-deletes');
  const removal = await prepareSnapshot(loaded, systemHost, { branch: 'main', operation: 'replace', add: [], remove });
  removal.updates[0].snapshot.summary['engine-name'] = 'spark';
  await lake.catalog.commit(name, removal);
  expect(await READERS.Spark(name)).toContainEqual({ id: 3, v: 'kept' });
  expect(await lake.faults()).toEqual([expect.stringContaining(`removed-delete: ${remove[0].path} was removed`)]);
});

test('ordered, partial updates by a nested key read right in every engine', async () => {
  const name = `${namespace}.nested`;
  const lake = lakeOf(name, {
    columns: { key: { struct: { id: 'int' } }, id: 'int', at: 'int', v: 'string' },
    upsertKey: ['key.id'],
    upsertOrder: 'at',
    partialUpdates: true,
  });
  const update = (id, at, v) => ({ key: { id }, at, v });
  await lake.add(...[1, 2, 3].map((id) => ({ ...update(id, 5, 'kept'), id })));
  await lake.add(update(1, 6, 'new'), update(2, 7, 'gone'), update(3, 4, 'older'));
  await lake.add({ ...update(2, 6, 'older'), id: 2 });
  await expectRight(name);
  const rows = await pyiceberg.read(name);
  expect(rows.map(({ id, v }) => ({ id, v })).sort((a, b) => a.id - b.id)).toEqual(RIGHT);
});
