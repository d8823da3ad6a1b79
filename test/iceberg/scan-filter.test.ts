import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { toPlain } from '../../lib/convert/plain.ts';
import { parseWhere } from '../../lib/iceberg/scan/where.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { openDuckDb } from '../parquet/duckdb.ts';
import { layoutFor, sampleRows, schemaOf, valuesOf } from '../parquet/values.ts';
import { createTable } from './scan-fixture.ts';

const duckdb = await openDuckDb();
afterAll(() => duckdb.close());

const quoted = (text) => `'${text.replaceAll("'", "''")}'`;

/** Each condition is `[for calve, for DuckDB]`. */
function conditionsOn(column, type, stored) {
  const value = fc.oneof({ weight: 3, arbitrary: fc.constantFrom(...stored) }, valuesOf(type));
  const literal = value.map((each) => {
    const plain = toPlain(type, each);
    if (!Buffer.isBuffer(plain)) return Array(2).fill(quoted(String(plain)));
    return [`X'${plain.toString('hex')}'`, `unhex('${plain.toString('hex')}')`];
  });
  const both = (build) => [0, 1].map(build);
  const negation = fc.constantFrom('', 'not');
  const predicates = [
    fc
      .tuple(fc.constantFrom('=', '!=', '<', '<=', '>', '>='), literal)
      .map(([op, a]) => both((side) => `${column} ${op} ${a[side]}`)),
    fc.tuple(negation, literal, literal).map(([not, a, b]) => both((i) => `${column} ${not} in (${a[i]}, ${b[i]})`)),
    fc
      .tuple(negation, literal, literal)
      .map(([not, a, b]) => both((i) => `${column} ${not} between ${a[i]} and ${b[i]}`)),
    negation.map((not) => both(() => `${column} is ${not} null`)),
  ];
  if (type === 'string') {
    const like = ([not, text, length]) => {
      const prefix = [...text].slice(0, length).join('');
      const pattern = quoted(`${prefix.replace(/[\\%_]/g, '\\$&')}%`);
      return [`${column} ${not} like ${pattern}`, `${not} starts_with(${column}, ${quoted(prefix)})`];
    };
    predicates.push(fc.tuple(negation, value, fc.constantFrom(0, 1, 2, 3, 17)).map(like));
  }
  const predicate = fc.oneof(...predicates);
  const compound = fc
    .tuple(negation, predicate, fc.constantFrom('and', 'or'), predicate)
    .map(([not, a, op, b]) => both((side) => `${not} (${a[side]} ${op} ${b[side]})`));
  return fc.oneof({ weight: 2, arbitrary: predicate }, compound);
}

describe('a filtered scan gives the rows that DuckDB finds with no pruning', () => {
  test.each([
    ['boolean', ['identity']],
    ['int', ['truncate[10]', 'bucket[3]']],
    ['long', ['truncate[7]']],
    ['float', []],
    ['double', ['identity']],
    ['decimal(20, 2)', ['truncate[50]']],
    ['date', ['month']],
    ['time', ['bucket[4]']],
    ['timestamp', ['hour']],
    ['timestamptz', ['day']],
    ['string', []],
    ['string', ['truncate[2]']],
    ['uuid', ['identity']],
    ['binary', ['truncate[1]']],
    ['fixed[70]', []],
  ])('%s partitioned by %j', async (type, transforms) => {
    const schema = schemaOf({ id: 'int', x: type, outer: { struct: { y: type } } }, ['id']);
    const rows = sampleRows(schema, 24, 6);
    const fixture = await createTable(schema, {
      partitions: transforms.map((transform) => ['x', transform]),
      properties: { 'write.parquet.row-group-size-bytes': '100' },
    });
    for (let start = 0; start < rows.length; start += 4) await fixture.append(rows.slice(start, start + 4));

    const layout = layoutFor(schema, { location: duckdb.folder });
    const [{ file }] = await writeDataFiles(new DirectoryStore(), layout, rows, 'all');
    await duckdb.query('create or replace table everything as from read_parquet(?)', file.path);
    await duckdb.query('pragma disable_optimizer');

    const stored = rows.flatMap(([, x, outer]) => [x, outer?.[0]]).filter((value) => value != null);
    const onX = conditionsOn('x', type, stored);
    const conditions = fc.oneof(onX, onX, conditionsOn('"outer".y', type, stored));
    for (const [ours, theirs] of fc.sample(conditions, { seed: 7, numRuns: 20 })) {
      const expected = await duckdb.query(`select id from everything where ${theirs} order by id`);
      expect(await fixture.ids({ where: ours }), ours).toEqual(expected.map(({ id }) => id));
    }
  });
});

