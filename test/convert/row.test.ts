import fc from 'fast-check';
import { expect, test } from 'vitest';
import { keyNormaliser } from '../../lib/convert/keys.ts';
import { ConversionError, rowConverter } from '../../lib/convert/row.ts';
import { schemaFromColumns } from '../../lib/convert/schema.ts';
import { DefinitionError } from '../../lib/errors.ts';
import { LIMITS } from '../../lib/limits.ts';

const converterOf = (columns, more = {}) =>
  rowConverter({ schema: schemaFromColumns(columns), formerSchemas: [], columns, ...more });
const manyKeys = (count, value) =>
  Object.fromEntries(Array.from({ length: count }, (_, index) => [`k${index}`, value]));

const NESTED = {
  id: 'long',
  user: { struct: { name: { type: 'string', required: true }, seen: { type: 'timestamp', epochUnit: 's' } } },
  tags: { list: { type: 'string', required: true } },
  scores: { map: { key: 'int', value: 'double' } },
};

test('nested values convert at every level, in any letter case', () => {
  const value = { ID: '7', user: { Name: 'a', seen: 2 }, tags: [1, 'x'], scores: { 3: '0.5', 4: null } };
  expect(converterOf(NESTED).convert(value)).toEqual([
    7n,
    ['a', 2_000_000n],
    ['1', 'x'],
    [
      [3, 0.5],
      [4, null],
    ],
  ]);
  expect(converterOf(NESTED).convert(new Map([['scores', new Map([[1, 2]])]]))).toEqual([null, null, null, [[1, 2]]]);
  expect(converterOf(NESTED).convert({})).toEqual([null, null, null, null]);
});

test.each([
  [{ user: {} }, 'user.name: a value is required'],
  [{ user: [] }, 'user: expected an object, got a list'],
  [{ tags: [null] }, 'tags.element: a value is required'],
  [{ tags: 'a' }, 'tags: expected a list, got text'],
  [{ scores: { secret: 1 } }, 'scores.key: the text is not a number'],
  [{ scores: { 1: 1, '01': 2 } }, 'scores: the map has a key twice'],
  [{ id: 1, ID: 2 }, 'id: two keys mean this column'],
  [{ Id: 1, ID: 2 }, 'id: two keys mean this column'],
  [{ other: 1 }, 'no field of the value matches a column'],
  [{ id: 1, ...manyKeys(LIMITS.columns + 1, 1) }, 'limit of 10000 columns'],
  [[1], 'expected an object, got a list'],
  [null, 'expected an object, got null'],
  [Promise.resolve({}), 'got a Promise'],
])('bad value %# is refused by field and cause', (value, message) => {
  expect(() => converterOf(NESTED).convert(value)).toThrow(message);
});

test('anything at all gives a row or a ConversionError', () => {
  const types = 'boolean int long float double date time timestamp string uuid binary decimal(9,2)'.split(' ');
  const columns = [
    ...types,
    { type: 'date', epochUnit: 'ns' },
    { type: 'time', epochUnit: 's' },
    ...Object.values(NESTED),
  ];
  const converters = columns.map((f) => converterOf({ f }, { timeZone: 'Asia/Tehran' }));
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withNullPrototype: true,
    maxDepth: 2,
  });
  for (const f of fc.sample(anything, { seed: 2, numRuns: 400 })) {
    for (const converter of converters) {
      try {
        expect(converter.convert({ f })).toHaveLength(1);
      } catch (error) {
        expect(error).toBeInstanceOf(ConversionError);
      }
    }
  }
});

test('columns named like properties of Object are ordinary', () => {
  const converter = converterOf({ ['__proto__']: 'int', constructor: 'int', toString: 'int' });
  expect(converter.convert(JSON.parse('{"__proto__":1,"constructor":2}'))).toEqual([1, 2, null]);
});

test('fields with no column are counted, up to a bound', () => {
  const converter = converterOf(NESTED);
  converter.convert({ id: 1, extra: 1, user: { name: 'a', age: 3 } });
  converter.convert({ id: 2, extra: 1 });
  expect(Object.fromEntries(converter.takeUnknownFields())).toEqual({ extra: 2, 'user.age': 1 });
  converter.convert({ id: 3, ...manyKeys(5000, 1) });
  expect([...converter.takeUnknownFields()].slice(100)).toEqual([['(other fields)', 4900]]);
});

test('a renamed column is filled from its former name, in its declared unit', () => {
  const columns = { at: { type: 'timestamp', epochUnit: 'ms' }, gone: 'int' };
  const former = schemaFromColumns(columns);
  const schema = { ...former, 'schema-id': 1, fields: [{ ...former.fields[0], name: 'sent_at' }] };
  const converter = rowConverter({ schema, formerSchemas: [former], columns });
  expect(converter.convert({ at: 1, gone: 1 })).toEqual([1000n]);
  expect(converter.convert({ at: 1, sent_at: 2 })).toEqual([2000n]);
  expect([...converter.takeUnknownFields()]).toEqual([['gone', 1]]);
});

test('skipped columns stay null even when required', () => {
  const converter = converterOf({ a: 'int', offset: { type: 'long', required: true } }, { skipFieldIds: [2] });
  expect(converter.convert({ a: 1, offset: 'x' })).toEqual([1, null]);
});

test('keys get their declared spelling before any step reads them', () => {
  const normalise = keyNormaliser(['message_body', 'ab', 'AB']);
  const clean = { message_body: 'x', Other: 1, Ab: 2 };
  expect(normalise(clean)).toBe(clean);
  expect(normalise({ Message_Body: 'x', Other: 1, Ab: 2 })).toEqual(clean);
  expect(normalise('text')).toBe('text');
  expect(() => normalise({ message_body: 'x', MESSAGE_BODY: 'y' })).toThrow(ConversionError);
});

test('declared columns are numbered level by level', () => {
  expect(
    schemaFromColumns({ a: { list: { type: 'decimal(9,2)', required: true }, doc: 'd' }, b: 'int' }).fields,
  ).toEqual([
    {
      id: 1,
      name: 'a',
      required: false,
      doc: 'd',
      type: { type: 'list', 'element-id': 3, element: 'decimal(9, 2)', 'element-required': true },
    },
    { id: 2, name: 'b', required: false, type: 'int' },
  ]);
});

test.each([
  [{}, 'at least one column'],
  [{ a: { struct: { b: 'varchar' } } }, 'column "a.b": "varchar" is not a type'],
  [{ a: 'decimal(39,0)' }, 'precision of 1 to 38'],
  [{ a: { type: 'long', epochUnit: 'ms' } }, 'epochUnit is for'],
  [{ a: { type: 'timestamp', epochUnit: 'millis' } }, 's, ms, us or ns'],
  [{ a: { type: 'int', requried: true } }, '"requried" is not an option'],
  [{ a: { type: 'int', list: 'int' } }, 'exactly one of'],
  [{ a: 'int', A: 'int' }, 'only in letter case'],
  [manyKeys(LIMITS.columns + 1, 'int'), 'limit of 10000'],
])('wrong columns %# are refused by name', (columns, message) => {
  expect(() => schemaFromColumns(columns)).toThrow(DefinitionError);
  expect(() => schemaFromColumns(columns)).toThrow(message);
});
