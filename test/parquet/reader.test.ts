import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { Converted, decodeFooter, encodeFooter, footerBytes } from '../../lib/parquet/format.ts';
import { readParquet } from '../../lib/parquet/reader.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { openDuckDb } from './duckdb.ts';
import { schemaOf } from './values.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());
let fileCount = 0;

async function duckDbFile(select, options = "field_ids 'auto'") {
  const path = join(duckdb.folder, `${fileCount++}.parquet`);
  await duckdb.query(`copy (${select}) to '${path}' (${options})`);
  return path;
}

async function read(path, schema, options = {}, store = new DirectoryStore()) {
  const batches = [];
  for await (const { rows } of readParquet(store, { path, sizeBytes: statSync(path).size }, schema, options)) {
    batches.push(rows);
  }
  return batches.flat();
}

/** Maps every field of a schema by its own name. */
function mappingOf(type) {
  const entry = (id, name, inner) => ({ 'field-id': id, names: [name], fields: mappingOf(inner) });
  if (type.type === 'struct') return type.fields.map((field) => entry(field.id, field.name, field.type));
  if (type.type === 'list') return [entry(type['element-id'], 'element', type.element)];
  return type.type && [entry(type['key-id'], 'key', type.key), entry(type['value-id'], 'value', type.value)];
}

async function readByName(select, columns, options = 'format parquet') {
  const schema = schemaOf(columns);
  return read(await duckDbFile(select, options), schema, { nameMapping: mappingOf(schema) });
}

/** For layouts that DuckDB does not write: the pages stay, and the footer describes them otherwise. */
function editFooter(path, edit) {
  const bytes = readFileSync(path);
  const footer = decodeFooter(bytes);
  edit(footer);
  writeFileSync(path, Buffer.concat([bytes.subarray(0, -footerBytes(bytes)), ...encodeFooter(footer)]));
}

describe('files of other writers', () => {
  test.each(['parquet_version v1, compression snappy', 'parquet_version v2, compression zstd'])(
    '%s',
    async (options) => {
      const select = `select i, 'text ' || i as text, (i / 4)::double as quarter, i % 2 = 0 as even from range(3000) t(i)`;
      const rows = await readByName(select, { i: 'long', text: 'string', quarter: 'double', even: 'boolean' }, options);
      expect(rows).toEqual(Array.from({ length: 3000 }, (_, i) => [BigInt(i), `text ${i}`, i / 4, i % 2 === 0]));
    },
  );

  test.each([
    ["'1969-12-31 23:59:59.999'::timestamp_ms", 'timestamp', -1000n],
    ["'1969-12-31 23:59:59.999999001'::timestamp_ns", 'timestamp', -1n],
    ['4294967295::uinteger', 'long', 4_294_967_295n],
    ['(-3)::tinyint', 'int', -3],
    ['7::int', 'long', 7n],
    ['7::uinteger', 'int', 7],
    ['7::ubigint', 'long', 7n],
    ['65535::usmallint', 'int', 65_535],
    ["'text'::blob", 'string', 'text'],
    ["'a'", 'binary', Uint8Array.of(97)],
    ["'1970-01-01 00:00:01'::timestamp", 'timestamptz', 1_000_000n],
    ['1.5::float', 'double', 1.5],
    ['(-1.25)::decimal(4, 2)', 'decimal(30, 2)', -125n],
    ['(-1.25)::decimal(25, 2)', 'decimal(25, 2)', -125n],
  ])('%s is read as a %s', async (expression, type, value) => {
    expect(await readByName(`select ${expression} as x`, { x: type })).toEqual([[value]]);
  });

  test('nested fields are found by name mapping, and those that the file lacks are null', async () => {
    const select = `from (values ({'a': 1, 'b': 2}, [{'c': 3, 'd': 4}, null], map {'k': {'e': 5}}), (null, [], null)) t(s, l, m)`;
    const columns = {
      m: { map: ['string', { struct: { added: 'int' } }] },
      l: { list: { struct: { d: 'int' } } },
      s: { struct: { b: 'int', added: 'int', a: 'int' } },
      added: { list: 'int' },
    };
    expect(await readByName(select, columns)).toEqual([
      [[['k', [null]]], [[4], null], [2, null, 1], null],
      [null, [], null, null],
    ]);
  });

  test('a constant stands in for a column only where the file lacks it', async () => {
    const path = await duckDbFile('select 5 as a', 'field_ids {a: 1}');
    const constants = new Map([
      [1, 8],
      [2, 9],
    ]);
    expect(await read(path, schemaOf({ a: 'int', b: 'int' }), { constants })).toEqual([[5, 9]]);
  });

  test('a list of two levels is read', async () => {
    const path = await duckDbFile('select [1, 2] as l union all select []', 'field_ids {l: 1}');
    // A struct above the list takes the place of the element's null level, so the pages still fit.
    editFooter(path, ({ schema }) => {
      const [root, list, , element] = schema;
      const wrapper = { name: 'wrapper', repetition: 1, childCount: 1, fieldId: 1 };
      schema.splice(0, 4, root, wrapper, { ...list, fieldId: 2 }, { ...element, name: 'array', repetition: 2 });
    });
    const rows = await read(path, schemaOf({ wrapper: { struct: { l: { list: 'int' } } } }));
    expect(rows).toEqual([[[[1, 2]]], [[null]]]);
  });
});

