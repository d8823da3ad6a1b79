// Each state that the first release could leave, made by its real code. These need no server, only more time than
// `npm test` has.
import { describe, expect, test } from 'vitest';
import { replayDiverted } from '../../lib/ingest/replay.ts';
import { traceOffset } from '../../lib/inspect/offset-lineage.ts';
import { bothReleases } from '../compatibility/both-releases.ts';
import { REFUSAL } from '../compatibility/release.ts';
import { range, withIds } from '../support/events-pipeline.ts';
import { retyped } from '../support/owner.ts';

const replayBatches = (world) => replayDiverted(world.ingester, { deadlineMs: Infinity });
const versions = (note, ...ids) => ids.map((id) => ({ id, note }));
const notesIn = async (world) => Object.fromEntries((await world.rows('db.events')).map(({ id, note }) => [id, note]));
const outcomeOf = async ({ pipeline, ports }, generation, offset, partition = 0) =>
  (await traceOffset(pipeline, ports, { generation, topic: 'in', partition }, offset)).outcome;

/** The release has landed the ids 0 to 39 in four entries, over so many days. */
async function grown({ days = 0, ...options } = {}) {
  const both = bothReleases(options);
  for (const from of [0, 10, 20, 30]) {
    await both.old.add(withIds(from, from + 10));
    if (from < 30 && days > 0) await both.old.maintainAfter(days / 3);
  }
  return both;
}

/** The same, and then 100 to 109 of a new topic under generation 2. */
async function atGeneration2(options) {
  const both = await grown(options);
  both.kafka.recreate();
  both.deployOld({ generation: 2 });
  both.deployToday({ generation: 2 });
  for (const from of [100, 105]) await both.old.add(withIds(from, from + 5));
  return both;
}

describe('a pipeline at generation 2', () => {
  test('goes on in its second chain, and lineage tells the two apart', async () => {
    const { old, today, ids } = await atGeneration2();
    await old.stage(withIds(110, 115));
    await today.add(withIds(115, 150));
    await today.readAgain(7);
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 150)]);
    expect(await today.findings()).toEqual([]);
    const outcomes = [outcomeOf(today, '1', 39), outcomeOf(today, '1', 45), outcomeOf(today, '2', 45)];
    expect(await Promise.all(outcomes)).toEqual(['committed', 'not-delivered', 'committed']);
  });

  test.each(['before', 'with', 'after'])(
    "lands none of the new topic's records again that landed under generation 1, if raised %s the upgrade",
    async (when) => {
      const { old, today, kafka, deployOld, deployToday, ids } = await grown({ partitions: 2 });
      kafka.recreate();
      await old.add(withIds(100, 110), { partition: 1 });
      const stopped = kafka.produce(withIds(110, 130));
      await expect(old.ingest(stopped)).rejects.toMatchObject({ reason: 'topic-recreated' });
      if (when === 'before') {
        deployOld({ generation: 2 });
        await old.land(stopped.slice(0, 10));
      }
      if (when === 'after') await today.land(stopped.slice(0, 10));
      deployToday({ generation: 2 });
      await today.readAgain(7);
      await today.add(withIds(130, 135), { partition: 1 });
      expect(await today.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
      expect(await ids()).toEqual([...range(0, 40), ...range(100, 135)]);
      expect(await today.findings()).toEqual([]);
    },
  );

  test.each(['before', 'with', 'after'])(
    'lands none again either if the release left no note of the recreation, if raised %s the upgrade',
    async (when) => {
      const { old, today, kafka, deployOld, deployToday, ids } = await grown();
      kafka.recreate();
      const passedOver = kafka.produce(withIds(100, 140));
      await old.add(withIds(140, 155));
      await expect(old.ingest(passedOver)).rejects.toMatchObject({ reason: 'topic-recreated' });
      expect(await today.log.recreationNotes()).toEqual([]);
      if (when === 'before') {
        deployOld({ generation: 2 });
        await old.land(passedOver.slice(0, 20));
      }
      if (when === 'after') await today.land(passedOver.slice(0, 20));
      deployToday({ generation: 2 });
      await today.readAgain(3);
      await today.add(withIds(155, 160));
      expect(await ids()).toEqual([...range(0, 40), ...range(100, 160)]);
      expect(await today.findings()).toEqual([]);
    },
  );

  test('takes up a partition that generation 2 had not reached', async () => {
    const { old, today, kafka, deployOld, deployToday, ids } = bothReleases({ partitions: 2 });
    for (const partition of [0, 1]) await old.add(withIds(10 * partition, 10 * partition + 10), { partition });
    kafka.recreate();
    deployOld({ generation: 2 });
    await old.add(withIds(100, 105));
    deployToday({ generation: 2 });
    await today.add(withIds(105, 120), { partition: 1 });
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 20), ...range(100, 120)]);
    expect(await outcomeOf(today, '2', 12, 1)).toBe('committed');
    expect(await today.findings()).toEqual([]);
  });

  test("lets the new topic's upserts win over the old one's that still wait", async () => {
    const { old, today, kafka, deployOld, deployToday } = bothReleases({ upsertKey: ['id'] });
    await old.stage(versions('old', 4, 3, 2, 1));
    kafka.recreate();
    deployOld({ generation: 2 });
    await old.stage(versions('new', 1, 2));
    deployToday({ generation: 2 });
    await today.add(versions('newest', 2, 3));
    expect(await notesIn(today)).toEqual({ 1: 'new', 2: 'newest', 3: 'newest', 4: 'old' });
  });
});

