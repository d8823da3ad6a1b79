import { describe, expect, test } from 'vitest';
import { writeEqualityDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { always, before, HOUR, intercept, Lake, NAME, range, seeded, watch } from './fixtures.ts';

const upserted = (options = {}) => new Lake({ upsertKey: ['id'], partitionBy: ['part'], ...options });
const rowsOf = (ids, text, part = 'a') => ids.map((id) => ({ id, part, text }));
const textsOf = async (lake) =>
  (await lake.rows(NAME)).sort((a, b) => a.id - b.id).map(({ id, text }) => `${id}${text}`);
const isStaged = (path) => /calve-\w+-\d+-\d+-.*parquet$/.test(path);

describe('equality deletes', () => {
  test('become one position delete file for each data file that holds a key, and others are not opened', async () => {
    const lake = upserted();
    await lake.add(...rowsOf(range(10), 'x'));
    await lake.add(...rowsOf(range(10, 100), 'x', 'b'));
    await lake.add(...rowsOf([3, 200], 'y', 'c'));
    const expected = await textsOf(lake);
    const read = watch(lake.store, 'get');
    await lake.maintain();
    expect(read.filter(isStaged)).toEqual([expect.stringContaining('part=a')]);
    expect(await lake.files('equality')).toEqual([]);
    expect(await textsOf(lake)).toEqual(expected);

    await lake.add(...rowsOf([4], 'y', 'c'));
    await lake.maintain();
    expect(await lake.files('deletes')).toMatchObject([{ content: 'position-deletes', recordCount: 2 }]);
    expect((await lake.table()).metadata.snapshots.at(-1).summary.operation).toBe('delete');
    await lake.maintain({ full: true });
    expect(await lake.files('deletes')).toEqual([]);
    expect((await textsOf(lake)).slice(2, 6)).toEqual(['2x', '3y', '4y', '5x']);
  });

  test('are retired over several runs when time is short, and no file is checked twice', async () => {
    const lake = upserted();
    for (const part of range(12)) await lake.add(...rowsOf(range(10, part * 10), 'x', `p${part}`));
    await lake.add(
      ...rowsOf(
        range(12).map((part) => part * 10),
        'y',
        'new',
      ),
    );
    const expected = await textsOf(lake);
    const get = lake.store.get.bind(lake.store);
    lake.store.get = async (path, bytes) => {
      if (path.endsWith('pos-deletes.parquet')) throw new Error('read again');
      return get(path, bytes);
    };
    const put = lake.store.put.bind(lake.store);
    lake.store.put = (path, bytes) => (
      (lake.host.timeMs += path.endsWith('pos-deletes.parquet') ? 1000 : 0),
      put(path, bytes)
    );
    let runs = 1;
    while ((await lake.maintain({ deadlineMs: lake.host.timeMs + 10_000 })).isUnfinished && runs < 10) runs++;
    delete lake.store.get;
    expect(runs).toBeGreaterThan(1);
    expect(await lake.files('equality')).toEqual([]);
    expect(await lake.files('position')).toHaveLength(12);
    expect(await textsOf(lake)).toEqual(expected);
  });

  test('of another writer keep to their partition, and match a null in a compound key', async () => {
    const lake = new Lake({ partitionBy: ['part'] });
    await lake.add(...['a', 'b'].flatMap((part) => [...rowsOf([1, 2, 3], null, part), ...rowsOf([1, 2], 'x', part)]));
    const layout = layoutOf((await lake.table()).metadata);
    const [id, , text] = layout.schema.fields;
    const unpartitioned = { ...layout, spec: { ...layout.spec, fields: [] } };
    const file = await writeEqualityDeletes(lake.store, unpartitioned, [id, text], [[1, null]], 'theirs');
    await lake.snapshot({ operation: 'delete', add: [{ ...file, partition: ['a'] }] });
    await lake.maintain();
    expect(await lake.files('deletes')).toMatchObject([
      { content: 'position-deletes', partition: ['a'], recordCount: 1 },
    ]);
    expect(await lake.ids({ where: 'text is null' })).toEqual([1, 2, 2, 3, 3]);
  });

  describe('that may hit a file which calve cannot read', () => {
    const intBound = (value) => Buffer.from(Int32Array.of(value).buffer);
    const equalityCount = async (lake) => (await lake.files('equality')).length;

    async function withUnreadable(difference) {
      const lake = new Lake({ upsertKey: ['id'] });
      const real = await (await lake.add(100), lake.appendAsOther([1, 2]));
      const unreadable = { ...real, path: `${real.path}.other`, ...difference };
      await lake.snapshot({ operation: 'replace', add: [unreadable], remove: [real] });
      return { lake, real, unreadable };
    }

    test.each([
      ['an ORC file', { format: 'ORC' }],
      ['an AVRO file', { format: 'AVRO' }],
      ['encrypted', { keyMetadata: Buffer.from('key') }],
    ])('stay, and others are retired, when it is %s', async (kind, difference) => {
      const columns = [{ fieldId: 1, nullCount: 0, lowerBound: intBound(1), upperBound: intBound(2) }];
      const { lake, unreadable } = await withUnreadable({ ...difference, columns });
      for (const ids of [[1, 100], [101], [101]]) {
        await lake.add(...ids);
        const { failures } = await lake.run();
        expect(failures).toMatchObject([{ message: expect.stringContaining(`${unreadable.path}: it is ${kind}`) }]);
        expect(await equalityCount(lake)).toBe(1);
      }
      // The replaced rows of the readable files were found, and purged.
      const readable = (await lake.files()).filter(({ path }) => path !== unreadable.path);
      expect(readable.reduce((rows, { recordCount }) => rows + recordCount, 0)).toBe(3);
    });

    test('are checked once, hold up no compaction, and go when that file has been rewritten', async () => {
      const { lake, real, unreadable } = await withUnreadable({ format: 'ORC', columns: [] });
      const sequenceNumber = (await lake.table()).metadata['last-sequence-number'];
      await lake.addEach([1, 100, 101, 102, 103]);
      expect((await lake.run()).tables[0].filesCompacted).toBe(6);
      expect(await equalityCount(lake)).toBe(5);
      const snapshots = await lake.snapshotIds();
      expect((await lake.run()).failures).toHaveLength(1);
      expect(await lake.snapshotIds()).toEqual(snapshots);

      await lake.snapshot({
        operation: 'replace',
        add: [real],
        remove: [unreadable],
        dataSequenceNumber: sequenceNumber,
      });
      await lake.maintain();
      expect([await equalityCount(lake), await lake.ids()]).toEqual([0, [1, 2, 100, 101, 102, 103]]);
    });
  });

  test('that calve cannot read stay, with the files that they may hit, and newer files go on', async () => {
    const lake = new Lake({ upsertKey: ['id'] });
    await lake.add(0);
    const [file] = await lake.files();
    const orc = { ...file, path: `${file.path}.orc`, format: 'ORC', content: 'equality-deletes', equalityIds: [1] };
    await lake.snapshot({ operation: 'delete', add: [orc] });
    await lake.addEach(range(5, 1));
    const { tables, failures } = await lake.run();
    expect(failures).toMatchObject([{ message: expect.stringContaining(orc.path) }]);
    expect(tables[0].filesCompacted).toBe(5);
    expect(await lake.files('equality')).toMatchObject([{ path: orc.path }]);
  });

  async function fiveFiles() {
    const lake = upserted();
    for (const id of range(5)) await lake.add(...rowsOf([id], 'x'));
    return lake;
  }
  const AFTER_UPSERT = ['0y', '1x', '2x', '3x', '4x'];

  test('that arrive during a compaction reach its output', async () => {
    const lake = await fiveFiles();
    before(lake.store, 'putStream', always, () => lake.add(...rowsOf([0], 'y', 'b')));
    expect((await lake.maintain()).filesCompacted).toBe(5);
    expect(await textsOf(lake)).toEqual(AFTER_UPSERT);
  });

  test('that arrive and are retired during a compaction still hold', async () => {
    const lake = await fiveFiles();
    before(lake.store, 'putStream', always, async () => {
      await lake.add(...rowsOf([0], 'y', 'b'));
      intercept(lake.store, 'putStream', always, () => Promise.reject(new Error('dies after retiring')));
      await lake.run();
      expect(await lake.files('equality')).toEqual([]);
    });
    expect((await lake.maintain()).filesCompacted).toBe(0);
    expect(await textsOf(lake)).toEqual(AFTER_UPSERT);
  });

  test('are kept until the output of a compaction that began before them has been checked', async () => {
    const lake = await fiveFiles();
    const [paused, resumed] = [Promise.withResolvers(), Promise.withResolvers()];
    before(lake.store, 'putStream', always, () => (paused.resolve(), resumed.promise));
    const compaction = lake.maintain();
    await paused.promise;
    await lake.add(...rowsOf([0], 'y', 'b'));
    before(lake.catalog, 'commit', always, async () => {
      resumed.resolve();
      expect((await compaction).filesCompacted).toBe(5);
    });
    await lake.maintain();
    expect(await lake.files('equality')).toEqual([]);
    expect(await textsOf(lake)).toEqual(AFTER_UPSERT);
  });

  test('that are rolled back while they are being retired delete nothing', async () => {
    const lake = await fiveFiles();
    const earlier = (await lake.snapshotIds()).at(-1);
    await lake.add(...rowsOf([0], 'y', 'b'));
    before(lake.catalog, 'commit', always, () => lake.setRef('main', earlier));
    await lake.maintain();
    expect(await textsOf(lake)).toEqual(['0x', '1x', '2x', '3x', '4x']);
  });

  test.each([1, 2])('leave the rows of a model through overlapping upserts and runs (seed %i)', async (seed) => {
    const random = seeded(seed * 7919);
    const lake = upserted({ maintenance: { expireSnapshots: { keepAtLeast: 1, keepAtMost: 2 } } });
    const model = new Map();
    const upsert = async (text) => {
      const rows = range(1 + random(5)).map(() => ({ id: random(25), part: `p${random(3)}`, text }));
      for (const row of rows) model.set(row.id, row);
      await lake.add(...rows);
    };
    for (const step of range(12)) {
      const later = async (work) => {
        for (let ticks = random(1500); ticks > 0; ticks--) await null;
        await work();
      };
      await Promise.all([
        later(async () => (await upsert(`a${step}`), upsert(`b${step}`))),
        later(() => lake.maintain({ full: random(4) === 0 })),
        later(() => lake.maintain()),
      ]);
      lake.host.timeMs += random(2) * HOUR;
      const byId = (a, b) => a.id - b.id;
      expect((await lake.rows(NAME)).sort(byId)).toEqual([...model.values()].sort(byId));
    }
  });
});
