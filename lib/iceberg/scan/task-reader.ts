// Reads the live rows of planned files: deletes applied, filter applied, and columns that a file lacks filled in.
import type { NameMapping } from '../../parquet/projection.ts';
import type { ReadOptions, RowBatch } from '../../parquet/reader.ts';
import type { DataFile } from '../../spec/data-file.ts';
import { schemasNewestFirst } from '../../spec/partition.ts';
import { keyMakerOf } from '../../spec/row-access.ts';
import { type Inherited, ROW_LINEAGE } from '../../spec/row-metadata.ts';
import type { Row, StructType, Value } from '../../spec/schema.ts';
import { specOf } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { ReadSchema } from './columns.ts';
import { type DeletedPositions, type DeleteGroup, type DeleteIndex, DeleteLoader } from './deletes.ts';
import { EVERYTHING, type Filter, rowTest } from './filter.ts';
import type { FileTask } from './plan.ts';
import { chunkRange, rangeTest } from './prune.ts';
import { readAhead } from './read-ahead.ts';
import { readBatches } from './read-file.ts';
import { soughtFor } from './sought.ts';

/** The newest delete of a row: it is in the group's files of that sequence number. */
export interface Delete {
  group: DeleteGroup;
  sequenceNumber: number;
}

export interface TaskReaderOptions {
  filter?: Filter;
  filterSchema?: StructType;
  /** False cuts nanoseconds off as other engines do, where the default refuses the file. Not for rewriting rows. */
  isExact?: boolean;
  /** Filled in where the schema has their fields. By default, the row lineage. */
  inherited?: readonly Inherited[];
}

type RowCheck = (row: Row, position: number) => boolean;
type DeleteFinder = (row: Row, position: number) => Delete | undefined;

function nameMappingOf({ name, metadata }: Table): NameMapping | undefined {
  const json = metadata.properties['schema.name-mapping.default'];
  try {
    return json === undefined ? undefined : (JSON.parse(json) as NameMapping);
  } catch (cause) {
    throw new Error(`The schema.name-mapping.default property of ${name} is not JSON`, { cause });
  }
}

function positionFinder(group: DeleteGroup, files: DeletedPositions[], rowCount: number): DeleteFinder {
  const oldestFirst = files.toSorted((a, b) => a.sequenceNumber - b.sequenceNumber);
  const deletes = [undefined, ...oldestFirst.map(({ sequenceNumber }) => ({ group, sequenceNumber }))];
  const newest = new (deletes.length > 256 ? Uint32Array : Uint8Array)(rowCount);
  for (const [index, { positions }] of oldestFirst.entries())
    for (const position of positions) newest[position] = index + 1;
  return (_, position) => deletes[newest[position]!];
}

/** Keeps the deletes that it has read, so use one for all tasks of a plan and then let it go. */
export class TaskReader {
  readonly #table: Table;
  readonly #schema: StructType;
  readonly #sources: StructType[];
  readonly #filter: Filter;
  readonly #deletes: DeleteLoader;
  readonly #options: ReadOptions;
  readonly #inherited: readonly Inherited[];
  readonly #soughtIn: ReturnType<typeof soughtFor>;

