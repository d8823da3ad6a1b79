import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { CatalogError } from '../../../lib/iceberg/catalog/catalog.ts';
import { ensureUnpartitionedSpec, schemaChange } from '../../../lib/iceberg/transaction/evolve.ts';
import { readManifest } from '../../../lib/iceberg/transaction/manifest-files.ts';
import { currentSchema } from '../../../lib/spec/table.ts';
import { toBytes } from '../../../lib/spec/values.ts';
import { fileNamed, lakeWith, tableOf } from './fixtures.ts';

const conflict = { name: 'CatalogError', kind: 'conflict' };
const [a, b, c] = ['a', 'b', 'c'].map((name) => fileNamed(name));
const sum = (items, amountOf) => items.reduce((total, item) => total + amountOf(item), 0);

function totalsOf(files) {
  const of = (content) => files.filter((file) => file.content === content);
  const rows = (content) => String(sum(of(content), (file) => file.recordCount));
  return {
    'total-data-files': String(of('data').length),
    'total-delete-files': String(files.length - of('data').length),
    'total-files-size': String(sum(files, (file) => file.sizeBytes)),
    'total-records': rows('data'),
    'total-position-deletes': rows('position-deletes'),
    'total-equality-deletes': rows('equality-deletes'),
  };
}

describe('a snapshot', () => {
  test('keeps every detail of its files, also through a merge', async () => {
    const lake = await lakeWith();
    const bounds = { lowerBound: Buffer.alloc(0), upperBound: Buffer.of(9) };
    const columns = [{ fieldId: 1, sizeBytes: 2 ** 40, valueCount: 10, nullCount: 0, nanCount: 1, ...bounds }];
    const files = [
      fileNamed('data', { columns, splitOffsets: [4, 2 ** 33], sortOrderId: 0, keyMetadata: Buffer.of(1) }),
      fileNamed('equality', { content: 'equality-deletes', equalityIds: [1] }),
      fileNamed('position', { content: 'position-deletes', referencedDataFile: a.path }),
    ];
    await lake.commit({ operation: 'overwrite', add: files });
    await lake.commit({ add: [a, fileNamed('more', { content: 'position-deletes' })] });
    await lake.commit({ operation: 'replace', forceMerge: true });
    expect((await lake.manifests()).map((manifest) => manifest.content)).toEqual(['data', 'deletes']);
    expect((await lake.entries()).map((entry) => entry.file)).toEqual(expect.arrayContaining(files));
  });

  test('holds the right files, sequence numbers and totals after any series of changes', async () => {
    const step = fc.record({
      add: fc.array(fc.constantFrom('data', 'data', 'position-deletes', 'equality-deletes'), { maxLength: 3 }),
      removeEvery: fc.constantFrom(0, 0, 0, 1, 3),
      forceMerge: fc.constantFrom(false, false, false, true),
    });
    const property = fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 20 }), async (steps) => {
      const lake = await lakeWith(tableOf(undefined, [], { 'commit.manifest.min-count-to-merge': '4' }));
      const expected = new Map();
      let serial = 0;
      for (const { add: contents, removeEvery, forceMerge } of steps) {
        const add = contents.map((content) =>
          fileNamed(++serial, { content, recordCount: serial, sizeBytes: serial * 7 }),
        );
        const remove = [...expected.values()].filter((_, at) => at % removeEvery === 0).map((entry) => entry.file);
        const snapshot = await lake.commit({ operation: 'overwrite', add, remove, forceMerge });
        const { 'snapshot-id': snapshotId, 'sequence-number': sequenceNumber } = snapshot;
        for (const file of remove) expected.delete(file.path);
        for (const file of add)
          expected.set(file.path, { file, snapshotId, sequenceNumber, fileSequenceNumber: sequenceNumber });
        const entries = await lake.entries();
        expect(entries).toHaveLength(expected.size);
        expect(new Map(entries.map(({ status, ...entry }) => [entry.file.path, entry]))).toEqual(expected);
        expect(snapshot.summary).toMatchObject(totalsOf(entries.map((entry) => entry.file)));
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 25 });
  });

  test.each([
    ['missing', { operation: 'append' }],
    ['wrong', { operation: 'append', ...totalsOf([a]) }],
    ['partial', { operation: 'append', ...totalsOf([a, b]), 'total-files-size': '' }],
  ])("has true totals when its parent's are %s", async (_, summary) => {
    const lake = await lakeWith();
    const change = await lake.prepare({ add: [a, b] });
    change.updates[0].snapshot.summary = summary;
    await lake.send(change);
    expect((await lake.commit({ add: [c] })).summary).toMatchObject(totalsOf([a, b, c]));
  });

  test('records a removal for one snapshot, and then drops the emptied manifest', async () => {
    const lake = await lakeWith();
    await lake.commit({ add: [a] });
    await lake.commit({ add: [b] });
    const snapshot = await lake.commit({
      operation: 'replace',
      add: [c],
      remove: [a],
      dataSequenceNumber: 2,
      summary: { by: 'me' },
    });
    expect(snapshot.summary).toEqual({
      operation: 'replace',
      by: 'me',
      'added-data-files': '1',
      'added-records': '10',
      'added-files-size': '1000',
      'deleted-data-files': '1',
      'deleted-records': '10',
      'removed-files-size': '1000',
      'changed-partition-count': '1',
      'manifests-created': '2',
      'manifests-kept': '1',
      'manifests-replaced': '1',
      'engine-name': 'calve',
      ...totalsOf([b, c]),
    });
    const manifests = await lake.manifests();
    const snapshotId = snapshot['snapshot-id'];
    expect(manifests[0]).toMatchObject({ sequenceNumber: 3, minSequenceNumber: 2 });
    expect(await Promise.all(manifests.map((manifest) => readManifest(lake.table, manifest)))).toMatchObject([
      [{ status: 'added', file: c, snapshotId, sequenceNumber: 2, fileSequenceNumber: 3 }],
      [{ status: 'deleted', file: a, snapshotId, sequenceNumber: 1, fileSequenceNumber: 1 }],
      [{ status: 'added', file: b, sequenceNumber: 2 }],
    ]);
    await expect(lake.commit({ operation: 'delete', remove: [b, a] })).rejects.toMatchObject(conflict);
    await lake.commit({});
    expect(await lake.manifests()).toHaveLength(2);
  });

  test('refuses to list a file twice', async () => {
    await expect((await lakeWith()).commit({ add: [a, b, a] })).rejects.toThrow('data/a would be added twice');
  });

  test('conflicts with another on the same parent', async () => {
    const lake = await lakeWith();
    const late = await lake.prepare({ add: [a] });
    await lake.commit({ add: [b] });
    await expect(lake.send(late)).rejects.toMatchObject(conflict);
  });

  test("is never dated before the table's last update", async () => {
    const lake = await lakeWith();
    const first = await lake.commit({ add: [a] });
    lake.host.timeMs -= 3_600_000;
    expect((await lake.commit({ add: [b] }))['timestamp-ms']).toBe(first['timestamp-ms']);
  });
});

