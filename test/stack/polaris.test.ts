// What calve does about Polaris's ways: its privileges, names, folders and vended credentials.
import { table } from 'calve';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { recoverTable } from '../../lib/commit/recover.ts';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { notesPipeline, project } from '../cli/harness.ts';
import { eventsPipeline, withIds } from '../support/events-pipeline.ts';
import { eventOf, records, World } from '../support/world.ts';
import { callCatalog, createView, renameTable } from './support/catalog-calls.ts';
import { deploy } from './support/deploy.ts';
import { principalWith, pyiceberg, stack, uniqueName } from './support/index.ts';
import { openCatalog } from './support/tables.ts';

const VENDED = { credential: stack.POLARIS_VENDING_CREDENTIAL, vendedCredentials: true };

function pipelineFor(name, step = {}) {
  const events = table(name, { columns: { id: 'int', note: 'string' } });
  const errors = { table: name.replace(/\..*/, '.errors') };
  return eventsPipeline({ flow: (values) => values.toTable(events, step), errors });
}

/** The log is in memory, and the tables are on the stack. */
function worldOf(pipeline, access) {
  const world = new World(pipeline);
  world.host.timeMs = Date.now();
  world.catalog = openCatalog(access);
  onTestFinished(() => world.catalog.close());
  world.deploy();
  return world;
}

async function doctor(pipeline, credential = stack.POLARIS_CREDENTIAL) {
  const it = project({ 'pipeline.ts': pipeline });
  const { KAFKA_BOOTSTRAP_SERVERS, ...env } = { ...stack, POLARIS_CREDENTIAL: credential };
  const { checks } = JSON.parse((await it.calve(['doctor', it.path('pipeline.ts'), '--json'], { env })).stdout);
  return checks.filter(({ check }) => /^(table \S+\.|catalog)/.test(check));
}

const problemsIn = (checks) => checks.filter(({ mend }) => mend);
const declaring = (name, options = '') =>
  notesPipeline({ columns: `{ id: 'int', note: 'string' }, ${options}` }).replace('app.notes', name);

test('computed names of metadata tables and views become error rows, and doctor flags declared ones', async () => {
  const namespace = uniqueName('names');
  await callCatalog('namespaces', { namespace: [namespace] });
  await createView(namespace, 'report');
  const world = worldOf(pipelineFor(`${namespace}.events`, { name: ({ note }) => note }));
  const { rows } = await world.land(records(['history', 'Snapshots', 'report', 'good'].map((note) => ({ note }))));
  expect(rows).toEqual({ [`${namespace}.good`]: 1, [`${namespace}.errors`]: 3 });

  for (const name of [`${namespace}.Snapshots`, `${namespace}.report`]) {
    expect(problemsIn(await doctor(declaring(name)))).toMatchObject([{ check: `table ${name}`, status: 'failed' }]);
  }
});