test('a large file is read by ranges: only the wanted columns and row groups', async () => {
  const select = 'select i::int as id, sha256(i::text) as text from range(60000) t(i)';
  const path = await duckDbFile(select, 'field_ids {id: 1, text: 2}, row_group_size 20480, compression uncompressed');
  const disk = new DirectoryStore();
  let fetchedBytes = 0;
  const store = {
    async get(location, range) {
      fetchedBytes += range.end - range.start;
      return disk.get(location, range);
    },
  };
  const keepRowGroup = (summaryOf) => summaryOf(1, 'int').upper > 30_000;
  const rows = await read(path, schemaOf({ id: 'int' }), { keepRowGroup }, store);
  expect(rows.flat().join()).toBe(Array.from({ length: 60_000 - 20_480 }, (_, i) => i + 20_480).join());
  expect(fetchedBytes).toBeLessThan(statSync(path).size / 10);
});

test('a row group that is decoded in several windows keeps its rows in order', async () => {
  const select = `select i::int as id, [i::int, null] as pair, repeat('x', 400) as text from range(45000) t(i)`;
  const rows = await readByName(select, { id: 'int', pair: { list: 'int' }, text: 'string' });
  expect(rows).toHaveLength(45_000);
  expect(rows.every(([id, pair, text], i) => id === i && `${pair}` === `${i},` && text.length === 400)).toBe(true);
});

