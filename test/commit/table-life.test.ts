import { definePipeline, json, table } from 'calve';
import { describe, expect, test, vi } from 'vitest';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { recoverTable } from '../../lib/commit/recover.ts';
import { replayErrorRows } from '../../lib/ingest/replay.ts';
import { traceOffset } from '../../lib/inspect/offset-lineage.ts';
import { pipelineStatus } from '../../lib/inspect/status.ts';
import { AccessRefusedError } from '../../lib/storage/object-store.ts';
import { eventsPipeline, range, withIds } from '../support/events-pipeline.ts';
import { KafkaWorld } from '../support/kafka-world.ts';
import { NamingCatalog, retyped } from '../support/owner.ts';

const COLUMNS = { id: 'int', note: 'string' };

function writing(names, options = {}, prepare = (values) => values) {
  const tables = names.map((name) => table(name, { columns: COLUMNS, ...options }));
  return definePipeline({
    name: 'p',
    source: { topics: ['in'], decoder: json() },
    flow: (values) => tables.reduce((flow, each) => flow.toTable(each), prepare(values)),
    errors: { table: 'db.errors' },
  });
}

function worldOf(...definition) {
  const world = new KafkaWorld(writing(...definition));
  world.catalog = new NamingCatalog(world);
  world.deploy();
  return world;
}

const stopsOf = async (world) => Object.entries(await world.failures()).map(([name, { stop }]) => `${name} ${stop}`);
const byId = async (world, name) => (await world.rows(name)).sort((a, b) => a.id - b.id);
const upgrade = (world, name) => world.catalog.edit(name, () => ({ 'format-version': 4 }));

describe('a table that is replaced while files wait', () => {
  test.each([
    ['decimal(10,2)', '200.50', 'decimal(12,4)', '200.5000'],
    ['int', 200, 'string', '200'],
    ['int', 200, 'decimal(9,2)', '200.00'],
    ['string', '200', 'long', 200n],
    ['timestamp', '2025-01-15T01:02:03Z', 'timestamptz', '2025-01-15T01:02:03.000000Z'],
    [{ list: { struct: { 'a b': 'decimal(4,1)' } } }, [{ 'a b': '1.5' }], undefined, [{ 'a b': '1.500' }]],
  ])('gets their rows converted: %j %j', async (from, value, to, expected) => {
    const world = worldOf(['db.t'], { columns: { id: 'int', amount: from } });
    await world.add([{ id: 1, amount: value }]);
    await world.stage([{ id: 2, amount: value }]);
    const rescaled = (fields) => JSON.parse(JSON.stringify(fields).replace(/decimal\(4, ?1\)/, 'decimal(6,3)'));
    await world.catalog.replace('db.t', to ? retyped('amount', to) : rescaled);
    // Ingest has not seen the change yet.
    await world.add([{ id: 3, amount: value }]);
    await world.maintain({ full: true });
    expect(await byId(world, 'db.t')).toEqual([2, 3].map((id) => ({ id, amount: expected })));
  });

  test('gets them by name where a column has a new id, and without the partitions that it has lost', async () => {
    const world = worldOf(['db.t'], { columns: { ...COLUMNS, part: 'int' }, partitionBy: ['part'] });
    await world.stage([{ id: 1, note: 'kept', part: 7 }]);
    await world.catalog.replace('db.t', ([id, note], nextId) => [{ ...note, id: nextId }, id], {
      isUnpartitioned: true,
    });
    await world.commit();
    expect(await world.rows('db.t')).toEqual([{ id: 1, note: 'kept' }]);
    expect(await world.findings()).toEqual([]);
  });

  test('has its upsert keys converted too, deleted ones included', async () => {
    const columns = { id: 'decimal(5,1)', note: 'string' };
    const keyed = table('db.t', { columns, upsertKey: ['id'] });
    const world = worldOf(['db.t'], { columns });
    const flow = (values) => values.toTable(keyed, { deleteWhen: ({ note }) => note === 'gone' });
    world.deploy(definePipeline({ name: 'p', source: { topics: ['in'], decoder: json() }, flow }));
    await world.stage([1, 2, 3].map((id) => ({ id, note: 'old' })));
    await world.stage([{ id: 2, note: 'gone' }]);
    await world.catalog.replace('db.t', retyped('id', 'decimal(7,3)'));
    world.deploy();
    await world.add([{ id: 1, note: 'new' }]);
    expect(await byId(world, 'db.t')).toEqual([
      { id: '1.000', note: 'new' },
      { id: '3.000', note: 'old' },
    ]);
  });

  test('stops alone if they do not fit, and goes on once they do', async () => {
    const world = worldOf(['db.a', 'db.b']);
    await world.stage([{ id: 1, note: 'confidential' }]);
    await world.catalog.replace('db.b', retyped('note', 'int'));
    const failures = await world.failures();
    expect(failures).toEqual({
      'db.b': { stop: 'table-changed', message: expect.stringMatching(/do not fit: note: /) },
    });
    expect(failures['db.b'].message).not.toContain('confidential');
    expect((await pipelineStatus(world.pipeline, world.ports)).tables).toMatchObject([
      { failure: undefined },
      { failure: failures['db.b'] },
      {},
    ]);
    await world.catalog.replace('db.b', retyped('note', 'string'));
    expect(await stopsOf(world)).toEqual([]);
    expect(await world.rows('db.b')).toEqual(await world.rows('db.a'));
  });

  test('is not committed to by a run that checked the files before the replacement', async () => {
    const world = worldOf(['db.t'], { columns: { amount: 'decimal(10,2)' } });
    await world.stage([{ amount: '200.50' }]);
    const commit = world.catalog.commit.bind(world.catalog);
    vi.spyOn(world.catalog, 'commit').mockImplementationOnce(async (...request) => {
      await world.catalog.replace('db.t', retyped('amount', 'decimal(12,4)'));
      return commit(...request);
    });
    await world.commit();
    expect(await world.rows('db.t')).toEqual([{ amount: '200.5000' }]);
  });

  test("needs no copy for Iceberg's own evolution", async () => {
    const world = worldOf(['db.t']);
    await world.stage([{ id: 1, note: 'x' }]);
    await world.catalog.replace('db.t', ([id, note], nextId) => [
      { ...id, type: 'long' },
      { ...note, name: 'renamed' },
      { id: nextId, name: 'added', type: 'int', required: false },
    ]);
    await world.commit();
    expect(await world.rows('db.t')).toEqual([{ id: 1n, renamed: 'x', added: null }]);
    expect((await world.audit()).tables[1].stagedFiles).toEqual({ live: 1 });
  });
});

