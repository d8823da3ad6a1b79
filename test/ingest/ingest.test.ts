import { json, table } from 'calve';
import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { recordsOfEvent } from '../../lib/source/event.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { eventOf, records, START_MS, World } from '../support/world.ts';

describe('redelivery', () => {
  test('batches cut in any way, in any order and at once, add each row once', async () => {
    const all = records(withIds(0, 30));
    const cuts = fc.array(fc.tuple(fc.nat(29), fc.integer({ min: 1, max: 12 })), { maxLength: 6 });
    const property = fc.asyncProperty(cuts, async (batches) => {
      const world = new World(eventsPipeline());
      const deliver = ([from, size]) => new Ingester(world.pipeline, world.ports).ingest(all.slice(from, from + size));
      await Promise.all(batches.map(deliver));
      await world.land(all);
      expect(await world.column('db.events', 'id')).toEqual(range(0, 30));
    });
    await fc.assert(property, { seed: 2, numRuns: 25 });
  });

  test('a repeat is counted and writes nothing', async () => {
    const world = new World(eventsPipeline());
    await world.land(records(withIds(0, 5)));
    const objects = world.store.objects.size;
    expect(await world.land(records(withIds(0, 5)))).toMatchObject({ read: 0, duplicates: 5, entries: 0 });
    expect(world.store.objects.size).toBe(objects);
  });

  test('an offset twice in one batch, out of order, lands once', async () => {
    const world = new World(eventsPipeline());
    const [a, b] = records(withIds(0, 2));
    expect(await world.land([b, a, b])).toMatchObject({ read: 2, duplicates: 1 });
  });

  test('records older than the retained log are skipped and counted', async () => {
    const world = new World(eventsPipeline());
    for (const from of [0, 5, 10]) await world.land(records(withIds(from, from + 5), { from }));
    await world.log.remove('1/in/0', await world.log.first('1/in/0', {}));
    expect(await world.land(records(withIds(0, 17)))).toMatchObject({ tooOld: 5, duplicates: 10, written: 2 });
    expect(await world.column('db.events', 'id')).toEqual(range(0, 17));
  });

  test('an attempt that slept for hours does not put its entry', async () => {
    const world = new World(eventsPipeline());
    await world.land(records(withIds(0, 1)));
    vi.spyOn(world.store, 'put').mockImplementationOnce(async () => void (world.host.timeMs += 48 * 3600_000));
    await world.land(records(withIds(1, 2), { from: 1 }));
    expect(await world.column('db.events', 'id')).toEqual([0, 1]);
  });
});

test('a raised generation leaves the other topics of the pipeline in theirs', async () => {
  const topics = ['in', 'other'];
  const untouched = records(withIds(50, 52), { topic: 'other' });
  const world = new World(eventsPipeline({ source: { topics } }));
  await world.land([...records(withIds(0, 2)), ...untouched]);
  world.deploy(eventsPipeline({ source: { topics, generation: { in: 2 } } }));
  await world.land([...records(withIds(100, 103), { timeMs: START_MS }), ...untouched]);
  expect(await world.column('db.events', 'id')).toEqual([0, 1, 50, 51, 100, 101, 102]);
  expect((await world.log.heads()).map(({ head }) => head.epochs.at(-1).generation)).toEqual(['2', '1']);
});

