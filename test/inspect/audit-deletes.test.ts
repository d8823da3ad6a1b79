import { expect, test } from 'vitest';
import { writePositionDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { NAME } from '../maintain/fixtures.ts';
import { Inspected } from './fixtures.ts';

const CLEAN = { discrepancies: [], unverified: [] };

/** Of the first file's three rows, one has been replaced. */
async function upserted(partitionBy = ['part']) {
  const lake = new Inspected({ upsertKey: ['id'], partitionBy });
  await lake.add(...[1, 2, 3].map((id) => ({ id, part: 'a', text: 'old' })));
  const [first] = await lake.files();
  await lake.add({ id: 1, part: 'a', text: 'new' });
  return { lake, first, deletes: await lake.files('deletes') };
}

test.each([['part'], ['truncate(10, id)']])(
  'an equality delete that another engine removed too soon is named, also after compaction (by %s)',
  async (partitionBy) => {
    const { lake, first, deletes } = await upserted([partitionBy]);
    await lake.snapshot({ operation: 'replace', remove: deletes });
    const expected = [
      `removed-delete: ${deletes[0].path} was removed by snapshot ${await lake.head()} while it still applied. ` +
        `That brought back 1 of the deleted or replaced rows in ${first.path}.`,
    ];
    expect(await lake.faults()).toEqual(expected);
    await lake.maintain({ full: true });
    expect(await lake.faults()).toEqual(expected);
  },
);

test('a position delete that was removed too soon is named', async () => {
  const lake = new Inspected();
  await lake.add(1, 2, 3);
  await lake.deleteRows((await lake.files())[0], [0, 2]);
  const deletes = await lake.files('deletes');
  await lake.snapshot({ operation: 'overwrite', remove: deletes });
  expect(await lake.faults()).toEqual([expect.stringMatching(`${deletes[0].path} was removed .* back 2 of`)]);
});

test('of several removed deletes, those that matched no row are not named', async () => {
  const { lake, deletes } = await upserted();
  await lake.add({ id: 4, part: 'a' });
  await lake.snapshot({ operation: 'replace', remove: await lake.files('deletes') });
  expect(await lake.faults()).toEqual([expect.stringContaining(deletes[0].path)]);
});

test('a delete may go when a later one removes the same rows', async () => {
  const { lake, deletes } = await upserted();
  await lake.add({ id: 1, part: 'a', text: 'newer' });
  await lake.snapshot({ operation: 'replace', remove: deletes });
  expect(await lake.audit()).toMatchObject(CLEAN);
});

test('a delete may go when position deletes take its place', async () => {
  const { lake, first, deletes } = await upserted();
  const byPosition = await writePositionDeletes(lake.store, layoutOf((await lake.table()).metadata), first, [[0]], 'x');
  await lake.snapshot({ operation: 'replace', add: [byPosition], remove: deletes });
  expect(await lake.audit()).toMatchObject(CLEAN);
});

test('a delete may go once another engine has rewritten the files that it applied to', async () => {
  const { lake, first, deletes } = await upserted();
  await lake.compactElsewhere([first], (rows) => rows.slice(1));
  await lake.snapshot({ operation: 'replace', remove: deletes });
  expect(await lake.column(NAME, 'text')).toEqual(['new', 'old', 'old']);
  expect(await lake.audit()).toMatchObject(CLEAN);
});

test('a removed delete whose file has expired is unverified', async () => {
  const { lake, deletes } = await upserted();
  await lake.snapshot({ operation: 'replace', remove: deletes });
  await lake.expireHistory();
  expect(await lake.faults()).toEqual([expect.stringContaining(deletes[0].path)]);
  await lake.store.delete([deletes[0].path]);
  const message = expect.stringContaining(`Snapshot ${await lake.head()} may have removed deletes`);
  expect(await lake.audit()).toMatchObject({ discrepancies: [], unverified: [{ message }] });
});
