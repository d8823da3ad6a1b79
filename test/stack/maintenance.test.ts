// Other engines write beside maintenance, and read what it leaves.
import { beforeAll, describe, expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { branchHead } from '../../lib/spec/table.ts';
import { always, before, DAY, HOUR, Lake, range, seeded } from '../maintain/fixtures.ts';
import { duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { byId, openCatalog } from './support/tables.ts';

const namespace = uniqueName('maintenance');
const columns = { id: { type: 'int', required: true }, at: 'timestamptz', text: 'string' };
const EXPIRE_AT_ONCE = { expireSnapshots: { afterDays: 1e-9, keepAtLeast: 1 } };
const dayOf = (day) => `2025-03-0${day + 1}T10:00:00.000000Z`;

/** The log is in memory, and the table in the stack's catalog and S3. */
function lakeFor(name, options, stepOptions) {
  const target = table(name, { columns, partitionBy: ['day(at)'], maintenance: EXPIRE_AT_ONCE, ...options });
  const lake = Object.assign(new Lake(), { host: systemHost, catalog: openCatalog() });
  const flow = (values) => values.toTable(target, stepOptions);
  lake.deploy(definePipeline({ name: 'p', source: { topics: ['in'], decoder: json() }, flow }));
  return lake;
}

async function contentsOf(lake, name) {
  const loaded = await lake.catalog.loadTable(name);
  const entries = await Array.fromAsync(liveEntries(loaded, branchHead(loaded.metadata, 'main')));
  return entries.map(({ file }) => file.content).sort();
}

async function maintainLater(lake, laterMs) {
  const host = { ...systemHost, nowMs: () => Date.now() + laterMs };
  const report = await maintainPipeline(lake.pipeline, { ...lake.ports, host }, { deadlineMs: Infinity });
  expect(report.failures).toEqual([]);
  return report;
}

const READERS = {
  Spark: async (name) => (await spark.sql(`refresh table ${name}`), spark.sql(`select * from ${name}`)),
  DuckDB: (name) => duckdb.sql(`select * from lakehouse.${name}`),
  PyIceberg: (name) => pyiceberg.read(name),
};

async function expectRead(name, rows, engines = Object.keys(READERS)) {
  for (const engine of engines) expect(byId(await READERS[engine](name)), engine).toEqual(byId(rows));
}

describe('an appended table', () => {
  const name = `${namespace}.appended`;
  const lake = lakeFor(name, {
    sortBy: ['text'],
    maintenance: { ...EXPIRE_AT_ONCE, takeOver: true },
    properties: { 'write.delete.mode': 'merge-on-read', 'write.metadata.previous-versions-max': 2 },
  });
  const rows = range(40).map((id) => ({ id, at: dayOf(id % 2), text: `text ${(id * 7) % 40}` }));
  const left = rows.filter(({ id }) => id !== 2 && id !== 12);

  beforeAll(async () => {
    for (const from of range(5)) await lake.add(...rows.slice(from * 8, from * 8 + 8));
  });

  test('rows that Spark deletes while they are being compacted stay deleted', async () => {
    before(lake.catalog, 'commit', always, () => spark.sql(`delete from ${name} where id in (2, 12)`));
    const { tables, skipped } = await lake.maintain();
    // The other day's files were not touched, and are committed all the same.
    expect([tables[0].filesCompacted, skipped.length]).toEqual([5, 1]);
    await expectRead(name, left, ['Spark']);
  });

  test('is read alike by every engine once it is compacted and expired', async () => {
    await lake.maintain({ full: true });
    expect(await contentsOf(lake, name)).toEqual(['data', 'data']);
    const { store, metadata } = await lake.catalog.loadTable(name);
    expect(metadata.snapshots).toHaveLength(1);
    const stored = await Array.fromAsync(store.list(`${metadata.location}/metadata`), ({ location }) => location);
    expect(stored.filter((location) => location.endsWith('.metadata.json'))).toHaveLength(3);
    await expectRead(name, left);
  });

  test("loses none of Spark's files to orphan removal, and leaves none that Spark takes for an orphan", async () => {
    await spark.sql(`call system.compute_table_stats('${name}')`);
    await spark.sql(`alter table ${name} create branch other`);
    await spark.sql(`insert into ${name}.branch_other values (99, timestamp '2025-04-01 00:00:00', 'x')`);
    const report = await maintainLater(lake, 4 * DAY);
    expect(report.skipped.filter(({ chore }) => chore === 'removeOrphans')).toEqual([]);
    // Among them the output of the compaction that Spark overtook.
    expect(report.tables[0].orphansDeleted).toBeGreaterThan(0);

    const { store, metadata } = await lake.catalog.loadTable(name);
    expect(await store.stat(metadata.statistics[0]['statistics-path'])).toBeDefined();
    const stored = await Array.fromAsync(store.list(`${metadata.location}/data`), ({ location }) => location);
    const held = await spark.sql(`select distinct file_path from ${name}.all_files`);
    expect(stored.sort()).toEqual(held.map((row) => row.file_path).sort());
    expect(await spark.sql(`select count(text) as n from ${name}.branch_other`)).toEqual([{ n: 39n }]);
  });
});

test('Spark and DuckDB agree with a model through random upserts, deletes and compactions', async () => {
  const name = `${namespace}.upserted`;
  const lake = lakeFor(name, { upsertKey: ['id'] }, { deleteWhen: (row) => row.text === null });
  const random = seeded(20_251_220);
  const model = new Map();
  const change = async (label) => {
    // Two batches to a commit, and a key's day is drawn anew each time.
    for (const batch of range(2)) {
      const rows = range(12).map(() => ({
        id: random(150),
        at: dayOf(random(3)),
        text: random(5) === 0 ? null : `${label}.${batch}`,
      }));
      for (const row of rows) void (row.text === null ? model.delete(row.id) : model.set(row.id, row));
      await lake.ingest(lake.batch(rows));
    }
    await lake.commit();
  };
  for (const step of range(12)) {
    await change(step);
    if (random(3) > 0) continue;
    const isCompaction = (_, { updates }) => updates[0].snapshot?.summary['added-data-files'] && !updates[2];
    let racing = () => change(`${step} racing`);
    before(lake.catalog, 'commit', isCompaction, () => racing());
    await lake.maintain({ full: random(3) === 0 });
    racing = () => {};
  }
  await change('last');
  expect(new Set(await contentsOf(lake, name))).toEqual(new Set(['data', 'equality-deletes', 'position-deletes']));
  await expectRead(name, [...model.values()], ['Spark', 'DuckDB']);

  // PyIceberg reads no equality deletes, so it can join only once they have been retired.
  await lake.maintain();
  expect(new Set(await contentsOf(lake, name))).toEqual(new Set(['data', 'position-deletes']));
  await expectRead(name, [...model.values()]);

  await lake.maintain({ full: true });
  expect(await contentsOf(lake, name)).toEqual(['data', 'data', 'data']);
  await expectRead(name, [...model.values()]);
});

describe('as a guest', () => {
  const rowOf = (id) => ({ id, at: dayOf(0), text: `text ${id}` });
  const addEach = (lake, ids) => lake.addEach(ids.map(rowOf));
  const filesOf = async (lake, name) => {
    const loaded = await lake.catalog.loadTable(name);
    const entries = await Array.fromAsync(liveEntries(loaded, branchHead(loaded.metadata, 'main')));
    return entries.map(({ file }) => file.path);
  };

  test.each([
    ['created', false],
    ['replaced', true],
  ])('it compacts only its own files in a table that Spark %s', async (kind, wasOurs) => {
    const name = `${namespace}.${kind}`;
    const lake = lakeFor(name, { maintenance: {} });
    await spark.sql(`create namespace if not exists ${namespace}`);
    if (wasOurs) await addEach(lake, [99]);
    await spark.sql(`create or replace table ${name} using iceberg tblproperties ('write.distribution-mode'='none')
      as select int(id) as id, timestamp '${dayOf(0)}' as at, concat('text ', id) as text from range(0, 6, 1, 6)`);
    const theirs = await filesOf(lake, name);
    expect(theirs).toHaveLength(6);
    const { metadata } = await lake.catalog.loadTable(name);
    expect((await lake.maintain({ full: true })).tables[0].isGuest).toBe(true);
    expect((await lake.catalog.loadTable(name)).metadata.snapshots).toEqual(metadata.snapshots);
    if (wasOurs) return;

    await addEach(lake, range(5, 6));
    expect((await lake.maintain()).tables[0].filesCompacted).toBe(5);
    expect((await maintainLater(lake, 4 * DAY)).tables[0]).toMatchObject({ snapshotsExpired: 0, orphansDeleted: 0 });
    expect(await filesOf(lake, name)).toEqual(expect.arrayContaining(theirs));
    await expectRead(name, range(11).map(rowOf), ['Spark']);
  });

  test('it leaves a registered copy readable', async () => {
    const [name, copy] = [`${namespace}.original`, `${namespace}_copies.copy`];
    const lake = lakeFor(name, { columns: { id: 'int' }, partitionBy: [], maintenance: {} });
    await lake.add(1);
    // In one namespace, the catalog lets no two tables share a folder.
    await pyiceberg.run('catalog.create_namespace(args["copy"].split(".")[0])', { copy });
    const register = `catalog.register_table(args["copy"], load(args["name"]).metadata_location)`;
    await pyiceberg.run(`${register}.append(pa.table({"id": pa.array([2], pa.int32())}))`, { name, copy });
    await maintainLater(lake, 4 * DAY);
    expect(byId(await pyiceberg.read(copy))).toEqual([{ id: 1 }, { id: 2 }]);
  });

  test('Spark can fast-forward main to a branch that is further ahead than snapshots are kept', async () => {
    const name = `${namespace}.audited`;
    const maintenance = { compact: false, expireSnapshots: { keepAtLeast: 1, keepAtMost: 1 } };
    const lake = lakeFor(name, { branch: 'staging', maintenance });
    const publish = async () => {
      await spark.sql(`refresh table ${name}`);
      await spark.sql(`call system.fast_forward('${name}', 'main', 'staging')`);
    };
    await addEach(lake, range(2));
    await publish();
    await addEach(lake, range(5, 2));
    expect((await maintainLater(lake, HOUR)).tables[0].snapshotsExpired).toBe(1);
    await publish();
    await expectRead(name, range(7).map(rowOf), ['Spark']);
  });

  test('a thinned history is read by its tags, and a time within it is refused rather than answered wrongly', async () => {
    const name = `${namespace}.thinned`;
    const maintenance = { compact: false, expireSnapshots: { afterDays: 1, keepAtLeast: 1, keepAtMost: 5 } };
    const lake = lakeFor(name, { maintenance });
    await addEach(lake, range(8));
    const { snapshots } = (await lake.catalog.loadTable(name)).metadata;
    await maintainLater(lake, HOUR);
    const { refs } = (await lake.catalog.loadTable(name)).metadata;
    const tag = Object.keys(refs).find((ref) => refs[ref]['snapshot-id'] === snapshots[0]['snapshot-id']);
    const count = async (asOf) => (await spark.sql(`select count(text) as n from ${name} ${asOf}`))[0].n;
    const at = (index) => `timestamp as of '${new Date(snapshots[index]['timestamp-ms']).toISOString()}'`;
    expect([await count(`version as of '${tag}'`), await count(at(6))]).toEqual([1n, 7n]);
    await expect(count(at(3))).rejects.toThrow('Cannot find a snapshot older than');
    const read = `t = load(args["name"])
result = [t.scan().use_ref(args["tag"]).to_arrow().num_rows == 1, t.snapshot_as_of_timestamp(int(args["ms"])) is None]`;
    const ms = String(snapshots[3]['timestamp-ms']);
    expect(await pyiceberg.run(read, { name, tag, ms })).toEqual([true, true]);
  });
});
