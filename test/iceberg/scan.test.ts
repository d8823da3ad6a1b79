import { describe, expect, test } from 'vitest';
import { valueConverter } from '../../lib/convert/value.ts';
import { toPlain } from '../../lib/convert/plain.ts';
import { planScan } from '../../lib/iceberg/scan/plan.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { branchHead } from '../../lib/spec/table.ts';
import { EVERY_TYPE, sampleRows, schemaOf } from '../parquet/values.ts';
import { createTable } from './scan-fixture.ts';

const ITEMS = schemaOf({ id: 'int', kind: 'string' });
const BY_KIND = { partitions: [['kind', 'identity']] };
const items = (kind, ...ids) => ids.map((id) => [id, kind]);

describe('projection', () => {
  const schema = schemaOf({ id: 'int', user: { struct: { name: 'string', age: 'int' } }, note: 'string' });
  const rows = [
    [1, ['ann', 30], 'a'],
    [2, null, 'b'],
    [3, [null, 50], 'c'],
  ];

  test('gives the named columns in the order asked, struct fields under dotted names', async () => {
    const fixture = await createTable(schema);
    await fixture.append(rows);
    const columns = ['user.age', 'ID', 'user', 'user.name'];
    const names = scanTable(fixture.table, { columns }).schema.fields.map((field) => field.name);
    expect(names).toEqual(['user.age', 'id', 'user', 'user.name']);
    expect(await fixture.scan({ columns })).toEqual([
      [30, 1, ['ann', 30], 'ann'],
      [null, 2, null, null],
      [50, 3, [null, 50], null],
    ]);
  });

  test('filters by columns that it does not return', async () => {
    const fixture = await createTable(schema);
    await fixture.append(rows);
    expect(await fixture.scan({ columns: ['user.name'], where: "user.age < 40 or note = 'c'" })).toEqual([
      ['ann'],
      [null],
    ]);
    expect(await fixture.scan({ columns: [] })).toEqual([[], [], []]);
  });
});

test('an empty table has no rows', async () => {
  expect(await (await createTable(ITEMS)).scan()).toEqual([]);
});

test('a limit stops the reading', async () => {
  const fixture = await createTable(ITEMS, { partitions: [['id', 'truncate[2]']] });
  await fixture.append(Array.from({ length: 100 }, (_, id) => [id, 'a']));
  expect(await fixture.ids({ limit: 3 })).toEqual([0, 1, 2]);
  expect(fixture.store.takeReads(/parquet$/).length).toBeLessThan(12);
  expect(await fixture.ids({ limit: 0 })).toEqual([]);
});

test('columns follow their ids through renames, drops, re-adds and promotions', async () => {
  const schema = schemaOf({ id: 'int', a: 'string', b: 'float', c: 'decimal(5, 2)' });
  const fixture = await createTable(schema, { partitions: [['id', 'identity']] });
  const before = await fixture.append([[1, 'old', 1.5, 123n]]);
  await fixture.evolve(([id, , b, c]) => [
    { ...id, type: 'long' },
    { id: 5, name: 'a', type: 'string', required: false },
    { ...b, name: 'c', type: 'double' },
    { ...c, name: 'b', type: 'decimal(30, 2)' },
  ]);
  await fixture.append([[2n, 'new', 0.1, 10n ** 25n]]);
  expect(await fixture.scan()).toEqual([
    [1n, null, 1.5, 123n],
    [2n, 'new', 0.1, 10n ** 25n],
  ]);
  expect(await fixture.ids({ where: 'id = 1 and a is null and c = 1.5 and b = 1.23' })).toEqual([1]);
  expect(await fixture.scan({ snapshotId: before, where: "id = 1 and a = 'old'" })).toEqual([[1, 'old', 1.5, 123n]]);
});

