// Streams the live rows of a group into new files.
import type { Host } from '../../host.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { ColumnReader } from '../../iceberg/scan/column-reader.ts';
import type { FileTask } from '../../iceberg/scan/plan.ts';
import { type BatchOrder, batchOrderOf, type Keys } from '../../iceberg/write/batch-order.ts';
import { filePlanOf, type FilePlan } from '../../iceberg/write/file-plan.ts';
import { bindTransform, dataFolder } from '../../iceberg/write/partitions.ts';
import { writeRollingFiles } from '../../iceberg/write/rolling-writer.ts';
import { type ColumnBatch, decodedBatch } from '../../parquet/batch.ts';
import { readStoredBatches } from '../../parquet/stored-batches.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout, TableMetadata } from '../../spec/metadata.ts';
import { type Inherited, ROW_LINEAGE } from '../../spec/row-metadata.ts';
import { layoutOf, specOf } from '../../spec/table.ts';
import { newFileName, timesRewritten } from '../file-names.ts';
import type { Deadline } from '../run.ts';
import { sortBatches, type SortedRun, type SortSpace } from './external-sort.ts';
import { Origins } from './origins.ts';

const MIB = 1024 * 1024;
const SORT_BUFFER_BYTES = 96 * MIB;
const MERGE_BYTES = 256 * MIB;
/** Smaller sorted files are cheaper to sort again than to hold open. */
const MIN_RUN_FILE_BYTES = 16 * MIB;
const SPILL_GROUP_BYTES = 2 * MIB;
const SPILL_PROPERTIES = {
  'write.parquet.compression-codec': 'zstd',
  'write.parquet.compression-level': '1',
  'write.parquet.row-group-size-bytes': String(SPILL_GROUP_BYTES),
  'write.target-file-size-bytes': String(Number.MAX_SAFE_INTEGER),
};

const sumOfRows = (files: readonly DataFile[]) => files.reduce((sum, file) => sum + file.recordCount, 0);

/** A run that is being read holds a row group, as stored and decoded, and the keys of a part of it. */
const readingBytes = (rowGroupBytes: number) => 2 * MIB + 1.5 * rowGroupBytes;

/** Files stay in their own spec, which is where other writers' partition-scoped deletes will look for them. */
function layoutFor(metadata: TableMetadata, specId: number): TableLayout {
  const layout = layoutOf(metadata);
  const spec = specOf(metadata, specId);
  // The writer needs the fields only to name a folder, which it cannot do for a column that has been dropped.
  const isBound = spec.fields.every((field) => bindTransform(layout.schema, field));
  return { ...layout, spec: isBound ? spec : { ...spec, fields: [] } };
}

function withColumns(layout: TableLayout, added: readonly Inherited[]): TableLayout {
  const fields = [...layout.schema.fields, ...added.map(({ field }) => field)];
  return added.length > 0 ? { ...layout, schema: { ...layout.schema, fields } } : layout;
}

export class GroupRewriter {
  /** Noted only in a table that has deletes, and so is likely to get more. */
  readonly origins: Origins | undefined;
  readonly #table: Table;
  readonly #host: Host;
  readonly #deadline: Deadline;
  readonly #tasks: readonly FileTask[];
  /** Of the new files, and of the rows on their way there. */
  readonly #outputLayout: TableLayout;
  readonly #layout: TableLayout;
  readonly #plan: FilePlan;
  readonly #reader: ColumnReader;
  readonly #spilled: string[] = [];
  #rowsRead = 0;
  #isInOrder = true;

  constructor(table: Table, host: Host, deadline: Deadline, tasks: readonly FileTask[]) {
    this.#table = table;
    this.#host = host;
    this.#deadline = deadline;
    this.#tasks = tasks;
    const [{ entry, deletes }] = tasks as [FileTask];
    this.origins = deletes.isEmpty ? undefined : Origins.of(tasks.map((task) => task.entry));
    const lineage = entry.firstRowId === undefined ? [] : ROW_LINEAGE;
    const passing = this.origins ? [this.origins.column] : [];
    this.#outputLayout = withColumns(layoutFor(table.metadata, entry.file.specId), lineage);
    this.#layout = withColumns(this.#outputLayout, passing);
    this.#plan = filePlanOf(this.#layout);
    this.#reader = new ColumnReader(table, this.#layout.schema, this.#plan.schema, [...lineage, ...passing]);
  }

