// Values to the bytes that Parquet stores for them, and back.
import type { Primitive, PrimitiveType } from '../spec/schema.ts';
import { decodeText, encodeText, hasStrayBytes } from '../spec/text.ts';
import { decimalOf } from '../spec/types.ts';
import { asBuffer, unscaledFromBytes } from '../spec/values.ts';
import { type LeafColumn, LENGTH_BYTES, startOf, valueAt, type Values } from './columns.ts';
import type { Leaf } from './file-schema.ts';
import { Physical } from './format.ts';

const RUN_LENGTH = 64;
const MAX_BYTES_PER_UNIT = 3;
const SPARE_TEXT_BYTES = 64 * 1024;
const ROOM_FOR_LENGTH = '\0'.repeat(LENGTH_BYTES);

/** None may be null. */
export function plainValues(leaf: Leaf, values: readonly unknown[]): Values {
  if (leaf.type === 'string') return textValues(values as string[]);
  if (leaf.physical === Physical.bytes) return binaryValues(values as Uint8Array[]);
  const { buffer, byteOffset, byteLength } = fixedValues(leaf, values);
  return { bytes: Buffer.from(buffer, byteOffset, byteLength), count: values.length, width: leaf.width };
}

function fixedValues(leaf: Leaf, values: readonly unknown[]): ArrayBufferView {
  switch (leaf.physical) {
    case Physical.boolean:
      return Buffer.from(values as number[]);
    case Physical.int32:
      return new Int32Array(decimalOf(leaf.type) ? values.map(Number) : (values as number[]));
    case Physical.int64:
      return new BigInt64Array(values as bigint[]);
    case Physical.float:
      return new Float32Array(values as number[]);
    case Physical.double:
      return new Float64Array(values as number[]);
    default:
      return decimalOf(leaf.type)
        ? bigEndian(values as bigint[], leaf.width)
        : fixedBytes(values as Uint8Array[], leaf);
  }
}

function bigEndian(values: readonly bigint[], width: number): Buffer {
  const bytes = Buffer.allocUnsafe(values.length * width);
  const whole = new DataView(new ArrayBuffer(16));
  for (let i = 0, at = 0; i < values.length; i++) {
    whole.setBigInt64(0, values[i]! >> 64n);
    whole.setBigInt64(8, values[i]!);
    for (let byte = 16 - width; byte < 16; byte++) bytes[at++] = whole.getUint8(byte);
  }
  return bytes;
}

function fixedBytes(values: readonly Uint8Array[], { name, width }: Leaf): Buffer {
  const misfit = values.find(({ length }) => length !== width);
  if (misfit) throw new Error(`Column ${name} takes ${width} bytes, but a row holds ${misfit.length}`);
  return Buffer.concat(values);
}

/** Writes the length prefixes, for which the values have left room. */
function withLengths(bytes: Buffer, offsets: Uint32Array, mayBeInvalidText = false): Values {
  const count = offsets.length - 1;
  const view = new DataView(bytes.buffer, bytes.byteOffset);
  for (let i = 0; i < count; i++) view.setUint32(offsets[i]!, offsets[i + 1]! - offsets[i]! - LENGTH_BYTES, true);
  return { bytes, count, width: 0, offsets, mayBeInvalidText };
}

function binaryValues(values: readonly Uint8Array[]): Values {
  const offsets = new Uint32Array(values.length + 1);
  for (let i = 0; i < values.length; i++) offsets[i + 1] = offsets[i]! + LENGTH_BYTES + values[i]!.length;
  const bytes = Buffer.allocUnsafe(offsets[values.length]!);
  for (let i = 0; i < values.length; i++) bytes.set(values[i]!, offsets[i]! + LENGTH_BYTES);
  return withLengths(bytes, offsets);
}

function unitCount(texts: readonly string[]): number {
  let units = 0;
  for (let i = 0; i < texts.length; i++) units += LENGTH_BYTES + texts[i]!.length;
  return units;
}

function textValues(texts: readonly string[]): Values {
  const units = unitCount(texts);
  let bytes = Buffer.allocUnsafe(Math.ceil(units * 1.1) + Math.min(units * 2, SPARE_TEXT_BYTES));
  const offsets = new Uint32Array(texts.length + 1);
  let [end, runsToSkip, failedRuns, hasInvalidText] = [0, 0, 0, false];
  for (let start = 0; start < texts.length; start += RUN_LENGTH) {
    const run = texts.slice(start, start + RUN_LENGTH);
    const mostBytes = end + MAX_BYTES_PER_UNIT * unitCount(run);
    if (mostBytes > bytes.length)
      bytes = Buffer.concat([bytes.subarray(0, end)], Math.max(mostBytes, 2 * bytes.length));
    // One call encodes a run five times faster than one for each string, but only ASCII shows where each one ends.
    let isWritten = false;
    if (runsToSkip-- <= 0) {
      const joined = run.join(ROOM_FOR_LENGTH);
      isWritten = bytes.write(joined, end + LENGTH_BYTES) === joined.length;
      failedRuns = isWritten ? 0 : failedRuns + 1;
      runsToSkip = failedRuns ** 2;
    }
    for (let i = 0; i < run.length; i++) {
      const text = run[i]!;
      end += LENGTH_BYTES;
      if (!isWritten && hasStrayBytes(text)) {
        hasInvalidText = true;
        end += encodeText(text).copy(bytes, end);
      } else end += isWritten ? text.length : bytes.write(text, end);
      offsets[start + i + 1] = end;
    }
  }
  return withLengths(bytes, offsets, hasInvalidText);
}

/** One value or bound of a column that is stored the way the Iceberg spec asks, or was before a promotion. */
export function decodePlain(type: PrimitiveType, physical: number, bytes: Uint8Array): Primitive {
  const buffer = asBuffer(bytes);
  switch (physical) {
    case Physical.boolean:
      return buffer[0] !== 0;
    case Physical.int32:
      return type === 'int' || type === 'date' ? buffer.readInt32LE() : BigInt(buffer.readInt32LE());
    case Physical.int64:
      return buffer.readBigInt64LE();
    case Physical.float:
      return buffer.readFloatLE();
    case Physical.double:
      return buffer.readDoubleLE();
    default:
      if (type === 'string') return buffer.toString();
      return decimalOf(type) ? unscaledFromBytes(bytes) : bytes;
  }
}

/** A value for each row. The leaf may not lie in a list or map. */
export function primitivesOf({ type, physical }: Leaf, column: LeafColumn): (Primitive | null)[] {
  const { length, defined, definitions, values, indexes } = column;
  const primitives: (Primitive | null)[] = [];
  for (let entry = 0, position = 0; entry < length; entry++) {
    if (definitions && definitions[entry] !== defined) {
      primitives.push(null);
      continue;
    }
    const index = indexes ? indexes[position++]! : position++;
    primitives.push(
      type === 'string'
        ? decodeText(values.bytes, startOf(values, index) + LENGTH_BYTES, startOf(values, index + 1))
        : decodePlain(type, physical, valueAt(values, index)),
    );
  }
  return primitives;
}
