import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { definePipeline, json, table, TransientError } from '../../lib/index.ts';
import { replayDiverted } from '../../lib/ingest/replay.ts';
import { Puller } from '../../lib/pull/puller.ts';
import { parseTask } from '../../lib/pull/shares.ts';
import { waitingBatches } from '../../lib/source/diverted.ts';
import { range, withIds } from '../support/events-pipeline.ts';
import { KafkaWorld } from '../support/kafka-world.ts';
import { MemoryGroup } from '../support/memory-group.ts';

const MINUTE_MS = 60_000;
const events = table('db.events', { columns: { id: 'int' } });

class PullWorld extends KafkaWorld {
  group = new MemoryGroup(this.kafka);

  /** `step` sees each value, and may be asynchronous. */
  constructor({ partitions = 1, batchSize = 10_000, step = () => {} } = {}) {
    const flow = (values) => values.mapAsync(async (value) => (await step(value, this), value)).toTable(events);
    super(definePipeline({ name: 'p', source: { topics: ['in'], decoder: json(), batchSize }, flow }));
    this.kafka.recreate(partitions);
  }

  produce(partition, from, until) {
    this.kafka.produce(withIds(from, until), { partition, timeOf: () => this.host.timeMs });
  }

  /** From a cold start. */
  pull(options = {}, unattended = { diverts: true }) {
    const puller = new Puller(this.pipeline, this.ports, this.group, unattended);
    return puller.pull({ deadlineMs: this.host.timeMs + 50_000, ...options });
  }

  async ids() {
    await this.commit();
    return this.column('db.events', 'id');
  }
}

const never = () => new Promise(() => {});

test('a run stages what the topic holds, and stores where it got to', async () => {
  const world = new PullWorld({ partitions: 3 });
  world.produce(0, 0, 30);
  world.produce(2, 30, 35);
  world.kafka.skip(4, 2);
  const staged = [];
  await world.pull({ onStaged: ({ read, files }) => staged.push({ read, files }) });
  expect(staged).toEqual([{ read: 35, files: 1 }]);
  expect(world.group.offsets).toEqual([30, 0, 9]);
  expect(await world.ids()).toEqual(range(0, 35));
  expect(await world.findings()).toEqual([]);
});

test('on an idle topic a run touches neither log nor store, and keeps the group alive', async () => {
  const world = new PullWorld({ partitions: 2 });
  const calls = [vi.spyOn(world.items, 'query'), vi.spyOn(world.store, 'put'), vi.spyOn(world.group, 'fetch')];
  await world.pull();
  expect([calls.flatMap((spy) => spy.mock.calls), world.group.offsets]).toEqual([[], [0, 0]]);
});

test('batches keep to a size that was asked for, and a long backlog holds back no short one', async () => {
  const world = new PullWorld({ partitions: 3, batchSize: 10, step: (_, { host }) => (host.timeMs += 500) });
  world.produce(0, 0, 45);
  world.produce(1, 45, 70);
  world.produce(2, 70, 73);
  const batches = [];
  await world.pull({ onFetched: (records) => batches.push(records.map(({ partition }) => partition).join('')) });
  expect(batches[0]).toBe('2221111111');
  expect(batches.slice(1, 3).join('')).toContain('0');
  expect(Math.max(...batches.map(({ length }) => length))).toBe(10);
  expect(await world.ids()).toEqual(range(0, 73));
});

test("batches grow past the mapping's size while steps are quick, up to a bound in bytes", async () => {
  const world = new PullWorld();
  world.group.recordsPerFetch = 40_000;
  world.kafka.produce(range(0, 40_000).map((id) => ({ id, padding: 'x'.repeat(190) })));
  const sizes = [];
  await world.pull({ onFetched: ({ length }) => sizes.push(length) });
  expect(sizes).toEqual([10_000, expect.toSatisfy((size) => size > 19_000 && size < 21_000), expect.any(Number)]);
});

