import { describe, expect, test } from 'vitest';
import { writeEqualityDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { CREATED_AS, declaredSchema, newTableOf } from '../../lib/pipeline/table.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { DAY, HOUR, Lake, NAME, pipelineOf, range } from './fixtures.ts';

/** What the first release gave its tables. */
const UNMARKED = { 'write.parquet.compression-codec': 'zstd', 'write.target-file-size-bytes': '134217728' };

async function create(lake, name, properties) {
  const [definition] = lake.pipeline.tables;
  return lake.catalog.createTable(name, { ...newTableOf(definition, declaredSchema(definition)), properties });
}

async function existing(properties = {}, options = {}) {
  const lake = new Lake(options);
  await create(lake, NAME, properties);
  return lake;
}

const pathsOf = (files) => files.map(({ path }) => path).sort();
const isGuest = async (lake) => (await lake.maintain()).isGuest;

async function expireAllButHead(lake) {
  await lake.update({ action: 'remove-snapshots', 'snapshot-ids': (await lake.snapshotIds()).slice(0, -1) });
}

describe('on a table that calve did not create', () => {
  test('nothing changes before calve has landed a row', async () => {
    const lake = await existing();
    for (const id of range(12)) await lake.appendAsOther([id]);
    // The fixture's manifests are calve's own, which it may merge.
    lake.deploy(pipelineOf({ maintenance: { mergeManifests: false } }));
    const objects = lake.paths(/warehouse/);
    lake.host.timeMs += 30 * DAY;
    await lake.maintain({ full: true });
    expect(lake.paths(/warehouse/)).toEqual(objects);
  });

  test("only calve's files are compacted, until it is told to take over", async () => {
    const lake = await existing();
    const theirs = [];
    for (const id of range(6)) theirs.push(await lake.appendAsOther([id]));
    await lake.addEach(range(5, 6));
    expect(await lake.maintain({ full: true })).toMatchObject({ isGuest: true, filesCompacted: 5 });
    expect(pathsOf(await lake.files())).toEqual(expect.arrayContaining(pathsOf(theirs)));

    lake.deploy(pipelineOf({ maintenance: { takeOver: true } }));
    expect(await lake.maintain({ full: true })).toMatchObject({ isGuest: false, filesCompacted: 7 });
    expect(await lake.ids()).toEqual(range(11));
  });

  test("calve's upserts are retired, and others' delete files stay", async () => {
    const lake = await existing({}, { upsertKey: ['id'] });
    const file = await lake.appendAsOther(range(5));
    await lake.deleteRows(file, [0]);
    const layout = layoutOf((await lake.table()).metadata);
    const keys = await writeEqualityDeletes(lake.store, layout, layout.schema.fields.slice(0, 1), [[1]], 'theirs');
    await lake.snapshot({ operation: 'delete', add: [keys] });
    const theirs = pathsOf(await lake.files(''));
    await lake.add(2);
    await lake.maintain({ full: true });
    expect(pathsOf(await lake.files(''))).toEqual(expect.arrayContaining(theirs));
    expect(await lake.files('equality')).toMatchObject([{ path: keys.path }]);
    expect(await lake.ids()).toEqual([2, 3, 4]);
  });

  test("expiry deletes calve's files, and none of another writer's", async () => {
    const lake = await existing({}, { maintenance: { expireSnapshots: { keepAtLeast: 1 } } });
    const theirs = await lake.appendAsOther([0]);
    await lake.add(1);
    await lake.snapshot({ operation: 'delete', remove: await lake.files() });
    lake.host.timeMs += 6 * DAY;
    expect((await lake.maintain()).snapshotsExpired).toBe(2);
    expect(lake.paths(/parquet$/)).toEqual([theirs.path]);
  });

  test.each([
    ["Iceberg's five days", {}, {}, 359],
    ["the table's age", { 'history.expire.max-snapshot-age-ms': String(DAY) }, {}, 71],
    ['an age that the user gives', {}, { expireSnapshots: { afterDays: 2 } }, 143],
    ["calve's count, once it takes over", {}, { takeOver: true }, 300],
  ])('snapshots go by %s', async (_, properties, maintenance, kept) => {
    const lake = await existing(properties, { maintenance: { compact: false, mergeManifests: false, ...maintenance } });
    await lake.add(0);
    await lake.addEmptySnapshots(400, HOUR / 3);
    await lake.maintain();
    expect(await lake.snapshotIds()).toHaveLength(kept);
    expect(Object.keys((await lake.table()).metadata.refs)).toEqual(['main']);
  });
});

test.each([
  ['stay on a table that calve did not create', {}, {}, 0],
  ['go there if the user asks', {}, { deleteOldMetadata: true }, 3],
  ['go on a table that calve created', { [CREATED_AS]: NAME }, {}, 3],
  [
    'stay where the table says so',
    { [CREATED_AS]: NAME, 'write.metadata.delete-after-commit.enabled': 'false' },
    {},
    0,
  ],
])('old metadata files %s', async (_, properties, maintenance, deleted) => {
  const lake = await existing({ 'write.metadata.previous-versions-max': '1', ...properties }, { maintenance });
  await lake.addEach(range(4));
  expect((await lake.maintain()).metadataFilesDeleted).toBe(deleted);
});

describe('a table counts as created by calve', () => {
  test.each([
    ['with its whole history', () => {}],
    ['after its first snapshots have expired', expireAllButHead],
  ])('if the first release created it, %s', async (_, age) => {
    const lake = await existing(UNMARKED);
    await lake.add(0);
    await lake.appendAsOther([1]);
    await lake.add(2);
    await age(lake);
    expect(await lake.maintain({ dryRun: true })).toMatchObject({ isGuest: false });
    expect((await lake.table()).metadata.properties[CREATED_AS]).toBeUndefined();
    expect(await lake.maintain({ full: true })).toMatchObject({ isGuest: false, filesCompacted: 3 });
    expect((await lake.table()).metadata.properties[CREATED_AS]).toBe(NAME);
  });

  test('after a rename', async () => {
    const lake = await existing({ [CREATED_AS]: 'db.former' });
    await lake.add(0);
    expect(await isGuest(lake)).toBe(false);
  });
});

describe('a table does not count as created by calve', () => {
  test.each([
    ['has other properties', { 'write.parquet.compression-codec': 'zstd' }],
    ["has calve's properties and an owner", { ...UNMARKED, owner: 'spark' }],
  ])('if calve alone wrote to it, but it %s', async (_, properties) => {
    const lake = await existing(properties);
    await lake.add(0);
    expect(await isGuest(lake)).toBe(true);
  });

  test.each([
    ['in its history', () => {}],
    ['by its files alone', expireAllButHead],
  ])("if it has calve's properties, but another engine is seen to have written first, %s", async (_, age) => {
    const lake = await existing(UNMARKED);
    const theirs = await lake.appendAsOther([0]);
    await lake.addEach([1, 2]);
    await age(lake);
    expect(await isGuest(lake)).toBe(true);
    await lake.snapshot({ operation: 'delete', remove: [theirs] });
    await expireAllButHead(lake);
    expect(await isGuest(lake)).toBe(true);
  });

  test('once another engine has replaced it, also after that has left its history', async () => {
    const lake = new Lake();
    await lake.add(0);
    expect(await isGuest(lake)).toBe(false);
    await lake.update({ action: 'remove-snapshot-ref', 'ref-name': 'main' });
    await lake.appendAsOther([1]);
    expect(await isGuest(lake)).toBe(true);
    await lake.appendAsOther([2]);
    await expireAllButHead(lake);
    expect(await lake.maintain({ full: true })).toMatchObject({ isGuest: true, filesCompacted: 0 });
  });

  test("if it was given another table's properties", async () => {
    const lake = await existing({ ...UNMARKED, [CREATED_AS]: 'db.model' });
    await create(lake, 'db.model', {});
    await lake.add(0);
    expect(await isGuest(lake)).toBe(true);
  });

  test('if it is a registered copy, and then none of the files that it shares is deleted', async () => {
    const lake = await existing(
      { [CREATED_AS]: 'db.original' },
      { maintenance: { expireSnapshots: { keepAtLeast: 1 } } },
    );
    await lake.addEach(range(5));
    const original = await lake.table();
    const load = lake.catalog.loadTable.bind(lake.catalog);
    lake.catalog.loadTable = async (name) => (name === 'db.original' ? original : load(name));
    expect((await lake.maintain()).filesCompacted).toBe(5);
    lake.host.timeMs += 30 * DAY;
    expect((await lake.maintain()).skipped[0].message).toContain('registered copy');
    expect(await lake.column('db.original', 'id')).toEqual(range(5));
  });
});