describe('branches', () => {
  test.each(['audit', '__proto__', 'constructor'])("a new branch %s starts from main's head", async (branch) => {
    const lake = await lakeWith();
    await lake.commit({ add: [a] });
    await lake.commit({ branch, add: [b] });
    await lake.commit({ add: [c] });
    expect([await lake.names(branch), await lake.names()]).toEqual([
      ['a', 'b'],
      ['a', 'c'],
    ]);
  });

  test('a branch of an empty table leaves main empty', async () => {
    const lake = await lakeWith();
    await lake.commit({ branch: 'audit', add: [a] });
    expect([await lake.names('audit'), lake.head()]).toEqual([['a'], undefined]);
  });

  test('retention settings survive a commit, and a tag takes none', async () => {
    const lake = await lakeWith();
    const { 'snapshot-id': id } = await lake.commit({ add: [a] });
    const retention = { 'min-snapshots-to-keep': 5, 'max-snapshot-age-ms': 1000, 'max-ref-age-ms': 2n ** 63n - 1n };
    await lake.update(
      { action: 'set-snapshot-ref', 'ref-name': 'audit', type: 'branch', 'snapshot-id': id, ...retention },
      { action: 'set-snapshot-ref', 'ref-name': 'v1', type: 'tag', 'snapshot-id': id },
    );
    await lake.commit({ branch: 'audit', add: [b] });
    expect(lake.table.metadata.refs.audit).toMatchObject(retention);
    await expect(lake.commit({ branch: 'v1', add: [c] })).rejects.toMatchObject({ kind: 'refused' });
  });
});