test('batch after batch goes into one file and one entry a partition, until the file is large', async () => {
  const world = new PullWorld({ partitions: 2, batchSize: 100 });
  world.produce(0, 0, 1500);
  world.produce(1, 1500, 3000);
  const staged = [];
  const puller = new Puller(world.pipeline, world.ports, world.group, { diverts: true }, { sliceBytes: 250_000 });
  await puller.pull({ deadlineMs: Infinity, onStaged: (report) => staged.push(report) });
  expect(staged.length).toBe(2);
  expect(staged[0]).toMatchObject({ read: expect.toSatisfy((read) => read > 1500), files: 1, entries: 2 });
  expect(await world.ids()).toEqual(range(0, 3000));
  expect(await world.findings()).toEqual([]);
});

test('a run that loses a position to a rival reads those records again, and skips what the rival logged', async () => {
  const step = async ({ id }, world) => {
    if (id === 25 && !world.hasRivalRun)
      [world.hasRivalRun] = [true, await world.ingest(world.kafka.partitions[0].records.slice(0, 12))];
  };
  const world = new PullWorld({ partitions: 2, batchSize: 10, step });
  world.produce(0, 0, 30);
  world.produce(1, 30, 65);
  const staged = [];
  const { failures } = await world.pull({ onStaged: ({ read, duplicates }) => staged.push({ read, duplicates }) });
  expect([failures, world.group.offsets]).toEqual([[], [30, 35]]);
  expect(staged[0]).toEqual({ read: 35, duplicates: 0 });
  expect(staged.reduce((sum, { duplicates }) => sum + duplicates, 0)).toBe(12);
  expect(await world.ids()).toEqual(range(0, 65));
  expect(await world.findings()).toEqual([]);
});

test('offsets that retention took first are reported, and the rest are read', async () => {
  const world = new PullWorld();
  world.produce(0, 0, 5);
  await world.pull();
  world.produce(0, 5, 20);
  world.kafka.deleteBefore(12);
  const onLocated = vi.fn();
  await world.pull({ onLocated });
  expect(onLocated).toHaveBeenCalledWith([expect.objectContaining({ next: 12, end: 20, expired: 7 })]);
  expect(await world.ids()).toEqual([...range(0, 5), ...range(12, 20)]);
});

describe('under load', () => {
  function loaded() {
    const world = new PullWorld({ partitions: 4, batchSize: 10, step: (_, { host }) => (host.timeMs += 200) });
    for (const partition of range(0, 4)) world.produce(partition, partition * 150, (partition + 1) * 150);
    return world;
  }

  test('a run hands whole partitions to others, and all are read in its time', async () => {
    const world = loaded();
    const tasks = [];
    const startMs = world.host.timeMs;
    await world.pull({ dispatch: async (task) => void tasks.push(parseTask(JSON.parse(JSON.stringify(task)))) });
    expect(tasks.map(({ positions }) => positions.length)).toEqual([1, 1, 1]);
    for (const task of tasks) {
      world.host.timeMs = startMs + 3000;
      await world.pull(task);
    }
    expect(world.group.offsets).toEqual([150, 150, 150, 150]);
    expect(await world.ids()).toEqual(range(0, 600));
  });

  test('a run that cannot dispatch says so, stops in time, and the next goes on', async () => {
    const world = loaded();
    const startMs = world.host.timeMs;
    const { failures } = await world.pull({ dispatch: () => Promise.reject(new Error('Throttled')) });
    expect([failures[0].message, world.host.timeMs - startMs]).toEqual(['Throttled', 50_000]);
    for (let run = 0; run < 2; run++) await world.pull();
    expect(await world.ids()).toEqual(range(0, 600));
  });

  test('a task from another version is refused', () => {
    expect(() => parseTask({ version: 2, positions: [], deadlineMs: 0 })).toThrow('not one that this version');
  });
});

