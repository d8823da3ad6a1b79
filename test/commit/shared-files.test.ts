import { describe, expect, test, vi } from 'vitest';
import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { AccessRefusedError } from '../../lib/storage/object-store.ts';
import { Inspected } from '../inspect/fixtures.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { records } from '../support/world.ts';

const DAY_MS = 86_400_000;
const TABLE = 'db.events';

/** Ids say where a record is: 203 is offset 3 of partition 2. */
const spread = (partitions, from, until, noteOf = (id) => `note ${id % 7}`) =>
  partitions.flatMap((partition) =>
    records(
      range(from, until).map((offset) => ({ id: 100 * partition + offset, note: noteOf(100 * partition + offset) })),
      { partition, from },
    ),
  );
const idsOf = (batch) => batch.map(({ partition, offset }) => 100 * partition + offset).sort((a, b) => a - b);

class Shared extends Inspected {
  constructor(tableOptions, options) {
    super();
    this.deploy(eventsPipeline({ logRetentionDays: 1, ...options }, tableOptions));
  }

  parquet() {
    return [...this.store.objects.keys()].filter((path) => path.endsWith('.parquet'));
  }

  /** Ingests, with the entry of one partition left on its way. Gives what lets it land. */
  async ingestHolding(batch, partition) {
    const put = this.items.putIfAbsent.bind(this.items);
    let land;
    const spy = vi.spyOn(this.items, 'putIfAbsent').mockImplementation((key, item) => {
      if (!key.endsWith(`#chain#1/in/${partition}`)) return put(key, item);
      land = () => put(key, item);
      return Promise.reject(new Error('Timed out'));
    });
    await expect(this.ingest(batch)).rejects.toThrow('Timed out');
    spy.mockRestore();
    return land;
  }

  async expectExactly(batch) {
    expect(await this.column(TABLE, 'id')).toEqual(idsOf(batch));
    expect(await this.faults()).toEqual([]);
  }
}

test('uploads do not grow with partitions, and each record leads to its very row', async () => {
  const lake = new Shared({ sortBy: ['note'] });
  await lake.land(spread([0], 0, 1));
  const batch = spread(range(0, 40), 1, 6);
  const puts = vi.spyOn(lake.store, 'put');
  expect(await lake.ingest(batch)).toMatchObject({ entries: 40, files: 1, rows: { [TABLE]: 200 } });
  expect(puts).toHaveBeenCalledTimes(2);
  expect((await lake.commit()).tables[0]).toMatchObject({ files: 1, rows: 200 });
  await lake.expectExactly([...spread([0], 0, 1), ...batch]);

  const { schema } = layoutOf((await lake.catalog.loadTable(TABLE)).metadata);
  for (const { partition, offset } of batch.filter((_, index) => index % 23 === 0)) {
    const { outcome, effects } = await lake.offset(offset, partition);
    const [{ file: path, row }] = effects;
    const file = { path, format: 'PARQUET', sizeBytes: (await lake.store.stat(path)).sizeBytes };
    const rows = (await Array.fromAsync(readRows(lake.store, file, schema))).flat();
    expect([outcome, rows[row][0]]).toEqual(['committed', 100 * partition + offset]);
    const { files } = await lake.lineage({ file: path });
    expect(files.map((each) => [each.partition, each.rows, each.offsets])).toEqual(
      range(0, 40).map((each) => [each, 5, [[1, 5]]]),
    );
  }
});

