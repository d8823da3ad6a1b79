// The column type that values call for, where no schema says.
import { LIMITS } from '../limits.ts';
import type { PrimitiveType } from '../spec/schema.ts';
import { decimalOf } from '../spec/types.ts';
import { holdsValue, isRecord, itemsIn } from './nested.ts';
import { isNumeric, scaled } from './numbers.ts';

const MAX_PRECISION = 38;
/** Objects with more names than this among them are taken to be keyed by data, if their values are alike. */
const STRUCT_FIELDS = 250;

export type Shape = PrimitiveType | 'struct' | 'list' | 'map';

/**
 * `values` hold no nulls. Scalars of several kinds make a string column, which keeps them all. Text is never taken for
 * a date or number: the next record's might not be one.
 */
export function inferredShape(values: readonly unknown[]): Shape | undefined {
  const first = shapeOf(values.find((value) => shapeOf(value) && holdsValue(value)) ?? values[0]);
  if (first === 'struct') return isKeyedByData(values.filter(isRecord)) ? 'map' : first;
  if (first === 'list' || first === 'map') return first;
  const shapes = new Set(values.map(shapeOf).filter((shape) => shape !== undefined));
  for (const container of ['struct', 'list', 'map'] as const) shapes.delete(container);
  if (shapes.size <= 1) return first;
  if (shapes.size === 2 && shapes.has('long')) {
    if (shapes.has('decimal(38, 0)')) return 'decimal(38, 0)';
    const roundsNone = values.every((value) => typeof value !== 'bigint' || Number.isSafeInteger(Number(value)));
    if (shapes.has('double') && roundsNone) return 'double';
  }
  return 'string';
}

function isKeyedByData(objects: readonly Record<string, unknown>[]): boolean {
  const keys = new Set<string>();
  for (const object of objects) {
    for (const key in object) if (keys.add(key).size > LIMITS.inferredColumns) return true;
  }
  if (keys.size <= STRUCT_FIELDS) return false;
  const shapes = new Set(objects.flatMap((object) => itemsIn(object)!.map(shapeOf)));
  if (shapes.delete('long')) shapes.add('double');
  shapes.delete(undefined);
  return shapes.size === 1;
}

function shapeOf(value: unknown): Shape | undefined {
  if (typeof value === 'string') return 'string';
  if (typeof value === 'boolean') return 'boolean';
  if (typeof value === 'number') return Number.isSafeInteger(value) ? 'long' : 'double';
  if (typeof value === 'bigint') {
    if (BigInt.asIntN(64, value) === value) return 'long';
    return scaled(String(value), 0, MAX_PRECISION) ? 'decimal(38, 0)' : 'string';
  }
  if (value instanceof Date) return 'timestamptz';
  if (value instanceof Uint8Array) return 'binary';
  if (value instanceof Map) return 'map';
  if (Array.isArray(value) || value instanceof Set) return 'list';
  return isRecord(value) ? 'struct' : undefined;
}

/** The narrowest promotion of `type` that holds those of `values` that overflow it. */
export function widenedFor(type: PrimitiveType, values: readonly unknown[]): PrimitiveType {
  const decimal = decimalOf(type);
  if (type !== 'int' && type !== 'float' && !decimal) return type;
  let widened = type;
  let precision = decimal?.precision ?? 0;
  for (const value of values) {
    if (typeof value !== 'number' && typeof value !== 'bigint' && typeof value !== 'string') continue;
    const number = Number(value);
    if (!decimal && (type === 'int' ? (number | 0) === number : Number.isFinite(Math.fround(number)))) continue;
    const text = String(value).trim();
    if (!isNumeric(text)) continue;
    if (type === 'float') {
      if (Number.isFinite(number)) return 'double';
      continue;
    }
    const result = scaled(text, decimal?.scale ?? 0, MAX_PRECISION);
    if (!result?.exact) continue;
    if (!decimal && BigInt.asIntN(64, result.value) === result.value) return 'long';
    const digits = String(result.value).replace('-', '').length;
    if (decimal && digits > precision) {
      precision = digits;
      widened = `decimal(${precision}, ${decimal.scale})`;
    }
  }
  return widened;
}
