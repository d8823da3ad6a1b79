import { shredRows } from '../../parquet/batch-builder.ts';
import type { ColumnBatch } from '../../parquet/batch.ts';
import { plainValues } from '../../parquet/leaf-builder.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import type { DataFile } from '../../spec/data-file.ts';
import { encodePuffin } from '../../spec/deletion-vectors.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import { POSITION_DELETE_SCHEMA, unionOf } from '../../spec/position-deletes.ts';
import type { Field, Row } from '../../spec/schema.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { describeFile, type FilePlan, filePlanOf } from './file-plan.ts';
import { DEFAULT_BOUND_LENGTH } from './metrics.ts';
import { dataFolder, type Partition, Partitioner } from './partitions.ts';

export async function writeWhole(
  store: ObjectStore,
  plan: FilePlan,
  batches: Iterable<ColumnBatch>,
  place: Pick<DataFile, 'content' | 'path' | 'specId' | 'partition'>,
): Promise<DataFile> {
  const writer = new ParquetWriter(plan.schema, { ...plan.options, targetFileBytes: Infinity });
  for (const batch of batches) writer.write(batch);
  const file = describeFile(plan, writer.finish(), place);
  await store.put(place.path, Buffer.concat(writer.takeOutput()));
  return file;
}

/** Deletes by top-level columns, in one partition of the layout's spec. Under a spec with no fields, in all of them. */
export async function writeEqualityDeletes(
  store: ObjectStore,
  layout: TableLayout,
  keyFields: Field[],
  keys: readonly Row[],
  fileName: string,
  partition: Partition = [],
): Promise<DataFile> {
  const plan = filePlanOf(layout, { type: 'struct', fields: keyFields }, DEFAULT_BOUND_LENGTH);
  const file = await writeWhole(store, plan, shredRows(plan.schema, keys), {
    content: 'equality-deletes',
    path: `${new Partitioner(layout).folderOf(partition)}/${fileName}-eq-deletes.parquet`,
    specId: layout.spec['spec-id'],
    partition,
  });
  return { ...file, equalityIds: keyFields.map((field) => field.id) };
}

/** Deletes the rows at the positions in the lists from one data file, in that file's spec and partition. */
export async function writePositionDeletes(
  store: ObjectStore,
  layout: TableLayout,
  dataFile: DataFile,
  lists: readonly ArrayLike<number>[],
  fileName: string,
): Promise<DataFile> {
  // Readers tie the file to its data file by whole, equal bounds of the path.
  const plan = filePlanOf(layout, POSITION_DELETE_SCHEMA, Infinity);
  const ascending = unionOf(lists);
  const { length } = ascending;
  const longs = new Uint32Array(2 * length);
  ascending.forEach((position, index) => (longs[2 * index] = position));
  const columns = [
    {
      length,
      defined: 0,
      values: plainValues(plan.schema.leaves[0]!, [dataFile.path]),
      indexes: new Uint32Array(length),
    },
    { length, defined: 0, values: { bytes: Buffer.from(longs.buffer), count: length, width: 8 } },
  ];
  const file = await writeWhole(store, plan, [{ rowCount: length, columns }], {
    content: 'position-deletes',
    path: `${folderBeside(layout, dataFile)}/${fileName}-pos-deletes.parquet`,
    specId: dataFile.specId,
    partition: dataFile.partition,
  });
  return { ...file, referencedDataFile: dataFile.path };
}

/** Likewise, but the lists must have all the positions that are deleted from the data file. */
export async function writeVector(
  store: ObjectStore,
  layout: TableLayout,
  dataFile: DataFile,
  lists: readonly ArrayLike<number>[],
  fileName: string,
): Promise<DataFile> {
  const { specId, partition, path: referencedDataFile } = dataFile;
  const ascending = unionOf(lists);
  const { bytes, vector } = encodePuffin(referencedDataFile, ascending);
  const path = `${folderBeside(layout, dataFile)}/${fileName}-deletes.puffin`;
  await store.put(path, bytes);
  const counts = { recordCount: ascending.length, sizeBytes: bytes.length, columns: [] };
  return {
    content: 'position-deletes',
    format: 'PUFFIN',
    path,
    specId,
    partition,
    referencedDataFile,
    vector,
    ...counts,
  };
}

/** Another writer's file may lie where this one may not write. */
function folderBeside(layout: TableLayout, { path }: DataFile): string {
  const folder = dataFolder(layout);
  return path.startsWith(`${folder}/`) ? path.replace(/\/[^/]*$/, '') : folder;
}
