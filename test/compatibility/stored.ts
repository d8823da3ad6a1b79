// A pipeline and a history that use every stored format. When a format gets a new version, keep the old files and
// add one: `node --conditions=calve-source test/compatibility/stored.ts > test/compatibility/format-N.json.gz`.
import { gunzipSync, gzipSync } from 'node:zlib';
import { table } from 'calve';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { manualHost, records, World } from '../support/world.ts';

const appended = table('db.appended', { columns: { id: 'int', key: 'int' }, partitionBy: ['bucket(2, id)'] });
const upserted = table('db.upserted', { columns: { id: 'int', key: 'int' }, upsertKey: ['key'] });

/** Refuses the id `bad`, if one is given. */
export const pipeline = (bad) =>
  eventsPipeline({
    flow: (values) =>
      values
        .map((value) => (value.id === bad ? null : value))
        .toTable(appended)
        .toTable(upserted),
  });

export const messages = (from, until) =>
  records(
    range(from, until).map((id) => ({ id, key: id % 3 })),
    { from },
  );

/** Since format 2. Partition 1 holds no JSON. It was truncated, so that offset 1 has had two records. */
export const TRUNCATED = [records(['a', 'b'], { partition: 1 }), records(['c'], { partition: 1, from: 1 })];

/** Offsets 0 to 7 are committed and compacted, 1 by a replay of its error row. 10 and 11 wait. 8 and 9 were diverted. */
async function record() {
  const world = new World(pipeline(1));
  for (const from of [0, 2, 4, 6]) await world.land(messages(from, from + 2));
  world.deploy(pipeline());
  await replayErrorRows(world.ingester);
  for (const batch of TRUNCATED) await world.ingest(batch);
  await world.commit();
  await maintainPipeline(world.pipeline, world.ports, { deadlineMs: Infinity, full: true });
  await world.divert(messages(8, 10));
  await world.ingest(messages(10, 12));
  return saved(world);
}

/** Ids 0 to 11, which alternate between two partitions that each have their own keys. */
export const SHARED = [0, 1].flatMap((partition) =>
  records(
    range(0, 6).map((index) => ({ id: 2 * index + partition, key: (2 * index + partition) % 4 })),
    { partition },
  ),
);

/** With `shared-files` as its argument. Offsets 0 to 3 are committed and compacted, and the others wait. */
async function recordShared() {
  const world = new World(pipeline());
  for (const from of [0, 2]) await world.land(SHARED.filter(({ offset }) => offset >= from && offset < from + 2));
  await maintainPipeline(world.pipeline, world.ports, { deadlineMs: Infinity, full: true });
  await world.ingest(SHARED);
  return saved(world);
}

function saved(world) {
  const base64 = (bytes) => Buffer.from(bytes).toString('base64');
  const items = [...world.items.partitions].flatMap(([pk, partition]) =>
    [...partition].map(([sk, body]) => [pk, sk, base64(body)]),
  );
  const objects = [...world.store.objects].map(([location, { bytes }]) => [location, base64(bytes)]);
  return gzipSync(JSON.stringify({ items, objects }));
}

export async function restore(file) {
  const { items, objects } = JSON.parse(gunzipSync(file));
  const world = new World(pipeline());
  world.host.randomBytes = manualHost('after the upgrade').randomBytes;
  for (const [pk, sortKey, body] of items) await world.items.put(pk, { sortKey, body: Buffer.from(body, 'base64') });
  for (const [location, bytes] of objects) await world.store.put(location, Buffer.from(bytes, 'base64'));
  return world;
}

if (import.meta.main) process.stdout.write(await (process.argv[2] === 'shared-files' ? recordShared() : record()));
