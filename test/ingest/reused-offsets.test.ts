import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { replayDiverted, replayErrorRows } from '../../lib/ingest/replay.ts';
import { traceOffset } from '../../lib/inspect/offset-lineage.ts';
import { pipelineStatus } from '../../lib/inspect/status.ts';
import { recordsOfEvent } from '../../lib/source/event.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { DAY_MS, KafkaWorld } from '../support/kafka-world.ts';
import { eventOf, records, START_MS } from '../support/world.ts';

const idsIn = (world) => world.column('db.events', 'id');
const raised = (tableOptions) => eventsPipeline({ source: { generation: 2 } }, tableOptions);
const UPSERTS = { upsertKey: ['id'] };
const notesIn = async (world) => Object.fromEntries((await world.rows('db.events')).map(({ id, note }) => [id, note]));
const versions = (note, ...ids) => ids.map((id) => ({ id, note }));

/** Each gives the timestamps of the old topic and of the new. */
const CLOCKS = {
  'ordinary timestamps': [undefined, undefined],
  'one record a year ahead': [(offset) => START_MS + offset + (offset === 7 ? 365 * DAY_MS : 0), undefined],
  'event times in no order': [
    (n) => START_MS - ((n * 37) % 100) * DAY_MS,
    (n) => START_MS - 1 - ((n * 11) % 98) * DAY_MS,
  ],
  'one timestamp for all': [() => START_MS, () => START_MS],
  'no timestamps': [() => -1, () => -1],
};