describe('a batch that does not end', () => {
  /** To the log, a run that hangs with no timer left is one that has died. */
  async function runUntilDead(world, unattended) {
    world.host.timeMs += MINUTE_MS;
    world.host.repeat = () => () => {};
    world.death = Promise.withResolvers();
    return Promise.race([world.pull({}, unattended), world.death.promise]);
  }

  function deadly() {
    const step = ({ id }, world) => id === 13 && !world.isMended && (world.death.resolve(), never());
    const world = new PullWorld({ partitions: 2, batchSize: 10, step });
    world.produce(0, 0, 25);
    return world;
  }

  test('is left alone while its run is at work, and other partitions are read', async () => {
    const world = deadly();
    await runUntilDead(world);
    world.produce(1, 100, 103);
    await world.pull();
    expect(world.group.offsets).toEqual([undefined, 3]);
  });

  test('is diverted after three deaths, so that its partition goes on, and is replayed from the bucket', async () => {
    const world = deadly();
    // The first death is that of all the batches which were to be logged together.
    for (let run = 0; run < 1 + 3; run++) expect(await runUntilDead(world)).toBeUndefined();
    expect(await runUntilDead(world)).toMatchObject({ divertedRecords: 10, failures: [] });
    expect(await world.ids()).toEqual([...range(0, 10), ...range(20, 25)]);
    world.isMended = true;
    await replayDiverted(world.ingester, { deadlineMs: Infinity });
    expect(await world.ids()).toEqual(range(0, 25));
    expect(await world.findings()).toEqual([]);
  });

  test('stays in Kafka if diverting is off', async () => {
    const world = deadly();
    for (let run = 0; run < 5; run++) expect(await runUntilDead(world, { diverts: false })).toBeUndefined();
    expect([world.group.offsets[0], (await waitingBatches(world.ports)).batches]).toEqual([10, 0]);
  });
});

test.each([
  ['a step waits for a service', (world) => (world.isDown = true), 3],
  ['the store is down', (world) => vi.spyOn(world.store, 'put').mockRejectedValue(new Error('Down')), 0],
])('while %s, records stay in Kafka for as long as it takes', async (_, bringDown, otherOffset) => {
  const step = ({ id }, { isDown }) => {
    if (isDown && id === 5) throw new TransientError('Down');
  };
  const world = new PullWorld({ partitions: 2, step });
  world.produce(0, 0, 2);
  await world.pull();
  world.produce(0, 2, 10);
  world.produce(1, 10, 13);
  bringDown(world);
  for (let run = 0; run < 6; run++) expect((await world.pull()).failures).not.toEqual([]);
  expect(world.group.offsets).toEqual([2, otherOffset]);
  world.isDown = false;
  vi.restoreAllMocks();
  expect(await world.pull()).toMatchObject({ failures: [], divertedRecords: 0 });
  expect(await world.ids()).toEqual(range(0, 13));
});

test('each record lands once, however runs overlap, die, and store their offsets late', async () => {
  const run = fc.record({
    produced: fc.array(fc.nat(9), { minLength: 3, maxLength: 3 }),
    diesAt: fc.nat(40),
    turns: fc.nat(12),
    pauseMs: fc.constantFrom(0, MINUTE_MS),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(run, { minLength: 3, maxLength: 8 }),
      fc.integer({ min: 2, max: 12 }),
      async (runs, batchSize) => {
        const world = new PullWorld({ partitions: 3, batchSize });
        world.host.repeat = () => () => {};
        let count = 0;
        const ends = [];
        for (const { produced, diesAt, turns, pauseMs } of runs) {
          produced.forEach((more, partition) => world.produce(partition, count, (count += more)));
          const death = Promise.withResolvers();
          let calls = 0;
          const mortal = (port) =>
            new Proxy(port, {
              get: (target, name) =>
                target[name]?.constructor?.name !== 'AsyncFunction'
                  ? (target[name]?.bind?.(target) ?? target[name])
                  : async (...args) => {
                      await setImmediate();
                      const result = await target[name](...args);
                      return calls++ < diesAt ? result : (death.resolve(), never());
                    },
            });
          const ports = { ...world.ports, log: mortal(world.log) };
          const puller = new Puller(world.pipeline, ports, mortal(world.group), { diverts: true });
          ends.push(Promise.race([puller.pull({ deadlineMs: Infinity }), death.promise]));
          for (let turn = 0; turn < turns; turn++) await setImmediate();
          world.host.timeMs += pauseMs;
        }
        await Promise.all(ends);
        world.host.timeMs += MINUTE_MS;
        expect((await world.pull()).failures).toEqual([]);
        await replayDiverted(world.ingester, { deadlineMs: Infinity });
        if (count > 0) expect(await world.ids()).toEqual(range(0, count));
        expect(await world.findings()).toEqual([]);
      },
    ),
    { seed: 5, numRuns: 60 },
  );
});
