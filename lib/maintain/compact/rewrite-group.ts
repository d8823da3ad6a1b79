// Streams the live rows of a group into new files.
import type { Host } from '../../host.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { FileTask } from '../../iceberg/scan/plan.ts';
import { readRows } from '../../iceberg/scan/read-file.ts';
import { TaskReader } from '../../iceberg/scan/task-reader.ts';
import { bindTransform } from '../../iceberg/write/partitions.ts';
import { writeRollingFiles } from '../../iceberg/write/rolling-writer.ts';
import { rowOrderOf, type RowOrder, type SortKey } from '../../iceberg/write/sort.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout, TableMetadata } from '../../spec/metadata.ts';
import type { Row } from '../../spec/schema.ts';
import { layoutOf, specOf } from '../../spec/table.ts';
import { newFileName, timesRewritten } from '../file-names.ts';
import type { Deadline } from '../run.ts';
import { sortRows, type SortedRun, type SortSpace } from './external-sort.ts';

const MIB = 1024 * 1024;
const SORT_BUFFER_BYTES = 96 * MIB;
const MERGE_BYTES = 256 * MIB;
/** Smaller sorted files are cheaper to sort again than to hold open. */
const MIN_RUN_FILE_BYTES = 4 * MIB;
const SPILL_PROPERTIES = {
  'write.parquet.compression-codec': 'zstd',
  'write.parquet.compression-level': '1',
  'write.parquet.row-group-size-bytes': String(MIB),
  'write.target-file-size-bytes': String(Number.MAX_SAFE_INTEGER),
};

const sumOfRows = (files: readonly DataFile[]) => files.reduce((sum, file) => sum + file.recordCount, 0);

/** A reader holds a row group as stored, twice, and a decoded window of it. */
function readingBytes({ sizeBytes, splitOffsets }: DataFile): number {
  return 4 * MIB + (6 * sizeBytes) / (splitOffsets?.length || 1);
}

/** Files stay in their own spec, which is where other writers' partition-scoped deletes will look for them. */
function layoutFor(metadata: TableMetadata, specId: number): TableLayout {
  const layout = layoutOf(metadata);
  const spec = specOf(metadata, specId);
  // The writer needs the fields only to name a folder, which it cannot do for a column that has been dropped.
  const isBound = spec.fields.every((field) => bindTransform(layout.schema, field));
  return { ...layout, spec: isBound ? spec : { ...spec, fields: [] } };
}

export class GroupRewriter {
  readonly #table: Table;
  readonly #host: Host;
  readonly #deadline: Deadline;
  readonly #tasks: readonly FileTask[];
  readonly #layout: TableLayout;
  readonly #reader: TaskReader;
  readonly #spilled: string[] = [];
  #rowsRead = 0;
  #isInOrder = true;

  constructor(table: Table, host: Host, deadline: Deadline, tasks: readonly FileTask[]) {
    this.#table = table;
    this.#host = host;
    this.#deadline = deadline;
    this.#tasks = tasks;
    this.#layout = layoutFor(table.metadata, tasks[0]!.entry.file.specId);
    this.#reader = new TaskReader(table, this.#layout.schema);
  }

  async rewrite(): Promise<DataFile[]> {
    const order = rowOrderOf(this.#layout);
    const times = this.#tasks.reduce((most, { entry }) => Math.max(most, timesRewritten(entry.file.path)), 0);
    try {
      const rows = order ? this.#checkOrder(this.#sorted(order), order) : this.#read(this.#tasks);
      const files = await this.#write(this.#layout, rows, `r${times + 1}`, order !== undefined);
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

  async *#read(tasks: readonly FileTask[]): AsyncGenerator<Row[]> {
    for await (const rows of this.#reader.readAll(tasks)) {
      this.#deadline.check();
      this.#rowsRead += rows.length;
      yield rows;
    }
  }

  #write(layout: TableLayout, rows: AsyncIterable<Row[]>, kind: `r${number}` | 'sorting', isSorted: boolean) {
    const { partition } = this.#tasks[0]!.entry.file;
    const fileName = newFileName(this.#table.metadata, this.#host, kind);
    return writeRollingFiles(this.#table.store, layout, rows, { partition, fileName, isSorted });
  }

  #sorted(order: RowOrder): AsyncIterable<Row[]> {
    const isRun = ({ entry: { file } }: FileTask) =>
      file.sortOrderId === this.#layout.sortOrder['order-id'] && file.sizeBytes >= MIN_RUN_FILE_BYTES;
    const runs = this.#tasks
      .filter(isRun)
      .map((task) => ({ read: () => this.#read([task]), memoryBytes: readingBytes(task.entry.file) }));
    const space: SortSpace = { bufferBytes: SORT_BUFFER_BYTES, mergeBytes: MERGE_BYTES, spill: this.#spill };
    return sortRows(order, space, runs, this.#read(this.#tasks.filter((task) => !isRun(task))));
  }

  /** To the table's own store, as Lambda's disk is small. */
  readonly #spill = async (batches: AsyncIterable<Row[]>): Promise<SortedRun> => {
    const { store } = this.#table;
    const { schema, properties } = this.#layout;
    const layout = { ...this.#layout, properties: { ...properties, ...SPILL_PROPERTIES } };
    const [file] = await this.#write(layout, this.#inTime(batches), 'sorting', true);
    if (!file) return { read: () => [], memoryBytes: 0 };
    this.#spilled.push(file.path);
    return { read: () => readRows(store, file, schema), memoryBytes: readingBytes(file) };
  };

  async *#inTime(batches: AsyncIterable<Row[]>): AsyncGenerator<Row[]> {
    for await (const rows of batches) {
      this.#deadline.check();
      yield rows;
    }
  }

  async *#checkOrder(batches: AsyncIterable<Row[]>, order: RowOrder): AsyncGenerator<Row[]> {
    let last: SortKey | undefined;
    for await (const rows of this.#inTime(batches)) {
      for (const row of rows) {
        const key = order.keyOf(row);
        if (last && order.compare(last, key) > 0) this.#isInOrder = false;
        last = key;
      }
      yield rows;
    }
  }
}