describe('records', () => {
  test('a null, missing or empty value is counted as a tombstone, and a key may be missing', async () => {
    const event = eventOf(records([{ id: 1 }, null, null, '']));
    event.records['in-0'][1].value = null;
    const world = new World(eventsPipeline());
    const report = await world.land(recordsOfEvent(JSON.parse(JSON.stringify(event))));
    expect(report).toMatchObject({ read: 4, written: 1, tombstones: 3, failed: 0 });
  });

  test('a bad record between two good ones gives two rows and an error row with its bytes', async () => {
    const world = new World(eventsPipeline());
    const report = await world.land(records([{ id: 1 }, { id: 'secret' }, { id: 3 }, Buffer.from([0xff, 0xfe, 0])]));
    expect(report).toMatchObject({ written: 2, failed: 2, rows: { 'db.events': 2, 'db.errors': 2 } });
    expect(await world.column('db.events', 'id')).toEqual([1, 3]);
    expect(await world.rows('db.errors')).toMatchObject([
      {
        error_id: '1:in:0:1',
        error_type: 'schema_error',
        error_message: expect.stringMatching(/^id: /),
        raw_payload: Buffer.from('{"id":"secret"}'),
      },
      { kafka_offset: 3n, error_type: 'deserialization_error', raw_payload: Buffer.from([0xff, 0xfe, 0]) },
    ]);
  });

  test('source columns hold the coordinates, key, headers and log position', async () => {
    const sourceColumns = {
      t: 'topic',
      p: 'partition',
      o: 'offset',
      at: 'timestamp',
      k: 'key',
      h: 'headers',
      n: 'logPosition',
    };
    const world = new World(eventsPipeline({}, { sourceColumns }));
    const headers = [
      { name: 'a', value: Buffer.from([200]) },
      { name: 'a', value: Buffer.from('x') },
    ];
    const batch = records([{ id: 1, o: 'not this' }], {
      from: 2 ** 40,
      partition: 7,
      timestampMs: 1500,
      key: Buffer.from('k'),
      headers,
    });
    await world.land(
      recordsOfEvent({ ...eventOf(batch), eventSource: 'aws:kafka', eventSourceArn: 'arn:aws:kafka:x' }),
    );
    expect(await world.rows('db.events')).toEqual([
      {
        id: 1,
        note: null,
        t: 'in',
        p: 7,
        o: 2n ** 40n,
        at: '1970-01-01T00:00:01.500000Z',
        k: Buffer.from('k'),
        h: headers,
        n: 1n,
      },
    ]);
  });

  test('topics and partitions of one event each get their own chain', async () => {
    const world = new World(eventsPipeline({ source: { topics: ['in', 'in-0'], decoder: json() } }));
    await world.land([
      ...records([{ id: 1 }]),
      ...records([{ id: 2 }], { partition: 1 }),
      ...records([{ id: 3 }], { topic: 'in-0' }),
    ]);
    expect(await world.column('db.events', 'id')).toEqual([1, 2, 3]);
  });

  test.each([
    [{ Records: [] }, /no "records" object/],
    [{ records: { a: {} } }, /records\["a"\] is not a list/],
    [
      { records: { a: [{ topic: 'a', partition: 0, offset: '1' }] } },
      /records\["a"\]\[0\] has no whole number.*"offset"/,
    ],
  ])('the event %j is refused', (event, message) => {
    expect(() => recordsOfEvent(event)).toThrow(message);
  });

  test('a backfill over years of days lands', async () => {
    const world = new World(eventsPipeline({}, { columns: { day: 'date' }, partitionBy: ['day(day)'] }));
    const days = range(0, 1100).map((day) => ({ day: new Date(day * 86_400_000).toISOString().slice(0, 10) }));
    expect(await world.land(records(days))).toMatchObject({ files: 1100, failed: 0 });
  });
});

describe('the output topic', () => {
  const copying = () =>
    eventsPipeline({ flow: (values) => values.toTopic('out').toTable(table('db.events', { columns: { id: 'int' } })) });

  test('gets the bytes unchanged, with the source in headers, and nothing that became an error row', async () => {
    const world = new World(copying());
    await world.land(records(['{ "id":  1 }', { id: 'x' }], { from: 41, key: Buffer.from('k') }));
    expect(world.produced).toMatchObject([{ topic: 'out', key: Buffer.from('k'), value: Buffer.from('{ "id":  1 }') }]);
    expect(world.produced[0].headers.map(({ name, value }) => `${name}=${value}`)).toEqual([
      'calve-source-topic=in',
      'calve-source-partition=0',
      'calve-source-offset=41',
    ]);
  });

  test('failing leaves the records uncovered, so the retry sends them', async () => {
    const world = new World(copying());
    vi.spyOn(world.ports.producer, 'send').mockRejectedValueOnce(new Error('no leader'));
    await expect(world.ingest(records([{ id: 1 }]))).rejects.toThrow('no leader');
    expect(await world.land(records([{ id: 1 }]))).toMatchObject({ produced: 1, written: 1 });
  });
});

describe('a catalog outage', () => {
  test('does not stop a cold start, nor the first error row', async () => {
    const world = new World(eventsPipeline());
    await world.land(records(withIds(0, 2)));
    const down = vi
      .spyOn(world.catalog, 'loadTable')
      .mockRejectedValue(new CatalogError('unknown', 'refused connection'));
    world.deploy();
    expect(await world.ingest(records([{ id: 2 }, 'bad'], { from: 2 }))).toMatchObject({
      written: 1,
      failed: 1,
      staleLayouts: 2,
    });
    down.mockRestore();
    await world.commit();
    expect(await world.column('db.events', 'id')).toEqual([0, 1, 2]);
    expect(await world.rows('db.errors')).toHaveLength(1);
  });

  test('fails the batch for a table never seen, rather than make error rows', async () => {
    const world = new World(eventsPipeline());
    vi.spyOn(world.catalog, 'loadTable').mockRejectedValue(new CatalogError('unknown', 'refused connection'));
    await expect(world.ingest(records([{ id: 1 }]))).rejects.toThrow('refused connection');
    expect(await world.log.head('1/in/0')).toBeUndefined();
  });
});
