import { describe, expect, test } from 'vitest';
import { recoverTable } from '../../lib/commit/recover.ts';
import { applyChange } from '../../lib/iceberg/catalog/apply-change.ts';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { maintainedPrefix } from '../../lib/log/file-owner.ts';
import { readRewrites } from '../../lib/log/rewrites.ts';
import { parseJson, stringifyJson } from '../../lib/spec/json.ts';
import { metadataToJson } from '../../lib/spec/metadata-json.ts';
import { MemoryItems } from '../support/memory-items.ts';
import { always, DAY, FOLDER, HOUR, intercept, Lake, NAME, pipelineOf, range, watch } from './fixtures.ts';

const TAKE_OVER = { maintenance: { takeOver: true } };
const NO_COMPACTION = { maintenance: { compact: false } };
const plant = (lake, ...paths) => Promise.all(paths.map((path) => lake.store.put(path, Buffer.from('x'))));
const positionsOf = async (lake, partition = 0) =>
  (await Array.fromAsync(lake.log.entries(`1/in/${partition}`))).map(({ position }) => position);

/** The same store and catalog, with a log of its own. */
function neighbourOf(lake, tableOptions, options) {
  const other = Object.assign(new Lake(), { host: lake.host, store: lake.store, catalog: lake.catalog });
  other.deploy(pipelineOf(tableOptions, options));
  return other;
}

/** An ingest that writes its files and dies before its entry. */
async function dieStaging(lake, batch) {
  const isEntry = (partitionKey) => partitionKey.includes('#chain#');
  intercept(lake.items, 'putIfAbsent', isEntry, () => Promise.reject(new Error('died')));
  await expect(lake.ingest(batch)).rejects.toThrow('died');
}

