import { daysSince1970, floorDivide, SECONDS_PER_DAY } from './calendar.ts';
import type { EpochUnit } from './columns.ts';
import { ConversionError, wrongKind } from './error.ts';
import { isNumeric, numericText, scaled } from './numbers.ts';
import { parseTimeOfDay, parseTimestamp, type WrittenTime } from './time-text.ts';
import type { ZoneOffsets } from './time-zone.ts';

const NEEDS_UNIT = "a number needs a unit; declare the column's epochUnit as";
const MICROS_PER_DAY = 86_400_000_000n;
const SCALE_TO_MICROS = { s: 6, ms: 3, us: 0, ns: -3 };
// An epoch number outside these years is all but surely in another unit than the declared one.
const YEAR_1_MICROS = BigInt(daysSince1970(1, 1, 1)) * MICROS_PER_DAY;
const YEAR_10000_MICROS = BigInt(daysSince1970(10_000, 1, 1)) * MICROS_PER_DAY;
/** Iceberg has no infinity. These are the furthest times that every engine can show. */
const ENDS = { infinity: YEAR_10000_MICROS - 1n, '-infinity': YEAR_1_MICROS };
const NANO_ENDS = {
  infinity: BigInt(daysSince1970(2262, 1, 1)) * MICROS_PER_DAY * 1000n - 1n,
  '-infinity': BigInt(daysSince1970(1678, 1, 1)) * MICROS_PER_DAY * 1000n,
};
/** Debezium sends PostgreSQL's infinities as counts near the ends of a long, or for days of an int. */
const [INFINITE_COUNT, INFINITE_DAYS] = [9_223_372_036_825_200_000n, 2_145_042_906];

/** Which of PostgreSQL's two infinities this stands for, if either. */
export function infinityIn(input: unknown, epochUnit?: EpochUnit): keyof typeof ENDS | undefined {
  if (typeof input === 'string') return input === 'infinity' || input === '-infinity' ? input : undefined;
  const isDays = epochUnit === 'days';
  if (typeof input !== (isDays ? 'number' : 'bigint')) return undefined;
  const [count, least] = [input as number | bigint, isDays ? INFINITE_DAYS : INFINITE_COUNT];
  if (isDays ? Math.abs(count as number) > 2 ** 31 : BigInt.asIntN(64, count as bigint) !== count) return undefined;
  return count >= least ? 'infinity' : count <= -least ? '-infinity' : undefined;
}

interface TemporalColumn {
  name: string;
  epochUnit: EpochUnit | undefined;
}

export function toTimestamp(column: TemporalColumn, zone: ZoneOffsets, input: unknown, digits?: string): bigint {
  const end = infinityIn(input, column.epochUnit);
  if (end) return ENDS[end];
  if (!isTimeText(input)) return instantMicros(column, input, digits);
  return utcMicros(column.name, parseTimestamp(column.name, input), zone);
}

export function toNanos(column: TemporalColumn, zone: ZoneOffsets, input: unknown, digits?: string): bigint {
  const end = infinityIn(input, column.epochUnit);
  if (end) return NANO_ENDS[end];
  const nanos = toTimestamp(column, zone, input, digits) * 1000n + nanosPastMicro(column, input, digits);
  if (nanos >= NANO_ENDS['-infinity'] && nanos <= NANO_ENDS.infinity) return nanos;
  throw new ConversionError(column.name, 'the time is outside the years 1678 to 2261, which nanoseconds can count');
}

/** Of an input that is a valid timestamp. */
function nanosPastMicro({ name, epochUnit }: TemporalColumn, input: unknown, digits: string | undefined): bigint {
  if (isTimeText(input)) return BigInt((/[.,]\d{6}(\d{1,3})/.exec(input)?.[1] ?? '').padEnd(3, '0'));
  if (input instanceof Date || !epochUnit || epochUnit === 'days') return 0n;
  const { value } = scaled(numericText(name, input, digits), SCALE_TO_MICROS[epochUnit] + 3, 22)!;
  return value - floorDivide(value, 1000n) * 1000n;
}