describe('a table that has left the pipeline and is dropped', () => {
  async function retired({ isWaiting }) {
    const world = worldOf(['db.a', 'db.b']);
    await world.add(withIds(0, 2));
    await (isWaiting ? world.stage(withIds(2, 4)) : world.add(withIds(2, 4)));
    world.deploy(writing(['db.a', 'db.c']));
    world.catalog.drop('db.b');
    await world.stage(withIds(4, 5));
    return world;
  }

  async function expectForgotten(world) {
    expect(await stopsOf(world)).toEqual([]);
    expect(await world.findings()).toEqual([]);
    expect((await pipelineStatus(world.pipeline, world.ports)).tables.map(({ table }) => table)).not.toContain('db.b');
    expect(await world.maintainAfter(20)).toMatchObject({ logEntriesPruned: 2, failures: [], skipped: [] });
    expect(await world.findings()).toEqual([]);
  }

  test('is forgotten if nothing waits', async () => {
    await expectForgotten(await retired({ isWaiting: false }));
  });

  test('is forgotten on command if rows wait', async () => {
    const world = await retired({ isWaiting: true });
    expect(await stopsOf(world)).toEqual(['db.b table-recreated']);
    await expect(world.recover('db.b')).rejects.toThrow(/--to TABLE.*--keep none/);
    await world.recover('db.b', { keep: 'none' });
    await expectForgotten(world);
  });

  test('can leave its waiting rows to another table, once', async () => {
    const world = await retired({ isWaiting: true });
    await world.commit();
    await world.recover('db.b', { to: 'db.c' });
    expect((await world.recover('db.b', { to: 'db.c' })).actions).toEqual([]);
    expect(await world.column('db.c', 'id')).toEqual([2, 3, 4]);
    await expectForgotten(world);
  });
});

