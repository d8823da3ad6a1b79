import { table } from 'calve';
import { describe, expect, test, vi } from 'vitest';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { replayDiverted, replayErrorRows } from '../../lib/ingest/replay.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { records, START_MS, World } from '../support/world.ts';

const CHAIN = '1/in/0';
const slice = (from, until) => records(withIds(from, until), { from });

async function replay(world, run = replayDiverted) {
  const report = await run(world.ingester, { deadlineMs: Infinity });
  await world.commit();
  return report;
}

describe('diverted batches', () => {
  test('fill the gaps they left, overlapping or not, and are then deleted', async () => {
    const world = new World(eventsPipeline());
    await world.land([...slice(0, 3), ...slice(9, 12)]);
    for (const batch of [slice(3, 7), slice(2, 9), slice(12, 14)]) await world.divert(batch);
    expect(await replay(world)).toMatchObject({ replayed: 3, refused: [], ingest: { written: 8 } });
    expect(await world.column('db.events', 'id')).toEqual(range(0, 14));
    expect(await replay(world)).toMatchObject({ replayed: 0 });
  });

  test('add nothing when the deletion failed and they are replayed again', async () => {
    const world = new World(eventsPipeline());
    await world.ingest([]);
    await world.divert(slice(0, 3));
    vi.spyOn(world.store, 'delete').mockRejectedValueOnce(new Error('SlowDown'));
    await replay(world);
    expect(await replay(world)).toMatchObject({ replayed: 1, ingest: { duplicates: 3 } });
    expect(await world.column('db.events', 'id')).toEqual([0, 1, 2]);
  });

  test('are refused and kept if older than the retained log, unreadable, or without records', async () => {
    const world = new World(eventsPipeline());
    for (const from of [0, 6]) await world.land(slice(from, from + 3));
    await world.log.remove(CHAIN, await world.log.first(CHAIN, {}));
    const old = await world.divert(slice(0, 3));
    await world.store.put('s3://own/aws/lambda/a', Buffer.from('{"payload":"{secret"}'));
    await world.store.put(
      's3://own/aws/lambda/b',
      Buffer.from('{"requestContext":{"condition":"MaximumPayloadSizeExceeded"}}'),
    );
    const { refused } = await replay(world);
    expect(Object.fromEntries(refused.map(({ source, reason }) => [source, reason]))).toEqual({
      [old]: expect.stringContaining('3 records are older than the retained log'),
      's3://own/aws/lambda/a': 'It is not the JSON that Lambda writes.',
      's3://own/aws/lambda/b': expect.stringContaining('MaximumPayloadSizeExceeded'),
    });
    expect(await world.store.stat(old)).toBeDefined();
  });

  test('land their other partitions when one partition is stopped, and are kept', async () => {
    const world = new World(eventsPipeline());
    await world.land(slice(0, 3));
    await world.land(records([null], { from: 3 }));
    await world.log.remove(CHAIN, await world.log.first(CHAIN, {}));
    world.host.timeMs += 60_000;
    const stopped = records(withIds(100, 103));
    const location = await world.divert([...stopped, ...records(withIds(3, 5), { partition: 1 })]);
    expect((await replay(world)).refused).toEqual([
      { source: location, reason: expect.stringContaining('deleted and created again') },
    ]);
    expect(await world.column('db.events', 'id')).toEqual(range(0, 5));
    expect(await world.store.stat(location)).toBeDefined();
  });

  test('of before and after a topic was recreated each go to their own generation', async () => {
    const world = new World(eventsPipeline());
    await world.land(slice(0, 3));
    await world.divert(slice(3, 5));
    const recreated = records(withIds(100, 108), { timeMs: START_MS });
    await world.divert(recreated.slice(0, 3));
    world.host.timeMs += 1000;
    world.deploy(eventsPipeline({ source: { generation: 2 } }));
    await world.land(recreated.slice(3, 6));
    world.host.timeMs += 1000;
    await world.divert(recreated.slice(5));
    expect(await replay(world)).toMatchObject({ replayed: 3 });
    expect(await world.column('db.events', 'id')).toEqual([...range(0, 5), ...range(100, 108)]);
  });

  test('wait for the next run when time is short', async () => {
    const world = new World(eventsPipeline());
    await world.divert(slice(0, 3));
    expect(await replayDiverted(world.ingester, { deadlineMs: START_MS })).toMatchObject({ replayed: 0, remaining: 1 });
  });
});

describe('error rows', () => {
  const events = table('db.events', { columns: { id: 'int', note: 'string' } });
  const refusing = (...bad) =>
    eventsPipeline({
      flow: (values) =>
        values
          .flatMap(({ ids }) => (bad.includes('all') ? null : ids))
          .map((id, { key }) => ({ id: bad.includes(id) ? 'bad' : id, note: key?.toString() }))
          .toTable(events),
    });

  test('land once the pipeline is fixed, each once, without their siblings', async () => {
    const world = new World(refusing(2, 3));
    await world.land(records([{ ids: [1, 2, 3] }, 'not JSON'], { key: Buffer.from('k') }));
    expect(await replay(world, replayErrorRows)).toMatchObject({ replayed: 0, stillFailing: 3 });

    world.deploy(refusing(3));
    expect(await replay(world, replayErrorRows)).toMatchObject({ replayed: 1, stillFailing: 2 });
    world.deploy(refusing());
    await Promise.all([1, 2, 3].map(() => replayErrorRows(new Ingester(world.pipeline, world.ports))));
    expect(await replay(world, replayErrorRows)).toMatchObject({ replayed: 0, alreadyReplayed: 2, stillFailing: 1 });
    expect(await world.column('db.events', 'id')).toEqual([1, 2, 3]);
    expect(await world.column('db.events', 'note')).toEqual(['k', 'k', 'k']);
    expect(await world.rows('db.errors')).toHaveLength(3);
  });

  test('that now fail in part leave new error rows, which can be replayed in turn', async () => {
    const world = new World(refusing('all'));
    await world.land(records([{ ids: [1, 2] }]));
    for (const next of [refusing(2), refusing(), refusing()]) {
      world.deploy(next);
      await replay(world, replayErrorRows);
    }
    expect(await world.column('db.errors', 'item_path')).toEqual(['', '1']);
    expect(await world.column('db.events', 'id')).toEqual([1, 2]);
  });

  test('of one large record do not each carry its payload, and all replay', async () => {
    const world = new World(refusing(...range(0, 20)));
    await world.land(records([{ ids: range(0, 20), padding: 'x'.repeat(600_000) }]));
    expect((await world.rows('db.errors')).filter((row) => row.raw_payload)).toHaveLength(2);
    world.deploy(refusing());
    await replay(world, replayErrorRows);
    expect(await world.column('db.events', 'id')).toEqual(range(0, 20));
  });

  test('are refused once the entry that replayed some of them is pruned', async () => {
    const world = new World(refusing(1));
    await world.land(records([{ ids: [1] }]));
    world.deploy(refusing());
    await replay(world, replayErrorRows);
    await world.land(records([{ ids: [2] }], { from: 1 }));
    for await (const entry of world.log.entries(CHAIN, { to: 2 })) await world.log.remove(CHAIN, entry);
    expect((await replay(world, replayErrorRows)).refused).toEqual([
      { source: CHAIN, reason: expect.stringContaining('could double') },
    ]);
    expect(await world.column('db.events', 'id')).toEqual([1, 2]);
  });
});
