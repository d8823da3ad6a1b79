// What calve writes through the catalog, Spark, PyIceberg and DuckDB read back value for value.
import { beforeAll, describe, expect, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { writeRollingFiles } from '../../lib/iceberg/write/rolling-writer.ts';
import { prepareSchema } from '../../lib/parquet/file-schema.ts';
import { readStoredBatches } from '../../lib/parquet/stored-batches.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { comparatorFor } from '../../lib/spec/values.ts';
import { EVERY_TYPE, layoutFor, sampleRows, schemaOf } from '../parquet/values.ts';
import { duckdb, pyiceberg, spark, uniqueName } from './support/index.ts';
import { byId, openCatalog, reported } from './support/tables.ts';

const catalog = openCatalog();
const namespace = uniqueName('types');

async function createTable(name, schema, options, batches, { isMerged = false } = {}) {
  const table = await catalog.createTable(`${namespace}.${name}`, layoutFor(schema, options));
  const layout = layoutOf(table.metadata);
  const written = await Promise.all(
    batches.map((rows, index) => writeDataFiles(table.store, layout, rows, `${index}`)),
  );
  const staged = written.flat().map(({ file }) => file);
  const add = isMerged ? await merged(table.store, layout, staged) : staged;
  await catalog.commit(
    table.name,
    await prepareSnapshot(table, systemHost, { branch: 'main', operation: 'append', add }),
  );
  return table.name;
}

function merged(store, layout, files) {
  async function* batches() {
    for (const file of files) yield* readStoredBatches(store, file, prepareSchema(layout.schema));
  }
  return writeRollingFiles(store, layout, batches(), { partition: [], fileName: 'merged', isSorted: false });
}

const quoted = (text) => `'${text.replaceAll("'", "''")}'`;

function sqlLiteral(type, value, { bytes, timestamp, text = quoted }) {
  const shown = String(reported(type, value));
  if (type === 'binary' || type.startsWith('fixed')) return bytes(shown);
  if (type === 'string' || type === 'uuid') return text(shown);
  const sqlType = { long: 'bigint', timestamp: timestamp[0], timestamptz: timestamp[1] }[type] ?? type;
  return `cast('${shown}' as ${sqlType})`;
}

const unionOf = (table, conditions, literal) =>
  conditions
    .map(
      ({ column, op, type, value }, n) =>
        `select ${n} as n, id from ${table} where ${column} ${op} ${literal(type, value)}`,
    )
    .join(' union all ');

const PYICEBERG_FILTERS = `
  import datetime, decimal, uuid
  from pyiceberg.expressions import EqualTo, GreaterThanOrEqual, LessThan
  def literal(kind, text):
      if kind == "binary" or kind.startswith("fixed"): return bytes.fromhex(text)
      if kind.startswith("decimal"): return decimal.Decimal(text)
      parse = {"int": int, "long": int, "float": float, "double": float, "boolean": lambda text: text == "true",
               "uuid": uuid.UUID, "timestamptz": lambda text: text.replace("Z", "+00:00")}
      return parse.get(kind, str)(text)
  operators = {"=": EqualTo, "<": LessThan, ">=": GreaterThanOrEqual}
  table = load(args["table"])
  result = []
  for n, (column, op, kind, text) in enumerate(args["conditions"]):
      scan = table.scan(row_filter=operators[op](column, literal(kind, text)), selected_fields=("id",))
      result += [{"n": n, "id": id} for id in scan.to_arrow()["id"].to_pylist()]
`;

/**
 * `matches` gives `{ n, id }` for each row that condition n keeps. Each condition is a scan of its own.
 * `misfilters` names partitions that the engine filters wrongly even in tables that Spark wrote.
 */
const ENGINES = {
  Spark: {
    lacks: ['time', 'brotli'],
    misfilters: ['identity of uuid'],
    async read(table) {
      // PySpark cannot hand over a required field below a null struct. The types that DESCRIBE prints are nullable.
      const described = await spark.sql(`describe ${table}`);
      const end = described.findIndex((row) => /^(#|$)/.test(row.col_name));
      const columns = described.slice(0, end < 0 ? undefined : end).map(({ col_name: name, data_type: type }) => {
        return type.includes('struct') ? `cast(${name} as ${type}) as ${name}` : `\`${name}\``;
      });
      return spark.sql(`select ${columns} from ${table}`);
    },
    matches(table, conditions) {
      const text = (shown) => `cast(X'${Buffer.from(shown).toString('hex')}' as string)`;
      const dialect = { bytes: (hex) => `X'${hex}'`, timestamp: ['timestamp_ntz', 'timestamp'], text };
      return spark.sql(unionOf(table, conditions, (type, value) => sqlLiteral(type, value, dialect)));
    },
  },
  PyIceberg: {
    lacks: [],
    misfilters: ['identity of uuid', 'identity of double'],
    // It reads a null list of structs as an empty one, in Spark's tables too.
    expected: (row) => (row.visits === null ? { ...row, visits: [] } : row),
    read: (table) => pyiceberg.read(table),
    matches(table, conditions) {
      const plain = conditions.map(({ column, op, type, value }) => [column, op, type, String(reported(type, value))]);
      return pyiceberg.run(PYICEBERG_FILTERS, { table, conditions: plain });
    },
  },
  DuckDB: {
    lacks: [],
    misfilters: ['bucket[7] of uuid', 'truncate[3] of decimal(38, 10)'],
    read: (table) => duckdb.sql(`from lakehouse.${table}`),
    matches(table, conditions) {
      const dialect = { bytes: (hex) => `unhex('${hex}')`, timestamp: ['timestamp', 'timestamptz'] };
      return duckdb.sql(unionOf(`lakehouse.${table}`, conditions, (type, value) => sqlLiteral(type, value, dialect)));
    },
  },
};

const holds = (op, order) => ({ '=': order === 0, '<': order < 0, '>=': order >= 0 })[op];

const { clock, ...WITHOUT_TIME } = EVERY_TYPE;
const PRIMITIVES = Object.keys(WITHOUT_TIME).filter((name) => typeof WITHOUT_TIME[name] === 'string' && name !== 'id');
const on = (transform, ...columns) => columns.map((column) => [column, transform]);

const MERGED = { isMerged: true, rowCount: 1500, rowsPerBatch: 500, filtered: ['big', 'measure', 'widest', 'text'] };

// A partitioned table has about one row a file, so that a wrong partition value or bound loses that row.
const TABLES = {
  unpartitioned: { rowCount: 600, rowsPerBatch: 300, filtered: ['flag', 'measure', 'text', 'uid'] },
  of_copied_pages: { ...MERGED, properties: { 'write.parquet.page-size-bytes': '400' } },
  of_merged_dictionaries: { ...MERGED, repeats: 10 },
  // The first batches fit in the dictionary, and the last do not.
  of_full_dictionaries: { ...MERGED, repeats: 10, properties: { 'write.parquet.dict-size-bytes': '150' } },
  bounded: { rowCount: 12, rowsPerBatch: 3, filtered: PRIMITIVES },
  by_identity: { partitions: on('identity', ...PRIMITIVES) },
  by_bucket: {
    partitions: on('bucket[7]', ...PRIMITIVES.filter((name) => !['flag', 'ratio', 'measure'].includes(name))),
  },
  by_truncate: { partitions: on('truncate[3]', 'small', 'big', 'price', 'widest', 'text', 'blob') },
  by_year: { partitions: [...on('year', 'day', 'local_at'), ...on('hour', 'instant'), ...on('void', 'text')] },
  by_month: { partitions: [...on('month', 'day', 'instant'), ...on('day', 'local_at')] },
  by_day: { partitions: [...on('day', 'day', 'instant'), ...on('hour', 'local_at')] },
  with_time: {
    columns: { id: 'int', clock, hashed: clock, unpartitioned: clock },
    partitions: [...on('identity', 'clock'), ...on('bucket[5]', 'hashed')],
    filtered: ['clock', 'hashed', 'unpartitioned'],
  },
};

describe.each(Object.entries(TABLES))('the table %s', (name, definition) => {
  const { columns = WITHOUT_TIME, partitions = [], rowCount = 8, rowsPerBatch = rowCount } = definition;
  const schema = schemaOf(columns, ['id']);
  const { repeats = rowsPerBatch, properties } = definition;
  const rows = sampleRows(schema, rowCount, 11).map((_, id, samples) =>
    samples[id - (id % rowsPerBatch) + ((id % rowsPerBatch) % repeats)].with(0, id),
  );
  const engines = Object.entries(ENGINES).filter(
    ([, { lacks }]) => !schema.fields.some(({ type }) => lacks.includes(type)),
  );
  let table;

  beforeAll(async () => {
    const batches = Object.values(Object.groupBy(rows, ([id]) => Math.floor(id / rowsPerBatch)));
    table = await createTable(name, schema, { partitions, properties }, batches, definition);
  });

  test.each(engines)('is read by %s value for value', async (_, engine) => {
    const expected = rows.map((row) => reported(schema, row));
    expect(byId(await engine.read(table))).toEqual(engine.expected ? expected.map(engine.expected) : expected);
  });

  test.each(engines)('loses no row to a filter in %s', async (_, engine) => {
    const conditions = (definition.filtered ?? partitions.map(([column]) => column)).flatMap((column) => {
      const position = schema.fields.findIndex((field) => field.name === column);
      const { type } = schema.fields[position];
      const transform = partitions.find(([source]) => source === column)?.[1];
      if (engine.misfilters.includes(`${transform} of ${type}`)) return [];
      const compare = comparatorFor(type);
      const present = rows.filter((row) => row[position] !== null && !Number.isNaN(row[position]));
      // Engines differ on how NaN and the two zeros compare, so no condition turns on them.
      const isFloat = type === 'float' || type === 'double';
      const values = present.map((row) => row[position]).filter((value) => !isFloat || (value && isFinite(value)));
      const value = values.sort(compare)[values.length >> 1];
      return ['=', position % 2 || isFloat ? '<' : '>='].map((op) => {
        const ids = present.filter((row) => holds(op, compare(row[position], value))).map(([id]) => id);
        return { column, op, type, value, ids };
      });
    });
    const found = byId(await engine.matches(table, conditions));
    const labelled = (idsOf) =>
      Object.fromEntries(conditions.map((each, n) => [`${each.column} ${each.op}`, idsOf(each, n).join()]));
    expect(labelled((_, n) => found.filter((row) => row.n === n).map(({ id }) => id))).toEqual(
      labelled(({ ids }) => ids),
    );
  });
});

test.each(Object.entries(ENGINES))('%s reads every codec, and partition values of any text', async (name, engine) => {
  const schema = schemaOf({ id: 'int', 'odd name.1': 'string', city: 'string' });
  const cities = ['São Paulo', 'a/b?c#d%2F*+', '..', '', null, '😀'.repeat(300)];
  const rows = Array.from({ length: 600 }, (_, id) => [id, `value ${id % 3}`, id < 6 ? cities[id] : 'many']);
  for (const codec of ['zstd', 'gzip', 'snappy', 'lz4', 'brotli', 'uncompressed']) {
    if (engine.lacks.includes(codec)) continue;
    const properties = { 'write.parquet.compression-codec': codec };
    const partitions = codec === 'zstd' ? on('identity', 'city') : [];
    const table = await createTable(`${codec}_${name.toLowerCase()}`, schema, { properties, partitions }, [rows]);
    expect(byId(await engine.read(table)), codec).toEqual(rows.map((row) => reported(schema, row)));
  }
});
