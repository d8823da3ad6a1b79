import { describe, expect, test } from 'vitest';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { readRewrites } from '../../lib/log/rewrites.ts';
import { batchOrderOf } from '../../lib/iceberg/write/batch-order.ts';
import { sortBatches } from '../../lib/maintain/compact/external-sort.ts';
import { prepareSchema } from '../../lib/parquet/file-schema.ts';
import { primitivesOf } from '../../lib/parquet/plain-values.ts';
import { shredRows } from '../../lib/parquet/batch-builder.ts';
import { layoutFor, schemaOf } from '../parquet/values.ts';
import { timesRewritten } from '../../lib/maintain/file-names.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { always, before, DAY, HOUR, intercept, Lake, MINUTE, NAME, range, seeded, watch } from './fixtures.ts';

const whileRewriting = (lake, action) => before(lake.store, 'putStream', always, action);
const outputsOf = (lake) => lake.paths(/-r\d+-.*parquet$/);

describe('compaction', () => {
  test('merges the small files of each partition, and leaves a receipt of where they went', async () => {
    const lake = new Lake({ partitionBy: ['part'] });
    for (const id of range(5)) await lake.add({ id, part: 'a' }, { id: id + 10, part: null });
    const inputs = (await lake.files()).map(({ path }) => path);
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 10, filesWritten: 2, isUnfinished: false });
    expect(await lake.ids()).toEqual([...range(5), ...range(5, 10)]);
    expect(await lake.ids({ where: "part = 'a'" })).toEqual(range(5));
    const [committed, replaced] = (await lake.table()).metadata.snapshots.slice(-2).map(({ summary }) => summary);
    expect(replaced).toMatchObject({
      operation: 'replace',
      'calve.watermark': expect.stringContaining(committed['calve.watermark']),
    });
    const receipts = await Array.fromAsync(readRewrites(await lake.table()));
    expect(receipts.flatMap((each) => each.inputs.map(({ path }) => path)).sort()).toEqual(inputs.sort());
    expect(receipts.flatMap((each) => each.outputs).sort()).toEqual(
      (await lake.files()).map(({ path }) => path).sort(),
    );
  });

  test('lets a few files wait until their partition is cold', async () => {
    const lake = new Lake();
    await lake.addEach(range(3));
    expect((await lake.maintain()).filesCompacted).toBe(0);
    lake.host.timeMs += 2 * HOUR;
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 3, filesWritten: 1 });
  });

  test('rewrites no row more than three times, though late rows keep coming', async () => {
    const lake = new Lake();
    for (const run of range(26)) {
      for (const id of range(5, run * 5)) await lake.ingest(lake.batch([id]));
      await lake.commit();
      await lake.maintain();
      lake.host.timeMs += 15 * MINUTE;
    }
    expect((await lake.files()).map(({ path }) => timesRewritten(path)).sort()).toEqual([1, 1, 2]);
    for (const id of range(6, 130)) {
      await lake.add(id);
      lake.host.timeMs += 2 * HOUR;
      await lake.maintain();
    }
    expect(Math.max(...(await lake.files()).map(({ path }) => timesRewritten(path)))).toBe(3);
    expect(await lake.ids()).toEqual(range(136));
  });

  test('gives the fewest sorted files that the target size allows when asked, and then has nothing to do', async () => {
    const target = 20_000;
    const lake = new Lake({ sortBy: ['text desc'], properties: { 'write.target-file-size-bytes': target } });
    for (const from of range(20)) {
      await lake.add(...range(100, from * 100).map((id) => ({ id, text: lake.host.randomBytes(30).toString('hex') })));
    }
    await lake.maintain({ full: true });
    const files = await lake.files();
    expect(files.length).toBeGreaterThan(2);
    expect(files.filter(({ sizeBytes }) => sizeBytes < target).length).toBeLessThanOrEqual(1);
    expect(files.every(({ sortOrderId }) => sortOrderId === 1)).toBe(true);
    const texts = (await lake.rows(NAME)).map(({ text }) => text);
    expect(texts).toEqual(texts.toSorted().reverse());
    expect(await lake.ids()).toEqual(range(2000));
    const snapshots = await lake.snapshotIds();
    await lake.maintain({ full: true });
    expect(await lake.snapshotIds()).toEqual(snapshots);
  });

  test('keeps files in their own spec, even one whose column was dropped, and reads older schemas by id', async () => {
    const lake = new Lake({ partitionBy: ['part'] });
    await lake.addEach(range(2).map((id) => ({ id, part: 'a', text: 'old' })));
    await lake.update(
      { action: 'add-spec', spec: { 'spec-id': 1, fields: [] } },
      { action: 'set-default-spec', 'spec-id': -1 },
    );
    const { metadata } = await lake.table();
    const [id, , text] = currentSchema(metadata).fields;
    const fields = [
      { ...text, name: 'body' },
      { ...id, type: 'long' },
    ];
    await lake.catalog.commit(NAME, schemaChange(metadata, { ...currentSchema(metadata), fields }));
    lake.deploy();
    await lake.addEach([2, 3].map((id) => ({ id, body: 'new' })));
    await lake.maintain({ full: true });
    expect((await lake.files()).map(({ specId, partition }) => [specId, partition]).sort()).toEqual([
      [0, ['a']],
      [1, []],
    ]);
    expect(await lake.ids({ where: "body = 'old'" })).toEqual([0n, 1n]);
    expect(await lake.ids({ where: "body = 'new'" })).toEqual([2n, 3n]);
  });

  test('purges a file once many of its rows are deleted, and drops its delete files', async () => {
    const lake = new Lake();
    await lake.add(...range(10));
    const [file] = await lake.files();
    await lake.deleteRows(file, [0]);
    expect((await lake.maintain()).filesCompacted).toBe(0);
    await lake.deleteRows(file, [1, 2]);
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 1, deleteFilesRemoved: 2 });
    expect(await lake.ids()).toEqual(range(7, 3));
  });

  test('a file that cannot be read holds back no other file', async () => {
    const lake = new Lake({ partitionBy: ['part'] });
    for (const id of range(5)) await lake.add({ id, part: 'a' }, { id, part: 'b' });
    const [broken] = lake.paths(/part=a/);
    await lake.store.put(broken, Buffer.from('not Parquet at all'));
    const { failures } = await lake.run();
    expect(failures).toEqual([{ table: NAME, chore: 'compact', message: expect.stringContaining(broken) }]);
    expect(
      (await lake.files())
        .map(({ partition }) => partition[0])
        .sort()
        .join(''),
    ).toBe('aab');
  });

  test('stops at its deadline, and commits the groups that it had finished', async () => {
    const lake = new Lake({ partitionBy: ['part'] });
    for (const id of range(5)) await lake.add({ id, part: 'a' }, { id, part: 'b' });
    intercept(lake.store, 'putStream', always, async (call) => (await call(), (lake.host.timeMs += 8000)));
    expect(await lake.maintain({ deadlineMs: lake.host.timeMs + 10_000 })).toMatchObject({
      filesCompacted: 5,
      isUnfinished: true,
    });
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 5, isUnfinished: false });
  });

  test('merges manifests, unless told not to', async () => {
    const lake = new Lake({ maintenance: { compact: false } });
    await lake.addEach(range(12));
    expect(await lake.maintain()).toMatchObject({ manifestsMerged: 12, filesCompacted: 0 });
    expect(await lake.ids()).toEqual(range(12));
    const off = new Lake({ maintenance: false });
    await off.addEach(range(12));
    off.host.timeMs += 30 * DAY;
    const objects = off.paths(/./);
    await off.maintain({ full: true });
    expect(off.paths(/./)).toEqual(objects);
  });
});