/** Text gives the date as it is written; an instant gives its date in UTC. */
export function toDate(column: TemporalColumn, input: unknown, digits?: string): number {
  const end = infinityIn(input, column.epochUnit);
  if (end) return Number(floorDivide(ENDS[end], MICROS_PER_DAY));
  if (column.epochUnit === undefined && (typeof input === 'number' || typeof input === 'bigint')) {
    throw new ConversionError(
      column.name,
      `${NEEDS_UNIT} days for a count of days, or for an instant as s, ms, us or ns`,
    );
  }
  if (!isTimeText(input)) return Number(floorDivide(instantMicros(column, input, digits), MICROS_PER_DAY));
  const { days } = parseTimestamp(column.name, input);
  if ((days | 0) !== days) throw new ConversionError(column.name, 'the year overflows a date');
  return days;
}

export function toTime(column: TemporalColumn, input: unknown, digits?: string): bigint {
  if (isTimeText(input)) {
    const { secondOfDay, micros, offsetSeconds } = parseTimeOfDay(column.name, input);
    if (offsetSeconds) throw new ConversionError(column.name, 'a time column cannot hold an offset from UTC');
    return BigInt(secondOfDay * 1e6 + micros);
  }
  const micros = countedMicros(column, 'a time of day', input, digits);
  if (micros === undefined || micros < 0n || micros >= MICROS_PER_DAY) {
    throw new ConversionError(column.name, `read in ${column.epochUnit}, the number is not within one day`);
  }
  return micros;
}

function isTimeText(input: unknown): input is string {
  if (typeof input !== 'string') return false;
  if (input.length >= 10 && input.charCodeAt(7) === 0x2d && input.charCodeAt(4) === 0x2d) return true;
  const text = input.trim();
  return text !== '' && !isNumeric(text);
}

function utcMicros(name: string, time: WrittenTime, zone: ZoneOffsets): bigint {
  const localSeconds = time.days * SECONDS_PER_DAY + time.secondOfDay;
  const seconds = localSeconds - (time.offsetSeconds ?? onlyOffset(name, zone(localSeconds)));
  if (Math.abs(seconds) < 9e9) return BigInt(seconds * 1e6 + time.micros);
  const micros = BigInt(seconds) * 1_000_000n + BigInt(time.micros);
  if (BigInt.asIntN(64, micros) !== micros) throw new ConversionError(name, 'the year overflows a timestamp');
  return micros;
}

function onlyOffset(name: string, offsets: readonly number[]): number {
  const offset = offsets[0];
  if (offset !== undefined && offsets.length === 1) return offset;
  const fault = offset === undefined ? 'skips' : 'repeats';
  throw new ConversionError(name, `the local time is ambiguous: the time zone ${fault} it; write an offset`);
}

function instantMicros(column: TemporalColumn, input: unknown, digits: string | undefined): bigint {
  if (input instanceof Date) {
    if (Number.isNaN(input.getTime())) throw new ConversionError(column.name, 'the Date is invalid');
    return BigInt(input.getTime()) * 1000n;
  }
  const micros = countedMicros(column, 'a date or timestamp', input, digits);
  if (micros === undefined || micros < YEAR_1_MICROS || micros >= YEAR_10000_MICROS) {
    const cause = `read in ${column.epochUnit}, the number overflows the years 1 to 9999; check the column's epochUnit`;
    throw new ConversionError(column.name, cause);
  }
  return micros;
}

function countedMicros(column: TemporalColumn, expected: string, input: unknown, digits?: string): bigint | undefined {
  const { name, epochUnit } = column;
  const isCount = typeof input === 'number' || typeof input === 'bigint' || (typeof input === 'string' && input.trim());
  if (!isCount) throw wrongKind(name, expected, input);
  if (epochUnit === undefined) {
    throw new ConversionError(name, `${NEEDS_UNIT} days, s, ms, us or ns`);
  }
  if (epochUnit === 'days') {
    const days = scaled(numericText(name, input, digits), 0, 19);
    if (days?.exact === false) throw new ConversionError(name, 'a count of days has a fraction');
    return days && days.value * MICROS_PER_DAY;
  }
  const scale = SCALE_TO_MICROS[epochUnit];
  if (scale >= 0 && digits === undefined && (typeof input === 'bigint' || Number.isSafeInteger(input))) {
    return BigInt(input) * BigInt(10 ** scale);
  }
  return scaled(numericText(name, input, digits), scale, 19)?.value;
}
