// Our catalog clients, stores and manifests, judged by a real catalog, a real S3 and other engines.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { randomId, systemHost as host } from '../../lib/host.ts';
import { DirectoryCatalog } from '../../lib/iceberg/catalog/directory.ts';
import { RestCatalog } from '../../lib/iceberg/catalog/rest.ts';
import { ensureUnpartitionedSpec, schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { liveEntries, readManifestList } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { writeEqualityDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { partitionIdentity } from '../../lib/spec/partition.ts';
import { branchHead, currentSchema, layoutOf, specOf } from '../../lib/spec/table.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { S3Store } from '../../lib/storage/s3.ts';
import { lakeWith, tableOf } from '../iceberg/transaction/fixtures.ts';
import { testStoreBehaviour } from '../storage/store-behaviour.ts';
import { duckdb, pyiceberg, spark, stack, uniqueName, WAREHOUSE_BUCKET } from './support/index.ts';

const store = new S3Store({
  endpoint: stack.S3_ENDPOINT,
  region: stack.CLIENT_REGION,
  credentials: { accessKeyId: stack.S3_ACCESS_KEY, secretAccessKey: stack.S3_SECRET_KEY },
});
afterAll(() => store.close());

function catalogAs(credential) {
  const auth = { type: 'oauth2', credential: async () => credential, scope: stack.POLARIS_SCOPE };
  return new RestCatalog({ uri: stack.POLARIS_URI, warehouse: stack.POLARIS_WAREHOUSE, host, store, auth });
}

const rest = catalogAs(stack.POLARIS_CREDENTIAL);
const namespace = uniqueName('catalog');
const BY_REGION = [{ id: 'long', region: 'string' }, [['region', 'region', 'identity']]];

const prepare = (table, plan) =>
  prepareSnapshot(table, host, { branch: 'main', operation: 'append', add: [], ...plan });
const headOf = (table) => branchHead(table.metadata, 'main');
const filesOf = async (table) => (await Array.fromAsync(liveEntries(table, headOf(table)))).map((entry) => entry.file);
const stage = async (table, rows) =>
  (await writeDataFiles(table.store, layoutOf(table.metadata), rows, randomId(host))).map(({ file }) => file);

async function append(name, rows, { catalog = rest, ...plan } = {}) {
  const table = await catalog.loadTable(name);
  return catalog.commit(name, await prepare(table, { add: await stage(table, rows), ...plan }));
}

const idsOf = (rows) => rows.map((row) => Number(row.id)).sort((a, b) => a - b);

async function expectIds(name, ids, { where = 'true', warehouse = undefined } = {}) {
  const folder = warehouse && `${warehouse}/${name.replaceAll('.', '/')}`;
  const inDuckDb = folder ? `iceberg_scan('${folder}')` : `lakehouse.${name}`;
  expect({
    spark: idsOf(await spark.sql(`SELECT id FROM ${name} WHERE ${where}`, { warehouse })),
    pyiceberg: idsOf(await pyiceberg.read(folder ?? name, { filter: where })),
    duckdb: idsOf(await duckdb.sql(`SELECT id FROM ${inDuckDb} WHERE ${where}`)),
  }).toEqual({ spark: ids, pyiceberg: ids, duckdb: ids });
}

describe('S3Store', () =>
  testStoreBehaviour(() => ({ store, folder: `s3://${WAREHOUSE_BUCKET}/${uniqueName('store')}` })));

describe('the REST client', () => {
  test('creates nested namespaces, and gets the field ids that the directory catalog would give', async () => {
    const list = { type: 'list', 'element-id': 20, element: 'int', 'element-required': true };
    const map = { type: 'map', 'key-id': 30, key: 'string', 'value-id': 10, value: list, 'value-required': false };
    const struct = { type: 'struct', fields: [{ id: 40, name: 'tags', required: false, type: map }] };
    const definition = tableOf({ nested: struct, id: 'long' }, [['id_bucket', 'id', 'bucket[4]']]);
    const name = `${uniqueName('outer')}.inner.t-1 é`;
    expect(await rest.loadTable(name)).toBeUndefined();
    const created = await rest.createTable(name, definition);
    const { properties, location, ...expected } = layoutOf((await lakeWith(definition)).table.metadata);
    expect(layoutOf(created.metadata)).toMatchObject(expected);
    expect((await rest.createTable(name, tableOf())).metadata['table-uuid']).toBe(created.metadata['table-uuid']);
  });

  test('tells a conflict from a refusal, and keeps retention settings', async () => {
    const name = `${namespace}.outcomes`;
    const empty = await rest.createTable(name, tableOf());
    const [first, rival] = [await prepare(empty, {}), await prepare(empty, {})];
    const retention = { 'min-snapshots-to-keep': 3, 'max-snapshot-age-ms': 2n ** 63n - 1n };
    Object.assign(first.updates[1], retention);
    await expect(catalogAs('writer:wrong').loadTable(name)).rejects.toMatchObject({ kind: 'refused' });
    await expect(catalogAs(stack.POLARIS_READER_CREDENTIAL).commit(name, first)).rejects.toMatchObject({
      kind: 'refused',
    });
    const table = await rest.commit(name, first);
    await expect(rest.commit(name, rival)).rejects.toMatchObject({ kind: 'conflict' });
    expect(await pyiceberg.run('result = load(args["name"]).current_snapshot().snapshot_id', { name })).toBe(
      first.updates[0].snapshot['snapshot-id'],
    );

    const staleSequenceNumber = await prepare(table, {});
    await append(name, [[1n]], { branch: 'audit' });
    const retryable = { kind: expect.stringMatching(/conflict|unknown/) };
    await expect(rest.commit(name, staleSequenceNumber)).rejects.toMatchObject(retryable);
    expect((await append(name, [[2n]])).metadata.refs.main).toMatchObject(retention);
  });
});

describe('other engines', () => {
  test('Spark puts rows in the partitions that we do, for every transform', async () => {
    const micros = BigInt(Date.UTC(2025, 8, 11, 9, 1, 11)) * 1000n + 318522n;
    const instants = (keyword) => [
      [micros, `${keyword}'2025-09-11 09:01:11.318522'`],
      [-1n, `${keyword}'1969-12-31 23:59:59.999999'`],
    ];
    const all = ['identity', 'bucket[97]', 'truncate[3]'];
    // For each type: its transforms, and two values, each in our form and in SQL.
    const cases = [
      ['boolean', ['identity'], [true, 'true'], [false, 'false']],
      ['int', all, [34, '34'], [-1, '-1']],
      ['long', all, [2n ** 62n + 1n, '4611686018427387905L'], [-7n, '-7L']],
      ['float', ['identity'], [0.5, '0.5F'], [-2, '-2F']],
      ['double', ['identity'], [0.1, '0.1D'], [NaN, "double('NaN')"]],
      ['decimal(9, 2)', all, [1420n, '14.20'], [-128n, '-1.28']],
      ['string', all, ['é🧊/x y', "'é🧊/x y'"], ['', "''"]],
      ['binary', all, [Buffer.of(0, 1, 2, 255), "X'000102ff'"], [Buffer.of(7), "X'07'"]],
      ['date', ['identity', 'bucket[97]', 'month'], [17486, "DATE'2017-11-16'"], [-1, "DATE'1969-12-31'"]],
      ['timestamp', ['identity', 'bucket[97]', 'year'], ...instants('TIMESTAMP_NTZ')],
      ['timestamp', ['day'], ...instants('TIMESTAMP_NTZ')],
      ['timestamptz', ['identity', 'hour'], ...instants('TIMESTAMP')],
    ];
    const columns = Object.fromEntries([['id', 'long'], ...cases.map(([type], at) => [`c${at}`, type])]);
    const partitionBy = cases.flatMap(([, transforms], at) =>
      transforms.map((each, n) => [`${at}p.${n}`, `c${at}`, each]),
    );
    const name = `${namespace}.transforms`;
    await rest.createTable(name, tableOf(columns, partitionBy));
    const rowsIn = (form, ids, absent) =>
      ids.map((id, row) => [id, ...cases.map((each) => (row < 2 ? each[2 + row][form] : absent))]);

    const ours = await filesOf(await append(name, rowsIn(0, [1n, 2n, 3n], null)));
    const values = rowsIn(1, [4, 5, 6], 'NULL').map((row) => `(${row})`);
    await spark.sql(`INSERT INTO ${name} VALUES ${values}`);
    const both = await filesOf(await append(name, [], { operation: 'replace', forceMerge: true }));
    expect(both.map(partitionIdentity).sort()).toEqual([...ours, ...ours].map(partitionIdentity).sort());

    // Each filter prunes by our partition summaries and tuples.
    await expectIds(name, [1, 4], { where: "c1 = 34 AND c5 = 14.20 AND c6 = 'é🧊/x y' AND c8 = '2017-11-16'" });
    await expectIds(name, [2, 5], { where: "c2 < 0 AND c10 < '1970-01-01T00:00:00'" });
    await expectIds(name, [3, 6], { where: 'c1 IS NULL' });
  });

  test('Spark deletes from our files, and we merge and append on top of its manifests', async () => {
    const name = `${namespace}.deletes`;
    await rest.createTable(name, tableOf(...BY_REGION, { 'commit.manifest.min-count-to-merge': '3' }));
    for (const id of [1n, 3n, 5n, 7n])
      await append(name, [
        [id, 'eu'],
        [id + 1n, id < 4n ? 'us' : 'eu'],
      ]);
    await spark.sql(`DELETE FROM ${name} WHERE region = 'us' OR id = 5`);
    await spark.sql(`ALTER TABLE ${name} SET TBLPROPERTIES ('write.delete.mode' = 'merge-on-read')`);
    await spark.sql(`DELETE FROM ${name} WHERE id = 7`);
    const table = await append(name, [[9n, null]], { forceMerge: true });
    await spark.sql(`CALL system.expire_snapshots('${name}', TIMESTAMP'2200-01-01 00:00:00')`);
    await expectIds(name, [1, 3, 6, 8, 9]);

    const [totals] = await spark.sql(`SELECT
      string(count_if(content = 0)) \`total-data-files\`, string(count_if(content > 0)) \`total-delete-files\`,
      string(sum(if(content = 0, record_count, 0))) \`total-records\`, string(sum(file_size_in_bytes)) \`total-files-size\`,
      string(sum(if(content = 1, record_count, 0))) \`total-position-deletes\` FROM ${name}.files`);
    expect(totals['total-position-deletes']).toBe('1');
    expect(headOf(table).summary).toMatchObject(totals);
  });

  test("we append on top of PyIceberg's manifests, and it on ours", async () => {
    const name = `${namespace}.python`;
    await rest.createTable(name, tableOf(...BY_REGION));
    const inPython = (code) => pyiceberg.run(`load(args["name"]).${code}`, { name });
    await inPython('append(pa.table({"id": [1, 2], "region": ["eu", "us"]}))');
    await append(name, [
      [3n, 'eu'],
      [4n, 'eu'],
    ]);
    await inPython('delete("id = 3")');
    const table = await append(name, [[5n, 'us']], { forceMerge: true });
    await expectIds(name, [1, 2, 4, 5]);
    expect(headOf(table).summary['total-records']).toBe('4');
  });

  test('a version 1 table is read, and written to once it is upgraded', async () => {
    const name = `${namespace}.old`;
    await rest.createTable(`${namespace}.makes_the_namespace`, tableOf());
    await spark.sql(`CREATE TABLE ${name} (id long, region string) USING iceberg PARTITIONED BY (region)
      TBLPROPERTIES ('format-version' = '1', 'write.manifest.compression-codec' = 'zstd')`);
    await spark.sql(`INSERT INTO ${name} VALUES (1, 'eu')`);
    await spark.sql(`ALTER TABLE ${name} SET TBLPROPERTIES ('write.manifest.compression-codec' = 'snappy')`);
    await spark.sql(`INSERT INTO ${name} VALUES (2, 'us')`);
    const old = await rest.loadTable(name);
    const manifests = await readManifestList(store, headOf(old));
    const texts = await Promise.all(manifests.map(async ({ path }) => Buffer.from(await store.get(path)).toString()));
    expect(texts.map((text) => /avro\.codec.([a-z]+)/s.exec(text)[1])).toEqual(['snappy', 'zstandard']);
    expect((await filesOf(old)).map((file) => file.partition)).toEqual([['us'], ['eu']]);
    await expect(prepare(old, {})).rejects.toMatchObject({ reason: 'unsupported-format' });
    await spark.sql(`ALTER TABLE ${name} SET TBLPROPERTIES ('format-version' = '2')`);
    await append(name, [[3n, 'eu']], { forceMerge: true });
    await expectIds(name, [1, 2, 3]);
  });

  test('files staged before a promotion are found by their partition after it', async () => {
    const name = `${namespace}.promoted`;
    const before = await rest.createTable(name, tableOf({ id: 'int' }, [['id_trunc', 'id', 'truncate[10]']]));
    const add = await stage(before, [[-5], [25]]);
    const schema = currentSchema(before.metadata);
    const wider = { ...schema, fields: [{ ...schema.fields[0], type: 'long' }] };
    const after = await rest.commit(name, schemaChange(before.metadata, wider));
    await rest.commit(name, await prepare(after, { add }));
    await append(name, [[2n ** 40n]]);
    await expectIds(name, [25, 2 ** 40], { where: 'id > 0' });
  });

  test('an equality delete still applies to a file that was being rewritten meanwhile', async () => {
    const name = `${namespace}.rewritten`;
    const rows = [
      [1n, 'eu'],
      [2n, 'eu'],
    ];
    await rest.createTable(name, tableOf(...BY_REGION));
    const start = await append(name, rows);
    const rewrite = { operation: 'replace', remove: await filesOf(start), add: await stage(start, rows) };

    const { table, specId } = await ensureUnpartitionedSpec(rest, start);
    const layout = { ...layoutOf(table.metadata), spec: specOf(table.metadata, specId) };
    const deletes = await writeEqualityDeletes(store, layout, layout.schema.fields.slice(0, 1), [[1n]], randomId(host));
    const add = [deletes, ...(await stage(table, [[1n, 'us']]))];
    const upserted = await rest.commit(name, await prepare(table, { operation: 'overwrite', add }));
    await rest.commit(name, await prepare(upserted, { ...rewrite, dataSequenceNumber: 1 }));

    const expected = [
      { id: 1n, region: 'us' },
      { id: 2n, region: 'eu' },
    ];
    expect(await spark.sql(`SELECT * FROM ${name} ORDER BY id`)).toEqual(expected);
    expect(await duckdb.sql(`SELECT * FROM lakehouse.${name} ORDER BY id`)).toEqual(expected);
  });

  test('a table in a directory opens as it is, and takes turns with Spark', async () => {
    const warehouse = mkdtempSync(join(tmpdir(), 'calve-warehouse-'));
    onTestFinished(() => rmSync(warehouse, { recursive: true, force: true }));
    const catalog = new DirectoryCatalog({ warehouse, store: new DirectoryStore(), host });
    const pruning = {
      'write.metadata.delete-after-commit.enabled': 'true',
      'write.metadata.previous-versions-max': '1',
    };
    await catalog.createTable('db.t', tableOf(...BY_REGION, pruning));
    await expectIds('db.t', [], { warehouse });
    await append(
      'db.t',
      [
        [1n, 'São Paulo/50%'],
        [2n, 'São Paulo/50%'],
      ],
      { catalog },
    );
    await spark.sql('DELETE FROM db.t WHERE id = 1', { warehouse });
    for (const id of [3n, 4n]) await append('db.t', [[id, null]], { catalog, forceMerge: true });
    await expectIds('db.t', [2, 3, 4], { warehouse });
  });
});
