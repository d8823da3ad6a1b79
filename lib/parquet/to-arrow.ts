// Rows to Arrow columns. The buffers are filled directly: Arrow's builders take five times as long.
import * as arrow from 'apache-arrow';
import { TOO_DEEP } from '../convert/nesting.ts';
import type { Row, Value } from '../spec/schema.ts';
import { encodeText, hasStrayBytes } from '../spec/text.ts';
import type { Column, Members } from './file-schema.ts';

/** Undefined stands below a null struct, where even a required field has no value. */
type Slot = Value | undefined;

/** Sees every leaf's values on their way into a file, for the statistics that Parquet's own do not give. */
export type LeafObserver = (column: Column, values: readonly Slot[], hasInvalidText: boolean) => void;

/** Taken out of the rows in one pass, since in a wide table each row's values lie far from the last one's. */
const COLUMNS_PER_PASS = 16;
const RUN_LENGTH = 64;
const MAX_BYTES_PER_UNIT = 3;
const SPARE_TEXT_BYTES = 64 * 1024;

export function toArrowColumns(
  { children, tooDeep }: Members,
  rows: readonly Slot[],
  observe: LeafObserver,
): arrow.Data[] {
  const unstorable = tooDeep.find(({ position }) => rows.some((row) => (row as Row | null)?.[position] != null));
  if (unstorable) throw new Error(`Column ${unstorable.name} has a value, and calve cannot write it: ${TOO_DEEP}`);
  const buffers = children.slice(0, COLUMNS_PER_PASS).map(() => new Array<Slot>(rows.length));
  const converted: arrow.Data[] = [];
  for (let start = 0; start < children.length; start += COLUMNS_PER_PASS) {
    const columns = children.slice(start, start + COLUMNS_PER_PASS);
    const positions = columns.map(({ position }) => position);
    gather(rows, positions, buffers);
    for (const [index, column] of columns.entries()) converted.push(toArrow(column, buffers[index]!, observe));
  }
  return converted;
}

function gather(rows: readonly Slot[], positions: readonly number[], buffers: Slot[][]): void {
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i] as Row | null | undefined;
    for (let column = 0; column < positions.length; column++) {
      buffers[column]![i] = row == null ? undefined : (row[positions[column]!] ?? null);
    }
  }
}

function toArrow(column: Column, values: readonly Slot[], observe: LeafObserver): arrow.Data {
  const { type } = column.arrowField;
  const { length } = values;
  const { nullCount, nullBitmap } = validityOf(column, values);
  if (arrow.DataType.isStruct(type)) {
    const children = toArrowColumns(column, values, observe);
    return arrow.makeData({ type, length, nullCount, nullBitmap, children });
  }
  if (arrow.DataType.isList(type)) {
    const valueOffsets = new Int32Array(length + 1);
    const items: Slot[] = [];
    for (let i = 0; i < length; i++) {
      const list = values[i] as Value[] | null | undefined;
      if (list) for (const item of list) items.push(item ?? null);
      valueOffsets[i + 1] = items.length;
    }
    const child = toArrow(column.children[0]!, items, observe);
    return arrow.makeData({ type, length, nullCount, nullBitmap, valueOffsets, child });
  }
  const { data, valueOffsets, hasInvalidText = false } = leafBuffers(column, values);
  observe(column, values, hasInvalidText);
  return new arrow.Data(type, 0, length, nullCount, [valueOffsets, data, nullBitmap] as Partial<arrow.Data['buffers']>);
}

function validityOf(column: Column, values: readonly Slot[]): { nullCount: number; nullBitmap?: Uint8Array } {
  let nullCount = 0;
  let nullBitmap: Uint8Array | undefined;
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (value !== null && value !== undefined) continue;
    if (column.required) {
      if (value === null) throw new Error(`Column ${column.name} is required, but a row holds null`);
      continue;
    }
    nullBitmap ??= new Uint8Array((values.length + 7) >> 3).fill(255);
    nullBitmap[i >> 3]! &= ~(1 << (i & 7));
    nullCount++;
  }
  return { nullCount, nullBitmap };
}

type Nullable<T> = readonly (T | null | undefined)[];

interface LeafBuffers {
  data: ArrayBufferView;
  valueOffsets?: Int32Array;
  hasInvalidText?: boolean;
}

