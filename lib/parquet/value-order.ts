// Iceberg's order of values, on their bytes as Parquet stores them.
import { decimalOf } from '../spec/types.ts';
import { comparatorFor } from '../spec/values.ts';
import { type LeafColumn, LENGTH_BYTES, startOf, valueCountOf, viewOf } from './columns.ts';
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

/** Of text or binary too short for a word, padded with zeros. */
function shortRank(view: DataView, start: number, end: number): number {
  let rank = 0;
  for (let at = start; at < start + 4; at++) rank = rank * 256 + (at < end ? view.getUint8(at) : 0);
  return rank;
}

/** The indexes of the least and greatest values but NaN, or -1 for none. */
export function extremesOf(leaf: Leaf, column: LeafColumn): { least: number; greatest: number; nanCount: number } {
  const { values, indexes } = column;
  const { bytes, offsets, width } = values;
  const view = viewOf(bytes);
  const compare = compareFor(leaf);
  const [isLong, isInt] = [leaf.physical === Physical.int64, leaf.physical === Physical.int32];
  const isFloating = leaf.physical === Physical.double || leaf.physical === Physical.float;
  const prefix = offsets ? LENGTH_BYTES : 0;
  const compareAt = (a: number, b: number) =>
    compare(
      bytes,
      startOf(values, a) + prefix,
      startOf(values, a + 1),
      bytes,
      startOf(values, b) + prefix,
      startOf(values, b + 1),
    );
  let least = -1;
  let greatest = -1;
  let leastRank = Infinity;
  let greatestRank = -Infinity;
  let nanCount = 0;
  for (let i = 0, count = valueCountOf(column); i < count; i++) {
    const index = indexes ? indexes[i]! : i;
    const start = offsets ? offsets[index]! + prefix : index * width;
    // A number that is greater only for a greater value, which spares nearly all comparisons.
    let rank = 0;
    if (offsets) {
      const end = offsets[index + 1]!;
      rank = (end - start >= 4 ? view.getUint32(start) : shortRank(view, start, end)) * 2 ** 32;
      rank += end - start >= 8 ? view.getUint32(start + 4) : shortRank(view, start + 4, end);
    } else if (isLong) rank = view.getInt32(start + 4, true) * 2 ** 32 + view.getUint32(start, true);
    else if (isInt) rank = view.getInt32(start, true);
    else if (isFloating) rank = width === 8 ? view.getFloat64(start, true) : view.getFloat32(start, true);
    if (rank > leastRank && rank < greatestRank) continue;
    if (Number.isNaN(rank)) {
      nanCount++;
      continue;
    }
    if (least < 0 || rank < leastRank || (rank === leastRank && compareAt(index, least) < 0)) {
      least = index;
      leastRank = rank;
    }
    if (greatest < 0 || rank > greatestRank || (rank === greatestRank && compareAt(index, greatest) > 0)) {
      greatest = index;
      greatestRank = rank;
    }
  }
  return { least, greatest, nanCount };
}