describe('compaction beside other writers', () => {
  const fiveFiles = async () => {
    const lake = new Lake();
    for (const from of range(5)) await lake.add(2 * from, 2 * from + 1);
    return lake;
  };
  const oldestFile = async (lake) => (await lake.files()).at(-1);

  test('commits again after a conflict, without rewriting', async () => {
    const lake = await fiveFiles();
    before(lake.catalog, 'commit', always, () => lake.add(10));
    expect((await lake.maintain()).filesCompacted).toBe(5);
    expect(outputsOf(lake)).toHaveLength(1);
    expect(await lake.ids()).toEqual(range(11));
  });

  test.each([
    ['while the files are rewritten', whileRewriting],
    ['just before the commit', (lake, action) => before(lake.catalog, 'commit', always, action)],
  ])('rows that another writer deletes %s stay deleted', async (_, when) => {
    const lake = await fiveFiles();
    when(lake, async () => lake.deleteRows(await oldestFile(lake), [0]));
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 0, skipped: [{ chore: 'compact' }] });
    expect(await lake.ids()).toEqual(range(9, 1));
    expect((await lake.maintain()).filesCompacted).toBe(5);
    expect(await lake.ids()).toEqual(range(9, 1));
  });

  test('a file that another writer removes stays removed, and the useless output is deleted', async () => {
    const lake = await fiveFiles();
    whileRewriting(lake, async () => lake.snapshot({ operation: 'delete', remove: [await oldestFile(lake)] }));
    await lake.maintain();
    expect(await lake.ids()).toEqual(range(8, 2));
    expect(outputsOf(lake)).toEqual([]);
  });

  test('rows that a rollback brings back stay back', async () => {
    const lake = await fiveFiles();
    const beforeDelete = (await lake.snapshotIds()).at(-1);
    await lake.deleteRows(await oldestFile(lake), [0]);
    whileRewriting(lake, () => lake.setRef('main', beforeDelete));
    await lake.maintain();
    expect(await lake.ids()).toEqual(range(10));
  });

  test('two runs at once double nothing', async () => {
    const lake = await fiveFiles();
    const reports = await Promise.all([lake.maintain(), lake.maintain()]);
    expect(reports.map((each) => each.filesCompacted).sort()).toEqual([0, 5]);
    expect(await lake.ids()).toEqual(range(10));
  });

  test.each(['unknown', 'conflict'])('a commit that lands and is answered "%s" counts once', async (kind) => {
    const lake = await fiveFiles();
    intercept(lake.catalog, 'commit', always, async (call) => {
      await call();
      throw new CatalogError(kind, 'no answer');
    });
    expect(await lake.maintain()).toMatchObject({ filesCompacted: 5, skipped: [] });
    expect(await lake.ids()).toEqual(range(10));
  });

  test('a commit that lands after the run has given up finds its files', async () => {
    const lake = await fiveFiles();
    const sent = [];
    lake.catalog.commit = async (_, change) => {
      sent.push(change);
      throw new CatalogError('unknown', 'no answer');
    };
    expect((await lake.run()).failures).toEqual([{ table: NAME, chore: 'compact', message: 'no answer' }]);
    delete lake.catalog.commit;
    await lake.catalog.commit(NAME, sent[0]);
    expect(await lake.files()).toHaveLength(1);
    expect(await lake.ids()).toEqual(range(10));
  });

  test('a run that was suspended for days does not commit files that were taken for orphans', async () => {
    const lake = await fiveFiles();
    intercept(lake.store, 'putStream', always, async (call) => {
      await call();
      lake.host.timeMs += 4 * DAY;
      await lake.store.delete(outputsOf(lake));
    });
    expect((await lake.maintain()).filesCompacted).toBe(0);
    expect(await lake.ids()).toEqual(range(10));
  });
});

