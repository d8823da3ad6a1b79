// calve's reader agrees with the engine that wrote the table.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { DirectoryCatalog } from '../../lib/iceberg/catalog/directory.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { ensureUnpartitionedSpec } from '../../lib/iceberg/transaction/evolve.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeEqualityDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { collect, layoutFor, schemaOf } from '../parquet/values.ts';
import { pyiceberg, spark, uniqueName } from './support/index.ts';
import { byId, openCatalog, reported } from './support/tables.ts';

const catalog = openCatalog();
const namespace = uniqueName('reader');
const folder = mkdtempSync(join(tmpdir(), 'calve-reader-'));
beforeAll(() => spark.sql(`create namespace ${namespace}`));
afterAll(() => rmSync(folder, { recursive: true }));

async function calveRows(name, options = {}, from = catalog) {
  const { schema, batches } = scanTable(await from.loadTable(name), options);
  return byId((await collect(batches)).map((row) => reported(schema, row)));
}

async function expectAsSpark(name, options, clause, leastRows = 1) {
  const expected = byId(await spark.sql(`select * from ${name} ${clause}`));
  expect(expected.length).toBeGreaterThanOrEqual(leastRows);
  expect(await calveRows(name, options)).toEqual(expected);
}

const ROWS = `
  cast(id as int) as id, concat('kind ', id % 3) as kind, cast(id / 4 as float) as score,
  cast(id * 1.25 - 40 as decimal(9, 2)) as price, cast(id * -1e20 as decimal(38, 10)) as wide,
  timestamp_micros(id * 1800000001 - 86400000000) as at, cast(timestamp_micros(id) as timestamp_ntz) as local_at,
  date_from_unix_date(cast(id - 5 as int)) as day, if(id % 5 = 0, null, id % 2 = 0) as flag, cast(string(id) as binary) as blob,
  if(id % 7 = 0, null, named_struct('name', concat('é', id), 'age', cast(id as int))) as person,
  if(id % 4 = 0, array(), array(named_struct('k', id, 'v', 'x'), null)) as visits,
  map('a', array(id), 'b', null) as groups`;

describe('a table that Spark wrote, deleted from, updated and altered', () => {
  const name = `${namespace}.changed`;
  const snapshotIds = [];

  beforeAll(async () => {
    await spark.sql(`
      create table ${name} using iceberg partitioned by (kind, days(at))
      tblproperties ('write.delete.mode' = 'merge-on-read', 'write.update.mode' = 'merge-on-read')
      as select ${ROWS} from range(90)`);
    for (const statement of [
      `alter table ${name} create tag original`,
      `delete from ${name} where id % 10 = 3`,
      `alter table ${name} set tblproperties ('write.delete.granularity' = 'partition')`,
      `alter table ${name} drop partition field kind`,
      `alter table ${name} add partition field bucket(2, id)`,
      `insert into ${name} select ${ROWS} from range(90, 120)`,
      `alter table ${name} rename column kind to category`,
      `alter table ${name} rename column person.name to nickname`,
      `alter table ${name} drop column flag`,
      `alter table ${name} add columns (flag string, person.city string, visits.element.note string)`,
      `alter table ${name} alter column id type bigint`,
      `alter table ${name} alter column score type double`,
      `alter table ${name} alter column price type decimal(22, 2)`,
      `alter table ${name} alter column wide first`,
      `update ${name} set flag = 'updated', price = price + 1 where id % 8 = 1`,
    ]) {
      await spark.sql(statement);
    }

    // Spark writes no equality deletes, but it applies them.
    const { table, specId } = await ensureUnpartitionedSpec(catalog, await catalog.loadTable(name));
    snapshotIds.push(...table.metadata['snapshot-log'].map((entry) => entry['snapshot-id']));
    const layout = { ...layoutOf(table.metadata), spec: { 'spec-id': specId, fields: [] } };
    const key = layout.schema.fields.filter((field) => field.name === 'id');
    const add = [await writeEqualityDeletes(table.store, layout, key, [[4n], [9n], [100n]], 'keys')];
    await catalog.commit(name, await prepareSnapshot(table, systemHost, { branch: 'main', operation: 'delete', add }));
  });

  test('is read as Spark reads it', async () => {
    await expectAsSpark(name, {}, '', 108);
    const { summary } = (await catalog.loadTable(name)).metadata.snapshots.find(
      (snapshot) => snapshot['snapshot-id'] === snapshotIds.at(-1),
    );
    expect(Number(summary['total-position-deletes'])).toBeGreaterThan(20);
  });

  test.each([
    "category = 'kind 1' and at < '1970-01-01 03:00:00'",
    'id in (3, 4, 17, 95, 100, 101) or person.age > 115',
    "flag is null and person.nickname like 'é1%' and price between -30 and 100",
    'person.age is null or not score < 28.5',
  ])('is filtered as Spark filters it: %s', (where) => expectAsSpark(name, { where }, `where ${where}`));

  test('is read at a tag and at a snapshot, with the columns of the time', async () => {
    await expectAsSpark(name, { branch: 'original' }, "version as of 'original'", 90);
    await expectAsSpark(name, { snapshotId: snapshotIds[1] }, `version as of ${snapshotIds[1]}`, 81);
  });

  test('gives the inserted and the updated rows when read since a snapshot', async () => {
    const rows = await calveRows(name, { sinceSnapshotId: snapshotIds[1], columns: ['id', 'flag'] });
    const updated = await spark.sql(
      `select id, flag from ${name} version as of ${snapshotIds[3]} where flag = 'updated'`,
    );
    expect(rows.filter((row) => row.flag !== null)).toEqual(byId(updated));
    expect(rows.filter((row) => row.flag === null).map((row) => row.id)).toEqual(
      Array.from({ length: 30 }, (_, index) => BigInt(90 + index)),
    );
  });
});

