import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { openDuckDb } from './duckdb.ts';
import { collect, EVERY_TYPE, layoutFor, sampleRows, schemaOf, valuesOf } from './values.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());

const store = new DirectoryStore();
const everyType = schemaOf(EVERY_TYPE, ['id']);
let fileCount = 0;

async function write(schema, rows, properties = {}) {
  const layout = layoutFor(schema, { location: duckdb.folder, properties });
  const [{ file }] = await writeDataFiles(store, layout, rows, `file${fileCount++}`);
  return file;
}

async function expectRoundTrip(schema, rows, properties = {}) {
  const file = await write(schema, rows, properties);
  expect(await duckdb.rowsOf(file.path, schema)).toEqual(rows);
  expect(await collect(readRows(store, file, schema))).toEqual(rows);
  return file;
}

describe('values come back from Parquet as they went in, to DuckDB and to calve', () => {
  test('for every type', async () => {
    const rows = fc.array(valuesOf(everyType), { minLength: 1, maxLength: 20 });
    await fc.assert(
      fc.asyncProperty(rows, async (sample) => void (await expectRoundTrip(everyType, sample))),
      { seed: 1, numRuns: 25 },
    );
  });

  test('for any nesting of structs, lists and maps', async () => {
    const { type } = fc.letrec((tie) => ({
      type: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom('int', 'string', 'boolean', 'uuid', 'decimal(30, 3)', 'binary'),
        fc.record({ list: tie('type'), strict: fc.boolean() }),
        fc.record({ map: fc.tuple(fc.constantFrom('string', 'long'), tie('type')), strict: fc.boolean() }),
        fc.record({ struct: fc.record({ a: tie('type'), b: tie('type') }), required: fc.subarray(['a', 'b']) }),
      ),
    }));
    await fc.assert(
      fc.asyncProperty(type, fc.nat(), async (nested, seed) => {
        const schema = schemaOf({ id: 'int', nested });
        await expectRoundTrip(schema, sampleRows(schema, 12, seed));
      }),
      { seed: 2, numRuns: 60 },
    );
  });

  test('when every optional column is null', async () => {
    await expectRoundTrip(everyType, [everyType.fields.map((field) => (field.required ? 1 : null))]);
  });

  test('over many pages and row groups', async () => {
    const properties = { 'write.parquet.row-group-size-bytes': '30000', 'write.parquet.page-size-bytes': '100' };
    const file = await expectRoundTrip(everyType, sampleRows(everyType, 300, 3), properties);
    expect(file.splitOffsets.length).toBeGreaterThan(3);
  });

  test.each(['zstd', 'gzip', 'snappy', 'brotli', 'lz4', 'uncompressed'])('with the %s codec', async (codec) => {
    const schema = schemaOf({ id: 'int', level: 'string', empty: 'string' });
    const rows = Array.from({ length: 600 }, (_, id) => [id, `level ${id % 3}`, null]);
    const file = await expectRoundTrip(schema, rows, { 'write.parquet.compression-codec': codec });
    const chunks = await duckdb.query('select compression, encodings from parquet_metadata(?)', file.path);
    expect(chunks[0].compression).toBe(codec === 'lz4' ? 'LZ4_RAW' : codec.toUpperCase());
    expect(chunks.map((chunk) => chunk.encodings.includes('DICTIONARY'))).toEqual([false, true, false]);
  });
});

test('long columns of ASCII, of other text and of both in turn are stored exactly', async () => {
  const schema = schemaOf({ ascii: 'string', wide: 'string', mixed: 'string' });
  const rows = Array.from({ length: 1500 }, (_, i) => [
    i % 7 === 0 ? null : 'x'.repeat(i % 5),
    '漢'.repeat(i % 90),
    i % 400 === 70 ? `é${i}` : `e${i}`,
  ]);
  await expectRoundTrip(schema, rows);
});

test('half a surrogate pair is stored as the replacement character', async () => {
  const schema = schemaOf({ text: 'string' });
  const file = await write(schema, [['a\ud83d'], ['\ude00 and then a long enough tail']]);
  expect(await duckdb.rowsOf(file.path, schema)).toEqual([['a\ufffd'], ['\ufffd and then a long enough tail']]);
});

test('the footer has field ids, three-level lists and maps, and the types of the Iceberg spec', async () => {
  const schema = schemaOf({ uid: 'uuid', tags: { list: 'string' }, scores: { map: ['string', 'decimal(1, 0)'] } });
  const file = await write(schema, [[null, null, null]]);
  const elements = await duckdb.query('select name, type, field_id::int as id from parquet_schema(?)', file.path);
  expect(elements.map(Object.values)).toEqual([
    ['table', null, null],
    ['uid', 'FIXED_LEN_BYTE_ARRAY', 1],
    ['tags', null, 2],
    ['list', null, null],
    ['element', 'BYTE_ARRAY', 4],
    ['scores', null, 3],
    ['key_value', null, null],
    ['key', 'BYTE_ARRAY', 5],
    ['value', 'INT32', 6],
  ]);
});

test('DuckDB sees each column as its own type', async () => {
  const file = await write(everyType, sampleRows(everyType, 1, 4));
  const columns = await duckdb.query(`describe from '${file.path}'`);
  expect(Object.fromEntries(columns.map((column) => [column.column_name, column.column_type]))).toMatchObject({
    digit: 'DECIMAL(1,0)',
    widest: 'DECIMAL(38,10)',
    day: 'DATE',
    clock: 'TIME',
    local_at: 'TIMESTAMP',
    instant: 'TIMESTAMP WITH TIME ZONE',
    uid: 'UUID',
    scores: 'MAP(VARCHAR, DOUBLE)',
  });
});

test('column names are stored as Java stores them, and stay distinct', async () => {
  const schema = schemaOf({ '7up': 'int', 'a.b': 'int', a_x2Eb: 'int', größe: 'int', ['__proto__']: 'int' });
  const file = await expectRoundTrip(schema, [[1, 2, 3, 4, 5]]);
  const [row] = await duckdb.query('select list(name)[2:] as names from parquet_schema(?)', file.path);
  expect(row.names).toEqual(['_7up', 'a_x2Eb', 'a_x2Eb_', 'größe', '__proto__']);
});

test('a NaN is not hidden by the statistics of its row group', async () => {
  const file = await write(schemaOf({ x: 'double' }), [[1], [NaN]]);
  expect(await duckdb.query('from read_parquet(?) where x > 5', file.path)).toEqual([{ x: NaN }]);
});

test.each([
  [{ id: 'int' }, [null], 'Column id is required'],
  [{ tags: { list: 'int', strict: true } }, [[1, null]], 'Column tags.element is required'],
  [{ hash: 'fixed[2]' }, [Uint8Array.of(1)], 'Column hash takes 2 bytes'],
  [{ at: 'geometry' }, [1n], 'Column at has type geometry'],
  [{ nothing: { struct: {} } }, [[]], 'Parquet cannot store nothing'],
])('what cannot be stored is refused by column: %j', async (columns, row, message) => {
  await expect(write(schemaOf(columns, ['id']), [row])).rejects.toThrow(message);
});