describe('fanning out', () => {
  async function backlog() {
    const lake = new Lake({ partitionBy: ['part'] });
    await lake.add(...range(16).map((id) => ({ id, part: `p${id}` })));
    const copies = (await lake.files()).flatMap((file) =>
      range(4).map((copy) => {
        const path = file.path.replace('.parquet', `-${copy}.parquet`);
        lake.store.objects.set(path, lake.store.objects.get(file.path));
        // Claims to be large, so that the estimate is.
        return { ...file, path, sizeBytes: 2_000_000 };
      }),
    );
    await lake.snapshot({ operation: 'append', add: copies });
    return lake;
  }

  test('shares a backlog among tasks that overlap neither one another nor the next run', async () => {
    const lake = await backlog();
    const tasks = [];
    const options = {
      deadlineMs: lake.host.timeMs + 20_000,
      dispatch: async (task) => void tasks.push(JSON.stringify(task)),
    };
    expect(await lake.maintain(options)).toMatchObject({ tasksDispatched: 4, filesCompacted: 0 });
    expect(await lake.maintain(options)).toMatchObject({ tasksDispatched: 0, filesCompacted: 0 });
    const written = watch(lake.store, 'putStream');
    await Promise.all(tasks.map((task) => lake.maintain({ ...options, task: JSON.parse(task) })));
    expect([tasks.length, written.length, (await lake.files()).length]).toEqual([4, 16, 16]);
    expect(await lake.ids()).toHaveLength(80);
  });

  test('dispatches at most eight tasks, and one that comes late does nothing', async () => {
    const lake = await backlog();
    const tasks = [];
    await lake.maintain({ deadlineMs: lake.host.timeMs + 5000, dispatch: async (task) => void tasks.push(task) });
    expect(tasks).toHaveLength(8);
    lake.host.timeMs += 5000;
    await lake.maintain({ task: tasks[0] });
    expect(outputsOf(lake)).toEqual([]);
  });

  test('does the work itself if it cannot dispatch', async () => {
    const lake = await backlog();
    const report = await lake.run({
      deadlineMs: lake.host.timeMs + 20_000,
      dispatch: () => Promise.reject(new Error('denied')),
    });
    expect(report.failures).toEqual([{ table: NAME, chore: 'compact', message: 'denied' }]);
    expect(await lake.files()).toHaveLength(16);
  });

  test('refuses a task that it did not make', async () => {
    expect((await new Lake().run({ task: { version: 2 } })).failures[0].message).toMatch(/not one that this version/);
  });
});

