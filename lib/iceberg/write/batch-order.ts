// A table's sort order, on batches of columns. Keys stay bytes, so that a large sort leaves the collector nothing to do.
import type { DecodedBatch } from '../../parquet/batch.ts';
import { type LeafColumn, LENGTH_BYTES, NO_VALUES, startOf, type Values } from '../../parquet/columns.ts';
import { fileSchemaOf, type Leaf } from '../../parquet/file-schema.ts';
import { plainValues } from '../../parquet/leaf-builder.ts';
import { primitivesOf } from '../../parquet/plain-values.ts';
import { compareFor } from '../../parquet/value-order.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import type { Primitive } from '../../spec/schema.ts';
import type { Transform } from '../../spec/transforms.ts';
import { bindTransform } from './partitions.ts';

/** One field of the keys of a batch: for each row, which of the values it has, or -1 for null. */
interface KeyColumn {
  values: Values;
  indexes: Int32Array;
}

export type Keys = KeyColumn[];

export interface BatchOrder {
  keysOf(batch: DecodedBatch): Keys;
  compare(a: Keys, rowOfA: number, b: Keys, rowOfB: number): number;
}

/** `leaves` are those of the batches. Undefined if the table is unsorted, or its order names a column that it lacks. */
export function batchOrderOf({ schema, sortOrder }: TableLayout, leaves: readonly Leaf[]): BatchOrder | undefined {
  const fields = sortOrder.fields.flatMap((field) => {
    const transform = bindTransform(schema, field)?.transform;
    if (!transform) return [];
    const key = { id: 1, name: 'key', required: false, type: transform.resultType };
    const [leaf] = fileSchemaOf({ type: 'struct', fields: [key] }).leaves as [Leaf];
    return {
      transform,
      leaf,
      compare: compareFor(leaf),
      source: leaves.findIndex(({ fieldId }) => fieldId === field['source-id']),
      isIdentity: field.transform === 'identity',
      direction: field.direction === 'desc' ? -1 : 1,
      nullOrder: field['null-order'] === 'nulls-last' ? 1 : -1,
    };
  });
  if (fields.length === 0 || fields.length < sortOrder.fields.length) return undefined;
  return {
    keysOf: ({ rowCount, columns }) =>
      fields.map(({ source, leaf, transform, isIdentity }) => {
        // A column that is too deep to write holds only nulls.
        if (source < 0) return { values: NO_VALUES, indexes: new Int32Array(rowCount).fill(-1) };
        return isIdentity
          ? keyColumnOf(columns[source]!)
          : transformed(leaves[source]!, columns[source]!, transform, leaf);
      }),
    compare(a, rowOfA, b, rowOfB) {
      for (let field = 0; field < fields.length; field++) {
        const { compare, direction, nullOrder } = fields[field]!;
        const left = a[field]!.values;
        const right = b[field]!.values;
        const i = a[field]!.indexes[rowOfA]!;
        const j = b[field]!.indexes[rowOfB]!;
        if (i < 0 && j < 0) continue;
        if (i < 0 || j < 0) return i < 0 ? nullOrder : -nullOrder;
        const prefix = left.offsets ? LENGTH_BYTES : 0;
        const order = compare(
          left.bytes,
          startOf(left, i) + prefix,
          startOf(left, i + 1),
          right.bytes,
          startOf(right, j) + prefix,
          startOf(right, j + 1),
        );
        if (order !== 0) return direction * order;
      }
      return 0;
    },
  };
}

function keyColumnOf({ length, defined, definitions, values, indexes }: LeafColumn): KeyColumn {
  const byRow = new Int32Array(length);
  for (let row = 0, position = 0; row < length; row++) {
    if (definitions && definitions[row] !== defined) byRow[row] = -1;
    else byRow[row] = indexes ? indexes[position++]! : position++;
  }
  return { values, indexes: byRow };
}

function transformed(source: Leaf, column: LeafColumn, transform: Transform, leaf: Leaf): KeyColumn {
  const present: Primitive[] = [];
  const indexes = Int32Array.from(primitivesOf(source, column), (value) => {
    const key = value === null ? null : transform.apply(value);
    return key === null ? -1 : present.push(key) - 1;
  });
  return { values: plainValues(leaf, present), indexes };
}

/** The numbers of the rows, in that order. Equal rows keep theirs. */
export function sortedRows(order: BatchOrder, batch: DecodedBatch): Uint32Array {
  const keys = order.keysOf(batch);
  const rows = Array.from({ length: batch.rowCount }, (_, row) => row);
  return new Uint32Array(rows.sort((a, b) => order.compare(keys, a, keys, b)));
}