describe('offsets of format 1 that Kafka uses again', () => {
  test.each([0, 45])('after a truncation land once, with %i days of log', async (days) => {
    const { today, kafka, ids } = await grown({ days });
    kafka.truncate(37);
    const batch = [...kafka.all.slice(35), ...kafka.produce(withIds(100, 105))];
    expect(await today.land(batch)).toMatchObject({ written: 5, duplicates: 2, reused: [{ fromOffset: 37 }] });
    await today.readAgain();
    expect(await today.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 105)]);
    expect(await today.findings()).toEqual([]);
  });

  test.each([0, 45])('in a recreated topic land once, with %i days of log', async (days) => {
    const { today, kafka, deployToday, ids } = await grown({ days });
    kafka.recreate();
    for (const from of range(20, 30)) await today.add(withIds(5 * from, 5 * from + 5));
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 150)]);
    deployToday({ generation: 2 });
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 150)]);
    expect(await today.findings()).toEqual([]);
  });

  test.each([0, 45])(
    'in a recreated topic with no timestamps land once the generation is raised, with %i days of log',
    async (days) => {
      const { old, today, kafka, deployToday, ids } = bothReleases();
      const untimed = { timeOf: () => -1 };
      for (const from of [0, 10, 20]) {
        await old.add(withIds(from, from + 10), untimed);
        await old.maintainAfter(days / 3);
      }
      kafka.recreate();
      deployToday({ generation: 2 });
      for (const from of [100, 110, 120, 130]) await today.add(withIds(from, from + 10), untimed);
      await today.readAgain();
      expect(await ids()).toEqual([...range(0, 30), ...range(100, 140)]);
    },
  );

  test('in a recreated topic that the release had begun to land in the middle need no new generation', async () => {
    const { old, today, kafka, ids } = await grown();
    kafka.recreate();
    kafka.produce(withIds(100, 140));
    await old.add(withIds(140, 145));
    await today.readAgain(7);
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 145)]);
    expect(await today.findings()).toEqual([]);
  });

  test('pass for redeliveries where the timestamps agree, until the generation is raised', async () => {
    const { old, today, kafka, deployToday, ids } = bothReleases();
    const untimed = { timeOf: () => -1 };
    await old.add(withIds(0, 10), untimed);
    kafka.recreate();
    expect(await today.add(withIds(100, 115), untimed)).toMatchObject({ duplicates: 10, written: 5 });
    expect((await today.audit()).partitions).toMatchObject([{ landed: 15, landedByTime: 10 }]);
    deployToday({ generation: 2 });
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 10), ...range(100, 115)]);
  });

  test.each([40, 37])('are not doubled by a generation raised for nothing, if Kafka kept %i', async (kept) => {
    const { today, kafka, deployToday, ids } = await grown();
    kafka.truncate(kept);
    await today.add(withIds(100, 105));
    deployToday({ generation: 2 });
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 105)]);
    expect(await today.findings()).toEqual([]);
  });

  test('are not doubled by a generation raised for nothing after their entries were pruned', async () => {
    const { today, kafka, deployToday, ids } = await grown({ days: 45 });
    kafka.truncate(37);
    await today.add(withIds(100, 105));
    deployToday({ generation: 2 });
    expect((await today.readAgain()).tooOld).toBeGreaterThan(0);
    expect(await today.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 105)]);
  });

  test('in a topic that is loaded again with old timestamps land by a replay from Kafka', async () => {
    const { today, kafka, deployToday, ids } = await grown({ days: 45 });
    kafka.recreate();
    deployToday({ generation: 2 });
    expect(await today.add(withIds(100, 110), { timeOf: (offset) => offset })).toMatchObject({ tooOld: 10 });
    await today.replayFromKafka();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 110)]);
  });
});

