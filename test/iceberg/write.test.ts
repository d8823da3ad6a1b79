import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { writeEqualityDeletes, writePositionDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { writeRollingFiles } from '../../lib/iceberg/write/rolling-writer.ts';
import { prepareSchema } from '../../lib/parquet/file-schema.ts';
import { shredRows } from '../../lib/parquet/batch-builder.ts';
import { parquetWasm } from '../../lib/parquet/wasm.ts';
import { fromBytes, toBytes } from '../../lib/spec/values.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { openDuckDb } from '../parquet/duckdb.ts';
import { collect, layoutFor, schemaOf, valuesOf } from '../parquet/values.ts';
import { MemoryStore } from '../support/memory-store.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());

const memory = new MemoryStore(systemHost);
const disk = new DirectoryStore();
const ITEMS = schemaOf({ id: 'int', text: 'string' });
const noise = (id) => createHash('sha256').update(`${id}`).digest('hex');
const noisyRows = (count) => Array.from({ length: count }, (_, id) => [id, noise(id)]);

async function write(schema, rows, options = {}, store = memory) {
  return (await writeDataFiles(store, layoutFor(schema, options), rows, 'f')).map(({ file }) => file);
}

async function metricsOf(type, values, properties = {}) {
  const rows = values.map((value) => [value]);
  const [{ columns }] = await write(schemaOf({ x: type }), rows, { properties });
  const [lower, upper] = [columns[0]?.lowerBound, columns[0]?.upperBound].map(
    (bytes) => bytes && fromBytes(type, bytes),
  );
  return columns[0] && { ...columns[0], lower, upper };
}

describe('metrics', () => {
  test('count values, nulls and NaN, and bound the rest', async () => {
    expect(await metricsOf('double', [NaN, 2.5, null, -Infinity, NaN])).toMatchObject({
      valueCount: 5,
      nullCount: 1,
      nanCount: 2,
      lower: -Infinity,
      upper: 2.5,
    });
    expect(await metricsOf('float', [NaN, null])).toMatchObject({ nanCount: 1, lower: undefined, upper: undefined });
    expect(await metricsOf('double', [0])).toMatchObject({ lower: -0, upper: 0 });
    expect(await metricsOf('double', [-0])).toMatchObject({ lower: -0, upper: 0 });
  });

  test.each(['boolean', 'int', 'long', 'decimal(1, 0)', 'decimal(12, 2)', 'decimal(21, 2)', 'decimal(38, 0)', 'time'])(
    'of a %s are its least and greatest value over all row groups',
    async (type) => {
      const values = fc.sample(valuesOf(type), { seed: 8, numRuns: 60 });
      const sorted = values.toSorted((a, b) => (a < b ? -1 : 1));
      const metrics = await metricsOf(type, values, { 'write.parquet.row-group-size-bytes': '200' });
      expect(metrics).toMatchObject({ valueCount: 60, lower: sorted[0], upper: sorted.at(-1) });
    },
  );

  test('give a UUID no bounds, since engines disagree on its order', async () => {
    expect(await metricsOf('uuid', [new Uint8Array(16), null])).toMatchObject({ nullCount: 1, lower: undefined });
  });

  const TOP = '\u{10ffff}';
  test.each([
    ['a'.repeat(16), 'a'.repeat(16), 'a'.repeat(16)],
    ['a'.repeat(17), 'a'.repeat(16), `${'a'.repeat(15)}b`],
    [`${'a'.repeat(15)}😀😀`, `${'a'.repeat(15)}😀`, `${'a'.repeat(15)}😁`],
    ['漢'.repeat(40), '漢'.repeat(16), `${'漢'.repeat(15)}漣`],
    ['\ud7ff'.repeat(17), '\ud7ff'.repeat(16), `${'\ud7ff'.repeat(15)}\ue000`],
    [`a${TOP.repeat(16)}`, `a${TOP.repeat(15)}`, 'b'],
    [TOP.repeat(17), TOP.repeat(16), undefined],
  ])('cut long text between characters: %j', async (text, lower, upper) => {
    expect(await metricsOf('string', [text])).toMatchObject({ lower, upper });
  });

  test.each(['string', 'binary', 'fixed[70]'])('of a %s are bounds in byte order, text valid UTF-8', async (type) => {
    const modes = fc.constantFrom('truncate(1)', 'truncate(16)', 'truncate(20)', 'full');
    const samples = fc.tuple(fc.array(valuesOf(type), { minLength: 1, maxLength: 4 }), modes);
    for (const [values, mode] of fc.sample(samples, { seed: 9, numRuns: 100 })) {
      const { lowerBound, upperBound } = await metricsOf(type, values, { 'write.metadata.metrics.default': mode });
      const sorted = values.map((value) => Buffer.from(toBytes(type, value))).sort(Buffer.compare);
      expect(Buffer.compare(lowerBound, sorted[0])).toBeLessThanOrEqual(0);
      if (upperBound) expect(Buffer.compare(upperBound, sorted.at(-1))).toBeGreaterThanOrEqual(0);
      if (mode === 'full')
        expect([lowerBound, upperBound].map((b) => Buffer.from(b))).toEqual([sorted[0], sorted.at(-1)]);
      if (type === 'string')
        expect(Buffer.from(`${Buffer.from(upperBound ?? [])}`)).toEqual(Buffer.from(upperBound ?? []));
    }
  });

  test('follow the modes of the table and of each column', async () => {
    const schema = schemaOf({
      a: 'int',
      b: 'int',
      sorted: 'int',
      user: { struct: { name: 'string' } },
      tags: { list: 'int' },
    });
    const properties = {
      'write.metadata.metrics.default': 'counts',
      'write.metadata.metrics.column.b': 'none',
      'write.metadata.metrics.column.user.name': 'truncate(2)',
    };
    const rows = [
      [1, 2, 3, ['anna'], [4]],
      [1, 2, 3, null, []],
    ];
    const [{ columns }] = await write(schema, rows, { properties, sort: [['sorted', 'asc', 'nulls-first']] });
    const sizeBytes = expect.any(Number);
    const three = Buffer.of(3, 0, 0, 0);
    expect(columns).toEqual([
      { fieldId: 1, sizeBytes, valueCount: 2, nullCount: 0 },
      { fieldId: 3, sizeBytes, valueCount: 2, nullCount: 0, lowerBound: three, upperBound: three },
      {
        fieldId: 6,
        sizeBytes,
        valueCount: 2,
        nullCount: 1,
        lowerBound: Buffer.from('an'),
        upperBound: Buffer.from('ao'),
      },
      { fieldId: 7, sizeBytes },
    ]);
  });

  test('cover the first 100 columns of a wide table', async () => {
    const schema = schemaOf(Object.fromEntries(Array.from({ length: 120 }, (_, index) => [`c${index}`, 'int'])));
    const [file] = await write(schema, [Array(120).fill(1)]);
    expect(file.columns).toHaveLength(100);
  });

  test('give the sizes and offsets that DuckDB finds in the file', async () => {
    const options = { location: duckdb.folder, properties: { 'write.parquet.row-group-size-bytes': '20000' } };
    const [file] = await write(ITEMS, noisyRows(1000), options, disk);
    const chunks = await duckdb.query(
      'select column_id::int as id, data_page_offset::int as start, total_compressed_size::int as size from parquet_metadata(?)',
      file.path,
    );
    const sizeOf = (id) => chunks.filter((chunk) => chunk.id === id).reduce((sum, chunk) => sum + chunk.size, 0);
    expect(file.splitOffsets).toHaveLength(4);
    expect(file.splitOffsets).toEqual(chunks.filter((chunk) => chunk.id === 0).map((chunk) => chunk.start));
    expect(file.columns.map((column) => column.sizeBytes)).toEqual([sizeOf(0), sizeOf(1)]);
    expect(file.sizeBytes).toBe((await disk.stat(file.path)).sizeBytes);
  });
});

describe('partitions', () => {
  test('each get a file in a folder of their own', async () => {
    const schema = schemaOf({ timestamp: 'timestamptz', kind: 'string' });
    const partitions = [
      ['timestamp', 'day'],
      ['kind', 'identity'],
    ];
    const noon = 1_736_942_400_000_000n;
    const rows = [
      [noon, 'a'],
      [-1n, null],
      [noon + 1n, 'a'],
      [-1n, 'null'],
    ];
    const written = await writeDataFiles(memory, layoutFor(schema, { partitions }), rows, 'f');
    expect(written.map(({ file, rowIndexes }) => [file.path, file.partition, [...rowIndexes]])).toEqual([
      ['/table/data/timestamp_day=2025-01-15/kind=a/f-0.parquet', [20103, 'a'], [0, 2]],
      ['/table/data/timestamp_day=1969-12-31/kind=null/f-1.parquet', [-1, null], [1]],
      ['/table/data/timestamp_day=1969-12-31/kind=null/f-2.parquet', [-1, 'null'], [3]],
    ]);
  });

  test('of any text stay inside the table, within the limits of S3 and of a disk', async () => {
    const names = ['../a/b', ...Array.from({ length: 9 }, (_, index) => `${'é'.repeat(200)}${index}`)];
    const schema = schemaOf(Object.fromEntries(names.map((name) => [name, 'string'])));
    const texts = ['..', '../../x', 'a b/c?d#e%f*', '', '\0\n', '😀'.repeat(500)];
    const rows = texts.map((text) => names.map(() => text));
    const options = { location: duckdb.folder, partitions: names.map((name) => [name, 'identity']) };
    const files = await write(schema, rows, options, disk);
    for (const [index, file] of files.entries()) {
      expect(file.path.slice(duckdb.folder.length)).toMatch(/^\/data(\/[\w.%-]+=[\w.%-]*)+\/f-\d\.parquet$/);
      expect(file.path.length).toBeLessThan(duckdb.folder.length + 550);
      expect(await duckdb.rowsOf(file.path, schema)).toEqual([rows[index]]);
    }
    expect(files).toHaveLength(texts.length);
  });

  test('upload side by side, within a bound', async () => {
    let active = 0;
    let peak = 0;
    const put = async () => {
      peak = Math.max(peak, ++active);
      await systemHost.sleep(1);
      active--;
    };
    expect(await write(ITEMS, noisyRows(200), { partitions: [['id', 'identity']] }, { put })).toHaveLength(200);
    expect(peak).toBe(32);
  });
});

test('rows are sorted by the sort order, and say where each one went', async () => {
  const sort = [
    ['id', 'desc', 'nulls-last', 'truncate[10]'],
    ['text', 'asc', 'nulls-first'],
  ];
  const rows = [
    [1, '😀'],
    [null, 'a'],
    [2, '\uffff'],
    [15, 'z'],
    [3, null],
  ];
  const [{ file, rowIndexes }] = await writeDataFiles(memory, layoutFor(ITEMS, { sort }), rows, 'f');
  expect([...rowIndexes]).toEqual([3, 4, 2, 0, 1]);
  expect(await collect(readRows(memory, file, ITEMS))).toEqual(Array.from(rowIndexes, (index) => rows[index]));
  expect(file.sortOrderId).toBe(1);
});

describe('write properties', () => {
  test('set the folder', async () => {
    const [file] = await write(ITEMS, [[1, 'a']], { properties: { 'write.data.path': 's3://other/place/' } });
    expect(file.path).toBe('s3://other/place/f-0.parquet');
  });

  test.each(['zstd', 'gzip', 'brotli'])('set the level of %s', async (codec) => {
    const rows = Array.from({ length: 2000 }, (_, id) => [
      id,
      `${id % 7} cats and ${id % 97} dogs say ${id % 13} things`,
    ]);
    const sizeAt = async (level) => {
      const properties = { 'write.parquet.compression-codec': codec, 'write.parquet.compression-level': level };
      return (await write(ITEMS, rows, { properties }))[0].sizeBytes;
    };
    expect(await sizeAt('19')).toBeLessThan(await sizeAt('1'));
  });

  test('split a batch at the target file size', async () => {
    const layout = layoutFor(ITEMS, { properties: { 'write.target-file-size-bytes': '30000' } });
    const written = await writeDataFiles(memory, layout, noisyRows(2000), 'f');
    expect(written).toHaveLength(3);
    for (const { file, rowIndexes } of written) {
      expect((await collect(readRows(memory, file, ITEMS))).map(([id]) => id)).toEqual([...rowIndexes]);
    }
    expect(written.flatMap(({ rowIndexes }) => [...rowIndexes])).toEqual([...Array(2000).keys()]);
  });

  test('name a codec that cannot be written', async () => {
    const properties = { 'write.parquet.compression-codec': 'lzo' };
    await expect(write(ITEMS, [[1, 'a']], { properties })).rejects.toThrow('compression-codec is "lzo"');
  });
});

describe('the rolling writer', () => {
  const layout = layoutFor(ITEMS, { properties: { 'write.target-file-size-bytes': '100000' } });
  const options = { partition: [], fileName: 'rolled', isSorted: false };
  async function* inBatches(rows, failure?) {
    for (let start = 0; start < rows.length; start += 700)
      yield* shredRows(prepareSchema(ITEMS), rows.slice(start, start + 700));
    if (failure) throw failure;
  }

  test('fills each file to the target and keeps the order of the rows', async () => {
    const rows = noisyRows(10_000);
    const files = await writeRollingFiles(memory, layout, inBatches(rows), options);
    expect(files).toHaveLength(4);
    for (const file of files.slice(0, -1))
      expect(file.sizeBytes / 100_000).toSatisfy((share) => share >= 1 && share < 1.1);
    const read = await Promise.all(files.map((file) => collect(readRows(memory, file, ITEMS))));
    expect(read.flat()).toEqual(rows);
  });

  test('writes no file for no rows, and none when its source fails', async () => {
    const store = new MemoryStore(systemHost);
    expect(await writeRollingFiles(store, layout, inBatches([]), options)).toEqual([]);
    const failing = inBatches(noisyRows(10), new Error('source failed'));
    await expect(writeRollingFiles(store, layout, failing, options)).rejects.toThrow('source failed');
    expect(store.objects.size).toBe(0);
  });
});

test('delete files have the columns and descriptions that the spec asks for', async () => {
  const layout = layoutFor(ITEMS, { location: duckdb.folder, partitions: [['text', 'identity']] });
  const [{ file }] = await writeDataFiles(disk, layout, [[1, 'a'.repeat(80)]], 'data');
  const positions = await writePositionDeletes(disk, layout, file, [[10, 2], [10]], 'p');
  expect(await duckdb.query('from read_parquet(?, hive_partitioning = false)', positions.path)).toEqual([
    { file_path: file.path, pos: 2n },
    { file_path: file.path, pos: 10n },
  ]);
  const path = Buffer.from(file.path);
  expect(positions).toMatchObject({
    content: 'position-deletes',
    partition: file.partition,
    referencedDataFile: file.path,
    columns: [{ fieldId: 2147483546, lowerBound: path, upperBound: path }, { fieldId: 2147483545 }],
  });

  const unpartitioned = { ...layout, spec: { 'spec-id': 1, fields: [] } };
  const keys = await writeEqualityDeletes(disk, unpartitioned, [ITEMS.fields[1]], [['a']], 'e');
  expect(await duckdb.query('from read_parquet(?)', keys.path)).toEqual([{ text: 'a' }]);
  expect(keys).toMatchObject({ content: 'equality-deletes', specId: 1, partition: [], equalityIds: [2] });
});

test('WASM memory does not grow with the number of files written and read', async () => {
  const rows = noisyRows(300).map(([id, text]) => [id % 3, text]);
  const memoryAfter = async (rounds) => {
    for (let round = 0; round < rounds; round++) await collect(readRows(memory, (await write(ITEMS, rows))[0], ITEMS));
    return parquetWasm().wasmMemory().buffer.byteLength;
  };
  const before = await memoryAfter(20);
  expect(await memoryAfter(200)).toBe(before);
});