describe('a renamed table', () => {
  test('gets the rows staged under its former name with no command, and can be renamed back', async () => {
    const world = worldOf(['db.a']);
    await world.add(withIds(0, 1));
    for (const [from, to, id] of [
      ['db.a', 'db.b', 1],
      ['db.b', 'db.c', 3],
      ['db.c', 'db.a', 5],
    ]) {
      world.catalog.rename(from, to);
      await world.stage(withIds(id, id + 1));
      expect(await stopsOf(world)).toEqual([`${from} table-recreated`]);
      world.deploy(writing([to]));
      expect(await stopsOf(world)).toEqual([]);
      expect(await world.column(to, 'id')).toEqual(range(0, id + 1));
      await world.add(withIds(id + 1, id + 2));
      expect(await world.findings()).toEqual([]);
      const lineage = await traceOffset(
        world.pipeline,
        world.ports,
        { generation: '1', topic: 'in', partition: 0 },
        id,
      );
      expect(lineage).toMatchObject({ outcome: 'committed', effects: [{ table: to }] });
    }
    expect(await world.maintainAfter(20)).toMatchObject({ logEntriesPruned: 6, failures: [] });
    expect(await world.column('db.a', 'id')).toEqual(range(0, 7));
  });

  test('keeps upserts in order while two deployments write under both names', async () => {
    const world = worldOf(['db.a'], { upsertKey: ['id'] });
    await world.add([{ id: 1, note: 'first' }]);
    const former = world.ingester;
    world.catalog.rename('db.a', 'db.b');
    world.deploy(writing(['db.b'], { upsertKey: ['id'] }));
    const diverted = world.kafka.produce([{ id: 3, note: 'stale' }]);
    await former.ingest(
      world.kafka.produce([
        { id: 1, note: 'stale' },
        { id: 3, note: 'last' },
      ]),
    );
    await world.stage([
      { id: 1, note: 'last' },
      { id: 2, note: 'stale' },
    ]);
    await former.ingest(world.kafka.produce([{ id: 2, note: 'last' }]));
    await world.land(diverted);
    expect(await world.column('db.b', 'note')).toEqual(['last', 'last', 'last']);
  });

  test('and a registered copy that the pipeline writes too each get their own rows', async () => {
    const world = worldOf(['db.a']);
    await world.add(withIds(0, 1));
    world.catalog.register('db.a', 'db.copy');
    world.deploy(writing(['db.a', 'db.copy']));
    for (const id of [1, 2]) await world.add(withIds(id, id + 1));
    for (const name of ['db.a', 'db.copy']) expect(await world.column(name, 'id')).toEqual([0, 1, 2]);
  });
});