describe.each(Object.entries(CLOCKS))('with %s', (_, [oldTime, newTime]) => {
  async function grown({ days, partitions = 1 }) {
    const world = new KafkaWorld(eventsPipeline());
    world.kafka.recreate(partitions);
    for (const day of range(0, 4)) {
      for (const partition of range(0, partitions)) {
        const from = 1000 * partition + 10 * day;
        await world.add(withIds(from, from + 10), { partition, timeOf: oldTime });
      }
      if (day < 3) await world.maintainAfter(days / 3);
    }
    return world;
  }

  test('a recreated topic lands whole, and reading it again adds nothing', async () => {
    const world = await grown({ days: 0 });
    world.kafka.recreate();
    expect(await world.add(withIds(100, 150), { timeOf: newTime })).toMatchObject({
      written: 50,
      reused: [{ topic: 'in', partition: 0, fromOffset: 0, generation: '1.1' }],
    });
    world.deploy(raised());
    await world.readAgain();
    expect(await idsIn(world)).toEqual([...range(0, 40), ...range(100, 150)]);
    expect(await world.findings()).toEqual([]);
  });

  test.each([3, 45])('a truncated partition goes on from where it diverged, after %i days', async (days) => {
    const world = await grown({ days, partitions: 2 });
    world.kafka.truncate(37);
    const batch = [...world.kafka.all.slice(35, 37), ...world.kafka.produce(withIds(100, 105), { timeOf: newTime })];
    expect(await world.land(batch)).toMatchObject({ written: 5, duplicates: 2, reused: [{ fromOffset: 37 }] });
    const expected = [...range(0, 40), ...range(100, 105), ...range(1000, 1040)];
    expect(await idsIn(world)).toEqual(expected);

    // The remedy for a recreated topic, applied by mistake, and after Kafka has deleted the first records.
    world.deploy(raised());
    await world.readAgain();
    world.kafka.deleteBefore(4);
    await world.readAgain();
    expect(await world.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
    expect(await idsIn(world)).toEqual(expected);
    expect(await world.findings()).toEqual([]);
  });

  test('a topic that is recreated after the log was pruned loses nothing, whether or not it stops', async () => {
    const world = await grown({ days: 45 });
    world.kafka.recreate();
    for (const from of [100, 105, 110]) {
      const batch = world.kafka.produce(withIds(from, from + 5), { timeOf: newTime });
      await world.land(batch).then(
        ({ tooOld }) => expect(tooOld).toBe(0),
        async (error) => {
          expect(error).toMatchObject({ reason: 'topic-recreated', message: expect.stringContaining('{ "in": 2 }') });
          await world.divert(batch);
        },
      );
    }
    world.host.timeMs += 1000;
    world.deploy(raised());
    expect((await replayDiverted(world.ingester, { deadlineMs: Infinity })).refused).toEqual([]);
    await world.add(withIds(115, 120), { timeOf: newTime });
    // The old topic's last entries go, and the new one then comes to their offsets.
    await world.maintainAfter(20);
    await world.add(withIds(120, 150), { timeOf: newTime });
    expect(await idsIn(world)).toEqual([...range(0, 40), ...range(100, 150)]);
    expect(await world.findings()).toEqual([]);
  });

  test('offsets that a truncation took are known to be free, however late Kafka uses them', async () => {
    const world = await grown({ days: 0 });
    world.kafka.truncate(25);
    await world.add(withIds(100, 101), { timeOf: newTime });
    expect((await world.maintainAfter(30)).logEntriesPruned).toBe(2);
    await world.add(withIds(101, 120), { timeOf: newTime });
    expect(await idsIn(world)).toEqual([...range(0, 40), ...range(100, 120)]);
    expect((await world.maintainAfter(30)).logEntriesPruned).toBe(3);
  });

  test('a generation that is raised by mistake after a truncation gives up no entry that is still needed', async () => {
    const world = await grown({ days: 0 });
    world.kafka.truncate(25);
    world.deploy(raised());
    await world.add(withIds(100, 101), { timeOf: newTime });
    await world.maintainAfter(30);
    expect(await world.add(withIds(101, 120), { timeOf: newTime })).toMatchObject({ written: 19, tooOld: 0 });
  });

  test('a batch that is diverted after a truncation can be replayed, however old the entries at its offsets', async () => {
    const world = await grown({ days: 0 });
    world.kafka.truncate(25);
    await world.add(withIds(100, 101), { timeOf: newTime });
    await world.maintainAfter(30);
    await world.divert(world.kafka.produce(withIds(101, 110), { timeOf: newTime }));
    await world.add(withIds(110, 120), { timeOf: newTime });
    await world.maintainAfter(1);
    expect(await replayDiverted(world.ingester, { deadlineMs: Infinity })).toMatchObject({ refused: [] });
    await world.add(withIds(120, 121), { timeOf: newTime });
    expect(await idsIn(world)).toEqual([...range(0, 40), ...range(100, 121)]);
  });
});

test.each([
  ['value', { value: Buffer.from('{"id":1} ') }],
  ['key', { key: Buffer.from('k') }],
  ['timestamp', { timestampMs: 5 }],
  ['headers', { headers: [{ name: 'a', value: Buffer.from('b') }] }],
])('a record that differs only in its %s is another record', async (_, difference) => {
  const world = new KafkaWorld(eventsPipeline());
  await world.land(records([{ id: 1 }]));
  expect(await world.land(records([{ id: 1 }], difference))).toMatchObject({ written: 1 });
  expect(await world.land(records([{ id: 1 }], difference))).toMatchObject({ duplicates: 1 });
});

test("a record is the same from Lambda's event and from the brokers, however each spells it", async () => {
  const world = new KafkaWorld(eventsPipeline());
  const headers = [
    { name: 'a', value: Buffer.from([200]) },
    { name: 'b', value: null },
  ];
  const batch = records([{ id: 1 }, null], { key: Buffer.alloc(0), headers, timestampMs: -1 });
  const event = eventOf(
    batch.map((record) => ({ ...record, key: null, timestampMs: undefined, headers: headers.toReversed() })),
  );
  await world.land(recordsOfEvent(JSON.parse(JSON.stringify(event))));
  expect(await world.land(batch)).toMatchObject({ duplicates: 2 });
});

test('every version of a partition lands once, in whatever order and cut its batches come', async () => {
  const cut = fc.record({ version: fc.nat(2), from: fc.nat(11), size: fc.integer({ min: 1, max: 8 }) });
  const property = fc.asyncProperty(
    fc.nat(11),
    fc.nat(11),
    fc.array(cut, { maxLength: 8 }),
    async (first, second, cuts) => {
      const logs = [range(0, 12)];
      for (const at of [first, second])
        logs.push(logs.at(-1).map((id, offset) => (offset < at ? id : 100 * logs.length + offset)));
      const batchOf = ({ version, from, size }) =>
        records(
          logs[version].map((id) => ({ id })),
          { timestampMs: -1 },
        ).slice(from, from + size);
      const world = new KafkaWorld(eventsPipeline());
      await Promise.all(cuts.map((each) => world.ingest(batchOf(each))));
      for (const version of [2, 0, 1]) await world.land(batchOf({ version, from: 0, size: 12 }));
      expect(await idsIn(world)).toEqual([...new Set(logs.flat())].sort((a, b) => a - b));
      expect(await world.findings({ brokers: undefined })).toEqual([]);
    },
  );
  await fc.assert(property, { seed: 3, numRuns: 25 });
});

describe('a record that never landed and is older than the log', () => {
  async function withOldHole(tableOptions) {
    const world = new KafkaWorld(eventsPipeline({}, tableOptions));
    await world.add(withIds(0, 2));
    await world.divert(world.kafka.produce(withIds(2, 3), { timeOf: () => START_MS + 365 * DAY_MS }));
    for (const from of [3, 5]) await world.add(withIds(from, from + 2));
    await world.maintainAfter(20);
    const report = await replayDiverted(world.ingester, { deadlineMs: Infinity });
    await world.add(withIds(7, 8));
    return { world, report };
  }

  test('lands with no stop and no alarm, if its timestamp shows that it is new', async () => {
    const { world, report } = await withOldHole();
    expect(report).toMatchObject({ replayed: 1, refused: [], ingest: { reused: [] } });
    expect(await idsIn(world)).toEqual(range(0, 8));
  });

  test('is refused in an upsert, where it could overwrite a newer row', async () => {
    const { report } = await withOldHole(UPSERTS);
    expect(report.refused).toMatchObject([{ reason: expect.stringContaining('older than the retained log') }]);
  });
});

describe('upserts', () => {
  test("of a recreated topic replace the old one's, though their offsets are lower", async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    await world.stage(versions('old', 3, 2, 1));
    world.kafka.recreate();
    await world.add(versions('new', 1), { timeOf: () => -1 });
    await world.add(versions('new', 2), { timeOf: () => -1 });
    expect(await notesIn(world)).toEqual({ 1: 'new', 2: 'new', 3: 'old' });
  });

  test('of a recreated topic do so below the offset at which the pipeline began', async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    world.kafka.skip(500);
    await world.add(versions('old', 1));
    world.kafka.recreate();
    await world.add(versions('new', 1));
    expect(await notesIn(world)).toEqual({ 1: 'new' });
  });

  test('that were diverted before a truncation give way to those after it', async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    await world.divert(world.kafka.produce(versions('diverted', 1, 4)));
    await world.add(versions('old', 2, 2, 2));
    await world.divert(world.kafka.produce(versions('lost', 3, 5)));
    world.kafka.truncate(4);
    await world.add(versions('new', 1, 3));
    await replayDiverted(world.ingester, { deadlineMs: Infinity });
    await world.add(versions('new', 5));
    expect(await notesIn(world)).toEqual({ 1: 'new', 2: 'old', 3: 'new', 4: 'diverted', 5: 'new' });
  });

  test('that fill a hole under a raised generation give way to those of every generation after the hole', async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    await world.add(versions('first', 7));
    world.kafka.produce(versions('stale', 1));
    await world.add(versions('first', 8, 9));
    world.kafka.truncate(3);
    await world.add(versions('last', 1));
    world.deploy(raised(UPSERTS));
    expect(await world.replayFromKafka()).toMatchObject({ filled: 1 });
    expect((await notesIn(world))[1]).toBe('last');
  });

  test('that fill a hole before pruned entries are refused, also under a raised generation', async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    world.kafka.produce(versions('stale', 1));
    await world.add(versions('last', 1));
    await world.maintainAfter(20);
    await world.add(versions('last', 2));
    await world.maintainAfter(20);
    world.deploy(raised(UPSERTS));
    expect(await world.replayFromKafka()).toMatchObject({ filled: 0, refused: [{ source: 'in/0' }] });
    expect(await notesIn(world)).toEqual({ 1: 'last', 2: 'last' });
  });

  test('that a consumer passed over in a truncation give way to those that it read afterwards', async () => {
    const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
    await world.add(versions('old', 9, ...Array(20).fill(1), 2));
    world.kafka.truncate(1);
    world.kafka.produce(versions('passed over', 3, 2, ...Array(19).fill(1)));
    await world.add(versions('newest', 8, 3));
    expect(await world.findings()).toEqual(['hole', 'other-record']);
    expect(await world.replayFromKafka()).toMatchObject({ filled: 21 });
    expect(await notesIn(world)).toEqual({ 1: 'passed over', 2: 'passed over', 3: 'newest', 8: 'newest', 9: 'old' });
    expect(await world.findings()).toEqual([]);
  });
});