test('manifests, partitions and files that cannot match are not fetched', async () => {
  const schema = schemaOf({ id: 'int', at: 'timestamptz', user: 'string' });
  const partitions = [
    ['at', 'day'],
    ['user', 'bucket[16]'],
  ];
  const fixture = await createTable(schema, { partitions });
  for (let day = 0; day < 5; day++) {
    await fixture.append(['ann', 'bob', 'cy'].map((user, i) => [day * 3 + i, BigInt(day) * 86_400_000_000n, user]));
  }
  const fetched = async (where) => {
    fixture.store.takeReads(/./);
    const ids = await fixture.ids({ where });
    const count = (pattern) => fixture.store.reads.filter(({ location }) => pattern.test(location)).length;
    return { ids, avroFiles: count(/avro$/), dataFiles: count(/parquet$/) };
  };
  expect(await fetched("at = '1970-01-03' and user = 'bob'")).toEqual({ ids: [7], avroFiles: 2, dataFiles: 1 });
  expect(await fetched('id > 12')).toEqual({ ids: [13, 14], avroFiles: 6, dataFiles: 2 });
  expect(await fetched('at is null')).toEqual({ ids: [], avroFiles: 1, dataFiles: 0 });
});

describe('the filter language', () => {
  const schema = schemaOf({
    id: 'long',
    'first name': 'string',
    ok: 'boolean',
    at: 'timestamptz',
    tags: { list: 'int' },
  });

  test.each([
    ['id = 9007199254740993', [2 ** 53]],
    ['id = 9007199254740992', []],
    ['id <> 1 AND id < 5 or id == 1', [1, 2]],
    ['NOT id = 1 and not not id < 5', [2]],
    [`"first name" = 'O''Hara'`, [1]],
    ["`First Name` like '50\\%%'", [2]],
    ["\"first name\" like 'O''Hara'", [1]],
    ['ok', [1]],
    ['not ok', [2]],
    ['ok = FALSE', [2]],
    ["at < TIMESTAMP '1970-01-01 01:00:00.000001+01:00'", [1]],
    ['tags is not null', [2]],
  ])('%s', async (where, ids) => {
    const fixture = await createTable(schema);
    await fixture.append([
      [1n, "O'Hara", true, 0n, null],
      [2n, '50% off', false, 1n, []],
      [2n ** 53n + 1n, null, null, null, null],
    ]);
    expect(await fixture.ids({ where })).toEqual(ids);
  });

  test.each([
    ['', 'expected a column name, found the end'],
    ['idd = 1', 'There is no column "idd"'],
    ['id = ', 'character 6: expected a value'],
    ['id = abc', 'single quotes'],
    ["id = 'abc'", "'abc' does not fit id (long)"],
    ['id = 1.5', '1.5 does not fit id (long)'],
    ['id = null', 'Write IS NULL'],
    ['id = 1 id = 2', 'expected AND, OR or the end, found id'],
    ['(id = 1', 'expected ), found the end'],
    ['id = 1; select', 'unexpected ;'],
    ["id = 'x", 'never closed'],
    ['at > 2025-01-15', 'in single quotes'],
    ["at > '2025-02-30'", 'does not fit at'],
    [`"first name" like '%x'`, 'LIKE takes only a prefix'],
    ["id like '1%'", 'needs a string column'],
    ['tags = 1', 'only IS [NOT] NULL'],
    ['('.repeat(200), 'nests more than 100 deep'],
  ])('explains what is wrong with %j', (where, message) => {
    expect(() => parseWhere(where, schema)).toThrow(message);
  });
});
