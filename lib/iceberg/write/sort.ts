import type { TableLayout } from '../../spec/metadata.ts';
import type { Primitive, Row } from '../../spec/schema.ts';
import { comparatorFor } from '../../spec/values.ts';
import { bindTransform } from './partitions.ts';

type SortKey = (Primitive | null)[];

/** Keys are made once a row, because a transform may cost far more than a comparison. */
export interface RowOrder {
  keyOf(row: Row): SortKey;
  compare(a: SortKey, b: SortKey): number;
}

/** Undefined if the table is unsorted, or its order names a column that it no longer has. */
export function sortFieldsOf({ schema, sortOrder }: TableLayout) {
  const fields = sortOrder.fields.flatMap((field) => {
    const bound = bindTransform(schema, field);
    if (!bound) return [];
    return {
      ...bound,
      sourceId: field['source-id'],
      isIdentity: field.transform === 'identity',
      direction: field.direction === 'desc' ? -1 : 1,
      nullOrder: field['null-order'] === 'nulls-last' ? 1 : -1,
    };
  });
  return fields.length === 0 || fields.length < sortOrder.fields.length ? undefined : fields;
}

export function rowOrderOf(layout: TableLayout): RowOrder | undefined {
  const fields = sortFieldsOf(layout)?.map((field) => ({
    ...field,
    compare: comparatorFor(field.transform.resultType),
  }));
  if (!fields) return undefined;
  return {
    keyOf: (row) => fields.map((field) => field.of(row)),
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