test("a former topic's diverted record, replayed late, does not make the present topic look replaced", async () => {
  const world = new KafkaWorld(eventsPipeline());
  const [diverted, divertedAtMs] = [world.kafka.produce(withIds(100, 101)), world.host.timeMs];
  world.kafka.recreate();
  world.kafka.produce(withIds(0, 1), { timeOf: () => -1 });
  await world.add(withIds(1, 3), { timeOf: () => -1 });
  await world.ingester.ingest(diverted, { divertedAtMs });
  world.deploy(raised());
  await world.add(withIds(3, 4), { timeOf: () => -1 });
  await world.maintainAfter(20);
  await world.readAgain();
  expect((await idsIn(world)).filter((id) => id > 0)).toEqual([1, 2, 3, 100]);
});

test('error rows, lineage and status tell two records at one offset apart', async () => {
  const world = new KafkaWorld(eventsPipeline({}, { columns: { id: 'int', note: 'int' } }));
  await world.add([{ id: 0 }, { id: 1, note: 'text' }]);
  world.kafka.truncate(1);
  await world.add([{ id: 2, note: 'text' }]);
  expect(await world.column('db.errors', 'error_id')).toEqual(['1.1:in:0:1', '1:in:0:1']);

  const [events] = world.pipeline.tables;
  world.deploy(eventsPipeline({ flow: (values) => values.toTable(events, { row: ({ id }) => ({ id }) }) }));
  expect(await replayErrorRows(world.ingester)).toMatchObject({ replayed: 2 });
  expect(await replayErrorRows(world.ingester)).toMatchObject({ replayed: 0, alreadyReplayed: 2 });
  await world.commit();
  expect(await idsIn(world)).toEqual([0, 1, 2]);
  expect(await world.findings()).toEqual([]);
  const entryOf = async (generation) =>
    (await traceOffset(world.pipeline, world.ports, { generation, topic: 'in', partition: 0 }, 1)).entry.position;
  expect([await entryOf('1'), await entryOf('1.1')]).toEqual([1, 2]);
  expect((await pipelineStatus(world.pipeline, world.ports)).chains).toMatchObject([
    { generation: '1.1', highWater: 1 },
  ]);
});