describe('orphan removal', () => {
  test('takes files that nothing names once they are old, and lists only once a day', async () => {
    const lake = new Lake(TAKE_OVER);
    await lake.add(0);
    await dieStaging(lake, lake.batch([1], 1));
    await plant(lake, `${FOLDER}/data/part=x/stray.parquet`, `${FOLDER}/metadata/stray-m0.avro`);
    lake.host.timeMs += 3 * DAY - HOUR;
    expect((await lake.maintain()).orphansDeleted).toBe(0);
    lake.host.timeMs += 2 * HOUR;
    const listed = watch(lake.store, 'list');
    await lake.maintain();
    expect(listed.filter((folder) => folder.startsWith(`${FOLDER}/`))).toEqual([]);
    lake.host.timeMs += DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(3);
    expect([await lake.ids(), lake.paths(/parquet$/).length]).toEqual([[0], 1]);
  });

  test('spares other spellings, statistics, other branches, receipts and old files that wait for a commit', async () => {
    const lake = new Lake({ maintenance: { expireSnapshots: false, takeOver: true } });
    await lake.addEach(range(5));
    await lake.maintain();
    const [file] = await lake.files();
    const copy = async (path) => (await lake.store.put(path, await lake.store.get(file.path)), { ...file, path });
    await lake.snapshot({
      branch: 'other',
      operation: 'append',
      add: [await copy(`${FOLDER}/data/on-branch.parquet`)],
    });
    await lake.snapshot({
      branch: 'other',
      operation: 'append',
      add: [await copy('s3a://warehouse/db/t/data/a%20b.parquet')],
    });
    const { metadataLocation } = await lake.table();
    const metadata = parseJson(Buffer.from(await lake.store.get(metadataLocation)).toString());
    const statistics = (name) => [
      { 'snapshot-id': metadata['current-snapshot-id'], 'statistics-path': `s3n://warehouse/db/t/metadata/${name}` },
    ];
    Object.assign(metadata, { statistics: statistics('a.stats'), 'partition-statistics': statistics('b.parquet') });
    await lake.store.put(metadataLocation, Buffer.from(stringifyJson(metadata)));
    await plant(
      lake,
      ...['metadata/a.stats', 'metadata/b.parquet', 'data/.a.crc', 'data/_SUCCESS', 'notes.txt'].map(
        (name) => `${FOLDER}/${name}`,
      ),
    );
    await lake.ingest(lake.batch([5]));
    const objects = lake.paths(/warehouse/);

    lake.host.timeMs += 10 * DAY;
    expect(await lake.maintain()).toMatchObject({ orphansDeleted: 0, skipped: [] });
    expect(lake.paths(/warehouse/)).toEqual(expect.arrayContaining(objects));
    await lake.commit();
    expect(await lake.ids()).toEqual(range(6));
  });

  test('loses no old staged file, wherever a commit falls among its reads', async () => {
    for (const [port, method] of [
      ['catalog', 'loadTable'],
      ['items', 'query'],
      ['store', 'list'],
    ]) {
      for (let calls = 0, hasCommitted = true; hasCommitted; calls++) {
        const lake = new Lake(NO_COMPACTION);
        await lake.ingest(lake.batch([0]));
        lake.host.timeMs += 5 * DAY;
        hasCommitted = false;
        let seen = 0;
        const real = lake[port][method].bind(lake[port]);
        const commit = async () => seen++ === calls && (await lake.commit(), (hasCommitted = true));
        lake[port][method] =
          method === 'list'
            ? async function* (folder) {
                await commit();
                yield* real(folder);
              }
            : async (...args) => (await commit(), real(...args));
        expect((await lake.maintain()).orphansDeleted).toBe(0);
      }
    }
  });

  test.each([
    ['another pipeline', {}, { name: 'q' }],
    ['a namesake on another branch', { branch: 'staging' }, {}],
  ])('leaves the staged files of %s to it', async (_, tableOptions, options) => {
    const lake = new Lake(NO_COMPACTION);
    await lake.add(0);
    const other = neighbourOf(lake, tableOptions, options);
    await other.ingest(other.batch([1]));
    await dieStaging(other, other.batch([2], 1));
    lake.host.timeMs += 5 * DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(0);
    expect((await other.maintain()).orphansDeleted).toBe(1);
    await other.commit();
    expect(await lake.ids(tableOptions)).toEqual([0, 1]);
  });

  test('keeps the files of a former table, which recovery copies and which may live on under another name', async () => {
    const lake = new Lake(NO_COMPACTION);
    await lake.add(0);
    await lake.ingest(lake.batch([1]));
    await lake.drop(NAME);
    await neighbourOf(lake, {}, { name: 'q' }).add(7);
    lake.host.timeMs += 20 * DAY;
    expect(await lake.maintain()).toMatchObject({ orphansDeleted: 0, logEntriesPruned: 0 });
    await recoverTable(lake.pipeline, lake.ports, { table: NAME, keep: 'all' });
    expect(await lake.maintain()).toMatchObject({ orphansDeleted: 0, logEntriesPruned: 0 });
    await lake.commit();
    expect(await lake.maintain({ sweep: true })).toMatchObject({ orphansDeleted: 0, logEntriesPruned: 1 });
    expect(await lake.ids()).toEqual([0, 1, 7]);
  });

  test('takes only its own files from a data path outside the table', async () => {
    const lake = new Lake({ ...TAKE_OVER, properties: { 'write.data.path': 's3://common/data' } });
    await lake.add(0);
    await dieStaging(lake, lake.batch([1]));
    await plant(lake, 's3://common/data/theirs.parquet');
    lake.host.timeMs += 5 * DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(1);
    expect([await lake.ids(), lake.paths(/theirs/).length]).toEqual([[0], 1]);
  });

  test.each([
    ['shares its folder', FOLDER, 0],
    ['lies inside its folder', `${FOLDER}/data/inner`, 1],
  ])('leaves alone a table that %s', async (_, location, deleted) => {
    const lake = new Lake(TAKE_OVER);
    await lake.add(0);
    const theirs = await lake.store.get((await lake.catalog.loadTable('db.p_errors')).metadataLocation);
    await lake.store.put(`${location}/metadata/00000-abc.metadata.json`, theirs);
    await plant(
      lake,
      `${location}/data/theirs.parquet`,
      `${location}/metadata/theirs.avro`,
      `${FOLDER}/data/stray.parquet`,
    );
    lake.host.timeMs += 5 * DAY;
    expect(await lake.maintain()).toMatchObject({ orphansDeleted: deleted, skipped: [{ chore: 'removeOrphans' }] });
    expect(lake.paths(/theirs|abc\.metadata/)).toHaveLength(3);
  });

  test.each([
    [
      "a stopped job's uncommitted files",
      {},
      ['data/00000-0-abc-00042.parquet', 'metadata/job-op-00000-0-42-00001.avro'],
    ],
    ['checkpoints beside the data', { 'write.data.path': FOLDER }, ['checkpoints/offsets/7', 'notes.txt']],
    [
      "another engine's manifests",
      {},
      [`metadata/${crypto.randomUUID()}-m0.avro`, `metadata/snap-1-1-${crypto.randomUUID()}.avro`],
    ],
  ])('leaves %s alone', async (_, properties, names) => {
    const lake = new Lake({ properties });
    await lake.add(0);
    const paths = names.map((name) => `${FOLDER}/${name}`);
    await plant(lake, ...paths);
    lake.host.timeMs += 30 * DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(0);
    expect(lake.paths(/./)).toEqual(expect.arrayContaining(paths));
  });

  test("takes what calve's own lost commit left, and what one of the first release left", async () => {
    const lake = new Lake({ upsertKey: ['id'], ...NO_COMPACTION });
    await lake.add(0);
    const kept = lake.paths(/\.(avro|parquet)$/);
    await lake.ingest(lake.batch([0]));
    kept.push(...lake.paths(/parquet$/));
    intercept(lake.catalog, 'commit', always, () => Promise.reject(new CatalogError('refused', 'no')));
    await lake.commit();
    const id = '0123456789abcdef01234567';
    await plant(
      lake,
      `${FOLDER}/metadata/${id}-m0.avro`,
      `${FOLDER}/metadata/snap-7-${id}.avro`,
      `${FOLDER}/data/${id}-e-eq-deletes.parquet`,
    );
    lake.host.timeMs += 4 * DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(7);
    expect(new Set(lake.paths(/\.(avro|parquet)$/))).toEqual(new Set(kept));
  });

  test.each([
    ['by default', {}],
    ['even when told to take over', TAKE_OVER],
  ])('spares what calve wrote to a registered copy, %s', async (_, options) => {
    const lake = new Lake(options);
    await lake.add(0);
    let copy = await lake.table();
    for (const version of range(4, 3)) {
      const [file] = await lake.files();
      const path = `${FOLDER}/data/${maintainedPrefix(copy.metadata['table-uuid'])}-r1-${version}.parquet`;
      await plant(lake, path);
      const change = await prepareSnapshot(copy, lake.host, {
        branch: 'main',
        operation: 'append',
        add: [{ ...file, path }],
      });
      const metadataLocation = `${FOLDER}/metadata/0000${version}-copy.metadata.json`;
      copy = { ...copy, metadataLocation, metadata: applyChange(copy, change, lake.host.timeMs) };
      await lake.store.put(metadataLocation, Buffer.from(metadataToJson(copy.metadata)));
    }
    const objects = lake.paths(/warehouse/);
    await dieStaging(lake, lake.batch([1]));
    lake.host.timeMs += 4 * DAY;
    expect((await lake.maintain()).orphansDeleted).toBe(1);
    expect(lake.paths(/warehouse/)).toEqual(expect.arrayContaining(objects));
  });

  test('deletes nothing if a manifest cannot be read', async () => {
    const lake = new Lake(NO_COMPACTION);
    await lake.add(0);
    await lake.store.delete(lake.paths(/m0\.avro$/));
    lake.host.timeMs += 5 * DAY;
    expect((await lake.run()).failures).toMatchObject([{ chore: 'removeOrphans' }]);
    expect(lake.paths(/parquet$/)).toHaveLength(1);
  });
});

