// Filters, with NOT already pushed into the predicates. They follow SQL: null matches no comparison, the two zeros
// are equal, and NaN equals itself and is greater than every number.
import { type Accessor, valueKey } from '../../spec/row-access.ts';
import type { Field, Primitive, PrimitiveType, Row, Type } from '../../spec/schema.ts';
import { type Comparator, comparatorFor } from '../../spec/values.ts';

export type Comparison = '<' | '<=' | '>' | '>=';

export type Predicate = { fieldId: number } & (
  | { op: 'null' | 'not-null'; type: Type }
  | { op: Comparison; type: PrimitiveType; value: Primitive }
  | { op: 'in' | 'not-in'; type: PrimitiveType; /** Ascending. */ values: Primitive[] }
  | { op: 'prefix' | 'not-prefix'; type: PrimitiveType; value: string }
);

export type Filter = Predicate | { op: 'and' | 'or'; operands: Filter[] };

export const EVERYTHING: Filter = { op: 'and', operands: [] };

const OPPOSITES = {
  and: 'or',
  or: 'and',
  null: 'not-null',
  'not-null': 'null',
  '<': '>=',
  '<=': '>',
  '>': '<=',
  '>=': '<',
  in: 'not-in',
  'not-in': 'in',
  prefix: 'not-prefix',
  'not-prefix': 'prefix',
} as const;

export function not(filter: Filter): Filter {
  if ('operands' in filter) return { op: OPPOSITES[filter.op], operands: filter.operands.map(not) };
  return { ...filter, op: OPPOSITES[filter.op] } as Predicate;
}

export function isIn(fieldId: number, type: PrimitiveType, values: Primitive[]): Predicate {
  const compare = sqlComparator(type);
  const distinct = values.toSorted(compare).filter((value, at, all) => at === 0 || compare(all[at - 1]!, value) !== 0);
  return { op: 'in', fieldId, type, values: distinct };
}

/** With several key columns this also passes mixtures of the keys, which the caller leaves out. */
export function keyFilter(keyFields: readonly Field[], keys: readonly Row[]): Filter {
  const operands = keyFields.map(({ id, type }, position) => {
    const values = keys.map((key) => key[position] as Primitive);
    return typeof type === 'string' ? isIn(id, type, values) : EVERYTHING;
  });
  return { op: 'and', operands };
}

export function isFloat(type: Type): boolean {
  return type === 'float' || type === 'double';
}

export function sqlComparator(type: PrimitiveType): Comparator {
  const compare = comparatorFor(type);
  return isFloat(type) ? (a, b) => (a === b ? 0 : compare(a, b)) : compare;
}

export function holds(comparison: Comparison, order: number): boolean {
  if (order === 0) return comparison === '<=' || comparison === '>=';
  return order < 0 === (comparison === '<' || comparison === '<=');
}

/** Turns a filter into a test of anything, given a test for each of its predicates. */
export function compile<T>(filter: Filter, testOf: (predicate: Predicate) => (subject: T) => boolean) {
  if (!('operands' in filter)) return testOf(filter);
  const tests: ((subject: T) => boolean)[] = filter.operands.map((operand) => compile(operand, testOf));
  return filter.op === 'and'
    ? (subject: T) => tests.every((test) => test(subject))
    : (subject: T) => tests.some((test) => test(subject));
}

/** The test of a value that is not null. */
export function valueTest(predicate: Predicate): (value: Primitive) => boolean {
  switch (predicate.op) {
    case 'null':
    case 'not-null':
      return () => predicate.op === 'not-null';
    case 'in':
    case 'not-in': {
      const keyOf = (value: Primitive) => (value === 0 ? 0 : valueKey(value));
      const keys = new Set(predicate.values.map(keyOf));
      return (value) => keys.has(keyOf(value)) === (predicate.op === 'in');
    }
    case 'prefix':
    case 'not-prefix':
      return (value) => (value as string).startsWith(predicate.value) === (predicate.op === 'prefix');
    default: {
      const compare = sqlComparator(predicate.type);
      return (value) => holds(predicate.op, compare(value, predicate.value));
    }
  }
}

/** A filter of many values is compiled for each file. */
const valueTests = new WeakMap<Predicate, ReturnType<typeof valueTest>>();

export function rowTest(filter: Filter, accessorFor: (fieldId: number) => Accessor): (row: Row) => boolean {
  return compile<Row>(filter, (predicate) => {
    const get = accessorFor(predicate.fieldId);
    const test = valueTests.get(predicate) ?? valueTest(predicate);
    valueTests.set(predicate, test);
    return (row) => {
      const value = get(row);
      return value === null ? predicate.op === 'null' : test(value as Primitive);
    };
  });
}
