// Reaching into rows, and telling their values apart.
import type { Primitive, Row, Value } from './schema.ts';
import { asBuffer } from './values.ts';

export type Accessor = (row: Row) => Value;

/** A field below a null struct is null. */
export function accessorOf(positions: readonly number[]): Accessor {
  const [first = 0] = positions;
  if (positions.length === 1) return (row) => row[first] ?? null;
  return (row) => positions.reduce<Value>((struct, position) => (struct as Row | null)?.[position] ?? null, row);
}

export type Key = Exclude<Primitive, Uint8Array> | null;

/** Among values of one type, equal values give the same key of a Map, and no others do. */
export function valueKey(value: Value): Key {
  if (value instanceof Uint8Array) return asBuffer(value).toString('latin1');
  if (Array.isArray(value)) return tupleKey(value);
  return Object.is(value, -0) ? '-0' : value;
}

/** An int and the long that it was promoted to give the same text. */
export function tupleKey(values: readonly Value[]): string {
  let key = '';
  for (const value of values) {
    const text = value === null ? undefined : String(valueKey(value));
    key += text === undefined ? '!' : `${text.length}:${text}`;
  }
  return key;
}

export function keyMakerOf(accessors: Accessor[]): (row: Row) => Key {
  const [only] = accessors;
  if (only && accessors.length === 1) return (row) => valueKey(only(row));
  return (row) => tupleKey(accessors.map((get) => get(row)));
}
