// Fills the columns of a batch a row at a time: each leaf's values, and the levels that say where they stand.
import { TOO_DEEP } from '../convert/nesting.ts';
import type { Primitive, Row, Value } from '../spec/schema.ts';
import type { DecodedBatch } from './batch.ts';
import { NO_VALUES } from './columns.ts';
import type { Column, Members, PreparedSchema } from './file-schema.ts';
import { LeafBuilder } from './leaf-builder.ts';

const MAX_BATCH_ROWS = 16_384;
const MAX_BATCH_BYTES = 32 * 1024 * 1024;
/** Up to this much is kept for the next batch, which spares growing the buffers again. */
const KEPT_BYTES = 8 * 1024 * 1024;

/** A column of any type. `repetition` is that of the first entry that each of its leaves gets. */
export class FieldBuilder {
  readonly column: Column;
  readonly leaf: LeafBuilder | undefined;
  readonly children: FieldBuilder[];
  readonly leaves: LeafBuilder[];
  readonly #isStruct: boolean;

  constructor(column: Column, batch: BatchBuilder) {
    this.column = column;
    this.leaf = column.leaf && new LeafBuilder(column.leaf, batch);
    this.children = column.children.map((child) => new FieldBuilder(child, batch));
    this.leaves = this.leaf ? [this.leaf] : this.children.flatMap(({ leaves }) => leaves);
    this.#isStruct = typeof column.type === 'object' ? column.type.type === 'struct' : column.type === 'variant';
  }

  add(value: Value | undefined, repetition: number): void {
    if (value == null) this.addNull(repetition);
    else if (this.leaf) this.leaf.add(value as Primitive, repetition);
    else if (this.#isStruct) {
      assertStorable(this.column, value as Row);
      for (const child of this.children) child.add((value as Row)[child.column.position], repetition);
    } else {
      const items = value as Value[];
      const item = this.children[0]!;
      if (items.length === 0) this.addEmpty(repetition);
      for (let i = 0; i < items.length; i++) item.add(items[i], i === 0 ? repetition : item.column.repetition);
    }
  }

  addNull(repetition: number): void {
    const { name, required, definition } = this.column;
    if (required) throw new Error(`Column ${name} is required, but a row holds null`);
    if (definition === 1) return;
    for (const leaf of this.leaves) leaf.addLevels(definition - 1, repetition);
  }

  /** A list or map with nothing in it. */
  addEmpty(repetition: number): void {
    for (const leaf of this.leaves) leaf.addLevels(this.column.definition, repetition);
  }
}

function assertStorable({ tooDeep }: Members, struct: Row): void {
  for (const { name, position } of tooDeep) {
    if (struct[position] != null) throw new Error(`Column ${name} has a value, and calve cannot write it: ${TOO_DEEP}`);
  }
}

/** Add to any of the fields, and then end the row or drop it. A field that got nothing is null. */
export class BatchBuilder {
  rowCount = 0;
  readonly fields: FieldBuilder[];
  readonly #schema: Members;
  readonly #leaves: LeafBuilder[];

  constructor(schema: Members) {
    this.#schema = schema;
    this.fields = schema.children.map((column) => new FieldBuilder(column, this));
    this.#leaves = this.fields.flatMap(({ leaves }) => leaves);
  }

  /** If it throws, nothing of the row is left. */
  addRow(row: Row): void {
    try {
      assertStorable(this.#schema, row);
      for (const field of this.fields) field.add(row[field.column.position], 0);
    } catch (error) {
      this.dropRow();
      throw error;
    }
    this.endRow();
  }

  endRow(): void {
    this.rowCount++;
  }

  dropRow(): void {
    for (const leaf of this.#leaves) leaf.dropRow();
  }

  /** The rows so far, after which it is empty. */
  take(): DecodedBatch {
    const { rowCount } = this;
    const keepsMemory = this.#leaves.reduce((sum, { heldBytes }) => sum + heldBytes, 0) <= KEPT_BYTES;
    const zeros = new Uint8Array(rowCount);
    const columns = this.#leaves.map((builder) => {
      if (!builder.isUnused) return builder.take(keepsMemory);
      const { definition: defined, repetition } = builder.leaf;
      const repetitions = repetition > 0 ? zeros : undefined;
      return { length: rowCount, defined, definitions: zeros, repetitions, values: NO_VALUES };
    });
    this.rowCount = 0;
    return { rowCount, columns };
  }
}

/** In batches of bounded size. */
export function* shredRows(schema: PreparedSchema, rows: readonly Row[]): Generator<DecodedBatch> {
  const builder = new BatchBuilder(schema);
  let bytes = 0;
  for (const row of rows) {
    builder.addRow(row);
    bytes += schema.weigh(row);
    if (builder.rowCount < MAX_BATCH_ROWS && bytes < MAX_BATCH_BYTES) continue;
    yield builder.take();
    bytes = 0;
  }
  if (builder.rowCount > 0) yield builder.take();
}