test('a version 1 table with version 2 pages in many row groups is read as Spark reads it', async () => {
  const name = `${namespace}.paged`;
  await spark.sql(`
    create table ${name} using iceberg
    tblproperties ('format-version' = '1', 'write.parquet.compression-codec' = 'gzip', 'write.parquet.page-version' = 'v2',
      'write.parquet.row-group-size-bytes' = '8000', 'write.parquet.page-size-bytes' = '500')
    as select ${ROWS} from range(0, 600, 1, 1)`);
  await expectAsSpark(name, {}, '', 600);
  await expectAsSpark(name, { where: 'id >= 590 or wide = 0' }, 'where id >= 590 or wide = 0', 11);
});

test('Hive-style files with INT96 timestamps, no field ids and no partition column are read as Spark reads them', async () => {
  const warehouse = join(folder, 'warehouse');
  const run = (sql) => spark.sql(sql, { warehouse });
  const select = `select id, timestamp_micros(id * 40000000000000001 - 1) as at, array(named_struct('k', id)) as visits from range(4)`;
  await run(`insert overwrite directory '${folder}/hive/region=north' using parquet ${select}`);
  await run(`create table db.imported (id bigint, at timestamp, visits array<struct<k: bigint>>, region string)
    using iceberg partitioned by (region)`);
  await run(`call system.add_files('db.imported', '\`parquet\`.\`${folder}/hive\`')`);
  await run('alter table db.imported rename column at to seen');
  const local = new DirectoryCatalog({ warehouse, store: new DirectoryStore(), host: systemHost });
  const rows = await calveRows('db.imported', {}, local);
  expect(rows[1]).toEqual({ id: 1n, seen: '3237-07-19T23:06:40.000000Z', visits: [{ k: 1n }], region: 'north' });
  expect(rows).toEqual(byId(await run('select * from db.imported')));
});

test('fixed partition values are read from Spark and from PyIceberg, which encode them differently', async () => {
  const name = `${namespace}.fixed`;
  const partitions = ['a', 'b'].map((column) => [column, 'identity']);
  await catalog.createTable(name, layoutFor(schemaOf({ id: 'int', a: 'fixed[2]', b: 'fixed[2]' }), { partitions }));
  await spark.sql(`insert into ${name} values (1, X'cafe', X'0001'), (2, null, X'0402')`);
  await pyiceberg.run(
    `
    table = load(args["name"])
    table.append(pa.Table.from_pylist([{"id": 3, "a": b"\\x04\\x02", "b": b"\\xca\\xfe"}], table.schema().as_arrow()))
    `,
    { name },
  );
  expect(await calveRows(name, { where: "a = X'cafe' or b in (X'cafe', X'0402')" })).toEqual([
    { id: 1, a: 'cafe', b: '0001' },
    { id: 2, a: null, b: '0402' },
    { id: 3, a: '0402', b: 'cafe' },
  ]);
});

test('a version 3 table that Spark wrote, upgraded, deleted from and updated is read as Spark reads it', async () => {
  const name = `${namespace}.vectors`;
  await spark.sql(`
    create table ${name} using iceberg
    tblproperties ('write.delete.mode' = 'merge-on-read', 'write.update.mode' = 'merge-on-read')
    as select id, 'old' as v from range(0, 200000, 1, 1)`);
  await spark.sql(`delete from ${name} where id = 2`);
  await spark.sql(`alter table ${name} set tblproperties ('format-version' = '3')`);
  // A list, a bitset and a run.
  await spark.sql(`delete from ${name} where id = 4 or (id between 70000 and 130000 and id % 2 = 0) or id > 131000`);
  await spark.sql(`update ${name} set v = 'new' where id in (6, 70001)`);
  const where = 'id < 10 or id between 69998 and 70004 or id > 130990';
  const columns = ['id', 'v', '_row_id', '_last_updated_sequence_number'];
  const expected = byId(await spark.sql(`select ${columns.join()} from ${name} where ${where}`));
  expect(expected).toHaveLength(22);
  expect(await calveRows(name, { columns, where })).toEqual(expected);
  const [{ count }] = await spark.sql(`select int(count(*)) as count from ${name}`);
  expect(await calveRows(name, { columns: ['id'] })).toHaveLength(count);
});

test('a table that PyIceberg wrote is read as PyIceberg reads it', async () => {
  const name = `${namespace}.python`;
  await pyiceberg.run(
    `
    import datetime, decimal, uuid
    rows = pa.table({
        "id": pa.array([1, 2, 3], pa.int32()),
        "uid": pa.array([uuid.UUID(int=2**127 + 5).bytes, None, bytes(16)], pa.uuid()),
        "hash": pa.array([b"ab", b"cd", None], pa.binary(2)),
        "clock": pa.array([datetime.time(23, 59, 59, 999999), None, datetime.time()], pa.time64("us")),
        "price": pa.array([decimal.Decimal("-1.25"), None, decimal.Decimal("3.00")], pa.decimal128(5, 2)),
        "scores": pa.array([[("a", [1.5])], [], None], pa.map_(pa.string(), pa.list_(pa.float64()))),
    })
    table = catalog.create_table(args["name"], rows.schema)
    table.append(rows)
    table.delete("id = 2")
    `,
    { name },
  );
  const expected = byId(await pyiceberg.read(name));
  expect(expected).toHaveLength(2);
  expect(await calveRows(name)).toEqual(expected);
  expect(await calveRows(name, { where: 'price < 0' })).toEqual([expected[0]]);
});