describe('log pruning', () => {
  test("removes settled entries past their retention, but never a chain's last or one that waits", async () => {
    const lake = new Lake(NO_COMPACTION);
    await lake.addEach(range(3));
    await lake.land(lake.batch([10], 1));
    for (const id of [3, 4]) await lake.ingest(lake.batch([id]));
    lake.host.timeMs += 13 * DAY;
    expect((await lake.maintain()).logEntriesPruned).toBe(0);
    lake.host.timeMs += 2 * DAY;
    await lake.maintain();
    expect([await positionsOf(lake), await positionsOf(lake, 1)]).toEqual([[4, 5], [1]]);
    await lake.commit();
    await lake.maintain();
    expect(await positionsOf(lake)).toEqual([5]);
    await lake.add(5);
    expect(await lake.ids()).toEqual([...range(6), 10]);
  });

  test('stops at an entry for a table that is out of reach, and goes on in other chains', async () => {
    const lake = new Lake(NO_COMPACTION);
    await lake.addEach([0, 'not json', 2, 3]);
    for (const id of [10, 11]) await lake.land(lake.batch([id], 1));
    lake.host.timeMs += 15 * DAY;
    const load = lake.catalog.loadTable.bind(lake.catalog);
    lake.catalog.loadTable = (name) => (name === NAME ? load(name) : Promise.reject(new Error('down')));
    expect((await lake.run()).failures.map(({ table }) => table)).toEqual(['db.p_errors', 'db.p_errors']);
    expect([await positionsOf(lake), await positionsOf(lake, 1)]).toEqual([[2, 3, 4], [2]]);
  });

  test("believes no cursor whose ids are another log's", async () => {
    const lake = new Lake(NO_COMPACTION);
    await lake.addEach(range(3));
    const replaced = neighbourOf(lake, NO_COMPACTION, {});
    replaced.items = new MemoryItems();
    replaced.deploy();
    for (const id of range(3, 10)) await replaced.ingest(replaced.batch([id]));
    lake.host.timeMs += 15 * DAY;
    expect(await replaced.maintain()).toMatchObject({ logEntriesPruned: 0, orphansDeleted: 0 });
  });

  test('keeps everything when told to', async () => {
    const lake = new Lake(NO_COMPACTION, { logRetentionDays: false });
    await lake.addEach(range(3));
    lake.host.timeMs += 999 * DAY;
    expect((await lake.maintain()).logEntriesPruned).toBe(0);
  });

  test("removes old objects of the log's that no entry names", async () => {
    const lake = new Lake({ upsertKey: ['text'], ...NO_COMPACTION });
    await lake.add(...range(1500).map((id) => ({ id, text: lake.host.randomBytes(24).toString('hex') })));
    const named = lake.paths(/own\/log/);
    expect(named).toHaveLength(1);
    await plant(lake, `${lake.log.detailsFolder}/0123abcd.json.gz`);
    expect((await lake.maintain()).logObjectsDeleted).toBe(0);
    lake.host.timeMs += 4 * DAY;
    expect((await lake.maintain()).logObjectsDeleted).toBe(1);
    expect(lake.paths(/own\/log/)).toEqual(named);
  });
});

