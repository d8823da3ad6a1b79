import { isUtf8 } from 'node:buffer';
import type { Primitive, PrimitiveType } from '../spec/schema.ts';
import { decimalOf, fixedLengthOf } from '../spec/types.ts';
import { EmptyMessage, type EpochUnit } from './columns.ts';
import { unlessScaled } from './decimal-text.ts';
import { ConversionError, wrongKind } from './error.ts';
import { numericText, toDecimal, toDouble, toFloat, toInt, toLong } from './numbers.ts';
import { toDate, toNanos, toTime, toTimestamp } from './temporal.ts';
import type { ZoneOffsets } from './time-zone.ts';

/** `input` is not null. `digits` is how the record spelled it, if it is a number that JavaScript prints otherwise. */
export type PrimitiveConverter = (input: unknown, digits?: string) => Primitive;

export function primitiveConverter(
  type: PrimitiveType,
  name: string,
  epochUnit: EpochUnit | undefined,
  zone: ZoneOffsets,
): PrimitiveConverter {
  const column = { name, epochUnit };
  switch (type) {
    case 'string':
      return (input, digits) => toText(name, unlessScaled(input), digits);
    case 'boolean':
      return (input) => toBoolean(name, input);
    case 'int':
      return (input, digits) => toInt(name, input, digits);
    case 'long':
      return (input, digits) => toLong(name, input, digits);
    case 'float':
      return (input, digits) => toFloat(name, input, digits);
    case 'double':
      return (input, digits) => toDouble(name, unlessScaled(input), digits);
    case 'date':
      return (input, digits) => toDate(column, input, digits);
    case 'time':
      return (input, digits) => toTime(column, input, digits);
    case 'timestamp':
    case 'timestamptz':
      return (input, digits) => toTimestamp(column, zone, input, digits);
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return (input, digits) => toNanos(column, zone, input, digits);
    case 'uuid':
      return (input) => toUuid(name, input);
    case 'binary':
      return (input) => toBinary(name, input);
  }
  const decimal = decimalOf(type);
  if (decimal) {
    const { precision, scale } = decimal;
    return (input, digits) => toDecimal(name, numericText(name, unlessScaled(input), digits), precision, scale);
  }
  const length = fixedLengthOf(type);
  if (length !== undefined) return (input) => ofLength(name, toBinary(name, input), length);
  return () => {
    throw new ConversionError(name, `columns of type ${type} cannot be written`);
  };
}

function toText(name: string, input: unknown, digits: string | undefined): string {
  if (typeof input === 'string') {
    if (input.isWellFormed()) return input;
    throw new ConversionError(name, 'the text holds a lone surrogate, which UTF-8 cannot store');
  }
  if (typeof input === 'number' || typeof input === 'bigint' || typeof input === 'boolean') {
    return digits ?? String(input);
  }
  if (input instanceof Date) {
    if (Number.isNaN(input.getTime())) throw new ConversionError(name, 'the Date is invalid');
    return input.toISOString();
  }
  if (!(input instanceof Uint8Array)) throw wrongKind(name, 'text', input);
  if (!isUtf8(input)) throw new ConversionError(name, 'the bytes are not valid UTF-8');
  return Buffer.from(input.buffer, input.byteOffset, input.length).toString();
}

function toBoolean(name: string, input: unknown): boolean {
  if (typeof input === 'boolean') return input;
  if (input instanceof EmptyMessage) return true;
  if (typeof input !== 'string' && typeof input !== 'number' && typeof input !== 'bigint') {
    throw wrongKind(name, 'a boolean', input);
  }
  const text = String(input).trim().toLowerCase();
  if (text === 'true' || text === '1') return true;
  if (text === 'false' || text === '0') return false;
  throw new ConversionError(name, 'the value is not true, false, 1 or 0');
}

function toUuid(name: string, input: unknown): Uint8Array {
  if (input instanceof Uint8Array) return ofLength(name, input, 16);
  if (typeof input !== 'string') throw wrongKind(name, 'a UUID', input);
  const match = /^(?:urn:uuid:)?\{?([\da-f]{8}(?:-?[\da-f]{4}){3}-?[\da-f]{12})\}?$/i.exec(input.trim());
  if (!match?.[1]) throw new ConversionError(name, 'the text is not a UUID');
  return Buffer.from(match[1].replaceAll('-', ''), 'hex');
}

function toBinary(name: string, input: unknown): Uint8Array {
  if (input instanceof Uint8Array) return input;
  if (typeof input !== 'string') throw wrongKind(name, 'bytes or base64 text', input);
  // Node skips what is not base64, so the proof is that the bytes encode back to the text.
  const bytes = Buffer.from(input, 'base64');
  const urlSafe = input.replace(/==?$/, '').replaceAll('+', '-').replaceAll('/', '_');
  if (bytes.toString('base64url') !== urlSafe) throw new ConversionError(name, 'the text is not base64');
  return bytes;
}

function ofLength(name: string, bytes: Uint8Array, length: number): Uint8Array {
  if (bytes.length !== length) throw new ConversionError(name, `expected ${length} bytes, got ${bytes.length}`);
  return bytes;
}
