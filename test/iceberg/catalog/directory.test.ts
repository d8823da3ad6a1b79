import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { systemHost } from '../../../lib/host.ts';
import { DirectoryCatalog } from '../../../lib/iceberg/catalog/directory.ts';
import { DirectoryStore } from '../../../lib/storage/directory.ts';
import { fileNamed, lakeWith, tableOf } from '../transaction/fixtures.ts';

const FOLDER = 's3://lake/db/t/metadata';
const HINT = `${FOLDER}/version-hint.text`;
const PRUNING = { 'write.metadata.delete-after-commit.enabled': 'true', 'write.metadata.previous-versions-max': '2' };

const setting = (key, value = 'set') => ({ action: 'set-properties', updates: { [key]: value } });
const textAt = async (lake, location) => Buffer.from(await lake.store.get(location)).toString();
const versionsOf = (lake) =>
  [...lake.store.objects.keys()].flatMap((key) => /\/v(\d+)\./.exec(key)?.[1] ?? []).map(Number);
const onDisk = (warehouse) => new DirectoryCatalog({ warehouse, store: new DirectoryStore(), host: systemHost });

function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'calve-catalog-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true }));
  return directory;
}

/** Runs `meanwhile` between a commit's load and its write. */
function stallNextCommit(lake, meanwhile) {
  const write = lake.store.putIfAbsent.bind(lake.store);
  vi.spyOn(lake.store, 'putIfAbsent').mockImplementationOnce(async (location, bytes) => {
    await meanwhile();
    return write(location, bytes);
  });
}

describe('creating', () => {
  test('renumbers fields level by level, and everything that refers to them', async () => {
    const field = (id, name, type) => ({ id, name, required: true, type });
    const fieldsWith = ([place, city, tags, key, value, element, id]) => [
      field(place, 'place', { type: 'struct', fields: [field(city, 'city', 'string')] }),
      field(tags, 'tags', {
        type: 'map',
        'key-id': key,
        key: 'string',
        'value-id': value,
        'value-required': false,
        value: { type: 'list', 'element-id': element, element: 'int', 'element-required': true },
      }),
      field(id, 'id', 'long'),
    ];
    const sortBy = { transform: 'identity', direction: 'asc', 'null-order': 'nulls-first' };
    const { table } = await lakeWith({
      schema: {
        type: 'struct',
        'schema-id': 9,
        'identifier-field-ids': [7],
        fields: fieldsWith([1, 2, 3, 4, 5, 6, 7]),
      },
      spec: { 'spec-id': 9, fields: [{ name: 'city', transform: 'identity', 'source-id': 2, 'field-id': 1 }] },
      sortOrder: { 'order-id': 9, fields: [{ ...sortBy, 'source-id': 7 }] },
      properties: { 'format-version': '2', owner: 'me' },
    });
    expect(table.metadata).toMatchObject({
      location: 's3://lake/db/t',
      'table-uuid': expect.stringMatching(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/),
      'last-column-id': 7,
      schemas: [{ 'schema-id': 0, 'identifier-field-ids': [3], fields: fieldsWith([1, 4, 2, 5, 6, 7, 3]) }],
      'partition-specs': [{ 'spec-id': 0, fields: [{ 'source-id': 4, 'field-id': 1000 }] }],
      'sort-orders': [{ 'order-id': 1, fields: [{ 'source-id': 3 }] }],
    });
    expect(table.metadata.properties).toEqual({ owner: 'me' });
  });

  test('rivals end up with one table', async () => {
    const { catalog } = await lakeWith();
    const tables = await Promise.all([1, 2, 3].map(() => catalog.createTable('db.new', tableOf())));
    expect(new Set(tables.map((table) => table.metadata['table-uuid'])).size).toBe(1);
  });

  test.each(['t', 'db.', 'db...t', '../x.t', 'db./etc', 'db.a/b', 'db.a\\b', 'db.a\0', 'db.t.data', 'a.b'])(
    'refuses the name %j',
    async (name) => {
      const lake = await lakeWith();
      await lake.catalog.createTable('a.b.c', tableOf());
      const objectCount = lake.store.objects.size;
      await expect(lake.catalog.createTable(name, tableOf())).rejects.toMatchObject({ kind: 'refused' });
      expect(lake.store.objects.size).toBe(objectCount);
    },
  );

  test('refuses a transform that does not fit, and another format version', async () => {
    await expect(lakeWith(tableOf({ id: 'long' }, [['d', 'id', 'day']]))).rejects.toThrow(
      'Column id: The transform day',
    );
    await expect(lakeWith(tableOf(undefined, [], { 'format-version': '4' }))).rejects.toThrow('version 2 or 3, not 4');
  });
});