test('a log that replaces a lost one leaves out only what had landed, and not the offsets that Kafka reuses later', async () => {
  const world = new KafkaWorld(eventsPipeline());
  await world.add(withIds(0, 5));
  world.items.partitions = new Map();
  world.deploy();
  await world.recover('db.events');
  await world.readAgain();
  expect(await world.findings()).toEqual([]);
  world.kafka.truncate(3);
  await world.add(withIds(100, 102));
  expect(await idsIn(world)).toEqual([...range(0, 5), 100, 101]);
});

test("a log that replaces a lost one leaves out nothing for an earlier generation's sake", async () => {
  const world = new KafkaWorld(eventsPipeline());
  world.kafka.recreate(2);
  await world.add(withIds(0, 10), { partition: 1 });
  world.kafka.recreate();
  world.deploy(raised());
  for (const from of [100, 110]) {
    await world.add(withIds(from, from + 5));
    world.items.partitions = new Map();
    world.deploy();
    await world.recover('db.events');
    world.kafka.produce(withIds(from + 5, from + 10), { partition: 1 });
    await world.readAgain();
  }
  expect(await idsIn(world)).toEqual([...range(0, 10), ...range(100, 120)]);
  expect(await world.findings()).toEqual([]);
});

test('a log that is restored to before a recreation commits neither topic again', async () => {
  const world = new KafkaWorld(eventsPipeline());
  for (const from of [0, 10, 20]) await world.add(withIds(from, from + 10));
  const backup = structuredClone(world.items.partitions);
  world.kafka.recreate();
  await world.add(withIds(100, 105));
  world.items.partitions = backup;
  world.deploy();
  await world.recover('db.events');
  world.kafka.produce(withIds(105, 140));
  await world.readAgain();
  expect(await idsIn(world)).toEqual([...range(0, 30), ...range(100, 140)]);
});