  constructor(table: Table, schema: StructType, options: TaskReaderOptions = {}) {
    const { filter = EVERYTHING, filterSchema = schema, isExact = true, inherited = ROW_LINEAGE } = options;
    this.#inherited = inherited;
    this.#soughtIn = soughtFor(table.metadata, filter);
    this.#table = table;
    this.#schema = schema;
    this.#sources = [filterSchema, ...schemasNewestFirst(table.metadata)];
    this.#filter = filter;
    this.#deletes = new DeleteLoader(table);
    const mayMatch = rangeTest(filter);
    this.#options = {
      isExact,
      nameMapping: nameMappingOf(table),
      keepRowGroup: (summaryOf) =>
        mayMatch((fieldId, type) => {
          const summary = summaryOf(fieldId, type);
          return summary && chunkRange(summary);
        }),
    };
  }

  /** One file's rows, in its order. No batch is empty. `onRow` hears where each lies in the file. */
  async *read(task: FileTask, onRow?: (row: Row, position: number) => void): AsyncGenerator<Row[]> {
    const schema = new ReadSchema(this.#schema.fields, this.#sources);
    const finders = await this.#deleteFinders(task, schema);
    const checks = finders.map(
      (find): RowCheck =>
        (row, position) =>
          !find(row, position),
    );
    if (this.#filter !== EVERYTHING) checks.unshift(rowTest(this.#filter, (fieldId) => schema.include(fieldId)));
    if (onRow) checks.push((row, position) => (onRow(row, position), true));
    const width = this.#schema.fields.length;
    for await (const { rows, positionOf } of this.#batches(task, schema)) {
      let kept = rows;
      if (checks.length > 0) kept = rows.filter((row, index) => checks.every((check) => check(row, positionOf(index))));
      if (schema.fields.length > width) for (const row of kept) row.length = width;
      if (kept.length > 0) yield kept;
    }
  }

  readAll(tasks: readonly FileTask[]): AsyncGenerator<Row[]> {
    return readAhead(tasks, (task) => this.read(task));
  }

  /** By position, 1 for each row that is deleted. Undefined if no delete applies. Reads only the deletes' keys. */
  async deletedRows(task: FileTask): Promise<Uint8Array | undefined> {
    const schema = new ReadSchema([], this.#sources);
    const finders = await this.#deleteFinders(task, schema);
    if (finders.length === 0) return undefined;
    const deleted = new Uint8Array(task.entry.file.recordCount);
    const flag = (row: Row, position: number) => Number(finders.some((find) => find(row, position)));
    if (schema.fields.length === 0) return deleted.map((_, position) => flag([], position));
    for await (const { rows, positionOf } of this.#batches(task, schema)) {
      rows.forEach((row, index) => (deleted[positionOf(index)] = flag(row, positionOf(index))));
    }
    return deleted;
  }

  /** For each live row of the task that one of `others` would delete, that delete. */
  async *deletesAmong(others: DeleteIndex, task: FileTask): AsyncGenerator<Delete[]> {
    const schema = new ReadSchema([], this.#sources);
    const own = await this.#deleteFinders(task, schema);
    const finders = await this.#deleteFinders({ ...task, deletes: others }, schema);
    for await (const { rows, positionOf } of this.#batches(task, schema)) {
      yield rows.flatMap((row, index) => {
        if (own.some((find) => find(row, positionOf(index)))) return [];
        return finders.map((find) => find(row, positionOf(index))).find(Boolean) ?? [];
      });
    }
  }

  async *#batches({ entry }: FileTask, schema: StructType): AsyncGenerator<RowBatch> {
    const { file } = entry;
    const inherited = this.#inherited.flatMap(({ field, firstOf, step }) => {
      const [at, first] = [schema.fields.findIndex(({ id }) => id === field.id), firstOf(entry)];
      return at < 0 || first === undefined ? [] : { at, first, step };
    });
    const options = { ...this.#options, constants: this.#identityValues(file), sought: this.#soughtIn(file) };
    for await (const batch of readBatches(this.#table.store, file, schema, options)) {
      for (const { at, first, step } of inherited) {
        batch.rows.forEach((row, index) => (row[at] ??= BigInt(first + step * batch.positionOf(index))));
      }
      yield batch;
    }
  }

  /** Adds the deletes' key columns to the schema. */
  async #deleteFinders({ entry, deletes }: FileTask, schema: ReadSchema): Promise<DeleteFinder[]> {
    const finders: DeleteFinder[] = [];
    for (const group of deletes.groupsFor(entry)) {
      const { keys, positionsByPath } = await this.#deletes.load(group, entry);
      const applying = positionsByPath
        .get(entry.file.path)
        ?.filter((each) => each.sequenceNumber >= entry.sequenceNumber);
      if (applying?.length) finders.push(positionFinder(group, applying, entry.file.recordCount));
      if (!group.equalityIds) continue;
      const keyOf = keyMakerOf(group.equalityIds.map((id) => schema.include(id)));
      finders.push((row) => {
        const sequenceNumber = keys.get(keyOf(row)) ?? -1;
        return sequenceNumber > entry.sequenceNumber ? { group, sequenceNumber } : undefined;
      });
    }
    return finders;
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
