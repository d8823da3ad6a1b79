import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { decodeStored } from '../../lib/log/codec.ts';
import { entriesCovering } from '../../lib/log/history.ts';
import { decodeOffsets, encodeOffsets } from '../../lib/log/offsets.ts';
import { fromStoredFile, toStoredFile } from '../../lib/log/stored-file.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

const CHAIN = '1/in/0';

test('any sequence of offsets comes back as it was', () => {
  const offsets = fc.array(fc.oneof(fc.nat(12), fc.maxSafeNat()));
  fc.assert(
    fc.property(offsets, (given) => void expect(decodeOffsets(encodeOffsets(given))).toEqual(given)),
    { seed: 1 },
  );
  expect(encodeOffsets(range(2 ** 40, 2 ** 40 + 10_000)).length).toBeLessThanOrEqual(12);
});

test('partition values that JSON lacks survive the log', () => {
  const partition = [NaN, -0, -Infinity, 2n ** 63n - 1n, Buffer.from([0, 255]), '', null, false];
  const columns = [{ fieldId: 1, lowerBound: Buffer.alloc(0), upperBound: Buffer.from([1]) }];
  const file = {
    content: 'data',
    format: 'PARQUET',
    path: 'p',
    specId: 0,
    recordCount: 1,
    sizeBytes: 1,
    partition,
    columns,
  };
  expect(fromStoredFile(JSON.parse(JSON.stringify(toStoredFile(file))))).toEqual(file);
});

test('a later format version is refused by name', () => {
  expect(() => decodeStored(gzipSync('{"version":3}'), 'The item')).toThrow(/The item has format version 3.*Upgrade/);
  const later = gzipSync('{"version":2,"needs":["shared-files","other-files"]}');
  expect(() => decodeStored(later, 'The item')).toThrow(/The item needs other-files.*Upgrade/);
});

test('an entry too large for an item keeps its files in the object store', async () => {
  const world = new World(eventsPipeline({}, { upsertKey: ['note'] }));
  await world.land(records(range(0, 1500).map((id) => ({ id, note: world.host.randomBytes(32).toString('hex') }))));
  expect((await world.log.head(CHAIN)).details).toMatch(/^s3:\/\/own\/log\/events\//);
  expect(await world.column('db.events', 'id')).toEqual(range(0, 1500));
});

test('a put whose reply is lost is recognised by its id', async () => {
  for (const lose of [() => false, () => Promise.reject(new Error('socket hang up'))]) {
    const world = new World(eventsPipeline());
    await world.land(records(withIds(0, 1)));
    const put = world.items.putIfAbsent.bind(world.items);
    vi.spyOn(world.items, 'putIfAbsent').mockImplementationOnce((...args) => put(...args).then(lose));
    expect(await world.land(records(withIds(1, 3), { from: 1 }))).toMatchObject({ written: 2, duplicates: 0 });
    expect(await world.column('db.events', 'id')).toEqual([0, 1, 2]);
  }
});

test('reading back starts at the entry that reaches the offset, in few reads', async () => {
  const world = new World(eventsPipeline({ flow: (values) => values.filter(() => false).toTopic('out') }));
  for (const from of range(0, 300)) await world.ingest(records(withIds(0, 2), { from: from * 2 }));
  const head = await world.log.head(CHAIN);
  const query = vi.spyOn(world.items, 'query');
  for (const offset of range(0, 600)) {
    query.mockClear();
    const { value } = await entriesCovering({ log: world.log, key: CHAIN, head }, 0, [offset, offset]).next();
    expect(value.position).toBe(Math.floor(offset / 2) + 1);
    expect(query.mock.calls.length).toBeLessThan(16);
  }
});

test('a hole far back is looked for only in the entries that filled holes', async () => {
  const world = new World(eventsPipeline({ flow: (values) => values.filter(() => false).toTopic('out') }));
  const at = (offset) => records(withIds(0, 1), { from: offset });
  for (const index of range(0, 1200)) {
    await world.ingest(at(index * 2));
    if (index === 600) await world.ingest(at(5));
  }
  const query = vi.spyOn(world.items, 'query');
  expect(await world.ingest([...at(3), ...at(5)])).toMatchObject({ read: 1, duplicates: 1 });
  expect(query.mock.calls.length).toBeLessThan(25);
});