describe('what cannot be read is refused with the path and the cause', () => {
  const schema = schemaOf({ a: 'int' });

  test('no field ids and no name mapping', async () => {
    const path = await duckDbFile('select 1 as a', 'format parquet');
    await expect(read(path, schema)).rejects.toThrow(`Cannot read ${path}: it has no field ids`);
  });

  test('a column of another type', async () => {
    const path = await duckDbFile("select 'one' as a", 'field_ids {a: 1}');
    await expect(read(path, schema)).rejects.toThrow('column a is not stored as type int');
  });

  test.each([
    ['200.50::decimal(10, 2)', 'decimal(12, 4)', 'decimal(10, 2)'],
    ['200.50::decimal(30, 2)', 'decimal(30, 1)', 'decimal(30, 2)'],
    ['200.50::decimal(12, 2)', 'decimal(10, 2)', 'decimal(12, 2)'],
    ['200.50::decimal(10, 2)', 'long', 'decimal(10, 2)'],
    ['200.50::decimal(5, 2)', 'int', 'decimal(5, 2)'],
    ['200.50::decimal(38, 2)', 'uuid', 'decimal(38, 2)'],
    ['200.50::decimal(38, 2)', 'binary', 'decimal(38, 2)'],
    ['200::int', 'decimal(9, 2)', 'int'],
    ['200::int', 'date', 'int'],
    ['200::bigint', 'int', 'long'],
    ['200::bigint', 'timestamp', 'long'],
    ['200::double', 'float', 'double'],
    ["'200'", 'decimal(20, 0)', 'string'],
    ["'2025-01-15'::date", 'timestamptz', 'date'],
    ["'2025-01-15'::date", 'int', 'date'],
    ["'10:00'::time", 'timestamp', 'time'],
    ["'2025-01-15'::timestamp", 'time', 'timestamp'],
    ["'2025-01-15'::timestamp", 'long', 'timestamp'],
    ['uuid()', 'fixed[8]', 'uuid'],
    ['[1]', 'int', 'list'],
    ['[1]', { struct: { a: 'int' } }, 'list'],
    ['map {1: 2}', { list: { struct: { a: 'int' } } }, 'map'],
    ["[{'a': 1, 'b': 2}]", { map: ['int', 'int'] }, 'list'],
  ])('%s is no %j', async (expression, type, stored) => {
    const wanted = typeof type === 'string' ? type : Object.keys(type)[0];
    const { message } = await readByName(`select ${expression} as x`, { x: type }).catch((error) => error);
    expect(message.replace(/^Cannot read \S+\.parquet: /, '')).toBe(
      `column x is not stored as type ${wanted}, but as ${stored}`,
    );
  });

  test('a nested column of another scale, by its full name', async () => {
    const reading = readByName("select [{'d': 1.25::decimal(4, 2)}] as l", {
      l: { list: { struct: { d: 'decimal(9, 3)' } } },
    });
    await expect(reading).rejects.toThrow('column l.element.d is not stored as type decimal(9, 3)');
  });

  test.each([
    ['4294967295::uinteger', 'int'],
    ['9223372036854775808::ubigint', 'long'],
  ])('%s is beyond a %s', async (expression, type) => {
    const reading = readByName(`select ${expression} as x`, { x: type });
    await expect(reading).rejects.toThrow(`column x holds a value that type ${type} cannot hold exactly`);
  });

  test('milliseconds beyond the range of microseconds', async () => {
    const path = await duckDbFile('select 9223372036854776 as a', 'field_ids {a: 1}');
    editFooter(path, ({ schema }) => (schema[1].converted = Converted.timestampMillis));
    await expect(read(path, schemaOf({ a: 'timestamptz' }))).rejects.toThrow('cannot hold exactly');
  });

  test('in an exact read, nanoseconds that are not whole microseconds', async () => {
    const readExactly = async (fraction) => {
      const path = await duckDbFile(`select '1970-01-01 00:00:00.${fraction}'::timestamp_ns as a`, 'field_ids {a: 1}');
      return read(path, schemaOf({ a: 'timestamp' }), { isExact: true });
    };
    expect(await readExactly('000002000')).toEqual([[2n]]);
    await expect(readExactly('000002001')).rejects.toThrow('column a holds a value that type timestamp cannot hold');
  });

  test('in an exact read, a decimal with more digits than its column declares', async () => {
    const path = await duckDbFile('select 1e20::decimal(30, 0) as a', 'field_ids {a: 1}');
    editFooter(path, ({ schema }) => (schema[1].logical = { decimal: { precision: 9, scale: 0 } }));
    await expect(read(path, schemaOf({ a: 'decimal(9, 0)' }), { isExact: true })).rejects.toThrow('cannot hold');
  });

  test.each(['', 'PAR1', 'id,name\n1,ann\n'])('the content %j', async (content) => {
    const path = join(duckdb.folder, 'not.parquet');
    writeFileSync(path, content);
    await expect(read(path, schema)).rejects.toThrow('does not end as a Parquet file does');
  });

  test('a damaged byte, after which sound files are still read', async () => {
    const nested = schemaOf({ a: 'int', l: { list: 'string' } });
    const select = "select i::int as a, ['x', i::text] as l from range(20) t(i)";
    const sound = await duckDbFile(select, 'field_ids {a: 1, l: 2}, compression uncompressed');
    const bytes = readFileSync(sound);
    const path = join(duckdb.folder, 'damaged.parquet');
    const failures = [];
    const damages = fc.tuple(fc.nat(bytes.length - 1), fc.nat(255));
    for (const [offset, byte] of fc.sample(damages, { seed: 10, numRuns: 150, unbiased: true })) {
      writeFileSync(path, Uint8Array.from(bytes).with(offset, byte));
      await read(path, nested).catch((error) => failures.push(error.message));
    }
    expect(failures.length).toBeGreaterThan(30);
    expect(failures.filter((message) => !message.startsWith(`Cannot read ${path}: `))).toEqual([]);
    expect(await read(sound, nested)).toHaveLength(20);
  });
});
