// Reads the live rows of planned files: deletes applied, filter applied, and columns that a file lacks filled in.
import type { NameMapping } from '../../parquet/projection.ts';
import type { ReadOptions } from '../../parquet/reader.ts';
import type { DataFile } from '../../spec/data-file.ts';
import { schemasNewestFirst } from '../../spec/partition.ts';
import { keyMakerOf } from '../../spec/row-access.ts';
import type { Row, StructType, Value } from '../../spec/schema.ts';
import { specOf } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { ReadSchema } from './columns.ts';
import { DeleteLoader } from './deletes.ts';
import { EVERYTHING, type Filter, rowTest } from './filter.ts';
import type { FileTask } from './plan.ts';
import { chunkRange, rangeTest } from './prune.ts';
import { readBatches } from './read-file.ts';

type RowCheck = (row: Row, position: number) => boolean;

const READ_AHEAD_FILES = 8;
const READ_AHEAD_BYTES = 4 * 1024 * 1024;

function nameMappingOf({ name, metadata }: Table): NameMapping | undefined {
  const json = metadata.properties['schema.name-mapping.default'];
  try {
    return json === undefined ? undefined : (JSON.parse(json) as NameMapping);
  } catch (cause) {
    throw new Error(`The schema.name-mapping.default property of ${name} is not JSON`, { cause });
  }
}

/** Keeps the deletes that it has read, so use one for all tasks of a plan and then let it go. */
export class TaskReader {
  readonly #table: Table;
  readonly #schema: StructType;
  readonly #sources: StructType[];
  readonly #filter: Filter;
  readonly #deletes: DeleteLoader;
  readonly #options: ReadOptions;

  constructor(table: Table, schema: StructType, filter: Filter = EVERYTHING, filterSchema: StructType = schema) {
    this.#table = table;
    this.#schema = schema;
    this.#sources = [filterSchema, ...schemasNewestFirst(table.metadata)];
    this.#filter = filter;
    this.#deletes = new DeleteLoader(table);
    const mayMatch = rangeTest(filter);
    this.#options = {
      nameMapping: nameMappingOf(table),
      keepRowGroup: (summaryOf) =>
        mayMatch((fieldId, type) => {
          const summary = summaryOf(fieldId, type);
          return summary && chunkRange(summary);
        }),
    };
  }

  /** One file's rows, in its order. No batch is empty. */
  async *read(task: FileTask): AsyncGenerator<Row[]> {
    const schema = new ReadSchema(this.#schema.fields, this.#sources);
    const checks = await this.#deleteChecks(task, schema);
    if (this.#filter !== EVERYTHING) checks.unshift(rowTest(this.#filter, (fieldId) => schema.include(fieldId)));
    const width = this.#schema.fields.length;
    const options = { ...this.#options, constants: this.#identityValues(task.entry.file) };
    for await (const { rows, position } of readBatches(this.#table.store, task.entry.file, schema, options)) {
      let kept = rows;
      if (checks.length > 0) kept = rows.filter((row, index) => checks.every((check) => check(row, position + index)));
      if (schema.fields.length > width) for (const row of kept) row.length = width;
      if (kept.length > 0) yield kept;
    }
  }

  /** The files' rows, one file after another. The next few small files are fetched meanwhile. */
  async *readAll(tasks: readonly FileTask[]): AsyncGenerator<Row[]> {
    const started: { batches: AsyncGenerator<Row[]>; first: Promise<IteratorResult<Row[]>>; sizeBytes: number }[] = [];
    const hasRoomFor = ({ sizeBytes }: DataFile) =>
      started.length === 0 ||
      (started.length < READ_AHEAD_FILES &&
        started.reduce((sum, file) => sum + file.sizeBytes, sizeBytes) <= READ_AHEAD_BYTES);
    try {
      for (let next = 0; next < tasks.length || started.length > 0; started.shift()) {
        for (let task = tasks[next]; task && hasRoomFor(task.entry.file); task = tasks[++next]) {
          const batches = this.read(task);
          const first = batches.next();
          // A failure is thrown when its file's turn comes.
          first.catch(() => {});
          started.push({ batches, first, sizeBytes: task.entry.file.sizeBytes });
        }
        const { batches, first } = started[0]!;
        for (let batch = await first; !batch.done; batch = await batches.next()) yield batch.value;
      }
    } finally {
      await Promise.allSettled(started.map(({ batches }) => batches.return(undefined)));
    }
  }

  async #deleteChecks({ entry, deletes }: FileTask, schema: ReadSchema): Promise<RowCheck[]> {
    const { sequenceNumber, file } = entry;
    const checks: RowCheck[] = [];
    for (const group of deletes.groupsFor(entry)) {
      const { keys, positionsByPath } = await this.#deletes.load(group, entry);
      const positions = positionsByPath.get(file.path);
      if (positions) checks.push((_, position) => (positions.get(position) ?? -1) < sequenceNumber);
      if (!group.equalityIds) continue;
      const keyOf = keyMakerOf(group.equalityIds.map((id) => schema.include(id)));
      checks.push((row) => (keys.get(keyOf(row)) ?? -1) <= sequenceNumber);
    }
    return checks;
  }

  /** Files that came from Hive leave out their partition columns. */
  #identityValues({ specId, partition }: DataFile): Map<number, Value> {
    const values = new Map<number, Value>();
    specOf(this.#table.metadata, specId).fields.forEach((field, position) => {
      if (field.transform === 'identity') values.set(field['source-id'], partition[position] ?? null);
    });
    return values;
  }
}
