import fc from 'fast-check';
import { expect, test } from 'vitest';
import { maintainedPrefix, ownerPrefixOf } from '../../lib/log/file-owner.ts';
import { baseName } from '../../lib/storage/location.ts';
import { Inspected } from '../inspect/fixtures.ts';
import { NAME, range } from '../maintain/fixtures.ts';

const [ID, PART] = [1, 2];

class Keyed extends Inspected {
  constructor(partitionBy, options = {}) {
    super({ upsertKey: ['id'], partitionBy, ...options });
  }

  /** Tombstones, each with its key as JSON. */
  remove(keys) {
    const batch = this.batch(keys);
    return this.land(batch.map((record) => ({ ...record, key: record.value, value: null })));
  }

  /** Each field as `[source id, transform]`. */
  async repartition(...fields) {
    const { metadata } = await this.table();
    const spec = {
      'spec-id': metadata['partition-specs'].length,
      fields: fields.map(([source, transform], index) => {
        const id = metadata['last-partition-id'] + 1 + index;
        return { 'source-id': source, 'field-id': id, name: `p${id}`, transform };
      }),
    };
    await this.update({ action: 'add-spec', spec }, { action: 'set-default-spec', 'spec-id': -1 });
    this.host.timeMs += 3_600_000;
    this.deploy();
  }

  async scopes() {
    return (await this.files('equality')).map(({ specId, partition }) => [specId, ...partition]).sort();
  }

  async texts() {
    return (await this.rows(NAME)).map(({ id, text }) => `${id}=${text}`).sort();
  }

  async specCount() {
    return (await this.table()).metadata['partition-specs'].length;
  }
}

const rowsOf = (ids, text, part = 'a') => ids.map((id) => ({ id, part, text }));

test.each([
  ['long', 'id', [1, 2, 3]],
  ['int', 'bucket(4, id)', [1, 2, 3]],
  ['long', 'truncate(10, id)', [-1, 5, 25]],
  ['string', 'truncate(1, id)', ['apple', 'éclair', '😀 face']],
  ['string', 'id', ['a/b', '', 'null']],
  ['decimal(9,2)', 'truncate(50, id)', ['-0.01', '1.25', '200.50']],
  ['date', 'month(id)', ['1969-12-31', '2025-01-15', '2025-02-15']],
  ['timestamptz', 'day(id)', ['1969-12-31T23:00:00Z', '2025-01-15T01:00:00Z', '2025-01-16T01:00:00Z']],
  ['uuid', 'id', ['0', '7', 'f'].map((digit) => `${digit.repeat(8)}-0000-4000-8000-000000000000`)],
])('a %s key partitioned by %s is replaced and deleted in its own partition', async (type, partitionBy, ids) => {
  const lake = new Keyed([partitionBy], { columns: { id: type, part: 'string', text: 'string' } });
  await lake.add(...rowsOf(ids, 'old'));
  await lake.add(...rowsOf([ids[0]], 'new'));
  await lake.remove([{ id: ids[2] }]);
  expect(await lake.column(NAME, 'text')).toEqual(['new', 'old']);
  expect((await lake.scopes()).map((scope) => scope.length)).toEqual([2, 2]);
  expect(await lake.specCount()).toBe(1);
});

test('a partition may come from any part of a key of several columns', async () => {
  const lake = new Keyed(['part'], { upsertKey: ['id', 'part'] });
  await lake.add(...rowsOf([1], 'old', 'a'), ...rowsOf([1], 'old', 'b'));
  await lake.add(...rowsOf([1], 'new', 'b'));
  expect(await lake.texts()).toEqual(['1=new', '1=old']);
  expect(await lake.scopes()).toEqual([[0, 'b']]);
});

test('a key that does not determine its partition is deleted globally, under a spec added when first needed', async () => {
  const lake = new Keyed(['truncate(10, id)', 'part']);
  await lake.add(...rowsOf([1], 'old', 'a'));
  expect(await lake.specCount()).toBe(1);
  await lake.add(...rowsOf([1], 'new', 'b'));
  expect(await lake.texts()).toEqual(['1=new']);
  expect(await lake.scopes()).toEqual([[1]]);
});

