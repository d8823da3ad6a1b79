import { describe, expect, test } from 'vitest';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { readManifestList } from '../../lib/iceberg/transaction/manifest-files.ts';
import { always, before, DAY, FOLDER, HOUR, intercept, Lake, MINUTE, NAME, range, watch } from './fixtures.ts';

const ONLY_EXPIRY = { compact: false, mergeManifests: false, removeOrphans: false };
const KEEP_ONE = { keepAtLeast: 1, keepAtMost: 1 };
const isExpiry = (_, { updates }) => updates.some(({ action }) => action === 'remove-snapshots');

async function history(count, expireSnapshots, { properties, ...maintenance } = {}) {
  const lake = new Lake({ properties, maintenance: { ...ONLY_EXPIRY, expireSnapshots, ...maintenance } });
  for (const id of range(count)) {
    await lake.add(id);
    lake.host.timeMs += HOUR;
  }
  return { lake, ids: await lake.snapshotIds() };
}

/** The first three files are compacted into one. */
async function compacted() {
  const { lake, ids } = await history(3, KEEP_ONE, { compact: true });
  expect((await lake.maintain()).filesCompacted).toBe(3);
  lake.host.timeMs += HOUR;
  return { lake, ids };
}

describe('snapshot expiry', () => {
  test.each([
    ['age', { afterDays: 3.5 / 24, keepAtLeast: 1 }, 3],
    ['the minimum count', { afterDays: 1 / 24, keepAtLeast: 4 }, 4],
    ['the maximum count', { keepAtLeast: 1, keepAtMost: 2 }, 2],
  ])('goes by %s', async (_, settings, kept) => {
    const { lake, ids } = await history(6, settings);
    expect((await lake.maintain()).snapshotsExpired).toBe(6 - kept);
    expect(await lake.snapshotIds()).toEqual(ids.slice(-kept));
    expect(lake.paths(/snap-/)).toHaveLength(kept);
    expect(await lake.ids({ snapshotId: ids.at(-kept) })).toEqual(range(7 - kept));
  });

  test('spares a snapshot that was current minutes ago, however old it is', async () => {
    const { lake, ids } = await history(3, KEEP_ONE);
    lake.host.timeMs += 30 * DAY;
    await lake.addEach([3, 4]);
    lake.host.timeMs += 15 * MINUTE;
    await lake.maintain();
    expect((await lake.snapshotIds())[0]).toBe(ids[2]);
  });

  test('deletes the files and manifests that only expired snapshots held, without a listing', async () => {
    const { lake } = await compacted();
    const listed = watch(lake.store, 'list');
    await lake.maintain();
    expect(listed.filter((folder) => folder.startsWith(FOLDER))).toEqual([]);
    const { store, metadata } = await lake.table();
    const manifests = await readManifestList(store, metadata.snapshots[0]);
    const held = [...(await lake.files()), ...manifests].map(({ path }) => path);
    expect(lake.paths(/\.(parquet|avro)$/).sort()).toEqual([...held, metadata.snapshots[0]['manifest-list']].sort());
  });

  test('reads the manifest lists of only the expired, oldest and newest snapshots', async () => {
    const { lake } = await history(20, { keepAtLeast: 1, keepAtMost: 18 });
    const read = watch(lake.store, 'get');
    await lake.maintain();
    expect(read.filter((path) => path.includes('snap-'))).toHaveLength(4);
  });

  test("keeps what tags and other branches need, by the branch's own settings", async () => {
    const { lake, ids } = await history(6, KEEP_ONE, { compact: true });
    await lake.setRef('v1', ids[0], { type: 'tag' });
    await lake.setRef('audit', ids[3], { 'min-snapshots-to-keep': 3 });
    const audited = (await lake.snapshot({ branch: 'audit', operation: 'append' })).metadata.refs.audit['snapshot-id'];
    await lake.maintain();
    lake.host.timeMs += 30 * DAY;
    await lake.maintain();
    expect((await lake.snapshotIds()).slice(0, -1)).toEqual([ids[0], ids[2], ids[3], audited]);
    expect([await lake.ids({ branch: 'v1' }), await lake.ids({ branch: 'audit' })]).toEqual([[0], range(4)]);
    expect(lake.paths(/parquet$/)).toHaveLength(5);
  });

  test('removes a tag past its own age, and with it the files that it alone held', async () => {
    const { lake, ids } = await compacted();
    await lake.setRef('brief', ids[2], { type: 'tag', 'max-ref-age-ms': DAY });
    await lake.maintain();
    expect(await lake.ids({ branch: 'brief' })).toEqual(range(3));
    lake.host.timeMs += 8 * DAY;
    await lake.maintain();
    expect(Object.keys((await lake.table()).metadata.refs)).toEqual(['main']);
    expect(lake.paths(/parquet$/)).toHaveLength(1);
  });

  test.each([
    [{ 'history.expire.max-snapshot-age-ms': 4.5 * HOUR }, 4],
    [{ 'history.expire.min-snapshots-to-keep': 3 }, 3],
    [{ 'gc.enabled': false }, 6],
  ])('keeps what the table property %o asks for', async (properties, kept) => {
    const { lake, ids } = await history(6, KEEP_ONE, { properties });
    await lake.maintain();
    expect(await lake.snapshotIds()).toEqual(ids.slice(-kept));
  });

  test('keeps a file that was removed and added again, and one outside the table', async () => {
    const { lake } = await history(1, { keepAtLeast: 3, keepAtMost: 3 });
    const [file] = await lake.files();
    const imported = { ...file, path: 's3://elsewhere/imported.parquet' };
    await lake.store.put(imported.path, await lake.store.get(file.path));
    await lake.snapshot({ operation: 'append', add: [imported] });
    await lake.snapshot({ operation: 'delete', remove: [file, imported] });
    const again = { ...file, path: file.path.replace('s3:', 's3a:') };
    await lake.snapshot({ operation: 'append', add: [again] });
    await lake.snapshot({ operation: 'delete', remove: [again] });
    lake.host.timeMs += HOUR;
    expect((await lake.maintain()).snapshotsExpired).toBe(2);
    expect(await lake.ids({ snapshotId: (await lake.snapshotIds())[1] })).toEqual([0]);
    expect(lake.paths(/imported/)).toHaveLength(1);
  });

  test('deletes the files of a rolled-back snapshot only once it is old', async () => {
    const { lake, ids } = await history(3, KEEP_ONE);
    await lake.setRef('main', ids[1]);
    lake.host.timeMs += HOUR;
    await lake.maintain();
    expect(await lake.ids({ snapshotId: ids[2] })).toEqual(range(3));
    lake.host.timeMs += 7 * DAY;
    await lake.maintain();
    expect([await lake.ids(), lake.paths(/parquet$/).length]).toEqual([[0, 1], 2]);
  });

  test('survives a rollback to a snapshot that it was about to expire', async () => {
    const { lake, ids } = await compacted();
    before(lake.catalog, 'commit', isExpiry, () => lake.setRef('main', ids[2]));
    await lake.maintain();
    expect(await lake.ids()).toEqual(range(3));
  });

  test('keeps the files of a branch that is forked and written meanwhile', async () => {
    const { lake, ids } = await compacted();
    before(lake.catalog, 'commit', isExpiry, async () => {
      await lake.setRef('fork', ids[2]);
      await lake.snapshot({ branch: 'fork', operation: 'append' });
    });
    await lake.maintain();
    expect(await lake.ids({ branch: 'fork' })).toEqual(range(3));
  });

  test('reports a tag that was made meanwhile and went with its snapshot, and keeps its files', async () => {
    const { lake, ids } = await compacted();
    before(lake.catalog, 'commit', isExpiry, () => lake.setRef('late', ids[2], { type: 'tag' }));
    expect((await lake.run()).failures).toMatchObject([{ message: expect.stringContaining('The tag "late"') }]);
    expect(lake.paths(/parquet$/)).toHaveLength(4);
  });

  test('a stalled commit cannot start a branch from a snapshot that has expired since', async () => {
    const { lake } = await history(3, KEEP_ONE, { compact: true });
    before(lake.catalog, 'commit', always, async () => {
      lake.host.timeMs += HOUR;
      await lake.maintain();
      lake.host.timeMs += HOUR;
      await lake.maintain();
    });
    await expect(lake.snapshot({ branch: 'fork', operation: 'append' })).rejects.toThrow('its ref "main" is');
  });

  test('deletes nothing unless the snapshots are seen to be gone', async () => {
    const { lake } = await compacted();
    lake.catalog.commit = () => Promise.reject(new CatalogError('unknown', 'no answer'));
    expect((await lake.run()).failures).toHaveLength(1);
    expect(lake.paths(/parquet$/)).toHaveLength(4);
    delete lake.catalog.commit;
    intercept(lake.catalog, 'commit', always, async (call) => {
      await call();
      throw new CatalogError('unknown', 'no answer');
    });
    await lake.maintain();
    expect(lake.paths(/parquet$/)).toHaveLength(1);
  });
});

