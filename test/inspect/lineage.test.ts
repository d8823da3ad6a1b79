import { table } from 'calve';
import { describe, expect, test } from 'vitest';
import { recoverTable } from '../../lib/commit/recover.ts';
import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { baseName } from '../../lib/storage/location.ts';
import { DAY, NAME, pipelineOf } from '../maintain/fixtures.ts';
import { records, START_MS } from '../support/world.ts';
import { BRIEF_HISTORY, CHAIN, Inspected } from './fixtures.ts';

const columns = { id: { type: 'int', required: true }, text: 'string' };
const outcomesOf = (lake, offsets) => Promise.all(offsets.map(async (offset) => (await lake.offset(offset)).outcome));

describe('an offset', () => {
  test('leads to the very row, in sorted and partitioned files', async () => {
    const lake = new Inspected({ partitionBy: ['part'], sortBy: ['text desc'] });
    const values = [...'cafebd'].map((text, id) => ({ id, text, part: 'xy'[id % 2] }));
    await lake.add(...values);
    const schema = currentSchema((await lake.table()).metadata);
    for (const { id } of values) {
      const { outcome, entry, effects } = await lake.offset(id);
      expect({ outcome, entry }).toMatchObject({ outcome: 'committed', entry: { position: 1, stagedAtMs: START_MS } });
      expect(effects).toMatchObject([{ kind: 'row', table: NAME, state: 'live', snapshotId: await lake.head() }]);
      const file = (await lake.files()).find(({ path }) => path === effects[0].file);
      expect((await Array.fromAsync(readRows(lake.store, file, schema))).flat()[effects[0].row][0]).toBe(id);
    }
  });

  test('may be filtered, an error, pending or not delivered', async () => {
    const flow = (values) => values.filter(({ id }) => id !== 1).toTable(table(NAME, { columns }));
    const lake = new Inspected({}, { flow });
    await lake.add(0, 1, 'not json');
    await lake.ingest(records([{ id: 4 }], { from: 4 }));
    expect(await outcomesOf(lake, [0, 1, 2, 3, 4, 5])).toEqual([
      'committed',
      'filtered',
      'error',
      'not-delivered',
      'pending',
      'not-delivered',
    ]);
    expect((await lake.offset(1)).alternatives).toEqual([]);
    expect(await lake.offset(0, 7)).toMatchObject({ outcome: 'not-delivered', highWater: -1 });
    await lake.land(records([{ id: 3 }], { from: 3 }));
    expect(await lake.offset(3)).toMatchObject({ outcome: 'committed', entry: { position: 3 } });
  });

  test('with no row is not called filtered outright if it may be a tombstone or in an output topic', async () => {
    const flow = (values) =>
      values
        .toTopic('out')
        .filter(({ id }) => id > 0)
        .toTable(table(NAME, { columns }));
    const lake = new Inspected({}, { flow });
    await lake.add(0, 1);
    await lake.add(null);
    expect((await lake.offset(0)).alternatives).toEqual(['output-topic']);
    expect((await lake.offset(2)).alternatives).toContain('tombstone');
  });

  test('shows which of its error rows were replayed, and where they went', async () => {
    const splitting = (limit) => ({
      flow: (values) =>
        values
          .flatMap(({ ids }) => ids)
          .map((id) => ({ id: id > limit ? 'bad' : id }))
          .toTable(table(NAME, { columns })),
    });
    const lake = new Inspected({}, splitting(1));
    await lake.add({ ids: [1, 2, 3] });
    expect(await lake.offset(0)).toMatchObject({ outcome: 'error', errorRows: { total: 2, replayed: 0 } });
    lake.deploy(pipelineOf({}, splitting(2)));
    await replayErrorRows(lake.ingester);
    lake.deploy(pipelineOf({}, { ...splitting(2), errors: { table: 'db.renamed' } }));
    const { errorRows, effects } = await lake.offset(0);
    expect(errorRows).toEqual({ total: 2, replayed: 1 });
    expect(effects.map(({ kind, position, state }) => `${kind} ${position} ${state}`)).toEqual([
      'row 1 live',
      'error-row 1 live',
      'error-row 1 live',
      'row 2 pending',
    ]);
  });

  test('in an upsert is superseded or deleted by the next record of its key, also after compaction', async () => {
    const flow = (values) =>
      values.toTable(table(NAME, { columns, upsertKey: ['id'] }), { deleteWhen: ({ gone }) => gone });
    const lake = new Inspected({}, { flow });
    await lake.add(1, 1, 2, 3, 4);
    await lake.ingest(lake.batch([1, { id: 2, gone: true }]));
    expect(await lake.offset(1)).toMatchObject({
      outcome: 'committed',
      effects: [{ replacedBy: { offset: 5, isPending: true } }],
    });
    lake.host.timeMs++;
    await lake.land(records([{ id: 3 }], { partition: 1, timeMs: START_MS }));
    const expected = ['superseded', 'superseded', 'deleted', 'superseded', 'committed', 'committed', 'committed'];
    expect(await outcomesOf(lake, [0, 1, 2, 3, 4, 5, 6])).toEqual(expected);
    expect((await lake.offset(3)).effects[0].replacedBy).toMatchObject({ chain: '1/in/1', offset: 0 });
    expect((await lake.offset(6)).effects).toMatchObject([{ kind: 'delete', state: 'committed' }]);
    await lake.maintain({ full: true });
    expect(await outcomesOf(lake, [0, 1, 2, 3, 4, 5, 6])).toEqual(expected);
  });

  test("is deleted when another writer's delete file removes its row", async () => {
    const upserts = { columns, upsertKey: ['id'] };
    const lake = new Inspected(upserts);
    await lake.add(0, 1, 2);
    await lake.deleteRows((await lake.files())[0], [1]);
    const first = lake.pipeline;
    lake.deploy(pipelineOf(upserts, { name: 'second' }));
    await lake.add(2);
    lake.deploy(first);
    expect(await outcomesOf(lake, [0, 1, 2])).toEqual(['committed', 'deleted', 'deleted']);
  });

  test('keeps its snapshot through compaction and expiry, until it is pruned', async () => {
    const lake = new Inspected(BRIEF_HISTORY, { logRetentionDays: 5 });
    await lake.addEach([0, 1]);
    const [snapshotId] = await lake.snapshotIds();
    await lake.maintain({ full: true });
    await lake.add(2);
    await lake.maintain({ full: true });
    const heldBy = (await lake.files()).map(({ path }) => path);
    const effect = { state: 'rewritten', rewrittenBy: 'maintenance', heldBy, snapshotId };
    expect((await lake.offset(0)).effects).toMatchObject([{ ...effect, committedAtMs: START_MS }]);
    lake.host.timeMs += 2 * DAY;
    await lake.maintain();
    expect((await lake.offset(0)).effects).toMatchObject([{ ...effect, committedAtMs: undefined }]);
    lake.host.timeMs += 9 * DAY;
    await lake.maintain();
    expect(await outcomesOf(lake, [0, 1, 2])).toEqual(['pruned', 'pruned', 'committed']);
  });

  test('follows another engine, and says when its history has gone', async () => {
    const lake = new Inspected();
    await lake.addEach([0, 1, 2]);
    const [snapshotIds, files] = [await lake.snapshotIds(), await lake.staged()];
    const [merged] = await lake.compactElsewhere(files.slice(0, 2));
    await lake.snapshot({ operation: 'delete', remove: [files[2]] });
    expect((await lake.offset(0)).effects).toMatchObject([
      { rewrittenBy: 'another engine', heldBy: [merged.path], snapshotId: snapshotIds[0] },
    ]);
    const cause = `The file was removed by snapshot ${await lake.head()} (delete).`;
    expect(await lake.offset(2)).toMatchObject({
      outcome: 'not-in-table',
      effects: [{ cause, snapshotId: snapshotIds[2] }],
    });
    await lake.expireHistory();
    expect(await lake.offset(0)).toMatchObject({
      outcome: 'unknown',
      effects: [{ cause: expect.stringContaining('expired') }],
    });
  });

  test('of a dropped table leads to its copy once the table is recovered', async () => {
    const lake = new Inspected();
    await lake.add(0);
    await lake.ingest(lake.batch([1]));
    await lake.drop(NAME);
    expect(await lake.offset(1)).toMatchObject({
      outcome: 'unknown',
      effects: [{ state: 'unavailable', cause: expect.stringContaining('calve recover') }],
    });
    await recoverTable(lake.pipeline, lake.ports, { table: NAME });
    await lake.commit();
    expect(await lake.offset(0)).toMatchObject({ outcome: 'not-in-table', effects: [{ state: 'former-table' }] });
    const [copy] = await lake.files();
    expect((await lake.offset(1)).effects).toMatchObject([
      { rewrittenBy: 'recover', heldBy: [copy.path], snapshotId: await lake.head() },
    ]);
  });
});

