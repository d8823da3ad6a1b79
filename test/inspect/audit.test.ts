import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { recoverTable } from '../../lib/commit/recover.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { Gaps } from '../../lib/log/ranges.ts';
import { encodeOffsets, rangesOf } from '../../lib/log/offsets.ts';
import { fromStoredFile } from '../../lib/log/stored-file.ts';
import { always, before, DAY, HOUR, intercept, MINUTE, NAME, pipelineOf, range } from '../maintain/fixtures.ts';
import { records } from '../support/world.ts';
import { BRIEF_HISTORY, CHAIN, Inspected } from './fixtures.ts';

const containing = (...parts) =>
  expect.stringMatching(new RegExp(parts.map((part) => String(part).replace(/[^\w ]/g, '\\$&')).join('.*')));
const slice = (from, until) =>
  records(
    range(until - from, from).map((id) => ({ id })),
    { from },
  );
const statesOf = async (lake) => (await lake.audit()).tables.find(({ table }) => table === NAME).stagedFiles;

async function lakeOf(commits, ...options) {
  const lake = new Inspected(...options);
  for (const commit of range(commits)) await lake.add(2 * commit, 2 * commit + 1);
  return lake;
}

async function pendingFile(lake) {
  await lake.ingest(lake.batch([100]));
  const { writes } = await lake.log.detailsOf(await lake.log.head(CHAIN));
  return fromStoredFile(writes[0].files[0].file);
}

describe('the log', () => {
  test('is clean with error rows, tombstones, redeliveries, a late batch and a backlog', async () => {
    const lake = new Inspected({ partitionBy: ['part'] });
    await lake.land(records([{ id: 0, part: 'a' }, 'not json', null, { id: 3, part: 'b' }]));
    await lake.land(slice(8, 10));
    await lake.land(slice(4, 12));
    await lake.ingest(slice(12, 13));
    const report = await lake.audit();
    expect(report).toMatchObject({ discrepancies: [], unverified: [], diverted: { batches: 0 } });
    expect(report.chains).toMatchObject([
      { chain: CHAIN, entries: 4, totals: { read: 13, failed: 1, tombstones: 1 }, uncovered: { offsets: 0 } },
    ]);
    expect(await statesOf(lake)).toEqual({ live: 4, pending: 1 });
  });

  test('lists the largest uncovered ranges without failing', async () => {
    const lake = new Inspected();
    const kept = [...range(15).map((index) => 2 * index + 1), 100];
    await lake.land(slice(0, 101).filter(({ offset }) => kept.includes(offset)));
    const { discrepancies, chains } = await lake.audit();
    expect(discrepancies).toEqual([]);
    const largest = [...range(9).map((index) => [2 * index, 2 * index]), [30, 99]];
    expect(chains[0].uncovered).toEqual({ offsets: 85, ranges: 16, largest });
  });

  test('gaps agree with a set of offsets', () => {
    const spans = fc.array(fc.tuple(fc.nat(40), fc.nat(8)), { maxLength: 12 });
    const property = fc.property(spans, fc.nat(30), (all, from) => {
      const [gaps, covered] = [new Gaps(), new Set()];
      for (const [first, extra] of all) {
        const offsets = range(extra + 1, first);
        expect(gaps.cover([first, first + extra])).toEqual(rangesOf(offsets.filter((each) => covered.has(each))));
        for (const offset of offsets) covered.add(offset);
      }
      expect([...gaps.within(from, from + 14)]).toEqual(rangesOf(range(15, from).filter((each) => !covered.has(each))));
    });
    fc.assert(property, { seed: 1 });
  });

  test.each([
    ['covered-twice: Entry 2 covers offsets 1, as', (entry) => (entry.offsets = encodeOffsets([1, 3]))],
    ['wrong-count: Entry 2 read 2 records, but 3 were written', (entry) => entry.counts.written++],
    ['wrong-count: Entry 2 counts 2 records, but covers 1', (entry) => (entry.offsets = encodeOffsets([3]))],
    ['wrong-count: Entry 2 has totals', (entry) => entry.totals.read++],
    ['wrong-count: Entry 2 has high-water offset 4', (entry) => entry.highWater++],
    ['wrong-count: Entry 2 counts other files or rows', (entry) => (entry.details.writes[0].files = [])],
    [
      'wrong-count: Entry 2 has offsets for 1 rows',
      (entry) => (entry.details.writes[0].files[0].offsets = encodeOffsets([2])),
    ],
    [
      'wrong-count: Entry 2 has rows of offsets that it',
      (entry) => (entry.details.writes[0].files[0].offsets = encodeOffsets([2, 9])),
    ],
    ['bytes in the log, but', (entry) => entry.details.writes[0].files[0].file.sizeBytes++],
    ['broken-chain: Entry 2 follows high-water offset 0', (entry) => entry.previousHighWater--],
    ['broken-chain: Entry 3 does not link', (entry) => (entry.id = 'other')],
    ['broken-chain: Entry 3 follows entry 1', undefined],
    ['missing-object: Entry 2 keeps its file list in s3://own/gone', (entry) => (entry.details = 's3://own/gone')],
  ])('when damaged gives "%s"', async (expected, change) => {
    const lake = await lakeOf(3);
    lake.tamper(2, change);
    expect(await lake.faults()).toContainEqual(containing(expected));
  });

  test('may replay an error row once, and not twice', async () => {
    const lake = new Inspected(
      { columns: { id: 'int' } },
      { flow: (values) => values.map(() => JSON.parse('')).toTopic('out'), errors: { table: 'db.errors' } },
    );
    await lake.add(0);
    lake.deploy(pipelineOf({}, { errors: { table: 'db.errors' } }));
    await replayErrorRows(lake.ingester);
    await lake.add(1);
    expect(await lake.faults()).toEqual([]);
    lake.tamper(3, (entry) => (entry.details.retried = ['0:']));
    expect(await lake.faults()).toContainEqual(containing('covered-twice: Entry 3 replays the error row of offset 0'));
  });
});