describe('holes that the release left', () => {
  test('are found and filled from Kafka, and offsets with no record are not holes', async () => {
    const { old, today, kafka, ids } = bothReleases();
    await old.add(withIds(0, 5));
    kafka.produce(withIds(5, 8));
    await old.add(withIds(8, 10));
    kafka.skip(3);
    await old.add(withIds(10, 12));
    expect(await today.audit()).toMatchObject({
      discrepancies: [{ kind: 'hole', message: expect.stringContaining('3 records') }],
      partitions: [{ landed: 9, landedByTime: 9, missing: 3 }],
    });
    expect(await today.replayFromKafka()).toMatchObject({ filled: 3, refused: [] });
    expect(await today.replayFromKafka()).toMatchObject({ filled: 0 });
    expect(await ids()).toEqual(range(0, 12));
    expect(await today.findings()).toEqual([]);
  });

  test('are not found where the release filled them itself', async () => {
    const { old, today, kafka, ids } = bothReleases();
    const late = kafka.produce(withIds(0, 3));
    for (const id of range(3, 40)) await old.stage([{ id }]);
    await old.land(late);
    await today.add(withIds(40, 42));
    expect(await today.land(late)).toMatchObject({ duplicates: 3 });
    expect(await ids()).toEqual(range(0, 42));
    expect(await today.findings()).toEqual([]);
  });

  test('are filled from a diverted batch, whose upserts give way to later ones', async () => {
    const { old, today, kafka } = bothReleases({ upsertKey: ['id'] });
    await old.add(versions('first', 1, 2, 3));
    await old.divert(kafka.produce(versions('diverted', 1, 2, 3)));
    await old.add(versions('release', 2));
    await today.add(versions('today', 3));
    expect(await replayBatches(today)).toMatchObject({ replayed: 1, refused: [] });
    await today.commit();
    expect(await notesIn(today)).toEqual({ 1: 'diverted', 2: 'release', 3: 'today' });
    expect(await today.findings()).toEqual([]);
  });

  test('are filled from the batches that it diverted while a recreated topic stopped it', async () => {
    const { old, today, kafka, ids } = await grown();
    kafka.recreate();
    const stopped = kafka.produce(withIds(100, 110));
    await expect(old.ingest(stopped)).rejects.toMatchObject({ reason: 'topic-recreated' });
    await old.divert(stopped);
    await today.add(withIds(110, 115));
    expect(await replayBatches(today)).toMatchObject({ replayed: 1, refused: [] });
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 115)]);
    expect(await today.findings()).toEqual([]);
  });
});