describe('files', () => {
  const summaryOf = ({ files }) =>
    files.map(({ partition, position, offsets, state }) => [partition, position, offsets?.join(' '), state]);

  async function twoCommits(...options) {
    const lake = new Inspected(...options);
    await lake.land([...lake.batch([0, 1]), ...lake.batch([2], 1)]);
    await lake.add(3, 'not json', 5);
    return lake;
  }

  test('are listed for the whole log, a table, a partition, a snapshot or a name', async () => {
    const lake = await twoCommits();
    await lake.ingest(lake.batch([6], 1));
    const [first] = await lake.snapshotIds();
    expect((await lake.lineage()).files).toHaveLength(5);
    expect(summaryOf(await lake.lineage({ table: 'db.p_errors' }))).toEqual([[0, 2, '3,3', 'live']]);
    const ofPartition = await lake.lineage({ partition: 1 });
    expect(summaryOf(ofPartition)).toEqual([
      [1, 1, '0,0', 'live'],
      [1, 2, '1,1', 'pending'],
    ]);
    expect(summaryOf(await lake.lineage({ snapshotId: first }))).toEqual([
      [0, 1, '0,1', 'live'],
      [1, 1, '0,0', 'live'],
    ]);
    expect(summaryOf(await lake.lineage({ snapshotId: await lake.head() }))).toEqual([[0, 2, '2,2 4,4', 'live']]);
    for (const listed of ofPartition.files) {
      for (const file of [listed.file, baseName(listed.file)])
        expect((await lake.lineage({ file, partition: 1 })).files).toEqual([listed]);
    }
  });

  test('of a compaction lead back to the staged files, and an expired snapshot still to its own', async () => {
    const lake = await twoCommits();
    const [first] = await lake.snapshotIds();
    await lake.maintain({ full: true });
    const sources = [
      [0, 1, '0,1', 'rewritten'],
      [0, 2, '2,2 4,4', 'rewritten'],
      [1, 1, '0,0', 'rewritten'],
    ];
    expect(summaryOf(await lake.lineage({ snapshotId: await lake.head() }))).toEqual(sources);
    expect(summaryOf(await lake.lineage({ file: (await lake.files())[0].path }))).toEqual(sources);
    await lake.expireHistory();
    const expired = await lake.lineage({ snapshotId: first });
    expect(summaryOf(expired)).toEqual([sources[0], sources[2]]);
    expect(expired.notes).toEqual([expect.stringContaining('has expired')]);
  });

  test("keep their position once pruned, and another pipeline's are counted", async () => {
    const lake = await twoCommits();
    const [[first], own] = [await lake.snapshotIds(), lake.pipeline];
    await lake.log.remove(CHAIN, await lake.log.first(CHAIN, {}));
    expect(summaryOf(await lake.lineage({ snapshotId: first, partition: 0 }))).toEqual([[0, 1, undefined, 'pruned']]);
    lake.deploy(pipelineOf({}, { name: 'second' }));
    await lake.add(9);
    lake.deploy(own);
    expect(await lake.lineage({ snapshotId: await lake.head() })).toEqual({
      files: [],
      notes: [expect.stringContaining("1 of the files are another writer's")],
    });
  });

  test.each([
    [{ snapshotId: 5n }, 'has a snapshot 5'],
    [{ file: 's3://warehouse/none.parquet' }, 'none.parquet is neither'],
    [{ table: 'db.none' }, 'db.none is not a table'],
  ])('that nothing knows are refused', async (query, message) => {
    await expect((await twoCommits()).lineage(query)).rejects.toThrow(message);
  });
});
