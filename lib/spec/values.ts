// The spec's single-value binary form, and the order of values.
import type { Primitive, PrimitiveType } from './schema.ts';
import { compareTexts } from './text.ts';
import { decimalOf, ticksPerDayOf } from './types.ts';

/** A view of the same memory. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** Big-endian two's complement, in as few bytes as it takes unless a size is given. */
export function unscaledToBytes(value: bigint, sizeBytes?: number): Buffer {
  const magnitude = value < 0n ? ~value : value;
  const leastBytes = (magnitude.toString(2).length >> 3) + 1;
  const size = sizeBytes ?? leastBytes;
  if (size < leastBytes) throw new RangeError(`A decimal does not fit in ${size} bytes`);
  const hex = BigInt.asUintN(size * 8, value).toString(16);
  return Buffer.from(hex.padStart(size * 2, '0'), 'hex');
}

export function unscaledFromBytes(bytes: Uint8Array): bigint {
  return bytes.length === 0 ? 0n : BigInt.asIntN(bytes.length * 8, BigInt(`0x${asBuffer(bytes).toString('hex')}`));
}

function written(sizeBytes: number, write: (buffer: Buffer) => void): Buffer {
  const buffer = Buffer.alloc(sizeBytes);
  write(buffer);
  return buffer;
}

export function toBytes(type: PrimitiveType, value: Primitive): Uint8Array {
  if (value instanceof Uint8Array) return value;
  switch (type) {
    case 'boolean':
      return Buffer.of(value ? 1 : 0);
    case 'int':
    case 'date':
      return written(4, (buffer) => buffer.writeInt32LE(Number(value)));
    case 'long':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return written(8, (buffer) => buffer.writeBigInt64LE(BigInt(value)));
    case 'float':
      return written(4, (buffer) => buffer.writeFloatLE(Number(value)));
    case 'double':
      return written(8, (buffer) => buffer.writeDoubleLE(Number(value)));
    case 'string':
      return Buffer.from(String(value));
    default:
      if (decimalOf(type)) return unscaledToBytes(BigInt(value));
      throw new TypeError(`A ${typeof value} is not a value of type ${type}`);
  }
}

/** Bounds are not rewritten when a column is promoted, so a long, a double or a timestamp may come in four bytes. */
export function fromBytes(type: PrimitiveType, bytes: Uint8Array): Primitive {
  const buffer = asBuffer(bytes);
  switch (type) {
    case 'boolean':
      return buffer.readUInt8() !== 0;
    case 'int':
    case 'date':
      return buffer.readInt32LE();
    case 'long':
    case 'time':
    case 'timestamp':
    case 'timestamptz':
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return buffer.length === 4 ? BigInt(buffer.readInt32LE()) * (ticksPerDayOf(type) ?? 1n) : buffer.readBigInt64LE();
    case 'float':
    case 'double':
      return buffer.length === 4 ? buffer.readFloatLE() : buffer.readDoubleLE();
    case 'string':
      return buffer.toString();
    default:
      return decimalOf(type) ? unscaledFromBytes(bytes) : bytes;
  }
}

/** -0 comes before +0, and NaN last. */
function compareFloats(a: number, b: number): number {
  if (a < b) return -1;
  if (a > b) return 1;
  if (a === b) return Number(Object.is(b, -0)) - Number(Object.is(a, -0));
  return Number(Number.isNaN(a)) - Number(Number.isNaN(b));
}

export type Comparator = (a: Primitive, b: Primitive) => number;

export function comparatorFor(type: PrimitiveType): Comparator {
  if (type === 'string') return compareTexts as Comparator;
  if (type === 'float' || type === 'double') return compareFloats as Comparator;
  if (type === 'uuid' || type === 'binary' || type.startsWith('fixed')) {
    return (a, b) => Buffer.compare(a as Uint8Array, b as Uint8Array);
  }
  return (a, b) => (a < b ? -1 : a > b ? 1 : 0);
}

export function uuidText(bytes: Uint8Array): string {
  return asBuffer(bytes)
    .toString('hex')
    .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

export function scaledText(unscaled: bigint, scale: number): string {
  if (scale === 0) return String(unscaled);
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
