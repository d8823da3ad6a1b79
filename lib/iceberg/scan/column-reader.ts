// Reads the live rows of planned files as columns, for writing them again.
import { type ColumnBatch, takeFromBatch } from '../../parquet/batch.ts';
import type { PreparedSchema } from '../../parquet/file-schema.ts';
import { shredRows } from '../../parquet/batch-builder.ts';
import { readStoredBatches } from '../../parquet/stored-batches.ts';
import type { StructType } from '../../spec/schema.ts';
import type { Table } from '../catalog/catalog.ts';
import type { FileTask } from './plan.ts';
import { readAhead } from './read-ahead.ts';
import { assertParquet } from './read-file.ts';
import { TaskReader } from './task-reader.ts';

export class ColumnReader {
  readonly #table: Table;
  readonly #schema: PreparedSchema;
  readonly #rows: TaskReader;

  constructor(table: Table, schema: StructType, prepared: PreparedSchema) {
    this.#table = table;
    this.#schema = prepared;
    this.#rows = new TaskReader(table, schema);
  }

  /** No batch is empty. */
  readAll(tasks: readonly FileTask[]): AsyncGenerator<ColumnBatch> {
    return readAhead(tasks, (task) => this.#read(task));
  }

  async *#read(task: FileTask): AsyncGenerator<ColumnBatch> {
    const { file } = task.entry;
    assertParquet(file);
    const stored = readStoredBatches(this.#table.store, file, this.#schema);
    let next = await stored.next();
    if (next.value === false) {
      for await (const rows of this.#rows.read(task)) yield* shredRows(this.#schema, rows);
      return;
    }
    const deleted = await this.#rows.deletedRows(task);
    for (let position = 0; !next.done; next = await stored.next()) {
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