describe('doctor', () => {
  const COMMITTING = ['TABLE_READ_PROPERTIES', 'TABLE_SET_PROPERTIES', 'TABLE_ADD_SNAPSHOT', 'TABLE_SET_SNAPSHOT_REF'];

  test('names each privilege that the pipeline needs and the principal lacks, and changes nothing', async () => {
    const name = `${uniqueName('privileges')}.notes`;
    const layout = `partitionBy: ['note'], upsertKey: ['id']`;
    const it = project({ 'pipeline.ts': declaring(name, layout) });
    const { KAFKA_BOOTSTRAP_SERVERS, ...env } = stack;
    await it.calve(['run', it.path('pipeline.ts'), '--input', '-'], { env, stdin: '{"id":1,"note":"a"}' });
    const version = async () => (await openCatalog().loadTable(name)).metadataLocation;
    const before = await version();
    const lacking = async (options, privileges) => {
      const problems = problemsIn(await doctor(declaring(name, options), await principalWith(privileges)));
      return problems
        .filter(({ check }) => check === `table ${name}`)
        .flatMap(({ status, mend }) => [status, ...mend.split(' on ')[0].match(/TABLE_\w+/g)]);
    };

    expect(await lacking('maintenance: false', COMMITTING.slice(0, 2))).toEqual(['failed', ...COMMITTING.slice(2)]);
    expect(await lacking('maintenance: false', COMMITTING)).toEqual([]);
    expect(await lacking(`${layout}, evolve: true`, COMMITTING)).toEqual([
      'failed',
      'TABLE_REMOVE_SNAPSHOTS',
      'TABLE_REMOVE_SNAPSHOT_REF',
      'TABLE_ADD_SCHEMA',
      'TABLE_SET_CURRENT_SCHEMA',
      'TABLE_ADD_PARTITION_SPEC',
    ]);
    expect(problemsIn(await doctor(declaring(name, `${layout}, evolve: true`)))).toEqual([]);
    expect(await version()).toBe(before);
  });

  test('says that it has not checked creation', async () => {
    const [, missing] = await doctor(declaring(`${uniqueName('missing')}.notes`), await principalWith(COMMITTING));
    expect(missing).toMatchObject({ status: 'ok', detail: expect.stringMatching(/does not check.*may create/) });
  });

  test('says how to mend a table whose newest metadata file is gone, and that loses no row', async () => {
    const name = `${uniqueName('lost')}.notes`;
    const world = worldOf(pipelineFor(name));
    await world.land(records(withIds(0, 2)));
    const { store, metadataLocation: surviving } = await world.catalog.loadTable(name);
    const commit = world.catalog.commit.bind(world.catalog);
    let missing;
    vi.spyOn(world.catalog, 'commit').mockImplementationOnce(async (...change) => {
      await store.delete([(missing = (await commit(...change)).metadataLocation)]);
      throw new CatalogError('unknown', 'HTTP 500');
    });
    await expect(world.land(records(withIds(2, 4), { from: 2 }))).rejects.toThrow('Location does not exist');
    await world.ingest(records(withIds(4, 6), { from: 4 }));

    expect(problemsIn(await doctor(declaring(name)))).toMatchObject([
      {
        check: `table ${name}`,
        detail: expect.stringContaining(missing),
        mend: expect.stringMatching(/copy the newest/),
      },
    ]);
    await store.put(missing, await store.get(surviving));
    await world.land([]);
    expect(await world.column(name, 'id')).toEqual([0, 1, 2, 3, 4, 5]);
  });
});

describe('after a rename, which leaves a table its folder', () => {
  async function renamedWhileRowsWait(access) {
    const namespace = uniqueName('renamed');
    const [before, after] = [`${namespace}.before`, `${namespace}.after`];
    const world = worldOf(pipelineFor(before), access);
    await world.land(records(withIds(0, 1)));
    await world.ingest(records(withIds(1, 2), { from: 1 }));
    await renameTable(namespace, 'before', 'after');
    const recover = (options) => recoverTable(world.pipeline, world.ports, { table: before, ...options });
    return { world, before, after, recover };
  }

  test('recover makes the table in another folder, and the waiting rows land in it', async () => {
    const { world, before, after, recover } = await renamedWhileRowsWait();
    await recover();
    world.deploy();
    await world.land(records(withIds(2, 3), { from: 2 }));
    expect([await world.column(after, 'id'), await world.column(before, 'id')]).toEqual([[0], [1, 2]]);
  });

  test('with vended keys, which would not reach the waiting rows from there, recover names a remedy that works', async () => {
    const { world, before, after, recover } = await renamedWhileRowsWait(VENDED);
    await expect(recover()).rejects.toThrow(/Deploy the pipeline with that table's new name/);
    expect(await world.catalog.loadTable(before)).toBeUndefined();
    world.deploy(pipelineFor(after));
    await world.land(records(withIds(2, 3), { from: 2 }));
    expect(await world.column(after, 'id')).toEqual([0, 1, 2]);
  });

  test('a new pipeline can use the former name', async () => {
    const { before, after } = await renamedWhileRowsWait();
    const world = worldOf(pipelineFor(before), VENDED);
    await world.land(records(withIds(7, 8)));
    expect([await world.column(after, 'id'), await world.column(before, 'id')]).toEqual([[0], [7]]);
  });
});

test('a deployed pipeline lands and maintains rows with vended credentials alone', async () => {
  const deployment = await deploy('test/stack/support/vended-pipeline.ts', {
    settings: { CATALOG_VENDED_CREDENTIALS: 'true' },
  });
  onTestFinished(deployment.close);
  await deployment.setSchedules('DISABLED');
  expect(JSON.stringify(deployment.template)).not.toMatch(/S3_ENDPOINT|S3_SECRET_ARN/);
  for (const id of [0, 1]) {
    await deployment.invoke('ingest', eventOf(records([{ id }], { topic: deployment.topic, from: id })));
    await deployment.invoke('commit');
  }
  await deployment.invoke('maintain');
  const name = `${deployment.namespace}.events`;
  expect((await pyiceberg.read(name)).map(({ id }) => id).sort()).toEqual([0, 1]);
  expect((await openCatalog().loadTable(name)).metadata.snapshots).toHaveLength(1);
});
