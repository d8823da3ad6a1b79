import type { DecodedBatch } from '../../parquet/batch.ts';
import type { Leaf } from '../../parquet/file-schema.ts';
import { primitivesOf } from '../../parquet/plain-values.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import type { Primitive, Row } from '../../spec/schema.ts';
import { comparatorFor } from '../../spec/values.ts';
import { bindTransform } from './partitions.ts';

export type SortKey = (Primitive | null)[];

/** Keys are made once a row, because a transform may cost far more than a comparison. */
export interface RowOrder {
  keyOf(row: Row): SortKey;
  /** The batch's columns are those of the leaves. */
  keysIn(batch: DecodedBatch, leaves: readonly Leaf[]): SortKey[];
  compare(a: SortKey, b: SortKey): number;
}

/** Undefined if the table is unsorted, or its order names a column that it no longer has. */
export function rowOrderOf({ schema, sortOrder }: TableLayout): RowOrder | undefined {
  const fields = sortOrder.fields.flatMap((field) => {
    const bound = bindTransform(schema, field);
    if (!bound) return [];
    return {
      ...bound,
      sourceId: field['source-id'],
      compare: comparatorFor(bound.transform.resultType),
      direction: field.direction === 'desc' ? -1 : 1,
      nullOrder: field['null-order'] === 'nulls-last' ? 1 : -1,
    };
  });
  if (fields.length === 0 || fields.length < sortOrder.fields.length) return undefined;
  return {
    keyOf: (row) => fields.map((field) => field.of(row)),
    keysIn({ rowCount, columns }, leaves) {
      const parts = fields.map(({ sourceId, transform }) => {
        const index = leaves.findIndex(({ fieldId }) => fieldId === sourceId);
        // A column that is too deep to write holds only nulls.
        const values = index < 0 ? [] : primitivesOf(leaves[index]!, columns[index]!);
        return values.map((value) => (value === null ? null : transform.apply(value)));
      });
      return Array.from({ length: rowCount }, (_, row) => parts.map((part) => part[row] ?? null));
    },
    compare(a, b) {
      for (let i = 0; i < fields.length; i++) {
        const { compare, direction, nullOrder } = fields[i]!;
        const left = a[i] ?? null;
        const right = b[i] ?? null;
        if (left === null && right === null) continue;
        const order = left === null ? nullOrder : right === null ? -nullOrder : direction * compare(left, right);
        if (order !== 0) return order;
      }
      return 0;
    },
  };
}

/** Stable: equal rows keep their order. */
export function sortedIndexes(rows: readonly Row[], indexes: readonly number[], order: RowOrder): number[] {
  return indexes
    .map((index) => ({ index, key: order.keyOf(rows[index]!) }))
    .sort((a, b) => order.compare(a.key, b.key))
    .map(({ index }) => index);
}
