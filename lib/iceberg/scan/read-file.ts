import { readParquet, type ReadOptions, type RowBatch } from '../../parquet/reader.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { Row, StructType } from '../../spec/schema.ts';
import type { ObjectStore } from '../../storage/object-store.ts';

export function assertReadable({ format, path, vector }: DataFile): void {
  if (format === 'PARQUET' || vector) return;
  throw new Error(`Cannot read ${path}: it is an ${format} file, and calve reads only Parquet data and delete files`);
}

export function readBatches(
  store: ObjectStore,
  file: DataFile,
  schema: StructType,
  options?: ReadOptions,
): AsyncGenerator<RowBatch> {
  assertReadable(file);
  return readParquet(store, file, schema, options);
}

/** One file's rows as they were written, with no deletes applied. Columns are matched by id; missing ones have their default. */
export async function* readRows(store: ObjectStore, file: DataFile, schema: StructType): AsyncGenerator<Row[]> {
  for await (const { rows } of readBatches(store, file, schema)) yield rows;
}