  async rewrite(): Promise<DataFile[]> {
    const order = batchOrderOf(this.#layout, this.#plan.schema.leaves);
    const times = this.#tasks.reduce((most, { entry }) => Math.max(most, timesRewritten(entry.file.path)), 0);
    try {
      const rows = order ? this.#checkOrder(this.#sorted(order), order) : this.#read(this.#tasks);
      const files = await this.#write(
        this.#outputLayout,
        this.origins?.note(rows) ?? rows,
        `r${times + 1}`,
        order !== undefined,
      );
      this.#assertNoneLost(files);
      // An input that was not as sorted as it claimed must not pass its claim on.
      return this.#isInOrder ? files : files.map((file) => ({ ...file, sortOrderId: 0 }));
    } finally {
      // What stays is an orphan.
      if (this.#spilled.length > 0) await this.#table.store.delete(this.#spilled).catch(() => {});
    }
  }

  #assertNoneLost(files: readonly DataFile[]): void {
    const inputs = this.#tasks.map(({ entry }) => entry.file);
    const hasDeletes = this.#tasks.some(({ entry, deletes }) => deletes.groupsFor(entry).length > 0);
    const expected = hasDeletes ? this.#rowsRead : sumOfRows(inputs);
    if (sumOfRows(files) === expected) return;
    throw new Error(`${inputs[0]!.path} and its neighbours gave ${sumOfRows(files)} rows, not ${expected}.`);
  }

  async *#read(tasks: readonly FileTask[]): AsyncGenerator<ColumnBatch> {
    for await (const batch of this.#reader.readAll(tasks)) {
      this.#deadline.check();
      this.#rowsRead += batch.rowCount;
      yield batch;
    }
  }

  #write(layout: TableLayout, rows: AsyncIterable<ColumnBatch>, kind: `r${number}` | 'sorting', isSorted: boolean) {
    const { partition } = this.#tasks[0]!.entry.file;
    const fileName = newFileName(this.#table.metadata, this.#host, kind);
    return writeRollingFiles(this.#table.store, layout, rows, { partition, fileName, isSorted });
  }

  #sorted(order: BatchOrder): AsyncIterable<ColumnBatch> {
    const isRun = ({ entry: { file } }: FileTask) =>
      file.sortOrderId === this.#layout.sortOrder['order-id'] && file.sizeBytes >= MIN_RUN_FILE_BYTES;
    const runs = this.#tasks
      .filter(isRun)
      .map((task) => ({ read: () => this.#read([task]), memoryBytes: readingBytes(this.#plan.options.rowGroupBytes) }));
    const space: SortSpace = { bufferBytes: SORT_BUFFER_BYTES, mergeBytes: MERGE_BYTES, spill: this.#spill };
    return sortBatches(order, space, runs, this.#read(this.#tasks.filter((task) => !isRun(task))));
  }

  /** To the table's own store, as Lambda's disk is small. */
  readonly #spill = async (batches: AsyncIterable<ColumnBatch>): Promise<SortedRun> => {
    const { store } = this.#table;
    const layout = {
      ...this.#layout,
      properties: { 'write.data.path': dataFolder(this.#layout), ...SPILL_PROPERTIES },
    };
    const [file] = await this.#write(layout, this.#inTime(batches), 'sorting', true);
    if (!file) return { read: () => [], memoryBytes: 0 };
    this.#spilled.push(file.path);
    return {
      read: () => readStoredBatches(store, file, this.#plan.schema),
      memoryBytes: readingBytes(SPILL_GROUP_BYTES),
    };
  };

  async *#inTime(batches: AsyncIterable<ColumnBatch>): AsyncGenerator<ColumnBatch> {
    for await (const batch of batches) {
      this.#deadline.check();
      yield batch;
    }
  }

  async *#checkOrder(batches: AsyncIterable<ColumnBatch>, order: BatchOrder): AsyncGenerator<ColumnBatch> {
    let [last, lastRow]: [Keys | undefined, number] = [undefined, 0];
    for await (const stored of this.#inTime(batches)) {
      const batch = decodedBatch(stored);
      const keys = order.keysOf(batch);
      for (let row = 0; row < batch.rowCount; last = keys, lastRow = row++) {
        if (last && order.compare(last, lastRow, keys, row) > 0) this.#isInOrder = false;
      }
      yield batch;
    }
  }
}
