// The postgres-mirror example, fed by real PostgreSQL through real Debezium.
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { debeziumUp } from '../../localstack/stack.ts';
import { BIN, project } from '../cli/harness.ts';
import { deploy } from './support/deploy.ts';
import { consumeAll, duckdb, pyiceberg, spark, stack, uniqueName } from './support/index.ts';
import { Shop } from './support/shop.ts';

const EXAMPLE = 'examples/postgres-mirror';
const PATIENTLY = { timeout: 300_000, interval: 1000 };

/** Of the database, its slot, the connector, the topics' prefix and the namespace. */
const name = uniqueName('shop');
const shop = new Shop(process.env.CALVE_SEED ?? 'shop');
const { dir, calve } = project();
const env = { ...stack, TOPIC_PREFIX: name, ICEBERG_NAMESPACE: name };
let source, running;

function psql(sql, database = name) {
  const args = ['--no-psqlrc', '--quiet', '--tuples-only', '--no-align', '--set=ON_ERROR_STOP=1', database];
  return execFileSync(source.CALVE_STACK_PSQL, args, { input: sql, env: source, encoding: 'utf8', maxBuffer: 2 ** 28 });
}

async function connector(method, path, body?) {
  const request = { method, headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) };
  const response = await fetch(`${source.CALVE_STACK_CONNECT_URL}/connectors/${name}${path}`, request);
  if (!response.ok) throw new Error(`Kafka Connect answered ${response.status}: ${await response.text()}`);
}

/** Debezium sends in the order of the commits, so a last row shows that it has sent the rest. */
async function untilSent(id) {
  psql(`INSERT INTO marks VALUES (${id})`);
  await vi.waitFor(async () => expect(await consumeAll(`${name}.public.marks`)).toHaveLength(id), PATIENTLY);
}

/** PostgreSQL's rows, and the query for the same in a namespace of the lake. */
function mirrorOf(table) {
  const { sql, order, rowOf } = shop.query(table);
  const select = (namespace) => `select * from ${namespace}.${table} order by ${order}`;
  return { expected: psql(sql).trim().split('\n').map(rowOf), select };
}

const snapshotCount = () => pyiceberg.run('result = len(load(args["table"]).snapshots())', { table: `${name}.orders` });

/** Statements flow all the while, and it dies right after it has committed to a table. */
async function runUntilKilled() {
  const before = await snapshotCount().catch(() => 0);
  const args = [BIN, 'run', `${EXAMPLE}/pipeline.ts`, '--brokers', '--dir', dir];
  running = spawn(process.execPath, args, { env: { ...process.env, ...env }, stdio: ['ignore', 'ignore', 'ignore'] });
  const exit = once(running, 'exit');
  let rounds = 0;
  await vi.waitFor(
    async () => {
      if (rounds++ < 20) psql(shop.statements(30));
      expect(await snapshotCount()).toBeGreaterThan(before);
    },
    { ...PATIENTLY, interval: 300 },
  );
  running.kill('SIGKILL');
  expect((await exit)[1]).toBe('SIGKILL');
  // So that the workload does not depend on how long that took.
  while (rounds++ < 20) psql(shop.statements(30));
}

beforeAll(async () => {
  source = await debeziumUp();
  psql(`CREATE DATABASE ${name}`, 'postgres');
  psql(`${shop.schema()} CREATE TABLE marks (id int PRIMARY KEY); ${shop.statements(300)}`);
  const config = {
    ...JSON.parse(readFileSync(`${EXAMPLE}/connector.json`, 'utf8')),
    'database.port': source.PGPORT,
    'database.dbname': name,
    'slot.name': name,
    'topic.prefix': name,
  };
  await vi.waitFor(() => connector('PUT', '/config', config), PATIENTLY);
  await untilSent(1);
});

afterAll(async () => {
  running?.kill('SIGKILL');
  if (!source) return;
  await connector('DELETE', '');
  await vi.waitFor(() => psql(`DROP DATABASE ${name} WITH (FORCE)`, 'postgres'), PATIENTLY);
});

test('each table equals PostgreSQL’s, though calve is killed twice on the way', async () => {
  await runUntilKilled();
  psql([shop.addColumn('orders', 'shipped', 'timestamptz'), shop.statements(200), 'TRUNCATE lines;'].join('\n'));
  await runUntilKilled();
  psql(shop.statements(200));
  await untilSent(2);
  vi.stubEnv('TOPIC_PREFIX', name);
  const last = await calve(['run', `${EXAMPLE}/pipeline.ts`, '--brokers', '--until-caught-up'], { env });
  expect(last).toMatchObject({ code: 0 });

  const events = (await consumeAll(`${name}.public.lines`)).flatMap(({ value }) =>
    value ? JSON.parse(value).payload : [],
  );
  const unchanged = events.filter(({ after }) => after?.body === '__debezium_unavailable_value');
  expect([events, unchanged].map((some) => [...new Set(some.map(({ op }) => op))].sort().join(''))).toEqual([
    'cdrtu',
    'cu',
  ]);

  for (const table of shop.names) {
    const { expected, select } = mirrorOf(table);
    expect(expected.length).toBeGreaterThan(10);
    expect(await duckdb.sql(select(`lakehouse.${name}`)), `${table} in DuckDB`).toEqual(expected);
    // Spark cannot open a table that has a column of type time.
    if (table !== 'shifts') expect(await spark.sql(select(name)), `${table} in Spark`).toEqual(expected);
  }
  expect(await calve(['audit', `${EXAMPLE}/pipeline.ts`], { env })).toMatchObject({ code: 0 });
  expect(await pyiceberg.read(`${name}.calve_errors`)).toEqual([]);
});

test('so it does when deployed in pull mode, which reads the same topics from their start', async () => {
  const deployment = await deploy(`${EXAMPLE}/pipeline.ts`, {
    topic: '',
    settings: { CALVE_KAFKA_MODE: 'pull' },
    environment: { TOPIC_PREFIX: name },
  });
  onTestFinished(deployment.close);
  await vi.waitFor(async () => {
    await deployment.invoke('ingest');
    await deployment.invoke('commit');
    for (const table of shop.names) {
      const { expected, select } = mirrorOf(table);
      expect(await duckdb.sql(select(`lakehouse.${deployment.namespace}`)), table).toEqual(expected);
    }
  }, PATIENTLY);
});
