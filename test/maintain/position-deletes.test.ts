// Upserts that find their rows, and maintenance beside them.
import { describe, expect, test } from 'vitest';
import { viewOf } from '../../lib/parquet/columns.ts';
import { xxh64 } from '../../lib/parquet/xxhash.ts';
import { always, before, Lake, NAME, range, seeded, watch } from './fixtures.ts';

const rowsOf = (ids, text) => ids.map((id) => ({ id, part: `p${id % 2}`, text }));
const byId = (rows) => rows.sort((a, b) => a.id - b.id);

describe.each([2, 3])('in version %i', (formatVersion) => {
  const lakeOf = (options) => new Lake({ upsertKey: ['id'], deletes: 'position', formatVersion, ...options });

  test('a data file keeps few deletes, however many commits hit it', async () => {
    const lake = lakeOf();
    await lake.add(...rowsOf(range(100), 'old'));
    for (const id of range(20)) await lake.add(...rowsOf([id], 'new'));
    const deletes = await lake.files('deletes');
    expect(deletes.length).toBeLessThanOrEqual(formatVersion === 3 ? 1 : 3);
    expect(deletes.reduce((sum, { recordCount }) => sum + recordCount, 0)).toBe(20);
    expect(byId(await lake.rows(NAME))).toEqual([...rowsOf(range(20), 'new'), ...rowsOf(range(80, 20), 'old')]);
  });

  test.each([[[]], [['text desc']]])(
    'a compaction takes over the deletes that overtake it, sorted by %j',
    async (sortBy) => {
      const lake = lakeOf({ sortBy });
      for (const step of range(5)) await lake.add(...rowsOf(range(4, 3 * step), `t${step}`));
      let expected;
      before(lake.store, 'putStream', always, async () => {
        await lake.add(...rowsOf([1, 6, 15], 'new'));
        expected = byId(await lake.rows(NAME));
      });
      expect((await lake.maintain()).filesCompacted).toBe(5);
      expect(byId(await lake.rows(NAME))).toEqual(expected);
      expect(await lake.files('deletes')).toMatchObject([{ recordCount: 3 }]);
    },
  );
});

test("a vector that a rival writes while deletes are being retired is merged with calve's", async () => {
  const lake = new Lake({ upsertKey: ['id'], formatVersion: 3 });
  await lake.add(...rowsOf(range(20), 'old'));
  await lake.add(...rowsOf([0], 'new'));
  const rival = new Lake({ upsertKey: ['id'], deletes: 'position' }, { name: 'rival' });
  Object.assign(rival, { host: lake.host, store: lake.store, catalog: lake.catalog }).deploy();
  before(lake.catalog, 'commit', always, () => rival.add(...rowsOf([1], 'new')));
  await lake.maintain();
  expect(await lake.files('deletes')).toMatchObject([{ format: 'PUFFIN', recordCount: 2 }]);
  expect(await lake.ids()).toEqual(range(20));
});

test('a batch of equality deletes that is too much for one run is shared out', async () => {
  const lake = new Lake({ upsertKey: ['id'], partitionBy: ['id'] });
  await lake.add(...rowsOf(range(24), 'old'));
  await lake.add(...rowsOf(range(24), 'new'));
  const put = lake.store.put.bind(lake.store);
  lake.store.put = (path, bytes) => ((lake.host.timeMs += path.includes('-retired-') ? 1000 : 0), put(path, bytes));
  const tasks = [];
  const report = await lake.maintain({
    deadlineMs: lake.host.timeMs + 20_000,
    dispatch: async (task) => void tasks.push(task),
  });
  expect([report.retiringShare, tasks.length, (await lake.files('equality')).length > 0]).toEqual([1, 8, true]);
  await Promise.all(tasks.map((task) => lake.maintain({ task: JSON.parse(JSON.stringify(task)) })));
  expect(await lake.files('equality')).toEqual([]);
  expect(byId(await lake.rows(NAME))).toEqual(rowsOf(range(24), 'new'));
});

test('too many waiting keys hold back only the files that they apply to', async () => {
  const lake = new Lake();
  await lake.add(0);
  const [file] = await lake.files();
  const vast = { ...file, path: 'theirs.parquet', content: 'equality-deletes', equalityIds: [1], recordCount: 3e6 };
  await lake.snapshot({ operation: 'delete', add: [vast] });
  await lake.addEach(range(5, 1));
  expect((await lake.run()).tables[0].filesCompacted).toBe(5);
});

describe('looking for keys', () => {
  const ROWS = 30_000;
  const random = seeded(5);
  const noise = () =>
    range(20)
      .map(() => random(2 ** 30).toString(36))
      .join('');
  const keys = range(ROWS).map((id) => ({ id, part: `${id % 7}`, text: `${noise()}${id}` }));

  async function bytesToFind(options, where) {
    const lake = new Lake(options);
    await lake.add(...keys);
    let bytes = 0;
    const get = lake.store.get.bind(lake.store);
    lake.store.get = async (...asked) => get(...asked).then((got) => ((bytes += got.length), got));
    const ids = await lake.ids({ where });
    return { ids, share: bytes / (await lake.files())[0].sizeBytes };
  }

  test('reads single pages of a table that is sorted by its key', async () => {
    const where = `text in ('${keys[7].text}', '${keys[20_000].text}', 'none') and part in ('0', '1', '3')`;
    const { ids, share } = await bytesToFind({ upsertKey: ['text'], sortBy: ['text'] }, where);
    expect(ids).toEqual([7, 20_000]);
    expect(share).toBeLessThan(0.2);
  });

  test('reads no pages that a Bloom filter rules out', async () => {
    const properties = { 'write.parquet.bloom-filter-enabled.column.text': true };
    const { ids, share } = await bytesToFind({ properties }, "text = 'm'");
    expect(ids).toEqual([]);
    expect(share).toBeLessThan(0.1);
  });

  test('opens only the files of their buckets', async () => {
    const lake = new Lake({ upsertKey: ['id'], deletes: 'position', partitionBy: ['bucket(8, id)'] });
    await lake.add(...range(200));
    const read = watch(lake.store, 'get');
    await lake.add(100);
    expect(read.filter((path) => path.endsWith('.parquet'))).toHaveLength(1);
  });
});

test.each([
  ['', 'ef46db3751d8e999'],
  ['abc', '44bc2cf5ad770999'],
  ['Nobody inspects the spammish repetition', 'fbcea83c8a378bf1'],
])('XXH64 of %j is as its reference gives it', (text, hash) => {
  const { high, low } = xxh64(viewOf(Buffer.from(text)), 0, text.length);
  expect([high, low].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('')).toBe(hash);
});