describe('a table', () => {
  test('with a file appended twice names the file and both snapshots', async () => {
    const lake = await lakeOf(2);
    const [[file], [first]] = [await lake.staged(), await lake.snapshotIds()];
    await lake.snapshot({ operation: 'append', add: [file] });
    expect(await lake.faults()).toEqual([containing('doubled-file', file.path, first, await lake.head())]);
  });

  test.each(['maintenance', 'another engine'])(
    'with a file appended again after %s compacted it is doubled',
    async (by) => {
      const lake = await lakeOf(2);
      const files = await lake.staged();
      const compact = async () =>
        by === 'maintenance' ? lake.maintain({ full: true }) : lake.compactElsewhere(await lake.files());
      await compact();
      await lake.snapshot({ operation: 'append', add: [files[0]] });
      const doubled = [containing('doubled-file: The rows of', files[0].path, '2 times')];
      expect(await lake.faults()).toEqual(doubled);
      await compact();
      expect(await lake.faults()).toEqual(doubled);
    },
  );

  test.each(['delete', 'overwrite'])('names the snapshot that removed a file by %s', async (operation) => {
    const lake = await lakeOf(2);
    const [, file] = await lake.staged();
    await lake.snapshot({ operation, remove: [file] });
    const removal = await lake.head();
    await lake.add(9);
    expect(await lake.faults()).toEqual([containing('removed-file', file.path, 'offsets 2-3', removal, operation)]);
  });

  test('reports a removed file once, however many staged files went into it', async () => {
    const lake = await lakeOf(3);
    await lake.maintain({ full: true });
    await lake.add(9);
    const [merged] = await lake.compactElsewhere(await lake.files());
    await lake.snapshot({ operation: 'delete', remove: [merged] });
    expect(await lake.faults()).toEqual([containing('removed-file', merged.path, 'took rows of', await lake.head())]);
  });

  test('after a rollback names what was undone, and goes on failing once that has expired', async () => {
    const lake = await lakeOf(3);
    const [[, kept, undone], [, , file]] = [await lake.snapshotIds(), await lake.staged()];
    await lake.setRef('main', kept);
    await lake.add(9);
    expect(await lake.faults()).toEqual([containing('rolled-back', file.path, undone, `rollback to snapshot ${kept}`)]);
    await lake.update({ action: 'remove-snapshots', 'snapshot-ids': [undone] });
    expect(await lake.faults()).toEqual([containing('missing-file', file.path)]);
    await lake.update({ action: 'remove-snapshots', 'snapshot-ids': (await lake.snapshotIds()).slice(0, 1) });
    expect(await lake.faults()).toEqual([containing('rolled-back: A rollback undid 1 ', file.path)]);
  });

  test('is clean when only a compaction was rolled back and done again', async () => {
    const lake = await lakeOf(3);
    const uncompacted = await lake.head();
    await lake.maintain({ full: true });
    await lake.setRef('main', uncompacted);
    expect(await lake.faults()).toEqual([]);
    await lake.maintain({ full: true });
    await lake.expireHistory();
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
  });

  test('gets no credit from a receipt whose commit never landed', async () => {
    const lake = await lakeOf(2);
    intercept(lake.catalog, 'commit', always, () => Promise.reject(new Error('Killed')));
    expect((await lake.run({ full: true })).failures).toHaveLength(1);
    expect(lake.paths(/calve-rewrites/)).toHaveLength(1);
    expect(await statesOf(lake)).toEqual({ live: 2 });
    await lake.snapshot({ operation: 'delete', remove: (await lake.staged()).slice(0, 1) });
    await lake.add(9);
    await lake.expireHistory();
    expect(await statesOf(lake)).toEqual({ live: 2, unknown: 1 });
  });

  test('that another engine compacted is clean, and unverified once the history has expired', async () => {
    const lake = await lakeOf(2);
    await lake.compactElsewhere(await lake.files());
    await lake.add(9);
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
    await lake.expireHistory();
    const unverified = [{ subject: NAME, message: containing('2 of its committed files cannot be traced', 'expired') }];
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified });
  });

  test('misses a file for certain if it was staged within the retained history', async () => {
    const lake = await lakeOf(2);
    const [oldest, kept] = await lake.snapshotIds();
    lake.host.timeMs += HOUR;
    await lake.add(9);
    const undone = await lake.head();
    await lake.setRef('main', kept);
    await lake.update({ action: 'remove-snapshots', 'snapshot-ids': [oldest, undone] });
    expect(await lake.faults()).toEqual([containing('missing-file', 'offsets 4')]);
  });

  test('whose compaction dropped a row that nothing had deleted has a wrong count', async () => {
    const lake = await lakeOf(2);
    await lake.compactElsewhere(await lake.files(), (rows) => rows.slice(1));
    expect(await lake.faults()).toEqual([containing('wrong-count', await lake.head(), '4 rows into 3')]);
  });

  test("compares calve's snapshot summaries with the manifests", async () => {
    const lake = await lakeOf(1);
    const change = await prepareSnapshot(await lake.table(), lake.host, {
      branch: 'main',
      operation: 'append',
      add: [],
    });
    change.updates[0].snapshot.summary['total-records'] = '7';
    await lake.catalog.commit(NAME, change);
    expect(await lake.faults()).toEqual([containing('7, but its manifests hold 2'), containing('7, but its parent')]);
  });

  test('needs the objects of its live and pending files, at their sizes', async () => {
    const lake = await lakeOf(2);
    const [[gone, cut], pending] = [await lake.staged(), await pendingFile(lake)];
    await lake.store.delete([gone.path, pending.path]);
    await lake.store.put(cut.path, Buffer.from('PAR1'));
    expect(await lake.faults()).toEqual([
      containing('wrong-size', cut.path, '4 bytes'),
      containing('missing-object', pending.path, 'waiting'),
      containing('missing-object', gone.path, 'in the table'),
    ]);
  });

  test('must not have a pending file yet, under any spelling', async () => {
    const lake = await lakeOf(1);
    const file = await pendingFile(lake);
    await lake.snapshot({ operation: 'append', add: [{ ...file, path: file.path.replace('s3:', 's3a:') }] });
    expect(await lake.faults()).toEqual([containing('doubled-file', file.path, 'waiting to be committed')]);
  });

  test('must not have the file of an attempt that lost its race', async () => {
    const lake = new Inspected();
    const batch = lake.batch([0, 1]);
    await Promise.all([lake.ingest(batch), lake.ingest(batch)]);
    await lake.commit();
    const [file] = await lake.files();
    const [orphan] = lake.paths(/\.parquet$/).filter((path) => path !== file.path);
    await lake.snapshot({ operation: 'append', add: [{ ...file, path: orphan }] });
    expect(await lake.faults()).toEqual([containing('unlogged-file', orphan, await lake.head())]);
  });

  test('that cannot be read is reported, and the others are still audited', async () => {
    const lake = new Inspected();
    await lake.add(0, 'not json');
    await lake.store.delete(lake.paths(/db\/t\/metadata\/snap-/));
    const { discrepancies, tables } = await lake.audit();
    expect(discrepancies).toMatchObject([{ kind: 'unreadable', subject: NAME, message: containing('snap-') }]);
    expect(tables).toMatchObject([{ table: 'db.p_errors', stagedFiles: { live: 1 } }]);
  });

  test('on a branch is audited there, also once it is merged and removed', async () => {
    const lake = await lakeOf(2, { branch: 'audit' });
    expect(await statesOf(lake)).toEqual({ live: 2 });
    await lake.setRef('main', await lake.head());
    await lake.update({ action: 'remove-snapshot-ref', 'ref-name': 'audit' });
    expect(await statesOf(lake)).toEqual({ live: 2 });
  });

  test("shared by two pipelines is clean for both, after either's maintenance", async () => {
    const lake = await lakeOf(2, BRIEF_HISTORY);
    const first = lake.pipeline;
    lake.deploy(pipelineOf(BRIEF_HISTORY, { name: 'second' }));
    await lake.add(7);
    await lake.maintain({ full: true });
    await lake.add(8);
    lake.host.timeMs += 2 * DAY;
    expect((await lake.maintain()).snapshotsExpired).toBeGreaterThan(3);
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
    lake.deploy(first);
    expect(await lake.faults()).toEqual([]);
    expect(await statesOf(lake)).toEqual({ rewritten: 2 });
  });

  test('of upserts is clean though compaction left no row of some files', async () => {
    const columns = { id: { type: 'int', required: true }, part: 'string' };
    const lake = new Inspected({ columns, upsertKey: ['id'], partitionBy: ['part'] });
    for (const part of ['a', 'b', 'b']) await lake.add({ id: 1, part }, { id: 1, part });
    await lake.maintain({ full: true });
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
    await lake.add(2);
    await lake.expireHistory();
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
  });
});