describe('a table that cannot be written holds back no other', () => {
  const EVOLVING = { evolve: true };

  test('after an upgrade to format 4, and its rows can be moved to a new table', async () => {
    const world = worldOf(['db.a', 'db.b'], EVOLVING);
    await world.add(withIds(0, 2));
    await world.stage(withIds(2, 4));
    await upgrade(world, 'db.b');
    world.deploy();
    await world.stage([{ id: 4, 'new field': 1.5 }]);
    expect(await stopsOf(world)).toEqual(['db.b unsupported-format']);
    expect(await world.column('db.a', 'id')).toEqual(range(0, 5));

    await expect(world.recover('db.b', { to: 'db.a' })).rejects.toThrow(/still writes to db\.b/);
    world.deploy(writing(['db.a', 'db.b2'], EVOLVING));
    await world.stage(withIds(5, 6));
    await world.commit();
    await world.recover('db.b', { to: 'db.b2' });
    expect(await byId(world, 'db.b2')).toEqual((await byId(world, 'db.a')).slice(2));
    expect(await stopsOf(world)).toEqual([]);
    expect(await world.findings()).toEqual([]);
  });

  test('and the stop names the upgrade still, when the log has been pruned past its cursor', async () => {
    const world = worldOf(['db.a', 'db.b']);
    await world.add(withIds(0, 1));
    await world.stage(withIds(1, 2));
    await upgrade(world, 'db.b');
    const former = world.ingester;
    world.deploy(writing(['db.a']));
    await world.recover('db.b', { keep: 'none' });
    for (const id of [2, 3]) await world.add(withIds(id, id + 1));
    await world.maintainAfter(30);
    await former.ingest(world.kafka.produce(withIds(4, 5)));
    expect(await stopsOf(world)).toEqual(['db.b unsupported-format']);
  });

  test('and its moved upserts do not overwrite what the new table has since', async () => {
    const upserts = { upsertKey: ['id'] };
    const world = worldOf(['db.b'], upserts);
    await world.stage([
      { id: 1, note: 'stale' },
      { id: 2, note: 'only' },
    ]);
    await upgrade(world, 'db.b');
    world.deploy(writing(['db.b2'], upserts));
    await world.stage([{ id: 1, note: 'last' }]);
    await world.commit();
    await world.recover('db.b', { to: 'db.b2' });
    expect(await world.column('db.b2', 'note')).toEqual(['last', 'only']);
  });

  test('and rows that were moved to a table that stops too go on with its own', async () => {
    const world = worldOf(['db.b']);
    await world.add(withIds(0, 1));
    await world.stage(withIds(1, 2));
    await upgrade(world, 'db.b');
    world.deploy(writing(['db.b2']));
    await world.stage(withIds(2, 3));
    await recoverTable(world.pipeline, world.ports, { table: 'db.b', to: 'db.b2' });
    await upgrade(world, 'db.b2');
    world.deploy(writing(['db.b3']));
    await world.recover('db.b2', { to: 'db.b3' });
    expect(await world.column('db.b3', 'id')).toEqual([1, 2]);
    expect(await stopsOf(world)).toEqual([]);
  });

  test('and rows that are moved and then given up do not stop the new table', async () => {
    const world = worldOf(['db.b']);
    for (const id of [0, 1]) await world.stage(withIds(id, id + 1));
    await upgrade(world, 'db.b');
    world.deploy(writing(['db.b2']));
    await recoverTable(world.pipeline, world.ports, { table: 'db.b', to: 'db.b2' });
    await world.recover('db.b', { keep: 'none' });
    await world.maintainAfter(30);
    await world.add(withIds(2, 3));
    expect(await world.column('db.b2', 'id')).toEqual([2]);
    expect(await world.findings()).toEqual([]);
  });

  test('and they fill the columns that its partial updates left out, unless its row has gone', async () => {
    const upserts = { columns: { id: 'int', note: 'string', more: 'string' }, upsertKey: ['id'], partialUpdates: true };
    const world = worldOf(['db.b'], upserts);
    await world.stage([1, 2].map((id) => ({ id, note: 'stale', more: 'kept' })));
    await upgrade(world, 'db.b');
    world.deploy(writing(['db.b2'], upserts));
    await world.stage([{ id: 2, note: 'removed' }]);
    await world.commit();
    await world.catalog.replace('db.b2', (fields) => fields);
    await world.stage([{ id: 1, note: 'last' }]);
    await world.commit();
    await world.recover('db.b', { to: 'db.b2' });
    expect(await world.rows('db.b2')).toEqual([{ id: 1, note: 'last', more: 'kept' }]);
  });

  const withField = (field) => (metadata) => ({
    schemas: metadata.schemas.map((schema) => ({ ...schema, fields: [...schema.fields, field] })),
  });
  test.each([
    ['has a column of a type that calve lacks', withField({ id: 9, name: 'v', type: 'geometry', required: false })],
    [
      'asks for an unknown codec',
      ({ properties }) => ({ properties: { ...properties, 'write.parquet.compression-codec': 'lzo' } }),
    ],
    [
      'has an unknown transform',
      () => ({
        'partition-specs': [
          { 'spec-id': 0, fields: [{ 'source-id': 1, 'field-id': 1000, name: 'z', transform: 'zorder' }] },
        ],
      }),
    ],
    [
      'has lost its upsert key, and cannot be given it back',
      ({ schemas }) => ({
        'format-version': 4,
        schemas: schemas.map((schema) => ({ ...schema, fields: schema.fields.slice(1) })),
      }),
    ],
  ])('when it %s, and its rows land once that is undone', async (_, trouble) => {
    const world = worldOf(['db.a', 'db.b'], { ...EVOLVING, upsertKey: ['id'] });
    await world.add(withIds(0, 1));
    const { metadata } = await world.catalog.loadTable('db.b');
    await world.catalog.edit('db.b', (now) => ({ 'format-version': 3, ...trouble(now) }));
    world.deploy();
    await world.stage(withIds(1, 3));
    expect(Object.keys(await world.failures())).toEqual(['db.b']);
    await world.catalog.edit('db.b', () => metadata);
    await world.commit();
    for (const name of ['db.a', 'db.b']) expect(await world.column(name, 'id')).toEqual([0, 1, 2]);
  });

  test('when its folder refuses files, which wait in the bucket of the log for as long as that has their entry', async () => {
    const world = worldOf(['db.a', 'db.b'], { partitionBy: ['id'] });
    await world.add(withIds(0, 1));
    const put = world.store.put.bind(world.store);
    const refusing = vi.spyOn(world.store, 'put').mockImplementation(async (location, bytes) => {
      if (location.includes('/db/b/')) throw new AccessRefusedError('AccessDenied');
      return put(location, bytes);
    });
    await world.stage(withIds(1, 3));
    expect(await world.failures()).toEqual({ 'db.b': { message: 'AccessDenied' } });
    await world.maintainAfter(5, { sweep: true });
    refusing.mockRestore();
    await world.add(withIds(3, 4));
    for (const name of ['db.a', 'db.b']) expect(await world.column(name, 'id')).toEqual(range(0, 4));
    expect(await world.findings()).toEqual([]);
    await world.maintainAfter(20, { sweep: true });
    expect([...world.store.objects.keys()].filter((location) => location.startsWith('s3://own/'))).toEqual([]);
  });

  test('when the catalog refuses it a new column, whose values wait', async () => {
    const world = worldOf(['db.a', 'db.b'], EVOLVING);
    await world.add(withIds(0, 1));
    const commit = world.catalog.commit.bind(world.catalog);
    const refusing = vi.spyOn(world.catalog, 'commit').mockImplementation(async (name, change) => {
      if (name === 'db.b' && change.updates[0].schema) throw new CatalogError('refused', 'No privilege');
      return commit(name, change);
    });
    await world.stage([{ id: 1, extra: 'kept' }]);
    expect(await world.failures()).toEqual({ 'db.b': { message: 'No privilege' } });
    refusing.mockRestore();
    await world.commit();
    expect(await byId(world, 'db.b')).toEqual(await byId(world, 'db.a'));
    expect(await world.column('db.b', 'extra')).toContain('kept');
  });
});

