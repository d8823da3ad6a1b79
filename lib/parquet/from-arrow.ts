// Arrow arrays of Parquet's physical types to values.
import type * as arrow from 'apache-arrow';
import { floorDivide } from '../convert/calendar.ts';
import type { Primitive, PrimitiveType, Value } from '../spec/schema.ts';
import { decodeText } from '../spec/text.ts';
import { decimalOf, isInNanos } from '../spec/types.ts';
import { asBuffer, unscaledFromBytes } from '../spec/values.ts';
import { Physical, type SchemaElement } from './format.ts';
import { isUnsigned, storedTypeOf, timeUnitOf } from './stored-type.ts';

type Getter<T = Primitive> = (data: arrow.Data) => (index: number) => T;

export interface WantedLeaf {
  /** For messages. */
  name: string;
  type: PrimitiveType;
  /** Refuses a value that could not be written again as it is. */
  isExact: boolean;
}

/** The file is sound, but holds what calve could not write again as it is. */
export class InexactValueError extends Error {
  override name = 'InexactValueError';
}

const JULIAN_DAY_OF_1970 = 2_440_588n;
const NANOS_PER_DAY = 86_400_000_000_000n;
const NANOS_PER_UNIT = { days: NANOS_PER_DAY, millis: 1_000_000n, micros: 1000n, nanos: 1n };

export function isNull(data: arrow.Data, index: number): boolean {
  return data.nullCount > 0 && (data.nullBitmap[index >> 3]! & (1 << (index & 7))) === 0;
}

const numbers: Getter<number> = (data) => {
  const values = data.values as Int32Array | Float32Array | Float64Array;
  return (index) => values[index]!;
};

const longs: Getter<bigint> = (data) => {
  const values = data.values as BigInt64Array;
  return (index) => values[index]!;
};

const booleans: Getter = (data) => {
  const bits = data.values as Uint8Array;
  return (index) => (bits[index >> 3]! & (1 << (index & 7))) !== 0;
};

const texts: Getter = (data) => {
  const bytes = asBuffer(data.values as Uint8Array);
  const offsets = data.valueOffsets as Int32Array;
  return (index) => decodeText(bytes, offsets[index], offsets[index + 1]);
};

/** Copies, so that a kept value does not keep its whole batch in memory. */
function byteStrings(width: number | undefined): Getter<Uint8Array> {
  return (data) => {
    const { buffer, byteOffset, length } = data.values as Uint8Array;
    const bytes = new Uint8Array(buffer, byteOffset, length);
    if (width !== undefined) return (index) => bytes.slice(index * width, (index + 1) * width);
    const offsets = data.valueOffsets as Int32Array;
    return (index) => bytes.slice(offsets[index], offsets[index + 1]);
  };
}

const int96Nanos: Getter<bigint> = (data) => {
  const bytes = asBuffer(data.values as Uint8Array);
  return (index) =>
    (BigInt(bytes.readInt32LE(index * 12 + 8)) - JULIAN_DAY_OF_1970) * NANOS_PER_DAY + bytes.readBigInt64LE(index * 12);
};

function mapped<From, To>(getter: Getter<From>, convert: (value: From) => To): Getter<To> {
  return (data) => {
    const get = getter(data);
    return (index) => convert(get(index));
  };
}

function checked<T>(getter: Getter<T>, fits: (value: T) => boolean, { name, type }: WantedLeaf): Getter<T> {
  return mapped(getter, (value) => {
    if (fits(value)) return value;
    throw new InexactValueError(`column ${name} holds a value that type ${type} cannot hold exactly`);
  });
}

function integersOf(element: SchemaElement, leaf: WantedLeaf): Getter<bigint> | undefined {
  const { physical } = element;
  if (physical === Physical.int64) return isUnsigned(element) ? checked(longs, (value) => value >= 0n, leaf) : longs;
  if (physical !== Physical.int32) return undefined;
  return mapped(numbers, isUnsigned(element) ? (value) => BigInt(value >>> 0) : BigInt);
}

/** In the unit of the wanted type. */
function ticksOf(element: SchemaElement, leaf: WantedLeaf): Getter | undefined {
  const isInt96 = element.physical === Physical.int96;
  const stored = isInt96 ? int96Nanos : integersOf(element, leaf);
  const from = NANOS_PER_UNIT[isInt96 ? 'nanos' : storedTypeOf(element) === 'date' ? 'days' : timeUnitOf(element)];
  const to = NANOS_PER_UNIT[isInNanos(leaf.type) ? 'nanos' : 'micros'];
  if (!stored || (from === to && !isInt96)) return stored;
  const exact = leaf.isExact && from < to ? checked(stored, (value) => value % to === 0n, leaf) : stored;
  const ticks = mapped(exact, (value) => floorDivide(value * from, to));
  return checked(ticks, (value) => BigInt.asIntN(64, value) === value, leaf);
}

function getterOf(element: SchemaElement, leaf: WantedLeaf): Getter | undefined {
  const { physical, length } = element;
  const only = <T>(wanted: number, getter: Getter<T>) => (physical === wanted ? getter : undefined);
  const bytes = only(Physical.bytes, byteStrings(undefined)) ?? only(Physical.fixed, byteStrings(length));
  switch (leaf.type) {
    case 'boolean':
      return booleans;
    case 'int':
    case 'date':
      return only(Physical.int32, isUnsigned(element) ? checked(numbers, (value) => value >= 0, leaf) : numbers);
    case 'long':
      return integersOf(element, leaf);
    case 'float':
    case 'double':
      return numbers;
    case 'time':
    case 'timestamp':
    case 'timestamptz':
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return ticksOf(element, leaf);
    case 'string':
      return texts;
  }
  const decimal = decimalOf(leaf.type);
  if (!decimal) return bytes;
  const unscaled = integersOf(element, leaf) ?? (bytes && mapped(bytes, unscaledFromBytes));
  const limit = 10n ** BigInt(decimal.precision);
  return unscaled && leaf.isExact ? checked(unscaled, (value) => -limit < value && value < limit, leaf) : unscaled;
}

/** For a column that `canReadAs` the type. */
export function leafDecoder(element: SchemaElement, leaf: WantedLeaf): (data: arrow.Data) => Value[] {
  if (storedTypeOf(element) === 'null') return (data) => new Array<Value>(data.length).fill(null);
  const getter = getterOf(element, leaf);
  if (!getter) throw new Error(`column ${leaf.name} has an annotation that does not suit its physical type`);
  return (data) => {
    const get = getter(data);
    const values: Value[] = [];
    for (let i = 0; i < data.length; i++) values.push(isNull(data, i) ? null : get(i));
    return values;
  };
}