test('a backlog or a diverted batch is stuck only when it is old', async () => {
  const lake = await lakeOf(1);
  await lake.ingest(lake.batch([5]));
  const location = await lake.divert(lake.batch([6]));
  lake.host.timeMs += 10 * MINUTE;
  expect(await lake.audit()).toMatchObject({ discrepancies: [], diverted: { batches: 1 } });
  lake.host.timeMs += 10 * MINUTE;
  expect((await lake.audit()).discrepancies).toMatchObject([
    { kind: 'stuck', subject: NAME },
    { kind: 'stuck', subject: location },
  ]);
});

describe('a loud stop', () => {
  test.each([
    ['pending', { 'former-table': 2, rewritten: 1, live: 1 }],
    ['all', { rewritten: 3, live: 1 }],
    ['none', { 'former-table': 3, live: 1 }],
  ])('of a dropped table is a discrepancy until it is recovered with %s', async (keep, states) => {
    const lake = await lakeOf(2);
    await lake.ingest(lake.batch([4]));
    await lake.drop(NAME);
    expect(await lake.faults()).toEqual([containing('stopped', 'calve recover')]);
    await recoverTable(lake.pipeline, lake.ports, { table: NAME, keep });
    expect(await lake.faults()).toEqual([]);
    lake.deploy();
    await lake.add(5);
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
    expect(await statesOf(lake)).toEqual(states);
  });

  test.each(['replaced', 'restored'])('for a log that was %s is one until it is recovered', async (what) => {
    const lake = await lakeOf(1);
    const backup = what === 'restored' ? structuredClone(lake.items.partitions) : new Map();
    await lake.land(slice(2, 6));
    lake.items.partitions = backup;
    lake.deploy();
    expect(await lake.faults()).toEqual([containing('stopped', 'does not match the log')]);
    await lake.ingest(slice(2, 4));
    await recoverTable(lake.pipeline, lake.ports, { table: NAME });
    await lake.land(slice(4, 8));
    expect(await lake.ids()).toEqual(range(8));
    expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [] });
    expect(await statesOf(lake)).toMatchObject({ 'landed-earlier': 1, rewritten: 1 });
    // One file has offsets 4 to 7, of which the table had the first two.
    const stateOf = async (offset) => (await lake.offset(offset)).effects[0].state;
    expect([await stateOf(5), await stateOf(6)]).toEqual(['landed-earlier', 'rewritten']);
    expect((await lake.lineage()).files.slice(-2)).toMatchObject([
      { state: 'landed-earlier', rows: 2, offsets: [[4, 5]] },
      { state: 'rewritten', rows: 2, offsets: [[6, 7]], snapshotId: expect.any(BigInt) },
    ]);
  });
});

