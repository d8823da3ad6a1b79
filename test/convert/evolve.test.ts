import fc from 'fast-check';
import { expect, test } from 'vitest';
import { evolvedSchema } from '../../lib/convert/evolve.ts';
import { schemaFromColumns } from '../../lib/convert/schema.ts';
import { json } from '../../lib/decode/json.ts';
import { LIMITS } from '../../lib/limits.ts';
import { highestFieldId } from '../../lib/spec/types.ts';

const ALL = { addColumns: true, widenTypes: true, makeOptional: true };
const required = (type) => ({ type, required: true });

function evolve(columns, values, more = {}) {
  const schema = schemaFromColumns(columns);
  return evolvedSchema({
    schema,
    formerSchemas: [],
    lastColumnId: highestFieldId(schema),
    allow: ALL,
    described: [],
    values,
    ...more,
  });
}

/** A type in brief, with `!` for required. */
function brief(type) {
  if (typeof type !== 'object') return type;
  if (type.type === 'list') return `[${brief(type.element)}]`;
  if (type.type === 'map') return `<${type.key}, ${brief(type.value)}>`;
  return `{${type.fields.map((field) => `${field.name}${field.required ? '!' : ''} ${brief(field.type)}`).join(', ')}}`;
}

test('nothing changes that need not, or may not', () => {
  expect(evolve({ a: 'int' }, [{ A: 1, b: null, c: [], d: {} }, 'text', null])).toBeUndefined();
  expect(evolve({ a: required('int'), b: 'int' }, [{ a: 2 ** 40, c: 1 }, { b: 1 }], { allow: {} })).toBeUndefined();
  expect(brief(evolve({ a: 'int' }, [{ a: 2 ** 40, c: 1 }], { allow: { addColumns: true } }))).toBe('{a int, c long}');
});

test('new fields are inferred from all the values of a batch', () => {
  const values = [
    { n: 1, x: 1, mixed: 1, big: 2n ** 70n, at: '2025-01-15T00:00:00Z', l: [{ p: true }], s: { q: new Date() } },
    { N: 2, x: 0.5, mixed: 'a', l: [{ r: Buffer.alloc(1) }], m: new Map([['k', 1n]]) },
    json().decode(Buffer.from('{"pulse":72.0}')),
  ];
  expect(brief(evolve({ s: { struct: { a: 'int' } } }, values))).toBe(
    '{s {a int, q timestamptz}, n long, x double, mixed string, big decimal(38, 0), at string, l [{p boolean, r binary}], m <string, long>, pulse double}',
  );
});

test('a number written as 72.0 makes a double column after a step has copied it', () => {
  const decoded = json().decode(Buffer.from('{"samples":[{"pulse":72.0,"steps":3}]}'));
  const values = [{ ...decoded.samples[0] }];
  expect(brief(evolve({ a: 'int' }, values, { decoded: [decoded] }))).toBe('{a int, pulse double, steps long}');
});

test("declared columns and a decoder's schema outrank inference, as far as the rows have those fields", () => {
  const described = [
    {
      at: required('timestamptz'),
      empty: 'date',
      left_out: 'int',
      replaced: 'int',
      m: { map: { key: 'string', value: 'int' } },
    },
  ];
  const values = [{ at: '2025-01-15T00:00:00Z', empty: null, replaced: 'text', m: { k: 1 } }];
  expect(brief(evolve({ a: 'int' }, values, { described, declared: { b: required('uuid') } }))).toBe(
    '{a int, b uuid, at timestamptz, empty date, replaced string, m <string, int>}',
  );
});

test('types widen only as Iceberg allows', () => {
  const columns = { i: 'int', f: 'float', d: 'decimal(4,2)', l: { list: 'int' }, s: 'int', e: 'int', g: 'float' };
  const values = [{ i: '3000000000', f: 1e39, d: '12345.6', l: [2 ** 40], s: 'text', e: 0.5 }];
  expect(brief(evolve(columns, values, { described: [{ g: 'double', s: 'string' }] }))).toBe(
    '{i long, f double, d decimal(7, 2), l [long], s int, e int, g double}',
  );
});

test('a required column becomes optional when a row lacks it, unless it is a key or the row is junk', () => {
  const columns = { key: required('int'), a: required('int'), b: required('int') };
  const allow = { makeOptional: true };
  expect(brief(evolve(columns, [{ a: 1, b: null }, { junk: 1 }], { allow, keepFieldIds: [1] }))).toBe(
    '{key! int, a! int, b int}',
  );
});

test('a dropped or renamed column is never added again, and ids are never reused', () => {
  const former = schemaFromColumns({ old: 'int', dropped: 'int' });
  const more = { formerSchemas: [former], lastColumnId: 2, declared: { old: 'int', dropped: 'int' } };
  expect(evolve({ renamed: 'int' }, [{ old: 1, DROPPED: 1, fresh: 1 }], more).fields).toMatchObject([
    { id: 1, name: 'renamed' },
    { id: 3, name: 'fresh' },
  ]);
});

test('names that a catalog would refuse are not added', () => {
  const values = [{ 'a.b': 1, '': 1, at_day: 1 }];
  expect(evolve({ a: { struct: { b: 'int' } } }, values, { reservedNames: ['at_day'] })).toBeUndefined();
});

test("one record with too many keys does not use up the table's columns", () => {
  const flood = Object.fromEntries(Array.from({ length: LIMITS.columns }, (_, index) => [`k${index}`, 1]));
  expect(brief(evolve({ a: 'int' }, [flood, { b: 1 }, { b: 2 }]))).toBe('{a int, b long}');
});

test('any JSON gives unique ids and a schema that then needs no change', () => {
  fc.assert(
    fc.property(
      fc.array(fc.dictionary(fc.constantFrom('a', 'b', 'B', 'c'), fc.jsonValue({ maxDepth: 3 }))),
      (values) => {
        const schema = evolve({ z: 'int' }, values) ?? schemaFromColumns({ z: 'int' });
        const ids = JSON.stringify(schema.fields).match(/(?<=(?:"|-)id":)\d+/g);
        expect(new Set(ids).size).toBe(ids.length);
        expect(evolve({ z: 'int' }, values, { schema, lastColumnId: highestFieldId(schema) })).toBeUndefined();
      },
    ),
    { seed: 3 },
  );
});
