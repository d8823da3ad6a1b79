// The logical types of Kafka Connect and Debezium, which every converter marks by name.
import { dateText, timestampText, timeText } from '../convert/calendar.ts';
import { type Column, type Columns, columnSearch, type EpochUnit, itemColumnOf } from '../convert/columns.ts';
import { optionsOf, structOf } from '../convert/columns.ts';
import { decimalText, unlessScaled } from '../convert/decimal-text.ts';
import { shapeOfColumn } from '../convert/evidence.ts';
import { isRecord } from '../convert/nested.ts';
import { infinityIn } from '../convert/temporal.ts';
import { LIMITS } from '../limits.ts';
import { setOwn } from '../convert/set-own.ts';

const [CONNECT, TIME] = ['org.apache.kafka.connect.data.', 'io.debezium.time.'];
const MAX_PRECISION = 38;
const FRACTION_DIGITS = { s: 0, ms: 3, us: 6, ns: 9 };

export const CONNECT_DECIMAL = `${CONNECT}Decimal`;

const COUNTED = new Map<unknown, Column>([
  [`${CONNECT}Date`, { type: 'date', epochUnit: 'days' }],
  [`${CONNECT}Time`, { type: 'time', epochUnit: 'ms' }],
  [`${CONNECT}Timestamp`, { type: 'timestamptz', epochUnit: 'ms' }],
  [`${TIME}Date`, { type: 'date', epochUnit: 'days' }],
  [`${TIME}Time`, { type: 'time', epochUnit: 'ms' }],
  [`${TIME}MicroTime`, { type: 'time', epochUnit: 'us' }],
  [`${TIME}NanoTime`, { type: 'time', epochUnit: 'ns' }],
  [`${TIME}Timestamp`, { type: 'timestamp', epochUnit: 'ms' }],
  [`${TIME}MicroTimestamp`, { type: 'timestamp', epochUnit: 'us' }],
  [`${TIME}NanoTimestamp`, { type: 'timestamp', epochUnit: 'ns' }],
]);

const WRITTEN = new Map<unknown, Column>([
  [`${TIME}IsoDate`, 'date'],
  [`${TIME}IsoTime`, 'time'],
  [`${TIME}IsoTimestamp`, 'timestamp'],
  [`${TIME}ZonedTime`, 'time'],
  [`${TIME}ZonedTimestamp`, 'timestamptz'],
  ['io.debezium.data.Uuid', 'uuid'],
]);

/** No decimal column holds every scale, so its own is text. It also fits a declared decimal or double. */
const VARIABLE_DECIMAL: Column = { type: 'string' };

/** `stored` is the column that the values would have without the name. */
export function logicalColumn(name: unknown, stored: Column | undefined): Column | undefined {
  if (stored === 'int' || stored === 'long') return COUNTED.get(name) ?? stored;
  if (stored === 'string') return WRITTEN.get(name) ?? stored;
  return /^\.?io\.debezium\.data\.VariableScaleDecimal$/.test(String(name)) ? VARIABLE_DECIMAL : stored;
}

/** Undefined if the parameters give no scale. */
export function connectDecimal(parameters: unknown): { column: Column; scale: number } | undefined {
  if (!isRecord(parameters)) return undefined;
  const scale = Number(parameters.scale);
  if (!Number.isInteger(scale)) return undefined;
  const given = Number(parameters['connect.decimal.precision'] ?? parameters.precision);
  const precision = given > 0 ? Math.max(given - Math.min(0, scale), scale) : Math.max(MAX_PRECISION, scale);
  return { column: precision > MAX_PRECISION ? 'string' : `decimal(${precision}, ${Math.max(0, scale)})`, scale };
}

/** Replaces each value that is no struct, in place. */
function replaceAll(value: unknown, column: Column, replace: (value: unknown, column: Column) => unknown, depth = 0) {
  if (value == null || depth > LIMITS.nestingDepth) return value;
  const [fields, item] = [structOf(column), itemColumnOf(column)];
  const replaced = fields ? value : replace(value, column);
  if (replaced instanceof Map && item) {
    for (const [key, inner] of replaced) replaced.set(key, replaceAll(inner, item, replace, depth + 1));
  } else if ((fields ?? item) && (isRecord(replaced) || Array.isArray(replaced))) {
    const container = replaced as Record<string, unknown>;
    for (const key in container) {
      const inner = item ?? (Object.hasOwn(fields!, key) ? fields![key] : undefined);
      if (inner) setOwn(container, key, replaceAll(container[key], inner, replace, depth + 1));
    }
  }
  return replaced;
}

/** Gives a value that Connect wrote as JSON the forms that it would have from Avro. */
export function restoreBytes(value: unknown, column: Column): unknown {
  return replaceAll(value, column, (held, of) => {
    const { base64Scale } = optionsOf(of);
    if (typeof held === 'string' && base64Scale !== undefined)
      return decimalText(Buffer.from(held, 'base64'), base64Scale);
    if (typeof held === 'string') return shapeOfColumn(of) === 'binary' ? Buffer.from(held, 'base64') : held;
    if (Array.isArray(held)) return shapeOfColumn(of) === 'map' ? new Map(held as [unknown, unknown][]) : held;
    const isScaled = isRecord(held) && shapeOfColumn(of) === 'string' && typeof held.value === 'string';
    return isScaled ? { ...held, value: Buffer.from(held.value as string, 'base64') } : held;
  });
}

export const hasBase64Decimals: (columns: Columns) => boolean = columnSearch(
  (column) => optionsOf(column).base64Scale !== undefined,
);

/** Turns counted times and decimals of variable scale into text, as Avro's own logical types are. */
export function spellOut(value: unknown, column: Column): unknown {
  return replaceAll(value, column, (held, of) => {
    const { epochUnit } = optionsOf(of);
    const isCount = typeof held === 'bigint' || Number.isSafeInteger(held);
    if (epochUnit && isCount)
      return infinityIn(held, epochUnit) ?? countText(BigInt(held as number), shapeOfColumn(of), epochUnit);
    return shapeOfColumn(of) === 'string' ? unlessScaled(held) : held;
  });
}

function countText(count: bigint, type: string, unit: EpochUnit): string {
  if (unit === 'days') return dateText(Number(count));
  const digits = FRACTION_DIGITS[unit];
  if (type !== 'time') return timestampText(count, digits) + (type === 'timestamptz' ? 'Z' : '');
  const perDay = 86_400n * 10n ** BigInt(digits);
  // PostgreSQL has 24:00, and Iceberg does not.
  if (count === perDay) return '23:59:59.999999';
  // MySQL's times are spans too. A text column can take those.
  return count < 0n ? `-${timeText(-count, digits)}` : timeText(count, digits);
}
