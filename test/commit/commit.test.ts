import { table } from 'calve';
import { describe, expect, test, vi } from 'vitest';
import { commitOnSchedule } from '../../lib/commit/schedule.ts';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, START_MS, World } from '../support/world.ts';

const slice = (from, until, options) => records(withIds(from, until), { from, ...options });
const idsIn = (world, options) => world.column('db.events', 'id', options);

async function staged(pipeline = eventsPipeline()) {
  const world = new World(pipeline);
  await world.ingest(slice(0, 3));
  return { world, send: world.catalog.commit.bind(world.catalog), commit: vi.spyOn(world.catalog, 'commit') };
}

/** Another engine writes these ids, in place of all that the table holds if `replaces`. */
async function foreignWrite(world, send, ids, replaces = false) {
  const table = await world.catalog.loadTable('db.events');
  const written = await writeDataFiles(
    table.store,
    layoutOf(table.metadata),
    ids.map((id) => [id, null]),
    `foreign-${ids}`,
  );
  const remove = replaces
    ? (await Array.fromAsync(liveEntries(table, table.metadata.snapshots.at(-1)))).map(({ file }) => file)
    : [];
  const options = {
    branch: 'main',
    operation: replaces ? 'replace' : 'append',
    add: written.map(({ file }) => file),
    remove,
  };
  const change = await prepareSnapshot(table, world.host, options);
  if (replaces)
    change.updates.push({
      action: 'remove-snapshots',
      'snapshot-ids': table.metadata.snapshots.map((each) => each['snapshot-id']),
    });
  await send('db.events', change);
}