describe('when one of the entries is not in the log', () => {
  test('the others are copied, and so are its rows if it lands after all', async () => {
    const lake = new Shared({ partitionBy: ['bucket(2, id)'] });
    const batch = spread([0, 1, 2], 0, 6);
    const land = await lake.ingestHolding(batch, 0);
    expect((await lake.commit()).tables[0]).toMatchObject({ files: 2, rows: 12, skippedRows: 0 });
    await lake.expectExactly(batch.slice(6));
    const head = async () => (await lake.catalog.loadTable(TABLE)).metadata['current-snapshot-id'];
    const partitionsOf = async () => [
      ...new Set((await lake.lineage({ snapshotId: await head() })).files.map(({ partition }) => partition)),
    ];
    expect(await partitionsOf()).toEqual([1, 2]);
    expect((await lake.offset(3, 0)).outcome).toBe('not-delivered');

    await land();
    expect([(await lake.offset(3, 0)).outcome, await lake.faults()]).toEqual(['pending', []]);
    await lake.commit();
    expect(await partitionsOf()).toEqual([0]);
    expect(await lake.ingest(batch)).toMatchObject({ duplicates: 18 });
    await lake.maintain({ full: true });
    await lake.expectExactly(batch);
    expect((await lake.offset(3, 0)).outcome).toBe('committed');
  });

  test('its rows in the file never land, once its records have been staged again', async () => {
    const lake = new Shared();
    const batch = spread([0, 1, 2], 0, 6);
    await lake.ingestHolding(batch, 1);
    expect(await lake.land(batch)).toMatchObject({ read: 6, duplicates: 12 });
    await lake.expectExactly(batch);
  });

  test('a scheduled commit waits a moment for it, and no longer', async () => {
    const lake = new Shared();
    const land = await lake.ingestHolding(spread([0, 1], 0, 3), 1);
    expect((await lake.commit({ waitsForSharers: true })).tables[0]).toMatchObject({ snapshots: 0 });
    await land();
    expect((await lake.commit({ waitsForSharers: true })).tables[0]).toMatchObject({ rows: 6 });
    expect(lake.parquet()).toHaveLength(1);

    await lake.ingestHolding(spread([0, 1], 3, 6), 1);
    lake.host.timeMs += 60_000;
    expect((await lake.commit({ waitsForSharers: true })).tables[0]).toMatchObject({ rows: 3 });
  });
});

test.each([false, true])('upserts replace the right rows of a shared file (copied: %s)', async (isCopied) => {
  const lake = new Shared({ upsertKey: ['id'], sortBy: ['note desc'] });
  const first = spread([0, 1, 2], 0, 4);
  await (isCopied ? lake.ingestHolding(first, 0) : lake.ingest(first));
  const later = [1, 2].flatMap((partition) =>
    records([{ id: 100 * partition + partition, note: 'new' }], { partition, from: 4 }),
  );
  await lake.land(later);
  const rows = await lake.rows(TABLE);
  expect(
    rows
      .filter(({ note }) => note === 'new')
      .map(({ id }) => id)
      .sort(),
  ).toEqual([101, 202]);
  await lake.expectExactly(first.slice(isCopied ? 4 : 0));
  expect([(await lake.offset(2, 2)).outcome, (await lake.offset(3, 2)).outcome]).toEqual(['superseded', 'committed']);
});

test('a backlog too large for one commit is cut between files, so that none is copied', async () => {
  const lake = new Shared({ upsertKey: ['id'] });
  for (const from of range(0, 6)) {
    await lake.ingest(spread([0, 1, 2], from, from + 1));
    lake.host.timeMs += 1000;
  }
  const detailsOf = lake.log.detailsOf.bind(lake.log);
  const deletes = Array(30_000).fill(['["-1"]', 0, 0]);
  lake.log.detailsOf = async (entry) => {
    const [write] = (await detailsOf(entry)).writes;
    return { writes: [{ ...write, upsert: { ...write.upsert, deletes } }] };
  };
  expect((await lake.commit()).tables[0]).toMatchObject({ snapshots: 3, files: 6, rows: 18 });
  expect(lake.parquet().filter((path) => path.includes('copied'))).toEqual([]);
});

test('shared details and parked files stay while any entry names them', async () => {
  const lake = new Shared();
  await lake.land(spread([0], 0, 1));
  const put = lake.store.put.bind(lake.store);
  const refusal = vi
    .spyOn(lake.store, 'put')
    .mockImplementation((path, bytes) =>
      path.startsWith('s3://warehouse/') ? Promise.reject(new AccessRefusedError('Denied')) : put(path, bytes),
    );
  await lake.ingest(spread([0, 1], 1, 3));
  refusal.mockRestore();
  const inLog = () => [...lake.store.objects.keys()].filter((path) => path.startsWith('s3://own/log/')).length;
  const daysLater = async () => {
    lake.host.timeMs += 4 * DAY_MS;
    await lake.maintain({ sweep: true });
    return inLog();
  };
  expect(await daysLater()).toBe(2);
  await lake.commit();
  await lake.land(spread([0], 3, 4));
  expect(await daysLater()).toBe(2);
  await lake.land(spread([1], 3, 4));
  expect(await daysLater()).toBe(0);
  await lake.expectExactly([...spread([0], 0, 4), ...spread([1], 1, 4)]);
});