describe('receipts', () => {
  const receiptsOf = async (lake) => (await Array.fromAsync(readRewrites(await lake.table()))).length;
  const compactNew = async (lake, ids) => (await lake.addEach(ids), lake.maintain({ full: true }));
  const moveOn = async (lake) => (await lake.addEach([100, 101]), lake.maintain({ sweep: true }));

  test('go when the entries that need them have gone, in every pipeline that shares the table', async () => {
    const lake = new Lake({}, { logRetentionDays: 2 });
    const other = neighbourOf(lake, { maintenance: false }, { name: 'q', logRetentionDays: 10 });
    await other.add(50);
    await compactNew(lake, [0, 1]);
    for (const expected of [0, 0, 1]) {
      lake.host.timeMs += 4 * DAY;
      await moveOn(other);
      expect((await moveOn(lake)).receiptsDeleted).toBe(expected);
    }
  });

  test("stay for the last entry of an idle chain, as far as its rows' trail goes", async () => {
    const lake = new Lake({ partitionBy: ['part'] }, { logRetentionDays: 1 });
    await lake.land(lake.batch([{ id: 9, part: 'a' }], 1));
    await compactNew(lake, [{ id: 0, part: 'a' }]);
    await compactNew(lake, [{ id: 1, part: 'a' }]);
    await compactNew(lake, [
      { id: 2, part: 'b' },
      { id: 3, part: 'b' },
    ]);
    lake.host.timeMs += 5 * DAY;
    expect((await moveOn(lake)).receiptsDeleted).toBe(1);
    expect(await receiptsOf(lake)).toBe(2);
  });
});

test('maintains tables whose names are computed', async () => {
  const pattern = table('db.each', { columns: { id: 'int' } });
  const lake = new Lake();
  const flow = (values) => values.toTable(pattern, { name: ({ id }) => `t${id % 2}` });
  lake.deploy(definePipeline({ name: 'p', source: { topics: ['in'], decoder: json() }, flow }));
  await lake.addEach(range(10));
  const { tables } = await lake.maintain();
  expect(
    tables
      .filter((each) => each.filesCompacted === 5)
      .map((each) => each.table)
      .sort(),
  ).toEqual(['db.t0', 'db.t1']);
});

test('a dry run changes nothing, and foretells the real one', async () => {
  const lake = new Lake({ ...TAKE_OVER, upsertKey: ['id'], properties: { 'write.metadata.previous-versions-max': 2 } });
  await lake.addEach([...range(14), 0]);
  await plant(lake, `${FOLDER}/data/stray.parquet`);
  lake.host.timeMs += 15 * DAY;
  const writes = [
    [lake.store, ['put', 'putStream', 'putIfAbsent', 'delete']],
    [lake.items, ['put', 'putIfAbsent', 'delete']],
  ].flatMap(([port, methods]) => methods.map((method) => watch(port, method)));
  const common = { filesCompacted: 15, orphansDeleted: 1, logEntriesPruned: 14 };
  expect(await lake.maintain({ dryRun: true })).toMatchObject({
    ...common,
    deleteFilesRemoved: 14,
    snapshotsExpired: 5,
    metadataFilesDeleted: 13,
  });
  expect(writes.flat()).toEqual([]);
  expect(await lake.maintain()).toMatchObject(common);
});
