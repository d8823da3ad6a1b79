import { murmur3 } from './murmur3.ts';
import type { Primitive, PrimitiveType } from './schema.ts';
import { decimalOf, isInNanos } from './types.ts';
import { asBuffer, scaledText, toBytes } from './values.ts';

export interface Transform {
  resultType: PrimitiveType;
  apply(value: Primitive): Primitive | null;
  /** A result as a folder name shows it: percent-encoded and cut short. For people only; nothing parses it. */
  toPathText(result: Primitive | null): string;
}

type Parts = Pick<Transform, 'resultType' | 'apply'> & { describe?: (result: number) => string };

const MICROS_PER_HOUR = 3_600_000_000n;
const MICROS_PER_DAY = 24n * MICROS_PER_HOUR;
const MS_PER_DAY = 86_400_000;
const DAYS_PER_400_YEARS = 146_097;
const MAX_INT = 0x7fffffff;
/** Leaves room for the field's name in a file name of 255 bytes. */
const MAX_PATH_TEXT_LENGTH = 96;

function floorMod(value: bigint, divisor: bigint): bigint {
  const remainder = value % divisor;
  return remainder < 0n ? remainder + divisor : remainder;
}

const microsOf = (nanos: Primitive) => ((nanos as bigint) - floorMod(nanos as bigint, 1000n)) / 1000n;

function floorDiv(value: bigint, divisor: bigint): number {
  return Number((value - floorMod(value, divisor)) / divisor);
}

/** Iceberg's dates reach further than Date's, but the calendar repeats every 400 years. */
function calendarOf(days: number): { months: number; dayOfMonth: number } {
  const cycles = Math.floor(days / DAYS_PER_400_YEARS);
  const date = new Date((days - cycles * DAYS_PER_400_YEARS) * MS_PER_DAY);
  return {
    months: (date.getUTCFullYear() - 1970 + cycles * 400) * 12 + date.getUTCMonth(),
    dayOfMonth: date.getUTCDate(),
  };
}

const twoDigits = (value: number): string => String(value).padStart(2, '0');

function yearText(years: number): string {
  const year = 1970 + years;
  return (year < 0 ? '-' : '') + String(Math.abs(year)).padStart(4, '0');
}

function monthText(months: number): string {
  const years = Math.floor(months / 12);
  return `${yearText(years)}-${twoDigits(months - years * 12 + 1)}`;
}

function dayText(days: number): string {
  const { months, dayOfMonth } = calendarOf(days);
  return `${monthText(months)}-${twoDigits(dayOfMonth)}`;
}

function hourText(hours: number): string {
  const days = Math.floor(hours / 24);
  return `${dayText(days)}-${twoDigits(hours - days * 24)}`;
}

function timeText(micros: bigint): string {
  const seconds = new Date(Number(floorMod(micros, MICROS_PER_DAY) / 1000n)).toISOString().slice(11, 19);
  const fraction = floorMod(micros, 1_000_000n);
  return fraction === 0n ? seconds : `${seconds}.${String(fraction).padStart(6, '0')}`;
}

function valueText(type: PrimitiveType, value: Primitive): string {
  if (value instanceof Uint8Array) {
    const text = asBuffer(value).toString(type === 'uuid' ? 'hex' : 'base64');
    return type === 'uuid' ? text.replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-') : text;
  }
  if (type === 'date') return dayText(Number(value));
  if (typeof value !== 'bigint') return String(value);
  if (type === 'time') return timeText(value);
  if (isInNanos(type)) return valueText('timestamp', microsOf(value));
  if (type.startsWith('timestamp')) return `${dayText(floorDiv(value, MICROS_PER_DAY))}T${timeText(value)}`;
  return scaledText(value, decimalOf(type)?.scale ?? 0);
}

