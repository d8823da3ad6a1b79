// Files that calve wrote become one without being turned into rows. DuckDB reads the result.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { batchOrderOf, sortedRows } from '../../lib/iceberg/write/batch-order.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { bindTransform } from '../../lib/iceberg/write/partitions.ts';
import { writeRollingFiles } from '../../lib/iceberg/write/rolling-writer.ts';
import { decodedBatch, joinBatches, takeFromBatch } from '../../lib/parquet/batch.ts';
import { prepareSchema } from '../../lib/parquet/file-schema.ts';
import { lz4Compress, lz4Decompress } from '../../lib/parquet/lz4.ts';
import { decodeHybrid, encodeHybrid } from '../../lib/parquet/rle.ts';
import { shredRows } from '../../lib/parquet/batch-builder.ts';
import { readStoredBatches } from '../../lib/parquet/stored-batches.ts';
import { comparatorFor } from '../../lib/spec/values.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { MemoryStore } from '../support/memory-store.ts';
import { openDuckDb } from './duckdb.ts';
import { EVERY_TYPE, layoutFor, sampleRows, schemaOf } from './values.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());

const store = new DirectoryStore();
const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);
const layoutOf = (schema, properties) => layoutFor(schema, { location: duckdb.folder, properties });
let fileCount = 0;

async function write(schema, rows, properties = {}) {
  return (await writeDataFiles(store, layoutOf(schema, properties), rows, `file${fileCount++}`))[0].file;
}

async function batchesOf(schema, files) {
  const prepared = prepareSchema(schema);
  return (await Promise.all(files.map((file) => Array.fromAsync(readStoredBatches(store, file, prepared))))).flat();
}

async function writeBatches(schema, batches, properties = {}) {
  const options = { partition: [], fileName: `merged${fileCount++}`, isSorted: false };
  return writeRollingFiles(store, layoutOf(schema, properties), ReadableStream.from(batches), options);
}

const metricsOf = ({ columns }) => columns.map(({ sizeBytes, ...metrics }) => metrics);
const chunksOf = ({ path }) => duckdb.query('from parquet_metadata(?)', path);

/** The merged file must have the rows, and the metrics of a file that was written from them. */
async function expectMerged(schema, batches, rows, properties = {}) {
  const [file, ...others] = await writeBatches(schema, batches, properties);
  expect(others).toEqual([]);
  expect(await duckdb.rowsOf(file.path, schema)).toEqual(rows);
  expect(metricsOf(file)).toEqual(metricsOf(await write(schema, rows, properties)));
  return file;
}

/** The type as it was before some fields were added, and functions that take a value to it and back. */
function older(type, isAdded) {
  if (typeof type === 'string') return { type, down: (value) => value, up: (value) => value };
  const unlessNull = (convert) => (value) => (value === null ? null : convert(value));
  const both = (olderType, convert) => ({
    type: olderType,
    down: unlessNull(convert('down')),
    up: unlessNull(convert('up')),
  });
  if (type.type === 'list') {
    const inner = older(type.element, isAdded);
    return both({ ...type, element: inner.type }, (way) => (list) => list.map(inner[way]));
  }
  if (type.type === 'map') {
    const inner = older(type.value, isAdded);
    return both({ ...type, value: inner.type }, (way) => (map) => map.map(([key, value]) => [key, inner[way](value)]));
  }
  const kept = type.fields
    .map((field, position) => ({ field, position, ...older(field.type, isAdded) }))
    .filter(({ field, position }) => position === 0 || field.required || !isAdded(field.id));
  const down = (struct) => kept.map((each) => each.down(struct[each.position]));
  const up = (struct) =>
    type.fields.map((field) => {
      const index = kept.findIndex((each) => each.field === field);
      return index < 0 ? null : kept[index].up(struct[index]);
    });
  return both(
    { ...type, fields: kept.map((each) => ({ ...each.field, type: each.type })) },
    (way) => ({ down, up })[way],
  );
}

