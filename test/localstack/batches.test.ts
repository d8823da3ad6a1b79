import fc from 'fast-check';
import { expect, test } from 'vitest';
import { inRequests } from '../../lib/kafka/producer.ts';
import { batchesOf, MAX_EVENT_BYTES } from '../../localstack/poller/batches.ts';
import { eventText } from '../../localstack/poller/event.ts';

const record = (offset, more = {}) => ({
  topic: 'topic',
  partition: 0,
  offset,
  timestampMs: 1_700_000_000_000,
  key: null,
  value: Buffer.from('x'),
  headers: [],
  ...more,
});

/** The batches that come of these fetches, each with its time. A fetch that finds nothing waits all it may. */
async function cut(fetches, options) {
  let nowMs = 0;
  const remaining = [...fetches];
  const source = {
    async fetch(waitMs) {
      if (remaining[0].length === 0) nowMs += waitMs;
      return remaining.shift();
    },
    get isCaughtUp() {
      return remaining.length === 0;
    },
  };
  const defaults = { batchSize: 10_000, windowMs: 1200, untilCaughtUp: true, signal: new AbortController().signal };
  const batches = [];
  for await (const records of batchesOf(source, { ...defaults, nowMs: () => nowMs, ...options })) {
    if (records.length > 0) batches.push({ records, atMs: nowMs });
  }
  return batches;
}

test('a batch closes at its size, or a window after its first record', async () => {
  const fetches = [[], [0, 1, 2, 3].map((offset) => record(offset)), [], [record(4)], [], [], [], [record(5)]];
  const batches = await cut(fetches, { batchSize: 3 });
  expect(batches.map(({ records, atMs }) => [records.map(({ offset }) => offset), atMs])).toEqual([
    [[0, 1, 2], 500],
    [[3, 4], 1700],
    [[5], 2200],
  ]);
});

test('events stay within 6 MB and come near it, with every record once and in order', async () => {
  const shape = fc.record({
    valueBytes: fc.integer({ min: 500, max: 40_000 }),
    headerBytes: fc.nat(30),
    partitions: fc.integer({ min: 1, max: 300 }),
    topic: fc.constantFrom('t', 't'.repeat(249)),
  });
  const property = fc.asyncProperty(shape, async ({ valueBytes, headerBytes, partitions, topic }) => {
    const headers = [{ name: 'é\n', value: Buffer.alloc(headerBytes, 0x80) }];
    const shared = { topic, key: Buffer.alloc(7), value: Buffer.alloc(valueBytes), headers };
    const records = Array.from({ length: Math.ceil(5e6 / valueBytes) }, (_, index) =>
      record(2 ** 52 + index, { ...shared, partition: Math.floor(index / 20) % partitions }),
    );
    const batches = await cut([records]);
    const bytes = Buffer.byteLength(eventText({ bootstrapServers: 'b:1' }, batches[0].records));
    expect(bytes).toBeLessThanOrEqual(MAX_EVENT_BYTES);
    expect(bytes).toBeGreaterThan(0.9 * MAX_EVENT_BYTES);
    expect(batches.flatMap((batch) => batch.records.map(({ offset }) => offset))).toEqual(records.map((r) => r.offset));
  });
  await fc.assert(property, { seed: 1, numRuns: 8 });
});

test('a record too large for an event comes alone', async () => {
  const batches = await cut([[record(0), record(1, { value: Buffer.alloc(5e6) }), record(2)]]);
  expect(batches.map(({ records }) => records.length)).toEqual([1, 1, 1]);
});

test("the producer's requests stay under a broker's default limit, in order", () => {
  const messages = Array.from({ length: 25 }, (_, index) => record(index, { value: Buffer.alloc(100_000) }));
  const requests = [...inRequests(messages)];
  expect(requests.map(({ length }) => length)).toEqual([8, 8, 8, 1]);
  expect(requests.flat().map(({ offset }) => offset)).toEqual([...messages.keys()]);
});