describe("a generation that holds some of the next topic's records", () => {
  const untimed = { timeOf: () => -1 };
  const inGeneration = (generation) => eventsPipeline({ source: { generation } });

  /** Offsets 5 to 7 of the second topic land unnoticed. `lost` is of the first, and was in no entry. */
  async function recreatedOnce(divertsLost = false) {
    const world = new KafkaWorld(eventsPipeline());
    await world.add(withIds(0, 4), untimed);
    const lost = world.kafka.produce(withIds(4, 6), untimed);
    if (divertsLost) await world.divert(lost);
    world.kafka.recreate();
    await world.land(world.kafka.produce(withIds(100, 108), untimed).slice(5));
    world.host.timeMs += 60_000;
    world.deploy(inGeneration(2));
    await world.replayFromKafka();
    return world;
  }

  test('is no reason to skip those of a third topic', async () => {
    const world = await recreatedOnce();
    await world.add(withIds(108, 109), untimed);
    await world.maintainAfter(30);
    world.kafka.recreate();
    world.kafka.produce(withIds(200, 209), untimed);
    world.deploy(inGeneration(3));
    expect(await world.replayFromKafka()).toMatchObject({ filled: 9, refused: [] });
    expect(await idsIn(world)).toEqual([...range(0, 4), ...range(100, 109), ...range(200, 209)]);
  });

  test('is no reason either if the next generation began before Kafka had shown it', async () => {
    const world = new KafkaWorld(eventsPipeline());
    await world.add(withIds(0, 4), untimed);
    world.kafka.recreate();
    await world.land(world.kafka.produce(withIds(100, 108), untimed).slice(5));
    world.deploy(inGeneration(2));
    await world.add(withIds(108, 109), untimed);
    world.host.timeMs += 60_000;
    await world.replayFromKafka();
    await world.maintainAfter(30);
    world.kafka.recreate();
    world.kafka.produce(withIds(200, 209), untimed);
    world.deploy(inGeneration(3));
    expect(await world.replayFromKafka()).toMatchObject({ filled: 9, refused: [] });
  });

  test('is remembered though the next topic has no record where the first began', async () => {
    const world = new KafkaWorld(eventsPipeline());
    await world.add(withIds(0, 1), untimed);
    world.kafka.recreate();
    world.kafka.skip(1);
    await world.add(withIds(100, 104), untimed);
    world.deploy(inGeneration(2));
    await world.replayFromKafka();
    await world.add(withIds(104, 105), untimed);
    world.kafka.truncate(4);
    await world.add(withIds(105, 106), untimed);
    await world.maintainAfter(30);
    world.kafka.truncate(3);
    await world.replayFromKafka();
    expect(await idsIn(world)).toEqual([0, ...range(100, 106)]);
  });

  test('is not doubted because a lost batch was replayed after it', async () => {
    const world = await recreatedOnce(true);
    await replayDiverted(world.ingester, { deadlineMs: Infinity });
    await world.maintainAfter(30);
    await world.readAgain(8);
    expect(await idsIn(world)).toEqual([...range(0, 6), ...range(100, 108)]);
  });
});