test('no alarm is raised by ingest, commit, compaction, expiry and pruning between any two of its reads', async () => {
  const seed = await lakeOf(3, BRIEF_HISTORY, { logRetentionDays: 1 });
  await seed.maintain({ full: true });
  await seed.land(slice(6, 8));
  for (const from of [8, 9]) await seed.ingest(slice(from, from + 1));

  let interrupted = 0;
  for (let isInterrupted = true; isInterrupted; interrupted++) {
    const lake = new Inspected(BRIEF_HISTORY, { logRetentionDays: 1 });
    for (const [location, object] of seed.store.objects) lake.store.objects.set(location, object);
    lake.items.partitions = structuredClone(seed.items.partitions);
    lake.host.randomBytes = seed.host.randomBytes;
    // Pages of one, so that pruning can overtake the reader anywhere in a chain.
    const query = lake.items.query.bind(lake.items);
    lake.items.query = (asked) => query({ ...asked, limit: 1 });

    const meanwhile = async () => {
      await lake.land(slice(10, 12));
      await lake.maintain({ full: true });
      lake.host.timeMs += 3 * DAY;
      await lake.land(slice(12, 13));
      expect((await lake.maintain()).logEntriesPruned).toBeGreaterThan(5);
    };
    let reads = 0;
    isInterrupted = false;
    const isDue = () => !isInterrupted && reads++ === interrupted && (isInterrupted = true);
    let running;
    for (const [port, method] of [
      [lake.items, 'query'],
      [lake.store, 'get'],
      [lake.store, 'stat'],
    ]) {
      before(port, method, isDue, () => (running = meanwhile()));
    }
    expect(await lake.audit(), `read ${interrupted}`).toMatchObject({ discrepancies: [], unverified: [] });
    await running;
  }
  expect(interrupted).toBeGreaterThan(20);
});
