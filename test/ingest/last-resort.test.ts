import { table, TransientError } from 'calve';
import { describe, expect, test, vi } from 'vitest';
import { replayDiverted } from '../../lib/ingest/replay.ts';
import { KafkaError } from '../../lib/kafka/errors.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { KafkaWorld } from '../support/kafka-world.ts';

const events = table('db.events', { columns: { id: 'int' } });

/** `isDeadly` says which values end the process. What is left of it then writes nothing more to the log. */
function worldWith({ isDeadly = () => false, step = (value) => value } = {}) {
  let isDead = false;
  const deadly = (value) => {
    if (isDeadly(value)) isDead = true;
    if (isDead) throw new TransientError('The process is dead');
    return step(value);
  };
  const world = new KafkaWorld(eventsPipeline({ flow: (values) => values.map(deadly).toTopic('out').toTable(events) }));
  for (const method of ['put', 'putIfAbsent']) {
    const write = world.items[method].bind(world.items);
    world.items[method] = (...item) => (isDead ? Promise.reject(new Error('The process is dead')) : write(...item));
  }
  /** Runs the schedule until no batch is left, and gives how many minutes that took. */
  world.replayFor = async (minutes) => {
    for (let minute = 1; minute <= minutes; minute++) {
      world.host.timeMs += 60_000;
      world.lastReport = await replayDiverted(world.ingester, { deadlineMs: Infinity });
      isDead = false;
      if (world.lastReport.refused.length + world.lastReport.remaining === 0) return world.commit().then(() => minute);
    }
    await world.commit();
  };
  return world;
}

const errorsIn = async (world) =>
  (await world.rows('db.errors')).map(({ kafka_offset, error_message }) => [Number(kafka_offset), error_message]);

describe('a diverted batch', () => {
  test('with records that end the process is split until they stand alone, as error rows with their bytes', async () => {
    const world = worldWith({ isDeadly: ({ id }) => id === 0 || id === 137 });
    await world.divert(world.kafka.produce(withIds(0, 200)));
    expect(await world.replayFor(20)).toBeLessThanOrEqual(13);
    expect(await world.column('db.events', 'id')).toEqual(range(1, 200).filter((id) => id !== 137));
    expect((await errorsIn(world)).sort()).toEqual(
      [0, 137].map((offset) => [offset, expect.stringMatching(/alone: it ended the process/)]),
    );
    expect((await world.column('db.errors', 'raw_payload')).map(String)).toEqual(['{"id":0}', '{"id":137}']);
    expect(await world.findings()).toEqual([]);
    expect(world.items.partitions.get('events#replays').size).toBe(0);
  });

  test('with a message that the brokers will never take loses only that to the error table', async () => {
    const world = worldWith();
    vi.spyOn(world.ports.producer, 'send').mockImplementation(async (messages) => {
      const tooLarge = Object.assign(new Error('The message is too large'), { apiId: 'MESSAGE_TOO_LARGE' });
      if (messages.some(({ value }) => String(value) === '{"id":41}'))
        throw new KafkaError('Cannot write to out', tooLarge);
    });
    await world.divert(world.kafka.produce(withIds(0, 100)));
    expect(await world.replayFor(20)).toBe(4);
    expect(world.lastReport.isolated).toBe(1);
    expect(await errorsIn(world)).toEqual([[41, expect.stringContaining('The message is too large')]]);
    expect(await world.rows('db.events')).toHaveLength(99);
  });

  test('of one such record goes the same way once later records have landed', async () => {
    const world = worldWith({ isDeadly: ({ id }) => id === 0 });
    await world.divert(world.kafka.produce(withIds(0, 1)));
    expect(await world.replayFor(10)).toBeUndefined();
    await world.add(withIds(1, 2));
    expect(await world.replayFor(10)).toBe(4);
    expect(await errorsIn(world)).toHaveLength(1);
  });

  test('is left to the run that is at work on it', async () => {
    const world = worldWith();
    await world.divert(world.kafka.produce(withIds(0, 3)));
    const [sending, sent] = [Promise.withResolvers(), Promise.withResolvers()];
    vi.spyOn(world.ports.producer, 'send').mockImplementationOnce(() => (sending.resolve(), sent.promise));
    const first = replayDiverted(world.ingester, { deadlineMs: Infinity });
    await sending.promise;
    expect(await replayDiverted(world.ingester, { deadlineMs: Infinity })).toMatchObject({ replayed: 0, remaining: 1 });
    sent.resolve();
    expect(await first).toMatchObject({ replayed: 1 });
  });
});

describe('no record is blamed for', () => {
  async function expectAllLand(world, mend) {
    await world.ingest([]);
    await world.divert(world.kafka.produce(withIds(0, 6)));
    await world.divert(world.kafka.produce(withIds(6, 7)));
    expect(await world.replayFor(70)).toBeUndefined();
    mend();
    await world.replayFor(2);
    expect(await errorsIn(world)).toEqual([]);
    expect(await world.column('db.events', 'id')).toEqual(range(0, 7));
  }

  test.each([
    ['store', (world) => [world.store, 'put', (location) => location.includes('/data/')]],
    ['log', (world) => [world.items, 'putIfAbsent', () => true]],
    ['brokers', (world) => [world.ports.producer, 'send', () => true]],
  ])('an outage of the %s, however long', async (_, failing) => {
    const world = worldWith();
    const [port, method, isHit] = failing(world);
    const original = port[method].bind(port);
    let isDown = true;
    port[method] = (...args) =>
      isDown && isHit(...args) ? Promise.reject(new TypeError('fetch failed')) : original(...args);
    await expectAllLand(world, () => (isDown = false));
  });

  test('a service that only it needs', async () => {
    let isDown = true;
    const step = (value) => {
      if (isDown && value.id % 3 === 0) throw new TransientError('down');
      return value;
    };
    await expectAllLand(worldWith({ step }), () => (isDown = false));
  });

  test('a deployment in which every record ends the process', async () => {
    let isBroken = true;
    await expectAllLand(worldWith({ isDeadly: () => isBroken }), () => (isBroken = false));
  });

  test('a call that hangs until the invocation ends', async () => {
    vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
    const world = worldWith();
    const location = await world.divert(world.kafka.produce(withIds(0, 1)));
    const sending = Promise.withResolvers();
    vi.spyOn(world.ports.producer, 'send').mockImplementation(() => new Promise(sending.resolve));
    void replayDiverted(world.ingester, { deadlineMs: Infinity, endsAtMs: world.host.timeMs + 20_000 });
    await sending.promise;
    expect((await world.log.replayNote(location)).slices).toMatchObject([{ strikes: 1 }]);
    await vi.advanceTimersByTimeAsync(15_000);
    vi.useRealTimers();
    expect((await world.log.replayNote(location)).slices).toEqual([{ range: [0, 1] }]);
  });
});