describe('merging', () => {
  test('keeps the list short over a thousand commits, and copies each entry only a few times', async () => {
    const commits = 1000;
    const lake = await lakeWith(tableOf(undefined, [], { 'commit.manifest.min-count-to-merge': '20' }));
    let longestList = 0;
    let copies = 0;
    for (let serial = 0; serial < commits; serial++) {
      const change = await lake.prepare({ add: [fileNamed(serial)] });
      const expired = lake.table.metadata.snapshots.map((snapshot) => snapshot['snapshot-id']);
      change.updates.push({ action: 'remove-snapshots', 'snapshot-ids': expired });
      await lake.send(change);
      const manifests = await lake.manifests();
      longestList = Math.max(longestList, manifests.length);
      const fresh = manifests.filter((manifest) => manifest.addedSnapshotId === lake.head()['snapshot-id']);
      copies += sum(fresh, (manifest) => manifest.files.existing);
    }
    expect(new Set(await lake.names()).size).toBe(commits);
    expect(longestList).toBe(20);
    expect(copies / commits).toBeLessThan(5);
  });

  test('can be turned off, and forced all the same', async () => {
    const properties = { 'commit.manifest-merge.enabled': 'false', 'commit.manifest.min-count-to-merge': '2' };
    const lake = await lakeWith(tableOf(undefined, [], properties));
    for (const file of [a, b, c]) await lake.commit({ add: [file] });
    expect(await lake.manifests()).toHaveLength(3);
    await lake.commit({ operation: 'replace', forceMerge: true });
    expect([(await lake.manifests()).length, await lake.names()]).toEqual([1, ['a', 'b', 'c']]);
  });

  test('10,000 files go into manifests of about the target size, which are then left alone', async () => {
    const targetBytes = 100_000;
    const lake = await lakeWith(tableOf(undefined, [], { 'commit.manifest.target-size-bytes': String(targetBytes) }));
    const add = Array.from({ length: 10_000 }, () => fileNamed(lake.host.randomBytes(60).toString('hex')));
    await lake.commit({ add });
    const manifests = await lake.manifests();
    expect(manifests.length).toBeGreaterThan(3);
    expect(Math.max(...manifests.map((manifest) => manifest.sizeBytes))).toBeLessThan(targetBytes * 1.5);
    expect((await lake.commit({ operation: 'replace', forceMerge: true })).summary['manifests-replaced']).toBe('0');
    expect((await lake.entries()).map((entry) => entry.file.path)).toEqual(add.map((file) => file.path));
  });
});

describe('evolution', () => {
  const withFields = (lake, edit) => {
    const schema = currentSchema(lake.table.metadata);
    return schemaChange(lake.table.metadata, { ...schema, fields: edit(schema.fields) });
  };

  test('files staged or committed before a promotion take the wider partition types', async () => {
    const columns = { n: 'int', x: 'float', price: 'decimal(4,2)' };
    const partitionBy = Object.keys(columns).map((name) => [name, name, 'identity']);
    const lake = await lakeWith(tableOf(columns, partitionBy));
    const partition = [-7, 0.5, -1234n];
    await lake.commit({ add: [{ ...a, partition }] });
    const wider = ['long', 'double', 'decimal(20,2)'];
    await lake.send(withFields(lake, (fields) => fields.map((field, at) => ({ ...field, type: wider[at] }))));
    await lake.commit({ add: [{ ...b, partition }] });
    const tuples = async () => (await lake.entries()).map(({ file }) => file.partition);
    expect(await tuples()).toEqual(Array(2).fill([-7n, 0.5, -1234n]));
    await lake.commit({ operation: 'replace', forceMerge: true });
    expect(await tuples()).toEqual(Array(2).fill([-7n, 0.5, -1234n]));
    expect((await lake.manifests())[0].partitions[0].lowerBound).toEqual(toBytes('long', -7n));
  });

  test("a file commits after its spec's source column was dropped", async () => {
    const lake = await lakeWith(tableOf({ id: 'long', region: 'string' }, [['region', 'region', 'identity']]));
    await lake.update({ action: 'add-spec', spec: { fields: [] } }, { action: 'set-default-spec', 'spec-id': -1 });
    await lake.send(withFields(lake, (fields) => fields.slice(0, 1)));
    const add = [
      { ...a, partition: ['eu'] },
      { ...b, specId: 1 },
    ];
    await lake.commit({ add });
    expect((await lake.entries()).map((entry) => entry.file)).toEqual(add);
  });

  test('two schema changes cannot take the same field id', async () => {
    const lake = await lakeWith();
    const adding = (name) => withFields(lake, (fields) => [...fields, { id: 2, name, required: false, type: 'int' }]);
    const [first, second] = [adding('first'), adding('second')];
    expect((await lake.send(first)).metadata).toMatchObject({ 'last-column-id': 2, 'current-schema-id': 1 });
    await expect(lake.send(second)).rejects.toMatchObject(conflict);
  });

  test('an unpartitioned spec is added once, even when the reply is lost, and is not the default', async () => {
    const lake = await lakeWith(tableOf({ id: 'long' }, [['id_bucket', 'id', 'bucket[4]']]));
    let commits = 0;
    const losing = {
      loadTable: (name) => lake.catalog.loadTable(name),
      commit: async (name, change) => {
        commits++;
        await lake.catalog.commit(name, change);
        throw new CatalogError('unknown', 'No answer');
      },
    };
    const { table, specId } = await ensureUnpartitionedSpec(losing, lake.table);
    expect([specId, table.metadata['default-spec-id']]).toEqual([1, 0]);
    expect((await ensureUnpartitionedSpec(losing, table)).specId).toBe(1);
    expect(commits).toBe(1);
  });
});