describe('rows land once', () => {
  test('when the same files are offered to repeated and concurrent commits', async () => {
    const { world } = await staged();
    const reports = await Promise.all([world.commit(), world.commit(), world.commit()]);
    reports.push(await world.commit());
    expect(reports.flatMap(({ tables }) => tables.filter((each) => each.failure))).toEqual([]);
    expect(await idsIn(world)).toEqual([0, 1, 2]);
    expect((await world.catalog.loadTable('db.events')).metadata.snapshots).toHaveLength(1);
  });

  test.each([false, true])(
    'when the committer dies after the catalog accepted (compacted and expired since: %s)',
    async (compacted) => {
      const { world, send, commit } = await staged();
      await new Promise((died) => {
        commit.mockImplementationOnce((...args) => send(...args).then(() => new Promise(died)));
        void world.commit();
      });
      if (compacted) await foreignWrite(world, send, [0, 1, 2], true);
      world.deploy();
      await world.land(slice(3, 4));
      expect(await idsIn(world)).toEqual([0, 1, 2, 3]);
    },
  );

  test.each(['conflict', 'unknown'])(
    'when the commit lands but is answered as %s, and no file is deleted',
    async (kind) => {
      const { world, send, commit } = await staged();
      const remove = vi.spyOn(world.store, 'delete');
      commit.mockImplementationOnce((...args) =>
        send(...args).then(() => Promise.reject(new CatalogError(kind, 'lie'))),
      );
      const [report] = (await world.commit()).tables;
      expect([report.retries, report.failure, report.oldestPendingMs]).toEqual([1, undefined, undefined]);
      expect(await idsIn(world)).toEqual([0, 1, 2]);
      expect(remove.mock.calls.flat(2).filter((location) => /\.(parquet|avro)$/.test(location))).toEqual([]);
    },
  );

  test('when a commit that timed out lands just before its retry', async () => {
    const { world, send, commit } = await staged();
    commit.mockRejectedValueOnce(new CatalogError('unknown', 'timeout'));
    commit.mockImplementationOnce((...args) => send(...commit.mock.calls[0]).then(() => send(...args)));
    expect((await world.commit()).tables[0].failure).toBeUndefined();
    expect(await idsIn(world)).toEqual([0, 1, 2]);
  });

  test("when another writer appends between load and commit, beside that writer's", async () => {
    const { world, send, commit } = await staged();
    commit.mockImplementationOnce((...args) => foreignWrite(world, send, [99]).then(() => send(...args)));
    await world.commit();
    expect(await idsIn(world)).toEqual([0, 1, 2, 99]);
  });

  test('when a rival committer has got ahead of what this one read of the log', async () => {
    const { world } = await staged();
    const load = world.catalog.loadTable.bind(world.catalog);
    vi.spyOn(world.catalog, 'loadTable').mockImplementationOnce((name) =>
      world.land([...slice(3, 4), ...slice(4, 5, { partition: 1 })]).then(() => load(name)),
    );
    expect((await world.commit()).tables[0].failure).toBeUndefined();
    expect(await idsIn(world)).toEqual(range(0, 5));
  });

  test('when a rival commits, and the log is pruned, during the second look at a seeming mismatch', async () => {
    const { world } = await staged();
    const load = world.catalog.loadTable.bind(world.catalog);
    const loadTable = vi.spyOn(world.catalog, 'loadTable');
    loadTable.mockImplementationOnce(async (name) => {
      await world.land(slice(3, 4));
      loadTable.mockImplementationOnce(async () => {
        const loaded = await load(name);
        for (const from of [4, 5]) await world.land(slice(from, from + 1));
        const chain = '1/in/0';
        for await (const entry of world.log.entries(chain, { to: 3 })) await world.log.remove(chain, entry);
        return loaded;
      });
      return load(name);
    });
    expect((await world.commit()).tables[0].failure).toBeUndefined();
    expect(await idsIn(world)).toEqual(range(0, 6));
  });

  test('when the committer sleeps so long that its manifests are taken for orphans', async () => {
    const { world } = await staged();
    const put = world.store.put.bind(world.store);
    let hasSlept = false;
    vi.spyOn(world.store, 'put').mockImplementation(async (location, bytes) => {
      await put(location, bytes);
      if (hasSlept || !location.includes('/snap-')) return;
      hasSlept = true;
      world.host.timeMs += 2 * 86_400_000;
      await world.store.delete([location]);
    });
    await world.commit();
    expect(await idsIn(world)).toEqual([0, 1, 2]);
  });

  test('on a new branch, when the snapshot of main that it starts from is rolled back and expired', async () => {
    const { world, send, commit } = await staged(eventsPipeline({}, { branch: 'audit' }));
    for (const id of [98, 99]) await foreignWrite(world, send, [id]);
    const [kept, undone] = (await world.catalog.loadTable('db.events')).metadata.snapshots;
    commit.mockImplementationOnce(async (name, change) => {
      const updates = [
        { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': kept['snapshot-id'] },
        { action: 'remove-snapshots', 'snapshot-ids': [undone['snapshot-id']] },
      ];
      await send(name, { requirements: [], updates });
      await world.store.delete([...world.store.objects.keys()].filter((location) => location.includes('foreign-99')));
      return send(name, change);
    });
    await world.commit();
    expect(await idsIn(world, { branch: 'audit' })).toEqual([0, 1, 2, 98]);
  });

  test('when two pipelines share a table', async () => {
    const { world } = await staged();
    await world.commit();
    world.deploy(eventsPipeline({ name: 'other' }));
    await world.land(records(withIds(3, 5)));
    expect(await idsIn(world)).toEqual(range(0, 5));
  });

  test('on a branch, leaving main alone', async () => {
    const { world } = await staged(eventsPipeline({}, { branch: 'audit' }));
    await world.land(slice(3, 4));
    expect([await idsIn(world), await idsIn(world, { branch: 'audit' })]).toEqual([[], [0, 1, 2, 3]]);
  });
});

describe('failures', () => {
  test('a passing 400 is retried from a fresh load, and a lasting one is reported', async () => {
    const { world, commit } = await staged();
    const stale = new CatalogError('unknown', '400: Cannot add snapshot with sequence number 1');
    commit.mockRejectedValue(stale);
    expect((await world.commit()).tables).toMatchObject([
      { failure: { message: stale.message }, oldestPendingMs: START_MS },
    ]);
    commit.mockReset().mockRejectedValueOnce(stale);
    expect((await world.commit()).tables).toMatchObject([{ retries: 1, rows: 3 }]);
  });

  test('one broken table holds back no other', async () => {
    const { world, send, commit } = await staged();
    await world.ingest(records(['bad'], { from: 3 }));
    commit.mockImplementation((name, change) =>
      name === 'db.errors' ? Promise.reject(new CatalogError('refused', '403')) : send(name, change),
    );
    expect((await world.commit()).tables).toMatchObject([
      { table: 'db.errors', failure: { message: '403' } },
      { table: 'db.events', rows: 3 },
    ]);
  });

  test('the age of the backlog is known while the catalog is down', async () => {
    const { world } = await staged();
    await world.commit();
    world.host.timeMs += 5000;
    await world.ingest(slice(3, 4));
    vi.spyOn(world.catalog, 'loadTable').mockRejectedValue(new CatalogError('unknown', 'down'));
    expect((await world.commit()).tables).toMatchObject([
      { oldestPendingMs: START_MS + 5000, failure: { message: 'down' } },
    ]);
  });
});

describe('backlogs', () => {
  test('are drained in bounded commits, as far as time allows', async () => {
    const { world, send, commit } = await staged(eventsPipeline({}, { partitionBy: ['id'] }));
    for (const from of [3, 2603, 5203]) await world.ingest(slice(from, from + (from > 5000 ? 10 : 2600)));
    commit.mockImplementation((...args) => world.host.sleep(10_000).then(() => send(...args)));
    expect((await world.commit({ deadlineMs: START_MS + 20_000 })).tables).toMatchObject([
      { snapshots: 1, files: 2603, oldestPendingMs: START_MS },
    ]);
    expect((await world.commit()).tables).toMatchObject([{ snapshots: 1, files: 2610, oldestPendingMs: undefined }]);
  });

  test('of a quiet table are found without reading a busy chain whole', async () => {
    const events = table('db.events', { columns: { id: 'int' } });
    const world = new World(
      eventsPipeline({ flow: (values) => values.filter(({ id }) => id % 700 === 0).toTable(events) }),
    );
    for (const id of range(0, 1500)) await world.ingest(slice(id, id + 1));
    const query = vi.spyOn(world.items, 'query');
    await world.commit();
    expect(await idsIn(world)).toEqual([0, 700, 1400]);
    expect(query.mock.settledResults.flatMap(({ value }) => value.items).length).toBeLessThan(400);
  });
});

describe('the schedule', () => {
  async function cycleTimes(world) {
    const [startMs, times] = [world.host.timeMs, []];
    await commitOnSchedule(world.pipeline, world.ports, {
      deadlineMs: startMs + 120_000,
      onCycle: () => void times.push((world.host.timeMs - startMs) / 1000),
    });
    return times;
  }

  test.each([
    [10, [0, 10, 20, 30, 40, 50]],
    [25, [0, 20, 40]],
    [60, [0]],
  ])('fits an interval of %i s into its minute', async (commitEverySeconds, times) => {
    expect(await cycleTimes((await staged(eventsPipeline({ commitEverySeconds }))).world)).toEqual(times);
  });

  test('does not wait out the minute for an idle topic', async () => {
    const { world } = await staged(eventsPipeline({ commitEverySeconds: 10 }));
    world.host.timeMs += 600_000;
    expect(await cycleTimes(world)).toEqual([0]);
  });

  test('keeps an interval of several minutes', async () => {
    const { world, commit } = await staged(eventsPipeline({ commitEverySeconds: 300 }));
    for (const minute of range(0, 11)) {
      await world.ingest(slice(3 + minute, 4 + minute));
      await cycleTimes(world);
      world.host.timeMs += 60_000;
    }
    expect(commit).toHaveBeenCalledTimes(3);
  });
});