describe('a cursor that is removed after the snapshots of calve have expired', () => {
  const PROPERTY = 'calve.cursor.p.main';

  async function buried(world, { snapshots = 1, isPurged = false } = {}) {
    for (let left = snapshots; left > 0; left--) {
      const change = await prepareSnapshot(await world.catalog.loadTable('db.t'), world.host, {
        branch: 'main',
        operation: 'append',
        add: [],
      });
      await world.catalog.commit('db.t', change);
    }
    const ids = (await world.catalog.loadTable('db.t')).metadata.snapshots
      .slice(0, -1)
      .map((each) => each['snapshot-id']);
    await world.catalog.update('db.t', { action: 'remove-snapshots', 'snapshot-ids': ids });
    await world.catalog.update('db.t', { action: 'remove-properties', removals: [PROPERTY] });
    if (isPurged) await world.catalog.edit('db.t', () => ({ 'metadata-log': [] }));
  }

  test.each([
    ['an older metadata file', false],
    ["the log's note and the table's files", true],
  ])('stops the table, and is restored from %s though the note is behind', async (_, isPurged) => {
    const world = worldOf(['db.t']);
    await world.add(withIds(0, 2));
    vi.spyOn(world.log, 'putCursorNote').mockRejectedValueOnce(new Error('throttled'));
    await world.add(withIds(2, 4));
    await buried(world, { isPurged });
    await world.stage(withIds(4, 6));
    expect(await stopsOf(world)).toEqual(['db.t log-mismatch']);
    expect(await world.findings()).toEqual(['stopped']);
    await world.recover('db.t');
    expect(await world.column('db.t', 'id')).toEqual(range(0, 6));
    expect(await world.findings()).toEqual([]);
  });

  test('stops a run that read the log before the commit whose cursor it was', async () => {
    const world = worldOf(['db.t']);
    await world.stage(withIds(0, 2));
    vi.spyOn(world.catalog, 'loadTable').mockImplementationOnce(async (name) => {
      await world.commit();
      await buried(world);
      return world.catalog.loadTable(name);
    });
    expect(await stopsOf(world)).toEqual(['db.t log-mismatch']);
    expect(await world.column('db.t', 'id')).toEqual([0, 1]);
  });

  test('or set back, stops it too', async () => {
    const world = worldOf(['db.t']);
    await world.add(withIds(0, 2));
    const earlier = (await world.catalog.loadTable('db.t')).metadata.properties[PROPERTY];
    await world.add(withIds(2, 4));
    await buried(world);
    await world.catalog.update('db.t', { action: 'set-properties', updates: { [PROPERTY]: earlier } });
    expect(await stopsOf(world)).toEqual(['db.t log-mismatch']);
    await world.recover('db.t');
    expect(await world.column('db.t', 'id')).toEqual(range(0, 4));
  });

  test('is no stop where the whole table went back, which gets its rows again', async () => {
    const world = worldOf(['db.t']);
    await world.ingest([]);
    const backups = [];
    for (const from of [0, 2]) {
      backups.push(await world.catalog.loadTable('db.t'));
      await world.add(withIds(from, from + 2));
    }
    for (const backup of backups.reverse()) {
      world.catalog.tables.set('db.t', backup);
      expect(await stopsOf(world)).toEqual([]);
      expect(await world.column('db.t', 'id')).toEqual(range(0, 4));
    }
  });
});

