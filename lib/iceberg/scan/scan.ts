import type { Snapshot } from '../../spec/metadata.ts';
import { ROW_LINEAGE } from '../../spec/row-metadata.ts';
import type { Field, Row, Schema } from '../../spec/schema.ts';
import { currentSchema, refOf, snapshotById } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { columnNamed, ReadSchema, ScanError } from './columns.ts';
import { EVERYTHING, type Filter } from './filter.ts';
import { ExpiredHistoryError, headOf, History, snapshotsSince } from './history.ts';
import { type FileTask, planAdded, planScan } from './plan.ts';
import { TaskReader } from './task-reader.ts';
import { parseWhere } from './where.ts';

export interface ScanOptions {
  /** A struct's field is named with dots, and comes back as a column of that name. */
  columns?: readonly string[];
  where?: string;
  snapshotId?: bigint;
  asOfMs?: number;
  /** Reads only the rows that later snapshots added. */
  sinceSnapshotId?: bigint;
  /** A branch or a tag. */
  branch?: string;
  limit?: number;
}

export interface Scan {
  schema: Schema;
  batches: AsyncIterable<Row[]>;
}

/** Throws ScanError at once for wrong options. Nothing is fetched until `batches` is read. */
export function scanTable(table: Table, options: ScanOptions = {}): Scan {
  const { columns, where, sinceSnapshotId, limit = Infinity } = options;
  if (limit < 0 || Math.floor(limit) !== limit) throw new ScanError('The limit must be a whole number, 0 or more');
  const snapshot = chosenSnapshot(table, options);
  const schema = chosenSchema(table, snapshot, options);
  const filter = where === undefined ? EVERYTHING : parseWhere(where, schema);
  const added = sinceSnapshotId === undefined ? undefined : snapshotsSince(table, snapshot, sinceSnapshotId);
  const lineage = table.metadata['format-version'] < 3 ? [] : ROW_LINEAGE.map(({ field }) => field);
  const withLineage = { ...schema, fields: [...schema.fields, ...lineage] };
  const fields = columns ? namedColumns(withLineage, columns) : schema.fields;

  async function* batches(): AsyncGenerator<Row[]> {
    if (limit === 0) return;
    const tasks = await (added ? planAdded(table, added, filter) : planScan(table, snapshot, filter));
    let left = limit;
    for await (const rows of readColumns(table, tasks, withLineage, fields, filter)) {
      yield rows.length > left ? rows.slice(0, left) : rows;
      left -= rows.length;
      if (left <= 0) return;
    }
  }
  return {
    schema: columns ? { type: 'struct', 'schema-id': schema['schema-id'], fields } : schema,
    batches: { [Symbol.asyncIterator]: batches },
  };
}

function namedColumns(schema: Schema, names: readonly string[]): Field[] {
  const fields = names.map((name) => columnNamed(schema, name));
  return [...new Map(fields.map((field) => [field.id, field])).values()];
}

async function* readColumns(table: Table, tasks: FileTask[], schema: Schema, fields: Field[], filter: Filter) {
  const readSchema = new ReadSchema([], [schema]);
  const accessors = fields.map((field) => readSchema.include(field.id));
  const isAsRead = fields.every((field, position) => readSchema.fields[position]?.id === field.id);
  const reader = new TaskReader(table, readSchema, { filter, filterSchema: schema, isExact: false });
  for await (const rows of reader.readAll(tasks)) {
    yield isAsRead ? rows : rows.map((row) => accessors.map((get) => get(row)));
  }
}

function chosenSnapshot(table: Table, { snapshotId, asOfMs, branch }: ScanOptions): Snapshot | undefined {
  if (snapshotId !== undefined) {
    if (asOfMs !== undefined) throw new ScanError('Choose a snapshot by its id or by a time, not both');
    const snapshot = snapshotById(table.metadata, snapshotId);
    if (!snapshot) throw new ScanError(`Table ${table.name} has no snapshot ${snapshotId}. It may have expired`);
    return snapshot;
  }
  const head = headOf(table, branch);
  if (asOfMs === undefined) return head;
  if (Number.isNaN(asOfMs)) throw new ScanError('The time to read as of is not a valid time');
  const state = new History(table.metadata, branch).at(asOfMs);
  if (state === 'expired') throw new ExpiredHistoryError(table.name);
  if (state === 'empty') throw new ScanError(`Table ${table.name} had no snapshot yet at that time`);
  return state;
}

/** As in Spark, the past and tags are read with the columns of their time, and branches with today's. */
function chosenSchema({ metadata }: Table, snapshot: Snapshot | undefined, options: ScanOptions): Schema {
  const isTag = refOf(metadata, options.branch ?? 'main')?.type === 'tag';
  const isPast = isTag || options.snapshotId !== undefined || options.asOfMs !== undefined;
  const former = metadata.schemas.find((schema) => schema['schema-id'] === snapshot?.['schema-id']);
  return isPast && former ? former : currentSchema(metadata);
}