test('sorts more rows than fit in memory, with a bound on the runs that are open', async () => {
  const random = seeded(7);
  const schema = prepareSchema(schemaOf({ key: 'int' }));
  const shredded = (batches) => batches.flatMap((rows) => [...shredRows(schema, rows)]);
  const rowsOf = ({ columns }) => primitivesOf(schema.leaves[0], columns[0]).map((key) => [key]);
  const order = batchOrderOf(
    layoutFor(schemaOf({ key: 'int' }), { sort: [['key', 'asc', 'nulls-first']] }),
    schema.leaves,
  );
  let [open, mostOpen, spills] = [0, 0, 0];
  const runOf = (batches) => ({
    memoryBytes: 1000,
    async *read() {
      mostOpen = Math.max(mostOpen, ++open);
      yield* batches;
      open--;
    },
  });
  const spill = async (batches) => (spills++, runOf(await Array.fromAsync(batches)));
  const sorted = range(5).map(() => range(10).map((batch) => range(10, batch * 10).map((value) => [value * 7])));
  const unsorted = range(100).map(() => range(1 + random(20)).map(() => [random(700)]));
  const space = { bufferBytes: 5000, mergeBytes: 4000, spill };
  const batches = sortBatches(order, space, sorted.map(shredded).map(runOf), runOf(shredded(unsorted)).read());
  const rows = (await Array.fromAsync(batches)).flatMap(rowsOf);
  expect(rows).toEqual([...sorted.flat(2), ...unsorted.flat()].sort(([a], [b]) => a - b));
  expect(spills).toBeGreaterThan(15);
  expect(mostOpen).toBe(4);
});