describe('time travel', () => {
  async function threeCommits() {
    const fixture = await createTable(ITEMS);
    const ids = [];
    for (const id of [1, 2, 3]) ids.push(await fixture.append(items('a', id)));
    return { fixture, ids };
  }
  const ref = (name, type, id) => ({ action: 'set-snapshot-ref', 'ref-name': name, type, 'snapshot-id': id });

  test('reads by snapshot, time, tag and branch', async () => {
    const { fixture, ids } = await threeCommits();
    await fixture.update(ref('v1', 'tag', ids[0]));
    await fixture.append(items('a', 4), 'audit');
    expect(await fixture.ids({ snapshotId: ids[1] })).toEqual([1, 2]);
    expect(await fixture.ids({ asOfMs: 1_001_999 })).toEqual([1]);
    expect(await fixture.ids({ asOfMs: 1_002_000 })).toEqual([1, 2]);
    expect(await fixture.ids({ branch: 'v1' })).toEqual([1]);
    expect(await fixture.ids({ branch: 'audit' })).toEqual([1, 2, 3, 4]);
    expect(await fixture.ids({ branch: 'audit', asOfMs: 1_003_500 })).toEqual([1, 2, 3]);
    expect(await fixture.ids()).toEqual([1, 2, 3]);
  });

  test('follows a rollback', async () => {
    const { fixture, ids } = await threeCommits();
    fixture.host.timeMs = 1_010_000;
    await fixture.update(ref('main', 'branch', ids[0]));
    expect(await fixture.ids({ asOfMs: 1_009_000 })).toEqual([1, 2, 3]);
    expect(await fixture.ids({ asOfMs: 1_011_000 })).toEqual([1]);
  });

  test('never answers for an expired snapshot with its neighbour', async () => {
    const { fixture, ids } = await threeCommits();
    const { metadata } = fixture.table;
    await fixture.update({ action: 'remove-snapshots', 'snapshot-ids': [ids[1]] });
    await expect(fixture.ids({ asOfMs: 1_002_500 })).rejects.toThrow('no longer has the snapshot');
    expect(await fixture.ids({ asOfMs: 1_003_000 })).toEqual([1, 2, 3]);

    // PyIceberg leaves a gap in the log, and takes the parent's id away.
    const isKept = (each) => each['snapshot-id'] !== ids[1];
    const snapshots = metadata.snapshots.filter(isKept).map((each) => ({ ...each, 'parent-snapshot-id': undefined }));
    fixture.table = {
      ...fixture.table,
      metadata: { ...metadata, snapshots, 'snapshot-log': metadata['snapshot-log'].filter(isKept) },
    };
    await expect(fixture.ids({ asOfMs: 1_002_500 })).rejects.toThrow('no longer has the snapshot');
  });

  test.each([
    [{ snapshotId: 7n }, 'has no snapshot 7'],
    [{ asOfMs: 5 }, 'had no snapshot yet'],
    [{ asOfMs: NaN }, 'not a valid time'],
    [{ branch: 'constructor' }, 'no branch or tag "constructor". It has: main'],
    [{ snapshotId: 7n, asOfMs: 5 }, 'not both'],
    [{ sinceSnapshotId: 7n }, 'since snapshot 7: it is unknown'],
    [{ limit: -1 }, 'whole number'],
    [{ columns: ['knd'] }, 'no column "knd". The columns are id, kind'],
  ])('wrong options are refused: %o', async (options, message) => {
    const { fixture } = await threeCommits();
    expect(() => scanTable(fixture.table, options)).toThrow(message);
  });
});

describe('an incremental read', () => {
  test('gives appended and upserted rows once, and nothing for compactions and deletes', async () => {
    const fixture = await createTable(ITEMS);
    const [first] = await fixture.write(items('a', 1));
    const since = await fixture.commit({ add: [first] });
    const [second] = await fixture.write(items('a', 2));
    const middle = await fixture.commit({ add: [second] });
    const [compacted] = await fixture.write(items('a', 1, 2));
    await fixture.commit({ operation: 'replace', add: [compacted], remove: [first, second] });
    const [upserted] = await fixture.write(items('b', 1, 1));
    const deletes = [await fixture.equalityDeletes(['id'], [[1]]), await fixture.positionDeletes(upserted, [0])];
    await fixture.commit({ operation: 'overwrite', add: [upserted, ...deletes] });
    const last = await fixture.commit({ operation: 'delete', add: [], remove: [compacted] });

    const added = [...items('a', 2), ...items('b', 1)];
    expect(await fixture.scan({ sinceSnapshotId: since })).toEqual(added);
    expect(await fixture.ids({ sinceSnapshotId: since, snapshotId: middle })).toEqual([2]);
    expect(await fixture.ids({ sinceSnapshotId: last })).toEqual([]);
    await expect(fixture.ids({ sinceSnapshotId: last, snapshotId: middle })).rejects.toThrow('not an ancestor');

    await fixture.update({ action: 'remove-snapshots', 'snapshot-ids': [since] });
    expect(await fixture.scan({ sinceSnapshotId: since })).toEqual(added);
    await fixture.update({ action: 'remove-snapshots', 'snapshot-ids': [middle] });
    await expect(fixture.ids({ sinceSnapshotId: since })).rejects.toThrow('have expired');
  });

  test('refuses an overwrite that rewrote files, since it would repeat their rows', async () => {
    const fixture = await createTable(ITEMS);
    const files = await fixture.write(items('a', 1, 2));
    const since = await fixture.commit({ add: files });
    const id = await fixture.commit({ operation: 'overwrite', add: await fixture.write(items('a', 1)), remove: files });
    await expect(fixture.ids({ sinceSnapshotId: since })).rejects.toThrow(`Snapshot ${id} of db.items overwrote`);
  });
});

