// Whether a manifest, a partition, a file or a row group can hold a matching row. In doubt, it can.
import type { ChunkSummary } from '../../parquet/reader.ts';
import type { ColumnMetrics } from '../../spec/data-file.ts';
import type { PartitionField, PartitionSpec } from '../../spec/metadata.ts';
import type { Primitive, PrimitiveType } from '../../spec/schema.ts';
import { isMangledText } from '../../spec/text.ts';
import { transformFor } from '../../spec/transforms.ts';
import { isPrimitive } from '../../spec/types.ts';
import { type Comparator, fromBytes } from '../../spec/values.ts';
import {
  compile,
  EVERYTHING,
  type Filter,
  holds,
  isFloat,
  isIn,
  type Predicate,
  sqlComparator,
  valueTest,
} from './filter.ts';

/** What a column may hold. Bounds leave out NaN. */
export interface Range {
  mayHaveNull: boolean;
  mayHaveNaN: boolean;
  mayHaveValue: boolean;
  lower?: Primitive;
  upper?: Primitive;
}

/** Undefined when nothing is known. */
export type RangeOf = (fieldId: number, type: PrimitiveType) => Range | undefined;

export function rangeTest(filter: Filter): (rangeOf: RangeOf) => boolean {
  return compile<RangeOf>(filter, (predicate) => {
    const { fieldId, type, op } = predicate;
    if (!isPrimitive(type) || type === 'variant') return () => true;
    const matchesNaN = isFloat(type) && valueTest(predicate)(NaN);
    const compare = sqlComparator(type);
    return (rangeOf) => {
      const range = rangeOf(fieldId, type);
      if (!range) return true;
      if (op === 'null') return range.mayHaveNull;
      if (matchesNaN && range.mayHaveNaN) return true;
      // Old writers let NaN into their bounds, which then say nothing.
      if (Number.isNaN(range.lower) || Number.isNaN(range.upper)) return true;
      return range.mayHaveValue && boundsAllow(predicate, range, compare);
    };
  });
}

function boundsAllow(predicate: Predicate, { lower, upper }: Range, compare: Comparator): boolean {
  switch (predicate.op) {
    case '<':
    case '<=':
      return lower === undefined || holds(predicate.op, compare(lower, predicate.value));
    case '>':
    case '>=':
      return upper === undefined || holds(predicate.op, compare(upper, predicate.value));
    case 'in': {
      const first = firstAtLeast(predicate.values, lower, compare);
      return first !== undefined && (upper === undefined || compare(first, upper) <= 0);
    }
    case 'not-in':
      return lower === undefined || upper === undefined || compare(lower, upper) !== 0 || valueTest(predicate)(lower);
    case 'prefix': {
      if (upper !== undefined && compare(upper, predicate.value) < 0) return false;
      return typeof lower !== 'string' || lower.startsWith(predicate.value) || compare(lower, predicate.value) < 0;
    }
    case 'not-prefix':
      return ![lower, upper].every((bound) => typeof bound === 'string' && bound.startsWith(predicate.value));
    default:
      return true;
  }
}

function firstAtLeast(
  ascending: Primitive[],
  least: Primitive | undefined,
  compare: Comparator,
): Primitive | undefined {
  let low = 0;
  for (let high = least === undefined ? 0 : ascending.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (compare(ascending[middle]!, least!) < 0) low = middle + 1;
    else high = middle;
  }
  return ascending[low];
}

export function boundsOf(type: PrimitiveType, lowerBound?: Uint8Array, upperBound?: Uint8Array) {
  // Java has ordered UUIDs as signed numbers, against the spec, so no writer's UUID bounds can be trusted.
  if (type === 'uuid') return {};
  const [lower, upper] = [lowerBound, upperBound].map((bytes) => bytes && fromBytes(type, bytes));
  return isMangledText(lower) || isMangledText(upper) ? {} : { lower, upper };
}

/** Writers differ on counting nulls below a null struct, so `isNested` fields may always hold null. */
export function metricsRange(metrics: ColumnMetrics, type: PrimitiveType, isNested: boolean): Range {
  const { valueCount, nullCount, nanCount, lowerBound, upperBound } = metrics;
  return {
    mayHaveNull: isNested || nullCount !== 0,
    mayHaveNaN: nanCount !== 0,
    mayHaveValue: valueCount === undefined || valueCount !== (nullCount ?? 0) + (nanCount ?? 0),
    ...boundsOf(type, lowerBound, upperBound),
  };
}

export function chunkRange({ valueCount, nullCount, lower, upper }: ChunkSummary): Range {
  return { mayHaveNull: nullCount !== 0, mayHaveNaN: true, mayHaveValue: valueCount !== nullCount, lower, upper };
}

/** A filter on partition values, true of every partition that can hold a match. Its field ids are positions. */
export function partitionFilter(filter: Filter, spec: PartitionSpec): Filter {
  if ('operands' in filter) {
    return { op: filter.op, operands: filter.operands.map((operand) => partitionFilter(operand, spec)) };
  }
  const operands = spec.fields.map((field, position) =>
    field['source-id'] === filter.fieldId ? throughTransform(filter, field, position) : EVERYTHING,
  );
  return { op: 'and', operands };
}

function throughTransform(predicate: Predicate, { transform }: PartitionField, fieldId: number): Filter {
  if (transform === 'identity') return { ...predicate, fieldId };
  const kind = /^(?:year|month|day|hour)$|^(?:bucket|truncate)(?=\[)/.exec(transform)?.[0];
  if (!kind || !isPrimitive(predicate.type)) return EVERYTHING;
  const bound = transformFor(transform, predicate.type);
  const type = bound.resultType;
  const apply = (value: Primitive) => bound.apply(value)!;
  // Truncating the lowest integers wraps around, which breaks the order.
  const keepsOrder = kind !== 'bucket' && !(kind === 'truncate' && (type === 'int' || type === 'long'));
  switch (predicate.op) {
    case 'null':
    case 'not-null':
      return { op: predicate.op, fieldId, type };
    case 'in':
      return isIn(fieldId, type, predicate.values.map(apply));
    case '<':
    case '<=':
      return keepsOrder ? { op: '<=', fieldId, type, value: apply(predicate.value) } : EVERYTHING;
    case '>':
    case '>=':
      return keepsOrder ? { op: '>=', fieldId, type, value: apply(predicate.value) } : EVERYTHING;
    case 'prefix':
      return keepsOrder ? { op: 'prefix', fieldId, type, value: apply(predicate.value) as string } : EVERYTHING;
    default:
      return EVERYTHING;
  }
}
