// Other engines read the tables that evolve makes of random shapes and names.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { LIMITS } from '../../lib/limits.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { range } from '../support/events-pipeline.ts';
import { AWKWARD_NAMES, nestedWithLists, randomBatches, scalarsIn } from '../support/random-shapes.ts';
import { records, World } from '../support/world.ts';
import { duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { stack } from './support/stack.ts';
import { openCatalog } from './support/tables.ts';

const namespace = uniqueName('shapes');
const READERS = {
  DuckDB: (name) => duckdb.sql(`select * from lakehouse.${name}`),
  PyIceberg: (name) => pyiceberg.read(name),
  Spark: (name) => spark.sql(`select * from ${name}`),
};

/** The log is in memory. */
async function filled(name, batches, { commitsEach = true } = {}) {
  const target = table(name, { columns: { id: 'int' }, evolve: true, maintenance: { compact: false } });
  const source = { topics: ['in'], decoder: json() };
  const flow = (values) => values.toTable(target);
  const world = new World(
    definePipeline({ name: 'p', source, flow, errors: { table: `${namespace}.errors_of_${name.split('.')[1]}` } }),
  );
  Object.assign(world, { host: systemHost, catalog: openCatalog() }).deploy();
  let from = 0;
  for (const batch of [...batches, ['{"id":-1}']]) {
    await world[commitsEach ? 'land' : 'ingest'](records(batch, { from }));
    from += batch.length;
  }
  await world.commit();
  return world;
}

async function expectRead(world, name) {
  const summaryOf = (rows) => rows.map((row) => [row.id, scalarsIn(row)]).sort((a, b) => a[0] - b[0] || a[1] - b[1]);
  const own = summaryOf(await world.rows(name));
  expect(own[0]).toEqual([-1, 1]);
  for (const [engine, read] of Object.entries(READERS)) {
    expect.soft(await read(name).then(summaryOf, ({ message }) => message.slice(0, 600)), engine).toEqual(own);
  }
}

const withIds = (fields) => fields.map((field, id) => `{"id":${id},${field}}`);
const named = (wrap) => withIds(AWKWARD_NAMES.map((name) => wrap(`${JSON.stringify(name)}:1`)));
const keys = (count, value) => range(0, count).map((at) => `"k${at}":${value}`);
const SAMPLES = {
  names: [named((field) => field), named((field) => `"inner":[{${field}}]`)],
  deep: [withIds([`"deep":${nestedWithLists(LIMITS.columnDepth - 1, LIMITS.collectionDepth)}`])],
  sparse: [
    withIds([`"s":{${keys(120, 1)}},"l":[{${keys(20, 1)}}],"m":{${keys(300, '{"a":1,"b":2}')}}`]),
    withIds(['"s":{},"l":[{"k7":1},{}],"m":{"x":{"b":1}}']),
  ],
  ...Object.fromEntries(
    fc
      .sample(randomBatches, { seed: 11, numRuns: Number(process.env.CALVE_SHAPE_RUNS ?? 4) })
      .map((batches, at) => [`random${at}`, batches]),
  ),
};

test.each(Object.keys(SAMPLES))('the table %s is read whole', async (sample) => {
  const name = `${namespace}.${sample}`;
  await expectRead(await filled(name, SAMPLES[sample]), name);
});

test('a table is read after its unused schemas were removed', async () => {
  const name = `${namespace}.grown`;
  const batches = withIds(keys(12, 1)).map((record) => [record]);
  const world = await filled(name, batches, { commitsEach: false });
  const ports = { ...world.ports, catalog: openCatalog({ credential: stack.POLARIS_ADMIN_CREDENTIAL }) };
  const { failures, skipped } = await maintainPipeline(world.pipeline, ports, { deadlineMs: Infinity });
  expect([...failures, ...skipped]).toEqual([]);
  expect((await world.catalog.loadTable(name)).metadata.schemas).toHaveLength(10);
  await expectRead(world, name);
});