describe('deletes', () => {
  test('by position reach their own commit, across row groups that a filter skips', async () => {
    const fixture = await createTable(ITEMS, { properties: { 'write.parquet.row-group-size-bytes': '300' } });
    const [file] = await fixture.write(Array.from({ length: 100 }, (_, id) => [id, 'a']));
    expect(file.splitOffsets.length).toBeGreaterThan(2);
    await fixture.commit({ operation: 'overwrite', add: [file, await fixture.positionDeletes(file, [98, 0, 96, 98])] });
    expect(await fixture.ids({ where: 'id >= 95 or id < 2' })).toEqual([1, 95, 97, 99]);
  });

  test('by position work without a named data file', async () => {
    const fixture = await createTable(ITEMS, BY_KIND);
    const files = [...(await fixture.write(items('a', 1, 2))), ...(await fixture.write(items('a', 3, 4)))];
    const deletes = { ...(await fixture.positionDeletes(files[1], [0])), referencedDataFile: undefined, columns: [] };
    await fixture.commit({ operation: 'overwrite', add: [...files, deletes] });
    expect(await fixture.ids()).toEqual([1, 2, 4]);
  });

  test('by key reach every partition, but only older commits', async () => {
    const fixture = await createTable(ITEMS, BY_KIND);
    await fixture.append([...items('a', 1, 2, null), ...items('b', 1, 3)]);
    const deletes = await fixture.equalityDeletes(['id'], [[1], [null], [4]]);
    await fixture.commit({ operation: 'overwrite', add: [deletes, ...(await fixture.write(items('c', 1)))] });
    await fixture.append(items('d', 4));
    expect(await fixture.scan({ columns: ['kind'] })).toEqual([['a'], ['b'], ['c'], ['d']]);
    expect(await fixture.scan({ where: 'id = 1 or id is null' })).toEqual(items('c', 1));
  });

  test('by key in a partition stay in that partition', async () => {
    const fixture = await createTable(ITEMS, BY_KIND);
    await fixture.append([...items('a', 1), ...items('b', 1)]);
    const deletes = { ...(await fixture.equalityDeletes(['id'], [[1]])), specId: 0, partition: ['a'] };
    await fixture.commit({ operation: 'delete', add: [deletes] });
    expect(await fixture.scan()).toEqual(items('b', 1));
  });

  test('by key hold after the key is promoted, and after a key column is dropped', async () => {
    const fixture = await createTable(ITEMS);
    await fixture.append([...items('a', 1, 2), ...items('b', 1)]);
    await fixture.commit({ operation: 'delete', add: [await fixture.equalityDeletes(['id', 'kind'], [[1, 'a']])] });
    await fixture.evolve(([id]) => [{ ...id, type: 'long' }]);
    expect(await fixture.scan()).toEqual([[2n], [1n]]);
  });

  test('are each read once, however many files they bear on', async () => {
    const fixture = await createTable(ITEMS);
    for (let round = 0; round < 30; round++) {
      const add = [
        await fixture.equalityDeletes(['id'], [[round % 3]]),
        ...(await fixture.write([[round % 3, `${round}`]])),
      ];
      await fixture.commit({ operation: 'overwrite', add });
    }
    fixture.store.takeReads(/./);
    expect(await fixture.scan({ columns: ['kind'] })).toEqual([['27'], ['28'], ['29']]);
    expect(fixture.store.takeReads(/deletes/)).toHaveLength(29);
    const tasks = await planScan(fixture.table, branchHead(fixture.table.metadata, 'main'));
    expect(tasks.slice(-3).map(({ entry, deletes }) => deletes.filesFor(entry).length)).toEqual([2, 1, 0]);
  });
});

test.each([
  [{ format: 'ORC' }, 'is an ORC file'],
  [{ format: 'AVRO' }, 'is an AVRO file'],
])('a file that is not Parquet is refused before any row: %o', async (change, message) => {
  const fixture = await createTable(ITEMS);
  await fixture.append(items('a', 1));
  const [file] = await fixture.write(items('a', 2));
  await fixture.commit({ operation: 'overwrite', add: [{ ...file, ...change }] });
  await expect(fixture.scan({ limit: 1 })).rejects.toThrow(`Cannot read ${file.path}: it ${message}`);
});

test('a missing data file fails the scan', async () => {
  const fixture = await createTable(ITEMS, BY_KIND);
  const files = await fixture.write([...items('a', 1), ...items('b', 2)]);
  await fixture.commit({ add: files });
  await fixture.store.delete([files[1].path]);
  await expect(fixture.scan()).rejects.toMatchObject({ name: 'ObjectNotFoundError' });
});

describe('plain values', () => {
  test.each([
    ['timestamp', 1757581271318522n, '2025-09-11T09:01:11.318522'],
    ['timestamptz', -1n, '1969-12-31T23:59:59.999999Z'],
    ['date', -719_162, '0001-01-01'],
    ['time', 3_600_000_001n, '01:00:00.000001'],
    ['decimal(9, 3)', -5n, '-0.005'],
    ['long', 2n ** 63n - 1n, 2n ** 63n - 1n],
    ['float', Math.fround(0.1), 0.1],
    ['uuid', Buffer.from('f79c3e09677c4bbda4793f349cb785e7', 'hex'), 'f79c3e09-677c-4bbd-a479-3f349cb785e7'],
  ])('a %s prints as people expect', (type, value, plain) => {
    expect(toPlain(type, value)).toBe(plain);
  });

  test('convert back to the same values', () => {
    const schema = schemaOf(EVERY_TYPE, ['id']);
    const convert = valueConverter(schema, { name: 'row' });
    for (const row of sampleRows(schema, 100, 5)) {
      expect(toPlain(schema, convert(toPlain(schema, row)))).toEqual(toPlain(schema, row));
    }
  });
});
