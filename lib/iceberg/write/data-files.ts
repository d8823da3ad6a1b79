import pMap from 'p-map';
import type { ColumnBatch } from '../../parquet/batch.ts';
import { shredRows } from '../../parquet/shred.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import type { Row } from '../../spec/schema.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { describeFile, filePlanOf, planForRows } from './file-plan.ts';
import { Partitioner } from './partitions.ts';
import { rowOrderOf, sortedIndexes } from './sort.ts';

export interface WrittenDataFile {
  file: DataFile;
  /** Indexes into the given rows, in the file's order. */
  rowIndexes: number[];
}

const CONCURRENT_UPLOADS = 32;

/** Writes each partition's rows, sorted, as `<fileName>-N.parquet`. Files are encoded while earlier ones upload. */
export async function writeDataFiles(
  store: ObjectStore,
  layout: TableLayout,
  rows: readonly Row[],
  fileName: string,
): Promise<WrittenDataFile[]> {
  if (rows.length === 0) return [];
  return pMap(
    encodeFiles(layout, rows, fileName),
    async ({ bytes, ...written }) => {
      await store.put(written.file.path, bytes);
      return written;
    },
    { concurrency: CONCURRENT_UPLOADS },
  );
}

function* encodeFiles(
  layout: TableLayout,
  rows: readonly Row[],
  fileName: string,
): Generator<WrittenDataFile & { bytes: Uint8Array }> {
  const tablePlan = filePlanOf(layout);
  const partitioner = new Partitioner(layout);
  const order = rowOrderOf(layout);
  const specId = layout.spec['spec-id'];
  let fileCount = 0;
  for (const { partition, rowIndexes } of partitioner.split(rows)) {
    const indexes = order ? sortedIndexes(rows, rowIndexes, order) : rowIndexes;
    const partitionRows = indexes.map((index) => rows[index]!);
    const plan = planForRows(tablePlan, layout.schema, partitionRows);
    const folder = partitioner.folderOf(partition);
    const batches = shredRows(plan.schema, partitionRows);
    let batch = batches.next().value as ColumnBatch | undefined;
    for (let start = 0; batch;) {
      const writer = new ParquetWriter(plan.schema, plan.options);
      while (batch && !writer.isFull) batch = writer.write(batch) ?? (batches.next().value as ColumnBatch | undefined);
      const path = `${folder}/${fileName}-${fileCount++}.parquet`;
      const file = describeFile(plan, writer.finish(), { content: 'data', path, specId, partition });
      file.sortOrderId = order ? layout.sortOrder['order-id'] : 0;
      yield {
        file,
        rowIndexes: indexes.slice(start, (start += file.recordCount)),
        bytes: Buffer.concat(writer.takeOutput()),
      };
    }
  }
}