describe('committing', () => {
  test.each([
    { type: 'assert-table-uuid', uuid: 'another' },
    { type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': null },
    { type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': 1n },
    { type: 'assert-ref-snapshot-id', ref: 'absent', 'snapshot-id': 1n },
    { type: 'assert-current-schema-id', 'current-schema-id': 1 },
    { type: 'assert-last-assigned-field-id', 'last-assigned-field-id': 0 },
    { type: 'assert-last-assigned-partition-id', 'last-assigned-partition-id': 1000 },
    { type: 'assert-default-spec-id', 'default-spec-id': 1 },
  ])('an unmet $type is a conflict', async (requirement) => {
    const lake = await lakeWith();
    await lake.commit({});
    const change = { requirements: [requirement], updates: [setting('x')] };
    await expect(lake.send(change)).rejects.toMatchObject({ kind: 'conflict' });
    expect(versionsOf(lake)).toEqual([1, 2]);
  });

  test('a sequence number that another branch took is a conflict', async () => {
    const lake = await lakeWith();
    await lake.commit({});
    const late = await lake.prepare({ add: [fileNamed('a')] });
    await lake.commit({ branch: 'audit' });
    await expect(lake.send(late)).rejects.toMatchObject({
      kind: 'conflict',
      message: expect.stringContaining('sequence'),
    });
  });

  test('a change is applied whole or not at all', async () => {
    const lake = await lakeWith(tableOf({ id: 'long' }, [['id', 'id', 'identity']]));
    const withoutSource = { action: 'add-schema', schema: { type: 'struct', fields: [] } };
    for (const bad of [
      [{ action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': 5n }],
      [{ action: 'set-current-schema', 'schema-id': -1 }],
      [{ action: 'set-default-spec', 'spec-id': 4 }],
      [withoutSource, { action: 'set-current-schema', 'schema-id': -1 }],
    ]) {
      await expect(lake.update(setting('x'), ...bad)).rejects.toMatchObject({ kind: 'refused' });
    }
    expect((await lake.catalog.loadTable('db.t')).metadata.properties).toEqual({});
  });

  test('removing a snapshot removes its refs, and the history before it', async () => {
    const lake = await lakeWith();
    const ids = [];
    for (let count = 0; count < 3; count++) ids.push((await lake.commit({}))['snapshot-id']);
    await lake.update({ action: 'set-snapshot-ref', 'ref-name': 'v', type: 'tag', 'snapshot-id': ids[1] });
    await lake.update({ action: 'remove-snapshots', 'snapshot-ids': [ids[1]] });
    const { metadata } = await new DirectoryCatalog({ ...lake, warehouse: 's3://lake/' }).loadTable('db.t');
    expect(metadata).toEqual(lake.table.metadata);
    expect(Object.keys(metadata.refs)).toEqual(['main']);
    expect(metadata['snapshot-log'].map((entry) => entry['snapshot-id'])).toEqual([ids[2]]);
  });

  test('old versions go only when the table asks for it', async () => {
    const lake = await lakeWith(tableOf(undefined, [], { 'write.metadata.previous-versions-max': '2' }));
    for (const key of 'abcd') await lake.update(setting(key));
    expect(versionsOf(lake)).toEqual([1, 2, 3, 4, 5]);
    await lake.update({ action: 'set-properties', updates: PRUNING });
    expect(versionsOf(lake)).toEqual([4, 5, 6]);
    const logged = lake.table.metadata['metadata-log'].map((entry) => entry['metadata-file']);
    expect(logged).toEqual([`${FOLDER}/v4.metadata.json`, `${FOLDER}/v5.metadata.json`]);
  });

  test("a writer that lost a race builds on the winner's version", async () => {
    const lake = await lakeWith();
    stallNextCommit(lake, () => lake.update(setting('winner')));
    expect((await lake.update(setting('loser'))).metadata.properties).toEqual({ winner: 'set', loser: 'set' });
  });

  test('a writer that stalls until its version has been deleted is not told that it committed', async () => {
    const lake = await lakeWith(tableOf(undefined, [], PRUNING));
    stallNextCommit(lake, async () => {
      for (const key of 'abcde') await lake.update(setting(key));
    });
    await expect(lake.update(setting('stalled'))).rejects.toMatchObject({ kind: 'unknown' });
    expect([versionsOf(lake), await textAt(lake, HINT)]).toEqual([[4, 5, 6], '6']);
  });

  test('a deleted version that a stalled writer makes again during a deletion does not stay for ever', async () => {
    const lake = await lakeWith(tableOf(undefined, [], PRUNING));
    for (const key of 'abcde') await lake.update(setting(key));
    const remove = lake.store.delete.bind(lake.store);
    vi.spyOn(lake.store, 'delete').mockImplementation(async (locations) => {
      if (locations[0].endsWith('/v4.metadata.json')) await lake.store.put(`${FOLDER}/v3.metadata.json`, Buffer.of(1));
      return remove(locations);
    });
    await lake.update(setting('f'));
    expect(versionsOf(lake)).toEqual([5, 6, 7]);
  });

  test('a writer that stalls while the table is recreated does not bring the old one back', async () => {
    const lake = await lakeWith();
    await lake.update(setting('old'));
    stallNextCommit(lake, async () => {
      lake.store.objects.clear();
      await lake.catalog.createTable('db.t', tableOf());
    });
    await expect(lake.update(setting('stalled'))).rejects.toMatchObject({ kind: 'unknown' });
    expect((await lake.catalog.loadTable('db.t')).metadata.properties).toEqual({});
  });

  test('a failing store leaves the outcome unknown', async () => {
    const lake = await lakeWith();
    stallNextCommit(lake, () => Promise.reject(new Error('disk full')));
    await expect(lake.update(setting('x'))).rejects.toMatchObject({
      kind: 'unknown',
      message: expect.stringContaining('disk full'),
    });
  });

  test('processes that share a warehouse lose no commit', async () => {
    const warehouse = temporaryDirectory();
    await onDisk(warehouse).createTable('db.t', tableOf(undefined, [], PRUNING));
    const source = (path) => JSON.stringify(new URL(`../../../lib/${path}.ts`, import.meta.url));
    const script = `
      import { systemHost as host } from ${source('host')};
      import { DirectoryCatalog } from ${source('iceberg/catalog/directory')};
      import { DirectoryStore } from ${source('storage/directory')};
      const catalog = new DirectoryCatalog({ warehouse: process.argv[1], store: new DirectoryStore(), host });
      for (let done = 0, tries = 0; done < 15 && tries < 1000; tries++) {
        const updates = [{ action: 'set-properties', updates: { [process.pid + ' ' + done]: 'set' } }];
        await catalog.commit('db.t', { requirements: [], updates }).then(() => done++, () => {});
      }`;
    await Promise.all(
      [1, 2, 3].map(() => promisify(execFile)(process.execPath, ['--input-type=module', '-e', script, warehouse])),
    );
    const { metadata, metadataLocation } = await onDisk(warehouse).loadTable('db.t');
    expect(Object.values(metadata.properties).filter((value) => value === 'set')).toHaveLength(45);
    const folder = `${warehouse}/db/t/metadata`;
    expect(metadataLocation).toBe(`${folder}/v${readFileSync(`${folder}/version-hint.text`)}.metadata.json`);
    // Two writers that stall at once may leave one old version between them, which nothing reads.
    const newest = Number(readFileSync(`${folder}/version-hint.text`));
    const recent = readdirSync(folder).filter((name) => !(parseInt(name.slice(1)) < newest - 3));
    expect(recent.sort()).toEqual([...[2, 1, 0].map((age) => `v${newest - age}.metadata.json`), 'version-hint.text']);
  });
});

describe('loading', () => {
  test.each(['4', '1', '2', '99', '', 'v6', undefined])(
    'finds the latest version from the hint %j, and mends it',
    async (hint) => {
      const lake = await lakeWith(tableOf(undefined, [], PRUNING));
      const stray = await lake.store.get(lake.table.metadataLocation);
      for (const key of 'abcde') await lake.update(setting(key));
      await lake.store.put(`${FOLDER}/v2.metadata.json`, stray);
      await (hint === undefined ? lake.store.delete([HINT]) : lake.store.put(HINT, Buffer.from(hint)));
      expect((await lake.catalog.loadTable('db.t')).metadataLocation).toBe(`${FOLDER}/v6.metadata.json`);
      expect(await textAt(lake, HINT)).toBe('6');
    },
  );

  test("follows another writer's gzipped version", async () => {
    const lake = await lakeWith();
    const json = (await textAt(lake, lake.table.metadataLocation)).replace('"properties":{}', '"properties":{"z":"1"}');
    await lake.store.put(`${FOLDER}/v2.gz.metadata.json`, gzipSync(json));
    expect(await lake.update(setting('x'))).toMatchObject({
      metadataLocation: `${FOLDER}/v3.metadata.json`,
      metadata: { properties: { z: '1' } },
    });
  });

  test('tells a missing table from a damaged one', async () => {
    const lake = await lakeWith();
    expect(await lake.catalog.loadTable('db.absent')).toBeUndefined();
    await lake.store.put(`${FOLDER}/v2.metadata.json`, Buffer.from('{"format-ver'));
    await expect(lake.catalog.loadTable('db.t')).rejects.toThrow('v2.metadata.json is damaged');
  });

  test("refuses a copied warehouse, whose paths lead to the original's files, but follows a link", async () => {
    const root = temporaryDirectory();
    await onDisk(`${root}/original`).createTable('db.t', tableOf());
    await systemHost.sleep(20);
    cpSync(`${root}/original`, `${root}/copy`, { recursive: true });
    symlinkSync(`${root}/original`, `${root}/link`);
    await expect(onDisk(`${root}/copy`).loadTable('db.t')).rejects.toThrow(`was created at ${root}/original/db/t`);
    expect((await onDisk(`${root}/link`).loadTable('db.t')).metadata.location).toBe(`${root}/original/db/t`);
  });
});