function encodeForPath(text: string): string {
  return encodeURIComponent(text.slice(0, MAX_PATH_TEXT_LENGTH).toWellFormed())
    .replace(/[!'()*~]/g, (character) => `%${character.charCodeAt(0).toString(16).toUpperCase()}`)
    .slice(0, MAX_PATH_TEXT_LENGTH)
    .replace(/%.?$/, '');
}

function bucket(count: number, source: PrimitiveType): Parts | undefined {
  if (source === 'boolean' || source === 'float' || source === 'double') return undefined;
  // Hashed as longs, so that promoting a column moves no row to another bucket.
  const hashedAs = source === 'int' || source === 'date' ? 'long' : source;
  return { resultType: 'int', apply: (value) => (murmur3(toBytes(hashedAs, value)) & MAX_INT) % count };
}

function firstCodePoints(text: string, count: number): string {
  let end = 0;
  for (let taken = 0; taken < count && end < text.length; taken++) end += (text.codePointAt(end) ?? 0) > 0xffff ? 2 : 1;
  return text.slice(0, end);
}

function truncate(width: number, source: PrimitiveType): Parts | undefined {
  const step = BigInt(width);
  const down = (value: Primitive): bigint => (value as bigint) - floorMod(value as bigint, step);
  const by = (apply: Parts['apply']): Parts => ({ resultType: source, apply });
  // The very lowest ints and longs wrap around, as they do in Java: every writer must pick the same partition.
  if (source === 'int') return by((value) => (Number(value) - (((Number(value) % width) + width) % width)) | 0);
  if (source === 'long') return by((value) => BigInt.asIntN(64, down(value)));
  if (source === 'string') return by((value) => firstCodePoints(value as string, width));
  if (source === 'binary') return by((value) => (value as Uint8Array).subarray(0, width));
  return decimalOf(source) ? by(down) : undefined;
}

function byTime(unit: string, source: PrimitiveType): Parts | undefined {
  if (source !== 'timestamp' && source !== 'timestamptz' && (source !== 'date' || unit === 'hour')) return undefined;
  const daysOf = (value: Primitive): number =>
    typeof value === 'bigint' ? floorDiv(value, MICROS_PER_DAY) : Number(value);
  const monthsOf = (value: Primitive): number => calendarOf(daysOf(value)).months;
  if (unit === 'year') return { resultType: 'int', apply: (v) => Math.floor(monthsOf(v) / 12), describe: yearText };
  if (unit === 'month') return { resultType: 'int', apply: monthsOf, describe: monthText };
  if (unit === 'day') return { resultType: 'date', apply: daysOf };
  return { resultType: 'int', apply: (v) => floorDiv(v as bigint, MICROS_PER_HOUR) | 0, describe: hourText };
}

function partsOf(transform: string, source: PrimitiveType): Parts | undefined {
  if (source === 'variant') return undefined;
  if (transform === 'identity') return { resultType: source, apply: (value) => value };
  if (transform === 'void') return { resultType: source, apply: () => null };
  if (isInNanos(source)) {
    const parts = partsOf(transform, 'timestamp');
    return parts && { ...parts, apply: (nanos) => parts.apply(microsOf(nanos)) };
  }
  if (/^(year|month|day|hour)$/.test(transform)) return byTime(transform, source);
  const match = /^(bucket|truncate)\[(\d+)\]$/.exec(transform);
  if (!match) {
    throw new Error(
      `Unknown transform "${transform}". Use identity, year, month, day, hour, bucket[N], truncate[N] or void`,
    );
  }
  const size = Number(match[2]);
  if (size < 1 || size > MAX_INT) throw new Error(`The number in ${transform} must be from 1 to ${MAX_INT}`);
  return match[1] === 'bucket' ? bucket(size, source) : truncate(size, source);
}

export function transformFor(transform: string, source: PrimitiveType): Transform {
  const parts = partsOf(transform, source);
  if (!parts) throw new Error(`The transform ${transform} does not apply to a column of type ${source}`);
  const { resultType, apply, describe } = parts;
  return {
    resultType,
    apply,
    toPathText(result) {
      if (result === null) return 'null';
      return encodeForPath(describe ? describe(Number(result)) : valueText(resultType, result));
    },
  };
}