describe('a log of generation 2', () => {
  const lose = (world) => world.items.partitions.clear();

  test.each([
    ['at once', async () => {}],
    ['after ingest has begun a new one', ({ today, kafka }) => today.ingest(kafka.all.slice(8))],
    ['after the release had begun a new one', ({ old, kafka }) => old.ingest(kafka.all.slice(8))],
  ])('that is lost can be recovered %s', async (_, meanwhile) => {
    const both = await atGeneration2();
    const { today, kafka, deployOld, deployToday, ids } = both;
    lose(today);
    deployOld({ generation: 2 });
    deployToday({ generation: 2 });
    kafka.produce(withIds(110, 115));
    await meanwhile(both);
    expect((await today.recover('db.events')).rewinds).toMatchObject([{ toOffset: 10 }]);
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 115)]);
    expect(await today.findings()).toEqual([]);
  });

  test("that is lost leaves out nothing for the old topic's sake, in a partition that the new one had not used", async () => {
    const { old, today, kafka, deployOld, deployToday, ids } = bothReleases({ partitions: 2 });
    await old.add(withIds(0, 10), { partition: 1 });
    kafka.recreate();
    deployOld({ generation: 2 });
    await old.add(withIds(100, 105));
    lose(today);
    deployToday({ generation: 2 });
    await today.recover('db.events');
    await today.add(withIds(105, 110), { partition: 1 });
    expect(await ids()).toEqual([...range(0, 10), ...range(100, 110)]);
  });

  test('that is lost leaves out nothing for the sake of one that generation 1 had lost', async () => {
    const { old, today, kafka, deployOld, deployToday, ids } = await grown();
    lose(today);
    deployOld();
    await old.recover('db.events');
    kafka.recreate();
    deployOld({ generation: 2 });
    await old.add(withIds(100, 105));
    lose(today);
    deployToday({ generation: 2 });
    await today.recover('db.events');
    kafka.produce(withIds(105, 110));
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 110)]);
  });

  test('that is restored to a time in generation 1 doubles neither topic', async () => {
    const { old, today, kafka, deployOld, deployToday, ids } = await grown();
    const backup = new Map([...today.items.partitions].map(([key, items]) => [key, new Map(items)]));
    kafka.recreate();
    deployOld({ generation: 2 });
    await old.add(withIds(100, 110));
    today.items.partitions = backup;
    deployToday({ generation: 2 });
    await today.recover('db.events');
    kafka.produce(withIds(110, 115));
    await today.readAgain();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 115)]);
    expect(await today.findings()).toEqual([]);
  });
});

describe('files of format 1 that wait', () => {
  async function waiting(options) {
    const both = bothReleases(options);
    await both.old.add(versions('committed', 0, 1));
    await both.old.stage(versions('waiting', 1, 2));
    return both;
  }

  test('are converted for a table that was replaced', async () => {
    const { today, catalog } = await waiting();
    await catalog.replace('db.events', retyped('id', 'string'));
    expect(await today.failures()).toEqual({});
    expect(await today.column('db.events', 'id')).toEqual(['1', '2']);
  });

  test.each([
    ['appends', {}, [0, 1, 1, 2, 3]],
    ['upserts', { upsertKey: ['id'] }, [0, 1, 2, 3]],
  ])('follow a renamed table, as %s', async (_, options, expected) => {
    const { today, catalog, deployToday, ids } = await waiting(options);
    catalog.rename('db.events', 'db.renamed');
    deployToday({ name: 'db.renamed' });
    await today.add(withIds(3, 4));
    expect(await ids('db.renamed')).toEqual(expected);
    expect(await today.findings()).toEqual([]);
  });

  test('follow a table whose renaming had stopped the release', async () => {
    const { old, today, catalog, deployOld, deployToday, ids } = await waiting();
    catalog.rename('db.events', 'db.renamed');
    deployOld({ name: 'db.renamed' });
    await old.stage(withIds(3, 4));
    expect((await old.commit()).tables.filter(({ failure }) => failure)).toHaveLength(2);
    deployToday({ name: 'db.renamed' });
    await today.add(withIds(4, 5));
    expect(await ids('db.renamed')).toEqual([0, 1, 1, 2, 3, 4]);
    expect(await today.findings()).toEqual([]);
  });

  test('are made again from Kafka if they were deleted', async () => {
    const { old, today, ids } = bothReleases();
    await old.stage(withIds(0, 3));
    await today.store.delete([...today.store.objects.keys()].filter((location) => location.endsWith('.parquet')));
    await today.maintainAfter(1);
    expect(await today.failures()).toMatchObject({ 'db.events': { stop: 'file-lost' } });
    expect(await today.replayFromKafka()).toMatchObject({ rebuilt: 3, refused: [] });
    expect(await ids()).toEqual([0, 1, 2]);
  });
});

