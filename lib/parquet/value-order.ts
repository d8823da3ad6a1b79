// Iceberg's order of values, on their bytes as Parquet stores them.
import { decimalOf } from '../spec/types.ts';
import { comparatorFor } from '../spec/values.ts';
import type { Leaf } from './file-schema.ts';
import { Physical } from './format.ts';

export type Compare = (a: Buffer, aStart: number, aEnd: number, b: Buffer, bStart: number, bEnd: number) => number;

const compareFloats = comparatorFor('double');

const int32At = (bytes: Buffer, at: number) =>
  bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);

const compareBytes: Compare = (a, aStart, aEnd, b, bStart, bEnd) => {
  for (let i = aStart, j = bStart; i < aEnd && j < bEnd; i++, j++) if (a[i] !== b[j]) return a[i]! - b[j]!;
  return aEnd - aStart - (bEnd - bStart);
};

const compareDecimals: Compare = (a, i, aEnd, b, j, bEnd) =>
  a.readInt8(i) - b.readInt8(j) || compareBytes(a, i, aEnd, b, j, bEnd);

const BY_PHYSICAL: Record<number, Compare> = {
  [Physical.int32]: (a, i, _, b, j) => int32At(a, i) - int32At(b, j),
  [Physical.int64]: (a, i, _, b, j) =>
    int32At(a, i + 4) - int32At(b, j + 4) || (int32At(a, i) >>> 0) - (int32At(b, j) >>> 0),
  [Physical.float]: (a, i, _, b, j) => compareFloats(a.readFloatLE(i), b.readFloatLE(j)),
  [Physical.double]: (a, i, _, b, j) => compareFloats(a.readDoubleLE(i), b.readDoubleLE(j)),
};

export const compareFor = ({ type, physical }: Leaf) =>
  BY_PHYSICAL[physical] ?? (decimalOf(type) ? compareDecimals : compareBytes);
