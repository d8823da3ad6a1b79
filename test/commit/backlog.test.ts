import { expect, test } from 'vitest';
import { takeBacklog } from '../../lib/commit/backlog.ts';
import { viewOf } from '../../lib/commit/log-view.ts';
import { intactStanding } from '../../lib/commit/proven-cursor.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

test('the cap on upsert keys holds however many partitions wait, and those that have waited longest go first', async () => {
  const world = new World(eventsPipeline({}, { upsertKey: ['id'] }));
  for (const partition of range(0, 40).reverse()) {
    await world.ingest(records([{ id: partition }], { partition }));
    world.host.timeMs += 1000;
  }
  // Each entry also deletes 9,999 keys.
  const detailsOf = world.log.detailsOf.bind(world.log);
  const deletes = Array(9999).fill(['["-1"]', 0, 0]);
  world.log.detailsOf = async (entry) => {
    const [write] = (await detailsOf(entry)).writes;
    return { writes: [{ ...write, upsert: { ...write.upsert, deletes } }] };
  };
  const view = await viewOf({ ...world.ports, pipeline: world.pipeline });
  const taken = await takeBacklog(view, intactStanding(view, await world.catalog.loadTable('db.events'), 'main'));
  expect(taken.map(({ chain }) => chain)).toEqual(
    range(15, 40)
      .reverse()
      .map((partition) => `1/in/${partition}`),
  );
  expect((await world.commit()).tables[0]).toMatchObject({ snapshots: 2, rows: 40 });
  expect(await world.column('db.events', 'id')).toEqual(range(0, 40));
});
