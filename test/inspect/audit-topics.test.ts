import { expect, test, vi } from 'vitest';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { KafkaWorld } from '../support/kafka-world.ts';

const idsIn = (world) => world.column('db.events', 'id');

test('a dropped batch is a hole, which a replay fills once', async () => {
  const world = new KafkaWorld(eventsPipeline());
  await world.add(withIds(0, 10));
  world.kafka.produce(withIds(10, 30));
  await world.add(withIds(30, 35));
  world.kafka.produce(withIds(35, 40));
  expect(await world.audit()).toMatchObject({
    discrepancies: [
      { kind: 'hole', subject: 'in/0', message: expect.stringContaining('20 records, at offsets 10-29') },
    ],
    partitions: [{ landed: 15, missing: 20 }],
  });
  const reports = await Promise.all([world.replayFromKafka(), world.replayFromKafka()]);
  expect(reports[0].filled + reports[1].filled).toBe(20);
  expect(await world.replayFromKafka()).toEqual({ filled: 0, rebuilt: 0, refused: [] });
  expect(await idsIn(world)).toEqual(range(0, 35));
  expect(await world.findings()).toEqual([]);
});

test('offsets for which Kafka has no record are no holes, whether or not the log has them', async () => {
  const world = new KafkaWorld(eventsPipeline());
  await world.add(withIds(0, 10));
  world.kafka.skip(3);
  world.kafka.produce(withIds(10, 12));
  await world.add(withIds(12, 15));
  world.kafka.remove(({ offset }) => [4, 13, 14].includes(offset));
  world.kafka.deleteBefore(2);
  expect(await world.audit()).toMatchObject({ discrepancies: [], partitions: [{ landed: 10, missing: 0 }] });
});

test('records before the first that the pipeline read are holes only if it was to read from the start', async () => {
  const world = new KafkaWorld(eventsPipeline());
  world.kafka.produce(withIds(0, 4));
  await world.add(withIds(4, 6));
  expect(await world.audit({ readsFromStart: false })).toMatchObject({
    discrepancies: [],
    partitions: [{ earlier: 4 }],
  });
  expect(await world.replayFromKafka({ readsFromStart: false })).toMatchObject({ filled: 0 });
  expect(await world.replayFromKafka()).toMatchObject({ filled: 4 });
});

test('a new topic is not faulted for the records that ingest has yet to read', async () => {
  const world = new KafkaWorld(eventsPipeline());
  await world.add(withIds(0, 20));
  world.kafka.recreate();
  await world.add(withIds(100, 105));
  world.kafka.produce(withIds(105, 110));
  expect(await world.findings()).toEqual([]);
});

test('since goes by when records were read, and not by their timestamps', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const undated = { timeOf: () => -1 };
  const marks = [];
  for (const from of [0, 10, 20]) {
    world.kafka.produce(withIds(from, from + 5), undated);
    marks.push((world.host.timeMs += 1000));
    await world.add(withIds(from + 5, from + 10), undated);
  }
  const read = vi.spyOn(world.kafka, 'read');
  const missing = [];
  for (const sinceMs of [...marks, marks[2] + 1]) missing.push((await world.audit({ sinceMs })).partitions[0].missing);
  expect(missing).toEqual([15, 10, 5, 0]);
  expect(read.mock.calls.map(([, from]) => from)).toEqual([0, 10, 20, 30]);
});

test('records older than the log are counted, and never replayed', async () => {
  const world = new KafkaWorld(eventsPipeline());
  for (const from of [0, 5]) await world.add(withIds(from, from + 5));
  await world.maintainAfter(20);
  expect(await world.audit()).toMatchObject({ discrepancies: [], partitions: [{ landed: 5, tooOld: 5 }] });
  expect(await world.replayFromKafka()).toMatchObject({ filled: 0, refused: [] });
});

test('a recreated topic that no batch gave away is named, and its skipped records land after the remedy', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const undated = { timeOf: () => -1 };
  for (const from of [0, 10]) await world.add(withIds(from, from + 10), undated);
  await world.maintainAfter(20);
  world.kafka.recreate();
  world.kafka.skip(1);
  expect(await world.add(withIds(100, 105), undated)).toMatchObject({ tooOld: 5 });
  expect((await world.audit()).discrepancies).toMatchObject([
    { kind: 'stopped', message: expect.stringContaining('{ "in": 2 }') },
  ]);
  expect((await world.replayFromKafka()).refused).toHaveLength(1);

  world.deploy(eventsPipeline({ source: { generation: 2 } }));
  expect(await world.replayFromKafka()).toMatchObject({ filled: 5, refused: [] });
  await world.add(withIds(105, 125), undated);
  expect(await idsIn(world)).toEqual([...range(0, 20), ...range(100, 125)]);
  expect(await world.findings()).toEqual([]);
});

test('a truncation below the first live record asks for no new generation, which would change nothing', async () => {
  const world = new KafkaWorld(eventsPipeline());
  const undated = { timeOf: () => -1 };
  await world.ingester.ingest(world.kafka.produce(withIds(0, 5), undated), { divertedAtMs: world.host.timeMs });
  await world.add(withIds(5, 9), undated);
  world.kafka.truncate(2);
  world.kafka.produce(withIds(100, 107), undated);
  await world.add(withIds(107, 109), undated);
  expect(await world.replayFromKafka()).toMatchObject({ filled: 7 });
  await world.maintainAfter(20);
  expect(await world.findings()).toEqual([]);
  await world.readAgain();
  expect(await idsIn(world)).toEqual([...range(0, 9), ...range(100, 109)]);
});

test('a partition that cannot be read is a discrepancy, and the others are checked', async () => {
  const world = new KafkaWorld(eventsPipeline());
  world.kafka.recreate(2);
  for (const partition of [0, 1]) await world.add(withIds(0, 2), { partition });
  vi.spyOn(world.kafka, 'read').mockImplementationOnce(() => {
    throw new Error('no leader');
  });
  expect(await world.audit()).toMatchObject({
    discrepancies: [{ kind: 'unreadable', subject: 'in/0' }],
    partitions: [{ partition: 1, landed: 2 }],
  });
});