function leafBuffers(column: Column, values: readonly Slot[]): LeafBuffers {
  const { type } = column.arrowField;
  if (arrow.DataType.isUtf8(type)) return textBuffers(values as Nullable<string>);
  if (arrow.DataType.isBinary(type)) return binaryBuffers(values as Nullable<Uint8Array>);
  if (arrow.DataType.isBool(type)) return { data: bits(values) };
  if (arrow.DataType.isDecimal(type)) return { data: int128s(values as Nullable<bigint>) };
  if (arrow.DataType.isFixedSizeBinary(type)) {
    return { data: fixedBytes(values as Nullable<Uint8Array>, type.byteWidth, column.name) };
  }
  if (arrow.DataType.isInt(type)) {
    return { data: type.bitWidth === 64 ? int64s(values as Nullable<bigint>) : int32s(values as Nullable<number>) };
  }
  const data = column.type === 'float' ? new Float32Array(values.length) : new Float64Array(values.length);
  for (let i = 0; i < values.length; i++) data[i] = (values as Nullable<number>)[i] ?? 0;
  return { data };
}

function bits(values: readonly Slot[]): Uint8Array {
  const data = new Uint8Array((values.length + 7) >> 3);
  for (let i = 0; i < values.length; i++) if (values[i] === true) data[i >> 3]! |= 1 << (i & 7);
  return data;
}

function int32s(values: Nullable<number | bigint>): Int32Array {
  const data = new Int32Array(values.length);
  for (let i = 0; i < values.length; i++) data[i] = Number(values[i] ?? 0);
  return data;
}

function int64s(values: Nullable<bigint>): BigInt64Array {
  const data = new BigInt64Array(values.length);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (value != null) data[i] = value;
  }
  return data;
}

function int128s(values: Nullable<bigint>): Uint32Array {
  const halves = new BigInt64Array(values.length * 2);
  for (let i = 0; i < values.length; i++) {
    const value = values[i] ?? 0n;
    halves[2 * i] = value;
    halves[2 * i + 1] = value >> 64n;
  }
  return new Uint32Array(halves.buffer);
}

function fixedBytes(values: Nullable<Uint8Array>, width: number, name: string): Uint8Array {
  const data = new Uint8Array(values.length * width);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (!value) continue;
    if (value.length !== width) throw new Error(`Column ${name} takes ${width} bytes, but a row holds ${value.length}`);
    data.set(value, i * width);
  }
  return data;
}

function binaryBuffers(values: Nullable<Uint8Array>): { data: Uint8Array; valueOffsets: Int32Array } {
  const valueOffsets = new Int32Array(values.length + 1);
  let end = 0;
  for (let i = 0; i < values.length; i++) valueOffsets[i + 1] = end += values[i]?.length ?? 0;
  const data = Buffer.allocUnsafe(end);
  for (let i = 0; i < values.length; i++) {
    const value = values[i];
    if (value) data.set(value, valueOffsets[i]);
  }
  return { data, valueOffsets };
}

function unitCount(texts: Nullable<string>): number {
  let units = 0;
  for (let i = 0; i < texts.length; i++) units += texts[i]?.length ?? 0;
  return units;
}

function textBuffers(values: Nullable<string>): LeafBuffers {
  const units = unitCount(values);
  let data = Buffer.allocUnsafe(Math.ceil(units * 1.1) + Math.min(units * 2, SPARE_TEXT_BYTES));
  const valueOffsets = new Int32Array(values.length + 1);
  let end = 0;
  let runsToSkip = 0;
  let failedRuns = 0;
  let hasInvalidText = false;
  for (let start = 0; start < values.length; start += RUN_LENGTH) {
    const run = values.slice(start, start + RUN_LENGTH);
    const mostBytes = end + MAX_BYTES_PER_UNIT * unitCount(run);
    if (mostBytes > data.length) data = Buffer.concat([data.subarray(0, end)], Math.max(mostBytes, 2 * data.length));
    // One call encodes a run five times faster than one for each string, but only ASCII shows where each one ends.
    let isWritten = false;
    if (runsToSkip-- <= 0) {
      const joined = run.join('');
      isWritten = joined === '' || data.write(joined, end) === joined.length;
      failedRuns = isWritten ? 0 : failedRuns + 1;
      runsToSkip = failedRuns ** 2;
    }
    for (let i = 0; i < run.length; i++) {
      const text = run[i];
      if (text && !isWritten && hasStrayBytes(text)) {
        hasInvalidText = true;
        end += encodeText(text).copy(data, end);
      } else if (text) {
        end += isWritten ? text.length : data.write(text, end);
      }
      valueOffsets[start + i + 1] = end;
    }
  }
  return { data: data.subarray(0, end), valueOffsets, hasInvalidText };
}