describe('a waiting file that something else has deleted', () => {
  async function sweep(world, pattern) {
    const swept = [...world.store.objects.keys()].findLast((location) => pattern.test(location));
    await world.store.delete([swept]);
  }
  const PARTITIONED = { partitionBy: ['note'] };
  const mixed = (from, until) => range(from, until).map((id) => ({ id, note: id % 2 === 0 ? 'even' : 'odd' }));

  test('stops its table with the offsets to read again, and a replay from Kafka makes its rows once', async () => {
    const world = worldOf(['db.a', 'db.b'], PARTITIONED, (values) => values.toTopic('out'));
    await world.add(mixed(0, 2));
    await world.stage(mixed(2, 8));
    await sweep(world, /db\/b\/data\/note=odd/);
    expect(await world.failures()).toEqual({
      'db.b': { stop: 'file-lost', message: expect.stringMatching(/offsets 3, 5, 7 of 1\/in\/0\. Run "calve replay/) },
    });
    expect(await world.column('db.b', 'id')).toEqual([0, 1]);
    expect(await world.findings()).toContain('missing-object');

    expect(await world.replayFromKafka()).toEqual({ filled: 0, rebuilt: 3, refused: [] });
    expect(await world.replayFromKafka()).toMatchObject({ rebuilt: 0 });
    for (const name of ['db.a', 'db.b']) expect(await world.column(name, 'id')).toEqual(range(0, 8));
    expect(world.produced).toHaveLength(8);
    expect(await world.findings()).toEqual([]);
  });

  test("does not double a record's rows in the files that are left", async () => {
    const world = worldOf(['db.t'], PARTITIONED, (values) => values.flatMap(({ id }) => mixed(2 * id, 2 * id + 2)));
    await world.stage(withIds(0, 3));
    await sweep(world, /note=even/);
    await world.replayFromKafka();
    expect(await world.column('db.t', 'id')).toEqual(range(0, 6));
    expect(await world.findings()).toEqual([]);
  });

  test('keeps its place among upserts', async () => {
    const world = worldOf(['db.t'], { upsertKey: ['id'] });
    await world.stage([
      { id: 1, note: 'stale' },
      { id: 2, note: 'stale' },
      { id: 2, note: 'last' },
    ]);
    await sweep(world, /db\/t\/data/);
    await world.stage([{ id: 1, note: 'last' }]);
    await world.replayFromKafka();
    expect(await world.column('db.t', 'note')).toEqual(['last', 'last']);
  });

  test('of error rows is made again, though the pipeline has been mended since', async () => {
    const world = worldOf(['db.t'], {}, (values) => values.map((value) => (value.id === 1 ? null : value)));
    await world.stage([{ id: 0 }, { id: 1 }, 'not JSON']);
    await sweep(world, /db\/errors\/data/);
    world.deploy(writing(['db.t']));
    await world.replayFromKafka();
    expect(await replayErrorRows(world.ingester)).toMatchObject({ replayed: 1, stillFailing: 1 });
    await world.commit();
    expect(await world.column('db.t', 'id')).toEqual([0, 1]);
  });

  test('is made again only from the very records, and the rest is given up only on command', async () => {
    const world = worldOf(['db.t']);
    await world.stage(withIds(0, 6));
    await sweep(world, /db\/t\/data/);
    world.kafka.deleteBefore(1);
    world.kafka.truncate(5);
    world.kafka.produce(withIds(100, 101));
    expect(await world.replayFromKafka()).toMatchObject({
      rebuilt: 4,
      refused: [{ reason: expect.stringMatching(/offsets 0, 5 .* Kafka no longer has them/) }],
    });
    expect((await world.failures())['db.t'].message).toMatch(/offsets 0, 5 of/);
    await world.recover('db.t', { giveUpLost: true });
    expect(await world.column('db.t', 'id')).toEqual([1, 2, 3, 4, 100]);
  });
});

test('a committer that finds files gone, which a rival has committed and compaction replaced, does not stop', async () => {
  const world = new KafkaWorld(eventsPipeline());
  await world.stage(withIds(0, 3));
  const { stat } = world.store;
  world.store.stat = async () => {
    world.store.stat = stat;
    await world.commit();
    return undefined;
  };
  expect(await world.failures()).toEqual({});
  expect(await world.column('db.events', 'id')).toEqual(range(0, 3));
});
