// Which partition a row belongs to, and where that partition's files go.
import type { Selection } from '../../parquet/batch.ts';
import { type LeafColumn, takeRows } from '../../parquet/columns.ts';
import type { Leaf } from '../../parquet/file-schema.ts';
import { primitivesOf } from '../../parquet/plain-values.ts';
import { boundsOf, summarize } from '../../parquet/statistics.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import { accessorOf, type Key, tupleKey, valueKey } from '../../spec/row-access.ts';
import type { Primitive, Row, Schema } from '../../spec/schema.ts';
import { type Transform, transformFor } from '../../spec/transforms.ts';
import { findField, isPrimitive } from '../../spec/types.ts';

export type Partition = DataFile['partition'];

export interface BoundTransform {
  transform: Transform;
  of: (row: Row) => Primitive | null;
}

/** S3 keys hold 1,024 bytes. Folders past this length are left out: nothing parses them. */
const MAX_FOLDERS_LENGTH = 512;

/** Undefined if the schema lacks the source column. */
export function bindTransform(
  schema: Schema,
  field: { 'source-id': number; transform: string },
): BoundTransform | undefined {
  const source = findField(schema, field['source-id']);
  if (!source || !isPrimitive(source.field.type)) return undefined;
  const transform = transformFor(field.transform, source.field.type);
  const get = accessorOf(source.positions);
  return {
    transform,
    of(row) {
      const value = get(row) as Primitive | null;
      return value === null ? null : transform.apply(value);
    },
  };
}

/** Without a final slash. */
export function dataFolder({ location, properties }: Pick<TableLayout, 'location' | 'properties'>): string {
  const folder = properties['write.data.path'] || properties['write.folder-storage.path'];
  return folder ? folder.replace(/\/+$/, '') : `${location.replace(/\/+$/, '')}/data`;
}

const TEXT = transformFor('identity', 'string');
const NOTHING: BoundTransform = { transform: TEXT, of: () => null };

interface PartitionField extends BoundTransform {
  sourceId: number;
  isByTime: boolean;
  folderName: string;
}

/** A field's value for each row, or just one if all have it. */
type FieldValues = (Primitive | null)[];

function valuesIn(column: LeafColumn, leaf: Leaf, { transform, isByTime }: PartitionField): FieldValues {
  if (isByTime && !column.definitions) {
    // Nearly every batch lies within one day.
    const { lower, upper } = boundsOf(leaf, summarize(leaf, column, true));
    const mayWrapAround = Number(lower) < 0 && Number(upper) >= 0;
    if (!mayWrapAround && transform.apply(lower!) === transform.apply(upper!)) return [transform.apply(lower!)];
  }
  return primitivesOf(leaf, column).map((value) => (value === null ? null : transform.apply(value)));
}

/** Without `rowIndexes`, the partition has all the rows. */
function grouped(fields: FieldValues[]): { partition: Partition; rowIndexes?: number[] }[] {
  const partitionOf = (row: number) => fields.map((values) => values[values.length > 1 ? row : 0] ?? null);
  const varying = fields.filter((values) => values.length > 1);
  const [first, second] = varying;
  if (!first) return [{ partition: partitionOf(0) }];
  const groups = new Map<Key, { partition: Partition; rowIndexes: number[] }>();
  for (let row = 0; row < first.length; row++) {
    const key = second ? tupleKey(varying.map((values) => values[row]!)) : valueKey(first[row]!);
    const group = groups.get(key);
    if (group) group.rowIndexes.push(row);
    else groups.set(key, { partition: partitionOf(row), rowIndexes: [row] });
  }
  return groups.size > 1 ? [...groups.values()] : [{ partition: partitionOf(0) }];
}

export class Partitioner {
  readonly #dataFolder: string;
  readonly #fields: PartitionField[];

  constructor(layout: TableLayout) {
    this.#dataFolder = dataFolder(layout);
    this.#fields = layout.spec.fields.map((field) => {
      const bound = bindTransform(layout.schema, field) ?? (field.transform === 'void' ? NOTHING : undefined);
      if (!bound) {
        throw new Error(`Partition field ${field.name} needs column ${field['source-id']}, which the schema lacks`);
      }
      const isByTime = /^(year|month|day|hour)$/.test(field.transform);
      return { ...bound, sourceId: field['source-id'], isByTime, folderName: TEXT.toPathText(field.name) };
    });
  }

  splitRows(rows: readonly Row[]): { partition: Partition; rowIndexes: number[] }[] {
    const groups = rows.length > 0 ? grouped(this.#fields.map((field) => rows.map(field.of))) : [];
    return groups.map(({ partition, rowIndexes = [...rows.keys()] }) => ({ partition, rowIndexes }));
  }

  /** `leaves` are those of the batch. There must be a row. */
  split({ batch, rows }: Selection, leaves: readonly Leaf[]): (Selection & { partition: Partition })[] {
    const fields = this.#fields.map((field) => {
      const source = leaves.findIndex(({ fieldId }) => fieldId === field.sourceId);
      // A column that is too deep to write holds only nulls.
      const column = batch.columns[source];
      return column ? valuesIn(rows ? takeRows(column, rows) : column, leaves[source]!, field) : [null];
    });
    return grouped(fields).map(({ partition, rowIndexes }) => ({
      partition,
      batch,
      rows: rowIndexes ? new Uint32Array(rows ? rowIndexes.map((index) => rows[index]!) : rowIndexes) : rows,
    }));
  }

  folderOf(partition: Partition): string {
    let folders = '';
    for (const [index, { folderName, transform }] of this.#fields.entries()) {
      const folder = `/${folderName}=${transform.toPathText(partition[index] ?? null)}`;
      if (folders.length + folder.length > MAX_FOLDERS_LENGTH) break;
      folders += folder;
    }
    return this.#dataFolder + folders;
  }
}