test('partitions outside the range of those with rows get no delete file', async () => {
  const lake = new Keyed(['truncate(10, id)']);
  await lake.add(...rowsOf([1, 11], 'old'));
  await lake.add(...rowsOf([11, 21, 31], 'new'));
  expect(await lake.scopes()).toEqual([[0, 10]]);
});

test('tombstones for thousands of partitions make one global file', async () => {
  const lake = new Keyed(['id']);
  await lake.add(...rowsOf([0, 5000], 'old'));
  await lake.remove(range(2000).map((id) => ({ id })));
  expect(await lake.texts()).toEqual(['5000=old']);
  expect(await lake.scopes()).toEqual([[1]]);
});

test('deletes go to the spec that has rows, and to the current one that a rewrite may move them to', async () => {
  const lake = new Keyed([]);
  await lake.add(...rowsOf([11, 12], 'old'));
  await lake.repartition([ID, 'truncate[4]']);
  await lake.remove([{ id: 11 }]);
  expect(await lake.texts()).toEqual(['12=old']);
  expect(await lake.scopes()).toEqual([[0], [1, 8]]);
});

test.each(['part', 'bucket(2, id)'])('deletes are global only while rows lie in a former spec by %s', async (by) => {
  const lake = new Keyed([by]);
  await lake.add(...rowsOf([1, 2], 'old'));
  await lake.repartition([ID, 'truncate[10]']);
  await lake.add(...rowsOf([1, 2], 'new'));
  expect(await lake.scopes()).toEqual([[2]]);
  await lake.maintain({ full: true });
  await lake.add(...rowsOf([1], 'newer'));
  expect(await lake.scopes()).toEqual([[1, 0]]);
  expect(await lake.texts()).toEqual(['1=newer', '2=new']);
});

test("the committer's delete files are named as calve's own", async () => {
  const lake = new Keyed(['bucket(2, id)']);
  await lake.add(1);
  await lake.ingest(lake.batch([1]));
  await lake.add(1);
  const own = maintainedPrefix((await lake.table()).metadata['table-uuid']);
  expect((await lake.files('deletes')).map(({ path }) => ownerPrefixOf(baseName(path)))).toEqual([own, own]);
});

test('each key has its last row through any changes of spec, waiting files and maintenance', async () => {
  const specs = [[], [[ID, 'bucket[3]']], [[ID, 'truncate[4]']], [[ID, 'identity']], [[PART, 'identity']]];
  const ids = fc.uniqueArray(fc.nat(9), { minLength: 1, maxLength: 4 });
  const step = fc.oneof(
    { weight: 4, arbitrary: fc.record({ put: ids, part: fc.constantFrom('a', 'b'), waits: fc.boolean() }) },
    { weight: 1, arbitrary: fc.record({ remove: ids }) },
    { weight: 1, arbitrary: fc.record({ spec: fc.constantFrom(...specs, [[PART, 'void']]) }) },
    { weight: 1, arbitrary: fc.record({ full: fc.boolean() }) },
  );
  const property = fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 14 }), async (steps) => {
    const lake = new Keyed(['bucket(2, id)']);
    await lake.add(...rowsOf([0], 'first'));
    const model = new Map([[0, 'first']]);
    for (const [index, { put, part, waits, remove, spec, full }] of steps.entries()) {
      if (put) await lake[waits ? 'ingest' : 'land'](lake.batch(rowsOf(put, `v${index}`, part)));
      else if (remove) await lake.remove(remove.map((id) => ({ id })));
      else if (spec) await lake.repartition(...spec);
      else await lake.maintain({ full });
      for (const id of put ?? []) model.set(id, `v${index}`);
      for (const id of remove ?? []) model.delete(id);
    }
    await lake.commit();
    expect(await lake.texts()).toEqual([...model].map(([id, text]) => `${id}=${text}`).sort());
    expect(await lake.faults()).toEqual([]);
  });
  await fc.assert(property, { seed: 7, numRuns: 20 });
});