describe('merged files have the rows and metrics of their parts', () => {
  const everyType = schemaOf(EVERY_TYPE, ['id']);
  const SMALL_PAGES = { 'write.parquet.page-size-bytes': '200', 'write.metadata.metrics.default': 'full' };

  test.each([{}, SMALL_PAGES])('for every type, with %j', async (properties) => {
    const parts = [40, 1, 300, 7].map((count) => sampleRows(everyType, count, count));
    const files = await Promise.all(parts.map((rows) => write(everyType, rows, properties)));
    await expectMerged(everyType, await batchesOf(everyType, files), parts.flat(), properties);
  });

  test('for every type in a dictionary', async () => {
    const few = sampleRows(everyType, 30, 5);
    const parts = [0, 10, 20].map((from) => range(600).map((index) => few[from + ((index * 7) % 10)]));
    const files = await Promise.all(parts.map((rows) => write(everyType, rows)));
    const merged = await expectMerged(everyType, await batchesOf(everyType, files), parts.flat());
    const plain = (await chunksOf(merged)).filter(({ encodings }) => !encodings.includes('DICTIONARY'));
    expect(new Set(plain.map(({ type }) => type))).toEqual(new Set(['BOOLEAN']));
  });

  test('for any nesting, with fields added at any depth, and rows taken in any order', async () => {
    const { type } = fc.letrec((tie) => ({
      type: fc.oneof(
        { maxDepth: 4 },
        fc.constantFrom('int', 'string', 'boolean', 'double', 'decimal(30, 3)'),
        fc.record({ list: tie('type'), strict: fc.boolean() }),
        fc.record({ map: fc.tuple(fc.constant('string'), tie('type')), strict: fc.boolean() }),
        fc.record({ struct: fc.record({ a: tie('type'), b: tie('type') }), required: fc.subarray(['a', 'b']) }),
      ),
    }));
    const picks = fc.shuffledSubarray(range(24), { minLength: 1 });
    await fc.assert(
      fc.asyncProperty(type, type, fc.nat(), picks, async (first, second, seed, picked) => {
        const schema = schemaOf({ id: 'int', first, second });
        const [files, rows] = [[], []];
        for (const age of [1, 2, 3]) {
          const { type, down, up } = older(schema, (id) => (id + seed) % age !== 0);
          const olderRows = sampleRows(schema, 8, seed + age).map(down);
          files.push(await write(type, olderRows));
          rows.push(...olderRows.map(up));
        }
        const batches = await batchesOf(schema, files);
        await expectMerged(schema, batches, rows);
        const taken = takeFromBatch(joinBatches(batches.map(decodedBatch)), Uint32Array.from(picked));
        await expectMerged(
          schema,
          [joinBatches([taken, taken])],
          [...picked, ...picked].map((row) => rows[row]),
        );
      }),
      { seed: 3, numRuns: 40 },
    );
  });
});

describe('pages', () => {
  const schema = schemaOf({ text: 'string' });
  const distinct = (from, count = 2000) => range(count, from).map((index) => [`text number ${index} of many`]);
  const repeating = (from, kinds = 20) =>
    range(2000).map((index) => (index % 9 ? [`kind ${from + (index % kinds)}`] : [null]));
  const merge = async (parts, { from = {}, to = {} } = {}) => {
    const files = await Promise.all(parts.map((rows) => write(schema, rows, from)));
    const merged = await expectMerged(schema, await batchesOf(schema, files), parts.flat(), to);
    const pagesOf = ({ path, columns }) => readFileSync(path).subarray(4, 4 + columns[0].sizeBytes);
    const [chunk] = await chunksOf(merged);
    return { chunk, merged, copied: files.map((file) => readFileSync(merged.path).includes(pagesOf(file))) };
  };

  test('are copied if they are large and plain, with the others made again in between', async () => {
    const { copied, chunk } = await merge([distinct(0), distinct(9000, 5), repeating(0), distinct(3000)]);
    expect(copied).toEqual([true, false, false, true]);
    expect(chunk).toMatchObject({ stats_min_value: 'kind 0', stats_max_value: 'text number 999 of many' });
  });

  test.each(['gzip', 'snappy', 'brotli', 'lz4', 'uncompressed'])(
    'in %s get the codec that the table has now',
    async (codec) => {
      const from = { 'write.parquet.compression-codec': codec };
      const { copied, chunk } = await merge([distinct(0), distinct(3000)], { from });
      expect([copied, chunk.compression]).toEqual([[false, false], 'ZSTD']);
    },
  );

  test('of several dictionaries get one, which DuckDB can filter by', async () => {
    const { chunk, merged } = await merge([repeating(0), distinct(0, 3), repeating(10)]);
    expect(chunk.encodings).toContain('DICTIONARY');
    const count = `select count(*)::int as rows from read_parquet(?) where text = 'kind 25'`;
    expect(await duckdb.query(count, merged.path)).toEqual([{ rows: 89 }]);
  });

  test('go on without the dictionary once it is full, and can be merged again', async () => {
    const parts = [repeating(0), repeating(100), repeating(200)];
    const { chunk, merged } = await merge(parts, { to: { 'write.parquet.dict-size-bytes': '300' } });
    expect(chunk.encodings).toContain('DICTIONARY');
    await expectMerged(schema, await batchesOf(schema, [merged, merged]), [...parts.flat(), ...parts.flat()]);
  });

  test('are not merged from a file with any bit flipped that could change the result', async () => {
    const both = schemaOf({ id: 'long', kind: 'string' });
    const rows = range(300).map((id) => [BigInt(id % 150), id % 7 ? `kind ${id % 3}` : null]);
    const layout = layoutFor(both, { location: 's3://lake', properties: { 'write.parquet.page-size-bytes': '1000' } });
    const memory = new MemoryStore(systemHost);
    const [{ file }] = await writeDataFiles(memory, layout, rows, 'whole');
    const bytes = await memory.get(file.path);
    const mergedFrom = async (input) => {
      await memory.put(file.path, input);
      const batches = readStoredBatches(memory, file, prepareSchema(both));
      const [output] = await writeRollingFiles(memory, layout, batches, {
        partition: [],
        fileName: 'merged',
        isSorted: false,
      });
      return output && Buffer.from(await memory.get(output.path)).toString('hex');
    };
    const right = await mergedFrom(bytes);
    let refused = 0;
    for (const at of range(bytes.length)) {
      for (const bit of [at % 8, (at + 3) % 8]) {
        const outcome = await mergedFrom(Uint8Array.from(bytes).with(at, bytes[at] ^ (1 << bit))).catch(
          ({ name }) => name,
        );
        // With the writer's name damaged it is another writer's file, whose rows are decoded.
        if (outcome === 'UnreadableFileError') refused++;
        else expect([right, undefined].includes(outcome), `byte ${at}, bit ${bit}`).toBe(true);
      }
    }
    expect(refused).toBeGreaterThan(bytes.length * 1.8);
  });

  test('are cut where a file is full', async () => {
    const parts = range(6).map((part) => distinct(part * 2000));
    const batches = await batchesOf(schema, await Promise.all(parts.map((rows) => write(schema, rows))));
    const files = await writeBatches(schema, batches, { 'write.target-file-size-bytes': '5000' });
    expect(files.length).toBeGreaterThan(1);
    expect((await Promise.all(files.map(({ path }) => duckdb.rowsOf(path, schema)))).flat()).toEqual(parts.flat());
  });
});

