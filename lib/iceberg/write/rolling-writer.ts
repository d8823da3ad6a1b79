import type { ColumnBatch } from '../../parquet/batch.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { describeFile, filePlanOf } from './file-plan.ts';
import { type Partition, Partitioner } from './partitions.ts';

export interface RollingOptions {
  /** In the layout's spec. */
  partition: Partition;
  /** A unique stem, to which `-N.parquet` is added. */
  fileName: string;
  /** Whether the rows arrive in the layout's sort order. The files then say so. */
  isSorted: boolean;
}

const CHUNK_BYTES = 1024 * 1024;

/** Through one buffer, since a write for each page is slow, and so is fresh memory for each row group. */
function* inChunks(pieces: readonly Uint8Array[], chunk: Buffer): Generator<Uint8Array> {
  let filled = 0;
  for (const piece of pieces) {
    if (filled > 0 && filled + piece.length > chunk.length) yield chunk.subarray(0, filled);
    if (filled + piece.length > chunk.length) filled = 0;
    if (piece.length > chunk.length) yield piece;
    else chunk.set(piece, (filled += piece.length) - piece.length);
  }
  if (filled > 0) yield chunk.subarray(0, filled);
}

/**
 * Streams one partition's rows into files, holding one row group at a time. Every file but the last ends just past
 * the table's target size.
 */
export async function writeRollingFiles(
  store: ObjectStore,
  layout: TableLayout,
  batches: AsyncIterable<ColumnBatch>,
  { partition, fileName, isSorted }: RollingOptions,
): Promise<DataFile[]> {
  const plan = filePlanOf(layout);
  const folder = new Partitioner(layout).folderOf(partition);
  const specId = layout.spec['spec-id'];
  const sortOrderId = isSorted ? layout.sortOrder['order-id'] : 0;
  const source = batches[Symbol.asyncIterator]();
  const files: DataFile[] = [];
  const chunk = Buffer.allocUnsafeSlow(CHUNK_BYTES);
  let batch: ColumnBatch | undefined;

  async function hasRows(): Promise<boolean> {
    const next = batch ? undefined : await source.next();
    if (next && !next.done) batch = next.value;
    return batch !== undefined;
  }

  async function* fileBytes(path: string): AsyncGenerator<Uint8Array> {
    const writer = new ParquetWriter(plan.schema, plan.options);
    while (!writer.isFull && (await hasRows())) {
      batch = writer.write(batch!);
      yield* inChunks(writer.takeOutput(), chunk);
    }
    files.push({ ...describeFile(plan, writer.finish(), { content: 'data', path, specId, partition }), sortOrderId });
    yield* inChunks(writer.takeOutput(), chunk);
  }

  try {
    while (await hasRows()) {
      const path = `${folder}/${fileName}-${files.length}.parquet`;
      await store.putStream(path, fileBytes(path));
    }
  } finally {
    await source.return?.();
  }
  return files;
}
