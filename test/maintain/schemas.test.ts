import { expect, test, vi } from 'vitest';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { records, World } from '../support/world.ts';

const maintain = (world, options) =>
  maintainPipeline(world.pipeline, world.ports, { deadlineMs: Infinity, ...options });
const metadataOf = async (world) => (await world.catalog.loadTable('db.events')).metadata;
const schemaIds = async (world) => (await metadataOf(world)).schemas.map((schema) => schema['schema-id']);
const removedBy = ({ tables }) => tables.find(({ table }) => table === 'db.events').schemasRemoved;

/** Each record adds a column, and so a schema. */
async function grown(from, until, world = new World(eventsPipeline({}, { evolve: true }))) {
  for (const id of range(from, until)) await world.ingest(records([{ id, [`k${id}`]: 1 }], { from: id }));
  return world;
}

test('unused schemas go, but not those of snapshots, of waiting files or of former names', async () => {
  const world = await grown(0, 2);
  await world.commit();
  await grown(2, 4, world);
  const metadata = await metadataOf(world);
  const schema = currentSchema(metadata);
  const fields = schema.fields.filter(({ name }) => name !== 'k0').with(1, { ...schema.fields[1], name: 'remark' });
  await world.catalog.commit('db.events', schemaChange(metadata, { ...schema, fields }));
  await grown(4, 20, world);

  expect(removedBy(await maintain(world, { dryRun: true }))).toBe(2);
  expect(await schemaIds(world)).toEqual(range(0, 22));
  await maintain(world);
  expect(await schemaIds(world)).toEqual(range(2, 22));
  await world.commit();
  expect(removedBy(await maintain(world))).toBe(8);
  expect(await schemaIds(world)).toEqual([2, 4, ...range(12, 22)]);

  world.deploy();
  await world.land(records([{ id: 20, note: 'kept', k0: 1 }], { from: 20 }));
  const rows = await world.rows('db.events');
  expect(rows).toHaveLength(21);
  expect(rows.find(({ id }) => id === 20).remark).toBe('kept');
  expect(rows[0]).not.toHaveProperty('k0');
});

test.each(['refused', 'unknown'])(
  'a catalog whose answer is %s is no failure, and is asked a day later',
  async (kind) => {
    const world = await grown(0, 12);
    await world.commit();
    const commit = world.catalog.commit.bind(world.catalog);
    const spy = vi.spyOn(world.catalog, 'commit').mockImplementation(async (name, change) => {
      if (change.updates[0].action === 'remove-schemas') throw new CatalogError(kind, 'Not here.');
      return commit(name, change);
    });
    expect(await maintain(world)).toMatchObject({ failures: [], skipped: [{ chore: 'removeSchemas' }] });
    spy.mockRestore();
    expect(removedBy(await maintain(world))).toBe(0);
    world.host.timeMs += 25 * 60 * 60 * 1000;
    expect(removedBy(await maintain(world))).toBe(3);
  },
);
