// Reads the live rows of planned files as columns, for writing them again.
import { type BatchColumn, type ColumnBatch, decodedColumn, takeFromBatch } from '../../parquet/batch.ts';
import { plainBytes } from '../../parquet/columns.ts';
import type { PreparedSchema } from '../../parquet/file-schema.ts';
import { shredRows } from '../../parquet/batch-builder.ts';
import { readStoredBatches } from '../../parquet/stored-batches.ts';
import { StoredChunk } from '../../parquet/stored-chunk.ts';
import type { Inherited } from '../../spec/row-metadata.ts';
import type { StructType } from '../../spec/schema.ts';
import type { Table } from '../catalog/catalog.ts';
import type { FileTask } from './plan.ts';
import { readAhead } from './read-ahead.ts';
import { assertReadable } from './read-file.ts';
import { TaskReader } from './task-reader.ts';

export class ColumnReader {
  readonly #table: Table;
  readonly #schema: PreparedSchema;
  readonly #rows: TaskReader;
  readonly #inherited: readonly Inherited[];

  /** The schema must have the fields of `inherited`. */
  constructor(table: Table, schema: StructType, prepared: PreparedSchema, inherited: readonly Inherited[]) {
    this.#table = table;
    this.#schema = prepared;
    this.#rows = new TaskReader(table, schema, { inherited });
    this.#inherited = inherited;
  }

  /** No batch is empty. */
  readAll(tasks: readonly FileTask[]): AsyncGenerator<ColumnBatch> {
    return readAhead(tasks, (task) => this.#read(task));
  }

  async *#read(task: FileTask): AsyncGenerator<ColumnBatch> {
    const { file } = task.entry;
    assertReadable(file);
    const stored = readStoredBatches(this.#table.store, file, this.#schema);
    let next = await stored.next();
    if (next.value === false) {
      for await (const rows of this.#rows.read(task)) yield* shredRows(this.#schema, rows);
      return;
    }
    const deleted = await this.#rows.deletedRows(task);
    for (let position = 0; !next.done; next = await stored.next()) {
      const { columns } = next.value;
      for (const { field, firstOf, step } of this.#inherited) {
        const leaf = this.#schema.leaves.findIndex(({ fieldId }) => fieldId === field.id);
        columns[leaf] = withoutNulls(columns[leaf]!, firstOf(task.entry)! + step * position, step);
      }
      const batch = withoutDeleted(next.value, deleted?.subarray(position, (position += next.value.rowCount)));
      if (batch.rowCount > 0) yield batch;
    }
  }
}

function withoutDeleted(batch: ColumnBatch, deleted: Uint8Array | undefined): ColumnBatch {
  if (!deleted?.includes(1)) return batch;
  const rows = new Uint32Array(batch.rowCount).map((_, row) => row);
  return takeFromBatch(
    batch,
    rows.filter((row) => !deleted[row]),
  );
}

/** Of longs. The entry at an index that has none gets `first`, and `step` for each before it. */
function withoutNulls(column: BatchColumn, first: number, step: number): BatchColumn {
  if (column instanceof StoredChunk && column.meta.statistics?.nullCount === 0) return column;
  const decoded = decodedColumn(column);
  const { length, defined, definitions } = decoded;
  if (!definitions) return decoded;
  const [held, halves] = [plainBytes(decoded), new Int32Array(2 * length)];
  for (let entry = 0, at = 0; entry < length; entry++) {
    const [isHeld, value] = [definitions[entry] === defined, first + step * entry];
    halves[2 * entry] = isHeld ? held.readInt32LE(at) : value;
    halves[2 * entry + 1] = isHeld ? held.readInt32LE((at += 8) - 4) : value / 2 ** 32;
  }
  return { length, defined, values: { bytes: Buffer.from(halves.buffer), count: length, width: 8 } };
}
