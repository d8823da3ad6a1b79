// Which partition a row belongs to, and where that partition's files go.
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import { accessorOf, type Key, keyMakerOf } from '../../spec/row-access.ts';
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

export class Partitioner {
  readonly #dataFolder: string;
  readonly #fields: (BoundTransform & { folderName: string })[];

  constructor(layout: TableLayout) {
    this.#dataFolder = dataFolder(layout);
    this.#fields = layout.spec.fields.map((field) => {
      const bound = bindTransform(layout.schema, field) ?? (field.transform === 'void' ? NOTHING : undefined);
      if (!bound) {
        throw new Error(`Partition field ${field.name} needs column ${field['source-id']}, which the schema lacks`);
      }
      return { ...bound, folderName: TEXT.toPathText(field.name) };
    });
  }

  split(rows: readonly Row[]): { partition: Partition; rowIndexes: number[] }[] {
    const keyOf = keyMakerOf(this.#fields.map((field) => field.of));
    const groups = new Map<Key, { partition: Partition; rowIndexes: number[] }>();
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index]!;
      const key = keyOf(row);
      const group = groups.get(key);
      if (group) group.rowIndexes.push(index);
      else groups.set(key, { partition: this.#fields.map((field) => field.of(row)), rowIndexes: [index] });
    }
    return [...groups.values()];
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