test('a generation that a lost batch began is not taken for a replaced topic', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const untimed = { timeOf: () => -1 };
  await world.divert(world.kafka.produce(withIds(0, 5), untimed));
  world.kafka.recreate();
  await world.add(withIds(100, 106), untimed);
  await replayDiverted(world.ingester, { deadlineMs: Infinity });
  await world.add(withIds(106, 110), untimed);
  await world.replayFromKafka();
  await world.add(withIds(110, 111), untimed);
  for (const days of [30, 30]) await world.maintainAfter(days);
  expect(await world.findings()).toEqual([]);
});

test('a hole gives way to later upserts that landed beyond the next hole', async () => {
  const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
  await world.add(versions('lost', 0, 1, 2));
  world.kafka.truncate(1);
  world.kafka.produce(versions('older', 1, 2));
  const { read } = world.kafka;
  // Ingest passes two more records over, and lands a third, once the survey has seen the log.
  world.kafka.read = async function* (...args) {
    world.kafka.read = read;
    await world.land(world.kafka.produce([...versions('passed', 7, 8), ...versions('newer', 1)]).slice(2));
    yield* read.apply(this, args);
  };
  await world.replayFromKafka();
  expect((await notesIn(world))[1]).toBe('newer');
});

test('a hole gives way to upserts of every generation that Kafka has after it', async () => {
  const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
  const untimed = { timeOf: () => -1 };
  await world.add(versions('former topic', 10, 11, 12, 13), untimed);
  world.kafka.recreate();
  const [, , third, , fifth] = world.kafka.produce(
    [...versions('older', 1, 2, 3, 4), ...versions('newer', 1)],
    untimed,
  );
  // The consumer reads on at its offset, and only then goes back a little.
  for (const record of [fifth, third]) await world.land([record]);
  await world.replayFromKafka();
  expect(await notesIn(world)).toMatchObject({ 1: 'newer', 2: 'older', 3: 'older', 4: 'older' });
});

test('a batch of the former topic that was diverted late is not taken for the new one', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const untimed = { timeOf: () => -1 };
  const former = world.kafka.produce(withIds(0, 3), untimed);
  await world.land(former);
  world.kafka.recreate();
  await world.add(withIds(100, 102), untimed);
  world.host.timeMs += 60_000;
  await world.divert(former);
  world.deploy(raised());
  await world.add(withIds(102, 103), untimed);
  await world.maintainAfter(30);
  await replayDiverted(world.ingester, { deadlineMs: Infinity });
  await world.commit();
  expect(await idsIn(world)).toEqual([...range(0, 3), ...range(100, 103)]);
});

test('a truncation just above the diverted records that began a partition is not taken for a new topic', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const untimed = { timeOf: () => -1 };
  await world.divert(world.kafka.produce(withIds(0, 3), untimed));
  await replayDiverted(world.ingester, { deadlineMs: Infinity });
  await world.add(withIds(3, 4), untimed);
  world.kafka.truncate(3);
  for (const id of [100, 101]) await world.add(withIds(id, id + 1), untimed);
  await world.maintainAfter(30);
  expect(await world.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
  world.deploy(raised());
  await world.replayFromKafka();
  expect(await idsIn(world)).toEqual([...range(0, 4), 100, 101]);
});

test('a hole gives way to later upserts of an entry whose end Kafka has lost', async () => {
  const world = new KafkaWorld(eventsPipeline({}, UPSERTS));
  const untimed = { timeOf: () => -1 };
  world.kafka.produce(versions('older', 1), untimed);
  await world.add([...versions('newer', 2, 1), ...versions('lost', 3)], untimed);
  world.kafka.truncate(3);
  await world.add(versions('in its place', 4), untimed);
  world.deploy(raised(UPSERTS));
  await world.replayFromKafka();
  expect((await notesIn(world))[1]).toBe('newer');
});
