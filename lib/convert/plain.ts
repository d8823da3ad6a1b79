// Values as user code and JSON Lines output see them. The converter takes each of these forms back.
import { dateText, timestampText, timeText } from './calendar.ts';
import type { Primitive, PrimitiveType, Row, StructType, Type, Value } from '../spec/schema.ts';
import { validText } from '../spec/text.ts';
import { decimalOf, isInNanos, isPrimitive } from '../spec/types.ts';
import { scaledText, uuidText } from '../spec/values.ts';
import { decodeVariant } from './variant-decoder.ts';
import type { Variant } from '../spec/variant.ts';

const [MICROSECOND_DIGITS, NANOSECOND_DIGITS] = [6, 9];
const FLOAT_DIGITS = 9;

export function toPlain(type: Type, value: Value): unknown {
  if (value === null) return null;
  if (type === 'variant') return decodeVariant(value as Variant);
  if (isPrimitive(type)) return plainPrimitive(type, value as Primitive);
  switch (type.type) {
    case 'struct':
      return toPlainObject(type, value as Row);
    case 'list':
      return (value as Value[]).map((element) => toPlain(type.element, element));
    case 'map':
      return new Map(
        (value as [Value, Value][]).map(([key, item]) => [toPlain(type.key, key), toPlain(type.value, item)]),
      );
  }
}

export function toPlainObject({ fields }: StructType, row: Row): Record<string, unknown> {
  return Object.fromEntries(fields.map(({ name, type }, position) => [name, toPlain(type, row[position] ?? null)]));
}

function plainPrimitive(type: PrimitiveType, value: Primitive): unknown {
  if (value instanceof Uint8Array) return type === 'uuid' ? uuidText(value) : Buffer.from(value);
  if (typeof value === 'string') return validText(value);
  if (type === 'date') return dateText(Number(value));
  if (type === 'float') return shortestFloat(Number(value));
  if (typeof value !== 'bigint' || type === 'long') return value;
  if (type === 'time') return timeText(value, MICROSECOND_DIGITS);
  if (type.startsWith('timestamp')) {
    const text = timestampText(value, isInNanos(type) ? NANOSECOND_DIGITS : MICROSECOND_DIGITS);
    return type.startsWith('timestamptz') ? `${text}Z` : text;
  }
  return scaledText(value, decimalOf(type)?.scale ?? 0);
}

/** 0.1, where the stored float widens to 0.10000000149011612. */
function shortestFloat(value: number): number {
  if (value === 0) return value;
  for (let digits = 1; digits <= FLOAT_DIGITS; digits++) {
    const candidate = Number(value.toPrecision(digits));
    if (Math.fround(candidate) === value) return candidate;
  }
  return value;
}