test("a file is not taken as it is if a column has another type, or it is another writer's", async () => {
  const file = await write(schemaOf({ n: 'int', price: 'decimal(9, 2)' }, ['n']), [[1, 100n]]);
  const path = `${duckdb.folder}/other.parquet`;
  await duckdb.query(`copy (select 1 as n) to '${path}' (field_ids { n: 1 })`);
  const other = { path, sizeBytes: readFileSync(path).length };
  const isTaken = async (each, ...columns) => (await batchesOf(schemaOf(...columns), [each])).length > 0;
  expect(await isTaken(file, { n: 'int' }, ['n'])).toBe(true);
  expect(await isTaken(file, { n: 'long' }, ['n'])).toBe(false);
  expect(await isTaken(file, { n: 'int' })).toBe(false);
  expect(await isTaken(file, { n: 'int', price: 'decimal(9, 4)' }, ['n'])).toBe(false);
  expect(await isTaken(other, { n: 'int' })).toBe(false);
});

test('columns are ordered as their rows are, for every type and transform', () => {
  const schema = schemaOf(EVERY_TYPE);
  const rows = sampleRows(schema, 60, 6);
  const prepared = prepareSchema(schema);
  const [batch] = shredRows(prepared, rows);
  const primitives = Object.keys(EVERY_TYPE).filter((name) => typeof EVERY_TYPE[name] === 'string');
  const terms = [
    ...primitives.map((name) => [name, 'identity']),
    ['text', 'truncate[2]'],
    ['widest', 'truncate[100]'],
    ['uid', 'bucket[5]'],
    ['instant', 'day'],
    ['day', 'year'],
    ['big', 'void'],
  ];
  for (const [index, [name, transform]] of terms.entries()) {
    const first = [name, index % 2 ? 'desc' : 'asc', index % 3 ? 'nulls-last' : 'nulls-first', transform];
    const layout = layoutFor(schema, { sort: [first, ['small', 'desc', 'nulls-last']] });
    const comparisons = layout.sortOrder.fields.map((field) => (a, b) => {
      const { of, transform } = bindTransform(schema, field);
      const [left, right] = [of(rows[a]), of(rows[b])];
      if (left === null || right === null)
        return ((left === null) - (right === null)) * (field['null-order'] === 'nulls-last' ? 1 : -1);
      return comparatorFor(transform.resultType)(left, right) * (field.direction === 'desc' ? -1 : 1);
    });
    expect([...sortedRows(batchOrderOf(layout, prepared.leaves), batch)], name).toEqual(
      range(60).sort((a, b) => comparisons[0](a, b) || comparisons[1](a, b)),
    );
  }
});

test('runs, packed bits and LZ4 give back what they were given', () => {
  const runs = fc.array(fc.tuple(fc.nat(2 ** 24 - 1), fc.constantFrom(1, 1, 1, 2, 7, 8, 9, 300)), { size: 'large' });
  fc.assert(
    fc.property(runs, fc.integer({ min: 1, max: 24 }), (pairs, bits) => {
      const values = Uint32Array.from(pairs.flatMap(([value, count]) => Array(count).fill(value % 2 ** bits)));
      expect(decodeHybrid(encodeHybrid(values, bits), bits, new Uint32Array(values.length)).join()).toBe(values.join());
      const bytes = Buffer.from(values.buffer);
      expect(lz4Decompress(lz4Compress(bytes), bytes.length).equals(bytes)).toBe(true);
    }),
    { seed: 4, numRuns: 200 },
  );
});
