// DuckDB writes the files and reads the results, as bytes, so that calve's reader does not vouch for itself.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { Converted, decodeFooter, encodeFooter, footerBytes } from '../../lib/parquet/format.ts';
import { currentSchema } from '../../lib/spec/table.ts';
import { decodeText } from '../../lib/spec/text.ts';
import { openDuckDb } from '../parquet/duckdb.ts';
import { Lake, NAME } from './fixtures.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());
let fileCount = 0;

const blob = (hex) => `unhex('${hex}')`;
const LATIN = '636166e9';
const ODD_TEXTS = [LATIN, 'efbbbf61', 'efbfbd', 'eda080', 'c0af', 'f09f92', `${'c3a9'.repeat(50)}ff`];

function mappingOf(type) {
  const entry = (id, name, inner) => ({ 'field-id': id, names: [name], fields: mappingOf(inner) });
  if (type.type === 'struct') return type.fields.map((field) => entry(field.id, field.name, field.type));
  if (type.type === 'list') return [entry(type['element-id'], 'element', type.element)];
  return type.type && [entry(type['key-id'], 'key', type.key), entry(type['value-id'], 'value', type.value)];
}

/** Adds a file with no field ids, as an import from Hive does. */
async function importFile(lake, select, partition = []) {
  const local = join(duckdb.folder, `${fileCount++}.parquet`);
  // DuckDB's dictionaries take -0 for 0.
  const [{ Count: rows }] = await duckdb.query(`copy (${select}) to '${local}' (dictionary_size_limit 0)`);
  const bytes = readFileSync(local);
  const path = `s3://warehouse/imported/${fileCount}.parquet`;
  await lake.store.put(path, bytes);
  const mapping = JSON.stringify(mappingOf(currentSchema((await lake.table()).metadata)));
  await lake.update({ action: 'set-properties', updates: { 'schema.name-mapping.default': mapping } });
  const sizes = { recordCount: Number(rows), sizeBytes: bytes.length };
  const file = { content: 'data', path, format: 'PARQUET', specId: 0, partition, columns: [], ...sizes };
  await lake.snapshot({ operation: 'append', add: [file] });
  return path;
}

/** A local copy whose strings are declared binary, since DuckDB refuses invalid UTF-8. */
async function asBinary(lake, { path }) {
  const bytes = await lake.store.get(path);
  const footer = decodeFooter(bytes);
  for (const element of footer.schema) {
    if (element.converted === Converted.utf8) element.converted = element.logical = undefined;
  }
  const local = join(duckdb.folder, `${fileCount++}.parquet`);
  writeFileSync(local, Buffer.concat([bytes.subarray(0, -footerBytes(bytes)), ...encodeFooter(footer)]));
  return `read_parquet('${local}')`;
}

test.each([[[]], [['text']]])('compaction keeps invalid UTF-8 at any depth (sorted by %j)', async (sortBy) => {
  const nested = {
    s: { struct: { inner: 'string' } },
    l: { list: 'string' },
    m: { map: { key: 'string', value: 'string' } },
  };
  const lake = new Lake({ columns: { id: 'int', text: 'string', sound: 'string', ...nested }, sortBy });
  await lake.add({ id: -1, text: 'ours', sound: 'a' });
  // Enough repeats for a dictionary.
  const select = `select (row_number() over ())::int as id, b as text, 'b' as sound, {'inner': b} as s, [b, null] as l, map {b: b} as m
    from (values ${ODD_TEXTS.map((hex) => `(${blob(hex)})`).join()}) t(b), range(50)`;
  await importFile(lake, select);
  expect(await lake.maintain({ full: true })).toMatchObject({ filesCompacted: 2, filesWritten: 1 });

  const [file] = await lake.files();
  const stored = await duckdb.query(
    `select lower(hex(text)) as hex, count(*)::int as n from ${await asBinary(lake, file)}
     where s.inner = text and l[1] = text and map_keys(m) = [text] and map_values(m) = [text] group by text order by text`,
  );
  expect(stored).toEqual(ODD_TEXTS.toSorted().map((hex) => ({ hex, n: 50 })));
  const bounded = file.columns.filter(({ lowerBound }) => lowerBound).map(({ fieldId }) => fieldId);
  expect(bounded).toEqual([1, 3]);
  expect(await lake.column(NAME, 'text')).toContain('caf\ufffd');
  expect(await lake.ids({ where: "text = 'ours'" })).toEqual([-1]);
});

test('an upsert does not take an invalid key for the replacement character', async () => {
  const lake = new Lake({ upsertKey: ['text'] });
  await lake.add({ id: 1, text: 'caf\ufffd' });
  await importFile(lake, `select 2 as id, ${blob(LATIN)} as text`);
  await lake.add({ id: 3, text: 'caf\ufffd' });
  expect(await lake.ids()).toEqual([2, 3]);
  await lake.maintain({ full: true });
  expect(await lake.ids()).toEqual([2, 3]);
});

test('partitions whose values are invalid UTF-8 stay apart, and fill the column with their bytes', async () => {
  const lake = new Lake({ partitionBy: ['part'] });
  await lake.add({ id: 0, part: 'ours' });
  const values = ['636166e8', LATIN];
  for (const hex of [...values, ...values])
    await importFile(lake, 'select 1 as id', [decodeText(Buffer.from(hex, 'hex'))]);
  expect(await lake.maintain({ full: true })).toMatchObject({ filesCompacted: 4, filesWritten: 2 });
  const found = [];
  for (const file of (await lake.files()).filter(({ recordCount }) => recordCount === 2)) {
    const [{ hex }] = await duckdb.query(`select lower(hex(part)) as hex from ${await asBinary(lake, file)}`);
    expect(file.partition).toEqual([decodeText(Buffer.from(hex, 'hex'))]);
    found.push(hex);
  }
  expect(found.sort()).toEqual(values);
});

test('compaction keeps both zeros, NaN and the infinities', async () => {
  const lake = new Lake({ columns: { id: 'int', x: 'double' } });
  await lake.add({ id: 0 });
  await importFile(lake, `select x::float as x from (values ('0'), ('-0'), ('nan'), ('-inf')) t(x), range(100)`);
  await lake.maintain({ full: true });
  const stored = await duckdb.query(`select x from ${await asBinary(lake, (await lake.files())[0])} where id is null`);
  const count = (value) => stored.filter(({ x }) => Object.is(x, value)).length;
  expect([0, -0, NaN, -Infinity].map(count)).toEqual([100, 100, 100, 100]);
});

test('a file with nanoseconds is named and left as it is, while the others are compacted', async () => {
  const lake = new Lake({ columns: { id: 'int', at: 'timestamp' } });
  await lake.addEach([1, 2]);
  const path = await importFile(lake, `select 3 as id, '2025-01-15 10:00:00.000001999'::timestamp_ns as "at"`);
  const { filesCompacted, skipped } = await lake.maintain({ full: true });
  expect(filesCompacted).toBe(2);
  expect(skipped[0].message).toContain(`${path}: column at holds a value`);
  expect((await lake.files()).map((file) => file.path)).toContain(path);
  expect(await lake.column(NAME, 'at', { where: 'id = 3' })).toEqual(['2025-01-15T10:00:00.000001']);
});
