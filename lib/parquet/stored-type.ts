// What a file says that a column holds, and which Iceberg types it may therefore be read as.
import type { PrimitiveType } from '../spec/schema.ts';
import { canPromote, fixedLengthOf, isInNanos, ticksPerDayOf } from '../spec/types.ts';
import { Converted, Physical, type SchemaElement } from './format.ts';

/** `null` is Arrow's type for a column with no values. */
export type StoredType = PrimitiveType | 'struct' | 'list' | 'map' | 'null';

export function storedTypeOf(element: SchemaElement): StoredType {
  const { physical, length, converted, logical = {} } = element;
  if (element.childCount || physical === undefined) {
    if (logical.variant) return 'variant';
    if (logical.list || converted === Converted.list) return 'list';
    return logical.map || converted === Converted.map || converted === Converted.mapKeyValue ? 'map' : 'struct';
  }
  if (logical.unknown) return 'null';
  if (logical.decimal || converted === Converted.decimal) {
    const { precision, scale = 0 } = logical.decimal ?? element;
    return `decimal(${precision}, ${scale})`;
  }
  if (logical.date || converted === Converted.date) return 'date';
  if (logical.time || converted === Converted.timeMillis || converted === Converted.timeMicros) return 'time';
  if (logical.timestamp)
    return `timestamp${logical.timestamp.isUtc ? 'tz' : ''}${logical.timestamp.unit.nanos ? '_ns' : ''}`;
  if (converted === Converted.timestampMillis || converted === Converted.timestampMicros) return 'timestamptz';
  switch (physical) {
    case Physical.boolean:
      return 'boolean';
    case Physical.int32:
      return 'int';
    case Physical.int64:
      return 'long';
    case Physical.int96:
      return 'timestamptz';
    case Physical.float:
      return 'float';
    case Physical.double:
      return 'double';
    case Physical.fixed:
      return logical.uuid ? 'uuid' : `fixed[${length!}]`;
    default:
      return logical.string || converted === Converted.utf8 ? 'string' : 'binary';
  }
}

/** Iceberg's promotions, and the pairs that writers do not tell apart, in which the stored value means the same. */
export function canReadAs(stored: StoredType, type: PrimitiveType): boolean {
  if (stored === 'struct' || stored === 'list' || stored === 'map') return false;
  if (stored === 'null' || canPromote(stored, type)) return true;
  const widthOf = (each: PrimitiveType) => (each === 'uuid' ? 16 : fixedLengthOf(each));
  if (widthOf(stored) !== undefined) return type === 'binary' || widthOf(type) === widthOf(stored);
  if (stored === 'date') return ticksPerDayOf(type) !== undefined;
  return (
    [stored, type].every((each) => each === 'string' || each === 'binary') ||
    [stored, type].every((each) => each.startsWith('timestamp'))
  );
}

export function timeUnitOf({ logical, converted }: SchemaElement): 'millis' | 'micros' | 'nanos' {
  const unit = (logical?.timestamp ?? logical?.time)?.unit;
  if (unit?.nanos) return 'nanos';
  const isMillis = unit?.millis || converted === Converted.timestampMillis || converted === Converted.timeMillis;
  return isMillis ? 'millis' : 'micros';
}

/** Narrower unsigned integers never reach the sign bit, and need no care. */
export function isUnsigned({ logical, converted }: SchemaElement): boolean {
  if (logical?.integer) return !logical.integer.isSigned && logical.integer.bitWidth >= 32;
  return converted === Converted.uint32 || converted === Converted.uint64;
}

/** Whether stored values, and so the chunk's statistics, are the Iceberg values with no more than a promotion. */
export function isStoredAsSpecified(element: SchemaElement, type: PrimitiveType): boolean {
  if (element.physical === Physical.int96 || isUnsigned(element)) return false;
  if (type.startsWith('timestamp') && element.physical !== Physical.int64) return false;
  return timeUnitOf(element) === (isInNanos(type) ? 'nanos' : 'micros');
}
