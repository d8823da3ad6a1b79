// Arrow arrays of Parquet's physical types to values.
import type * as arrow from 'apache-arrow';
import type { Primitive, PrimitiveType, Value } from '../spec/schema.ts';
import { decimalOf, fixedLengthOf } from '../spec/types.ts';
import { asBuffer, unscaledFromBytes } from '../spec/values.ts';
import { Converted, Physical, type SchemaElement } from './format.ts';

type Getter<T = Primitive> = (data: arrow.Data) => (index: number) => T;

const JULIAN_DAY_OF_1970 = 2_440_588n;
const MICROS_PER_DAY = 86_400_000_000n;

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
  return (index) => bytes.toString(undefined, offsets[index], offsets[index + 1]);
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

const int96Micros: Getter = (data) => {
  const bytes = asBuffer(data.values as Uint8Array);
  return (index) =>
    (BigInt(bytes.readInt32LE(index * 12 + 8)) - JULIAN_DAY_OF_1970) * MICROS_PER_DAY +
    bytes.readBigInt64LE(index * 12) / 1000n;
};

function mapped<From, To>(getter: Getter<From>, convert: (value: From) => To): Getter<To> {
  return (data) => {
    const get = getter(data);
    return (index) => convert(get(index));
  };
}

function timeUnitOf({ logical, converted }: SchemaElement): 'millis' | 'micros' | 'nanos' {
  const unit = (logical?.timestamp ?? logical?.time)?.unit;
  if (unit?.nanos) return 'nanos';
  const isMillis = unit?.millis || converted === Converted.timestampMillis || converted === Converted.timeMillis;
  return isMillis ? 'millis' : 'micros';
}

/** Whether stored values, and so the chunk's statistics, are the Iceberg values with no more than a promotion. */
export function isStoredAsSpecified(element: SchemaElement): boolean {
  const { physical, converted } = element;
  return physical !== Physical.int96 && converted !== Converted.uint32 && timeUnitOf(element) === 'micros';
}

function getterOf(element: SchemaElement, type: PrimitiveType): Getter | undefined {
  const { physical, converted, length } = element;
  const only = <T>(wanted: number, getter: Getter<T>) => (physical === wanted ? getter : undefined);
  const widen = converted === Converted.uint32 ? (value: number) => BigInt(value >>> 0) : BigInt;
  const integers = only(Physical.int64, longs) ?? only(Physical.int32, mapped(numbers, widen));
  const bytes = only(Physical.bytes, byteStrings(undefined)) ?? only(Physical.fixed, byteStrings(length));
  switch (type) {
    case 'boolean':
      return only(Physical.boolean, booleans);
    case 'int':
    case 'date':
      return only(Physical.int32, numbers);
    case 'long':
      return integers;
    case 'float':
      return only(Physical.float, numbers);
    case 'double':
      return only(Physical.double, numbers) ?? only(Physical.float, numbers);
    case 'time':
    case 'timestamp':
    case 'timestamptz': {
      if (!integers) return only(Physical.int96, int96Micros);
      const unit = timeUnitOf(element);
      if (unit === 'micros') return integers;
      if (unit === 'millis') return mapped(integers, (millis) => millis * 1000n);
      return mapped(integers, (nanos) => (nanos < 0n ? nanos - 999n : nanos) / 1000n);
    }
    case 'string':
      return only(Physical.bytes, texts);
    case 'uuid':
      return length === 16 ? bytes : undefined;
    case 'binary':
      return bytes;
  }
  if (decimalOf(type)) return integers ?? (bytes && mapped(bytes, unscaledFromBytes));
  if (fixedLengthOf(type) !== undefined) return bytes;
  throw new Error(`column ${element.name} has type ${type}, which calve cannot read`);
}

/** Undefined if the column cannot hold the type. */
export function leafDecoder(element: SchemaElement, type: PrimitiveType): ((data: arrow.Data) => Value[]) | undefined {
  const getter = getterOf(element, type);
  if (!getter) return undefined;
  return (data) => {
    const get = getter(data);
    const values: Value[] = [];
    for (let i = 0; i < data.length; i++) values.push(isNull(data, i) ? null : get(i));
    return values;
  };
}
