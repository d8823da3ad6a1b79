// What a column's values come to: for a chunk in the footer, and for the whole file in its manifest entry.
import { isUtf8 } from 'node:buffer';
import { lowerBoundOf, upperBoundOf } from '../spec/bounds.ts';
import type { Primitive } from '../spec/schema.ts';
import { asBuffer, toBytes } from '../spec/values.ts';
import { type BatchColumn, decodedColumn } from './batch.ts';
import { type LeafColumn, NO_VALUES, valueAt, valueCountOf } from './columns.ts';
import type { Leaf } from './file-schema.ts';
import { type ColumnIndex, Physical, type Statistics } from './format.ts';
import { decodePlain } from './plain-values.ts';
import { StoredChunk } from './stored-chunk.ts';
import { compareFor, extremesOf } from './value-order.ts';

/** What is known of one leaf column over a file. Bounds of long text may be cut, and are still bounds. */
export interface LeafStatistics {
  sizeBytes: number;
  valueCount: number;
  nullCount: number;
  nanCount: number;
  lower?: Primitive;
  upper?: Primitive;
}

/** Its bounds leave NaN out. */
export interface Summary {
  nullCount: number;
  nanCount: number;
  /** Such a column gets no bounds, since other engines refuse one that is not valid UTF-8. */
  hasInvalidText?: boolean;
  min?: Buffer;
  max?: Buffer;
  isCut?: boolean;
}

export const NO_SUMMARY: Summary = { nullCount: 0, nanCount: 0 };

/** In code points or bytes. */
const BOUND_LENGTH = 64;
const MAX_CODE_POINT_BYTES = 4;

const isFloating = ({ physical }: Leaf) => physical === Physical.float || physical === Physical.double;

/** Java compares UUIDs as signed numbers, against the spec, and so skips rows by bounds that are right. */
const hasBounds = ({ type }: Leaf) => type !== 'uuid' && type !== 'variant';

/** Takes a stored chunk's from its footer, if that says enough. */
export function summarize(leaf: Leaf, column: BatchColumn, needsWholeBounds: boolean): Summary {
  if (column instanceof StoredChunk) {
    const { nullCount = 0, min, max, isMaxExact } = column.meta.statistics ?? {};
    if (nullCount === column.length || !hasBounds(leaf)) return { nullCount, nanCount: 0 };
    if (min && max && (isMaxExact || !needsWholeBounds)) {
      return { nullCount, nanCount: 0, min: asBuffer(min), max: asBuffer(max), isCut: !isMaxExact };
    }
  }
  const summary = measure(leaf, decodedColumn(column), hasBounds(leaf));
  return needsWholeBounds ? summary : withShortBounds(leaf, summary);
}

function measure(leaf: Leaf, column: LeafColumn, wantsBounds: boolean): Summary {
  const { values, indexes } = column;
  const count = valueCountOf(column);
  const nullCount = column.length - count;
  if (!wantsBounds) return { nullCount, nanCount: 0 };
  for (let i = 0; i < count && leaf.type === 'string' && values.mayBeInvalidText; i++) {
    if (!isUtf8(valueAt(values, indexes ? indexes[i]! : i))) return { nullCount, nanCount: 0, hasInvalidText: true };
  }
  const { least, greatest, nanCount } = extremesOf(leaf, column);
  if (least < 0) return { nullCount, nanCount };
  // Copies, so that a kept bound does not keep its whole column in memory.
  return { nullCount, nanCount, min: Buffer.from(valueAt(values, least)), max: Buffer.from(valueAt(values, greatest)) };
}

function withShortBounds({ type, physical }: Leaf, summary: Summary): Summary {
  const { min, max } = summary;
  if (physical !== Physical.bytes || !min || !max || Math.max(min.length, max.length) <= BOUND_LENGTH) return summary;
  const cut = (bound: Buffer, boundOf: typeof upperBoundOf) => {
    const start = bound.subarray(0, (BOUND_LENGTH + 1) * MAX_CODE_POINT_BYTES);
    const short = boundOf(decodePlain(type, physical, start), BOUND_LENGTH);
    return short === undefined ? bound : Buffer.from(toBytes(type, short));
  };
  return { ...summary, min: cut(min, lowerBoundOf), max: cut(max, upperBoundOf), isCut: true };
}

export function addSummaries(leaf: Leaf, a: Summary, b: Summary): Summary {
  if (a === NO_SUMMARY) return b;
  const compare = compareFor(leaf);
  const isBelow = (x: Buffer, y: Buffer) => compare(x, 0, x.length, y, 0, y.length) < 0;
  const hasInvalidText = a.hasInvalidText || b.hasInvalidText;
  const counts = { nullCount: a.nullCount + b.nullCount, nanCount: a.nanCount + b.nanCount };
  if (hasInvalidText) return { ...counts, hasInvalidText };
  return {
    ...counts,
    min: a.min && b.min && isBelow(b.min, a.min) ? b.min : (a.min ?? b.min),
    max: a.max && b.max && isBelow(a.max, b.max) ? b.max : (a.max ?? b.max),
    isCut: a.isCut || b.isCut,
  };
}

export function chunkStatistics(leaf: Leaf, summary: Summary): Statistics {
  const { nullCount, nanCount, min, max, isCut } = withShortBounds(leaf, summary);
  // Engines order NaN above all numbers, and would skip it by a maximum that leaves it out.
  if (!min || !max || nanCount > 0) return { nullCount };
  // Parquet wants both zeros inside the bounds.
  const orZero = (bound: Buffer, zero: number) =>
    isFloating(leaf) && decodePlain(leaf.type, leaf.physical, bound) === 0 ? toBytes(leaf.type, zero) : bound;
  return { nullCount, min: orZero(min, -0), max: orZero(max, 0), isMinExact: !isCut, isMaxExact: !isCut };
}

/** Undefined if the bounds of a page cannot be given. Iceberg's Java library reads no column index, so UUIDs have one. */
export function columnIndexOf(leaf: Leaf, pages: readonly (readonly LeafColumn[])[]): ColumnIndex | undefined {
  const summaries = pages.map((columns) =>
    withShortBounds(
      leaf,
      columns.reduce((sum, column) => addSummaries(leaf, sum, measure(leaf, column, true)), NO_SUMMARY),
    ),
  );
  if (isFloating(leaf) || summaries.some(({ hasInvalidText }) => hasInvalidText)) return undefined;
  return {
    nullPages: summaries.map(({ min }) => !min),
    mins: summaries.map(({ min }) => min ?? NO_VALUES.bytes),
    maxes: summaries.map(({ max }) => max ?? NO_VALUES.bytes),
    order: 0,
    nullCounts: summaries.map(({ nullCount }) => nullCount),
  };
}

export function boundsOf({ type, physical }: Leaf, { min, max }: Summary): Pick<LeafStatistics, 'lower' | 'upper'> {
  return { lower: min && decodePlain(type, physical, min), upper: max && decodePlain(type, physical, max) };
}
