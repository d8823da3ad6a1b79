import { definePipeline, json, table } from 'calve';
import { expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { range, withIds } from '../support/events-pipeline.ts';
import { DAY_MS, KafkaWorld } from '../support/kafka-world.ts';
import { duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { openCatalog } from './support/tables.ts';

function writing(namespace, names, columns = { id: 'int' }) {
  return definePipeline({
    name: 'p',
    source: { topics: ['in'], decoder: json() },
    flow: (values) => names.reduce((flow, name) => flow.toTable(table(`${namespace}.${name}`, { columns })), values),
    errors: { table: `${namespace}.errors` },
  });
}

/** The log and Kafka are in memory, and the tables in the stack. */
function lake(pipeline) {
  const world = new KafkaWorld(pipeline);
  Object.assign(world.host, { timeMs: Date.now(), randomBytes: systemHost.randomBytes });
  world.catalog = openCatalog();
  world.deploy();
  return world;
}

const idsIn = async (name) => (await pyiceberg.read(name)).map(({ id }) => id).sort((a, b) => a - b);

test('rows that wait while Spark replaces their table are read right, before and after compaction', async () => {
  const namespace = uniqueName('life');
  const name = `${namespace}.t`;
  const world = lake(writing(namespace, ['t'], { id: 'int', amount: 'decimal(10,2)', code: 'int' }));
  await world.add([{ id: 1, amount: '100.50', code: 7 }]);
  await world.stage([{ id: 2, amount: '200.50', code: 8 }]);
  await spark.sql(`CREATE OR REPLACE TABLE ${name} USING iceberg AS
    SELECT id, CAST(amount AS decimal(12,4)) AS amount, CAST(code AS string) AS code FROM ${name}`);
  await world.add([{ id: 3, amount: '300.50', code: 9 }]);

  const query = (from) => `SELECT CAST(amount AS string) AS amount, code FROM ${from} ORDER BY id`;
  const expected = [1, 2, 3].map((id) => ({ amount: `${id}00.5000`, code: String(6 + id) }));
  expect(await spark.sql(query(name))).toEqual(expected);
  expect((await world.maintain({ full: true })).tables.find(({ table }) => table === name).filesCompacted).toBe(2);
  expect(await spark.sql(query(name))).toEqual(expected);
  expect(await duckdb.sql(query(`lakehouse.${name}`))).toEqual(expected);
});

test('rows follow a table that is renamed, and go on into one that is upgraded to format 3', async () => {
  const namespace = uniqueName('life');
  const [a, b, c] = ['a', 'b', 'c'].map((name) => `${namespace}.${name}`);
  const world = lake(writing(namespace, ['a', 'c']));
  await world.add(withIds(0, 2));
  await world.stage(withIds(2, 3));
  await pyiceberg.run('catalog.rename_table(args["a"], args["b"])', { a, b });
  await spark.sql(`ALTER TABLE ${c} SET TBLPROPERTIES ('format-version' = '3')`);
  await spark.sql(`ALTER TABLE ${c} ADD COLUMN loose variant`);
  world.deploy();
  // With no table of that name, ingest writes with its own keys.
  world.ports.store = (await world.catalog.loadTable(b)).store;
  await world.stage(withIds(3, 4));
  expect(await world.failures()).toEqual({ [a]: expect.objectContaining({ stop: 'table-recreated' }) });

  world.deploy(writing(namespace, ['b', 'c']));
  await world.stage(withIds(4, 6));
  expect(await world.failures()).toEqual({});
  const inUpgraded = (await duckdb.sql(`SELECT id FROM lakehouse.${c} ORDER BY id`)).map(({ id }) => id);
  expect([await idsIn(b), inUpgraded]).toEqual([range(0, 6), range(0, 6)]);
  expect(await world.findings()).toEqual([]);
});

test('a waiting file that was swept from S3 is made again from Kafka', async () => {
  const namespace = uniqueName('life');
  const world = lake(writing(namespace, ['t']));
  world.host.timeMs -= 4 * DAY_MS;
  await world.stage(withIds(0, 5));
  world.host.timeMs += 4 * DAY_MS;
  const { store, metadata } = await world.catalog.loadTable(`${namespace}.t`);
  await store.delete((await Array.fromAsync(store.list(`${metadata.location}/data`))).map(({ location }) => location));
  expect(await world.failures()).toMatchObject({ [`${namespace}.t`]: { stop: 'file-lost' } });
  await world.replayFromKafka();
  expect(await idsIn(`${namespace}.t`)).toEqual(range(0, 5));
});