test('deletes the metadata files that have left the log of them, oldest first', async () => {
  const { lake } = await history(11, false, { properties: { 'write.metadata.previous-versions-max': 3 } });
  const deleted = watch(lake.store, 'delete');
  expect((await lake.maintain()).metadataFilesDeleted).toBe(8);
  expect(deleted.flat()).toEqual(range(8, 1).map((number) => `${FOLDER}/metadata/v${number}.metadata.json`));
  await lake.addEach([11, 12]);
  expect((await lake.maintain()).metadataFilesDeleted).toBe(2);
  expect(lake.paths(/\/t\/metadata\/v\d+\./)).toHaveLength(4);
});

test('metadata, files and the requests of a commit stay bounded as commits go on', async () => {
  const lake = new Lake(
    {
      properties: { 'write.metadata.previous-versions-max': 10 },
      maintenance: { expireSnapshots: { keepAtMost: 20 } },
    },
    { logRetentionDays: 1 },
  );
  const read = watch(lake.store, 'get');
  const samples = [];
  for (const round of range(12)) {
    let requests;
    for (const id of range(15, round * 15)) {
      read.length = 0;
      await lake.add(id);
      requests = read.length;
      lake.host.timeMs += 50 * MINUTE;
    }
    lake.host.timeMs -= 50 * MINUTE;
    await lake.maintain();
    const bytes = (await lake.store.get((await lake.table()).metadataLocation)).length;
    samples.push({
      bytes,
      requests,
      objects: lake.paths(/./).length,
      entries: lake.items.partitions.get('p#chain#1/in/0').size,
    });
  }
  for (const [measure, early] of Object.entries(samples[3])) expect(samples[11][measure]).toBeLessThan(1.25 * early);
  expect(await lake.column(NAME, 'id')).toEqual(range(180));
});