test.each([
  ['young', 0],
  ['whose first snapshots have expired', 10],
])('a table that the release created keeps its maintenance: one %s', async (_, days) => {
  const { old, today, catalog, ids } = bothReleases();
  for (const id of range(0, 15)) await old.add([{ id }]);
  if (days > 0) await old.maintainAfter(days);
  for (const id of range(15, 30)) await old.add([{ id }]);
  await old.stage([{ id: 30 }]);
  const headOfLog = await today.log.head('1/in/0');
  const { path } = (await today.log.detailsOf(headOfLog)).writes[0].files[0].file;
  const orphan = path.replace(/.\.parquet$/, 'orphan.parquet');
  await today.store.put(orphan, await today.store.get(path));

  // Six days are past Iceberg's own retention, which would hold in another's table, and short of calve's.
  await today.maintainAfter(6, { sweep: true });
  expect((await catalog.loadTable('db.events')).metadata.snapshots.length).toBeGreaterThan(15);
  const report = await today.maintainAfter(9, { sweep: true });
  expect(report).toMatchObject({ failures: [], skipped: [] });
  expect(await today.log.first('1/in/0', {})).toEqual(headOfLog);
  expect((await catalog.loadTable('db.events')).metadata.snapshots).toHaveLength(10);
  expect(await today.store.stat(orphan)).toBeUndefined();
  await today.commit();
  expect(await ids()).toEqual(range(0, 31));
  expect(await today.audit()).toMatchObject({ discrepancies: [], unverified: [] });
});

describe('during a deploy', () => {
  const refused = { reason: 'unsupported-format', message: expect.stringContaining(REFUSAL) };

  test('the old ingest goes on in each partition until the new one writes there, and then fails by name', async () => {
    const { old, today, kafka, ids } = bothReleases({ partitions: 2 });
    await old.add(withIds(0, 2));
    await today.add(withIds(2, 4));
    const batch = [...kafka.produce(withIds(4, 6)), ...kafka.produce(withIds(6, 8), { partition: 1 })];
    await expect(old.ingest(batch)).rejects.toMatchObject(refused);
    expect(await today.land(batch)).toMatchObject({ written: 2, duplicates: 2 });
    expect(await ids()).toEqual(range(0, 8));
    expect(await today.findings()).toEqual([]);
  });

  test('a batch that both ingest at once lands once', async () => {
    const { old, today, kafka, ids } = await grown();
    for (const from of [40, 45]) {
      const batch = kafka.produce(withIds(from, from + 5));
      const [ofOld] = await Promise.all([old.ingest(batch).catch((error) => error), today.ingest(batch)]);
      if (ofOld instanceof Error) expect(ofOld).toMatchObject(refused);
    }
    await today.commit();
    expect(await ids()).toEqual(range(0, 50));
    expect(await today.findings()).toEqual([]);
  });

  test('both write to one chain in a partition that generation 2 had not reached', async () => {
    const { old, today, kafka, ids } = await atGeneration2({ partitions: 2 });
    const batch = kafka.produce(withIds(110, 115), { partition: 1 });
    await today.ingest(batch);
    await expect(old.ingest(batch)).rejects.toMatchObject(refused);
    await today.commit();
    expect(await ids()).toEqual([...range(0, 40), ...range(100, 115)]);
  });

  test.each([
    ['an entry', (today) => today.stage(withIds(40, 42))],
    ['a cursor', (today, old) => old.stage(withIds(40, 42)).then(() => today.commit())],
  ])('the old commit and maintenance refuse %s of format 2, and delete nothing that waits', async (_, write) => {
    const { old, today, ids } = await grown({ partitions: 2 });
    await write(today, old);
    await old.stage(withIds(42, 45), { partition: 1 });
    await expect(old.commit()).rejects.toMatchObject(refused);
    const report = await old.maintainAfter(20, { sweep: true });
    expect(JSON.stringify([report.failures, report.skipped])).toContain(REFUSAL);
    expect(report.logEntriesPruned).toBe(0);
    expect(await today.failures()).toEqual({});
    expect(await ids()).toEqual(range(0, 45));
    expect(await today.findings()).toEqual([]);
  });

  test('the old commit cannot overwrite what the new one committed while it ran', async () => {
    const { old, today, ids } = await grown();
    await old.stage(withIds(40, 42));
    const { commit } = old.catalog;
    old.catalog.commit = (...args) => today.add(withIds(42, 44)).then(() => commit(...args));
    const [{ snapshots }] = (await old.commit()).tables;
    expect(snapshots).toBe(0);
    expect(await ids()).toEqual(range(0, 44));
    expect(await today.findings()).toEqual([]);
  });
});
