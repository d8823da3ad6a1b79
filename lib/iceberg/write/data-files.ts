// Rows of any partitions to a table's data files, which stay in memory until the last row has come.
import pMap from 'p-map';
import { shredRows } from '../../parquet/batch-builder.ts';
import { COLUMN_BYTES, batchWeight, joinBatches, takeFromBatch } from '../../parquet/batch.ts';
import type { ColumnBatch, DecodedBatch, Selection } from '../../parquet/batch.ts';
import { ParquetWriter } from '../../parquet/writer.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import { tupleKey } from '../../spec/row-access.ts';
import type { Row } from '../../spec/schema.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { type BatchOrder, batchOrderOf, sortedRows } from './batch-order.ts';
import { describeFile, type FilePlan, filePlanOf, NARROW_LEAVES, planForRows } from './file-plan.ts';
import { type Partition, Partitioner } from './partitions.ts';

export interface WrittenDataFile {
  file: DataFile;
  /** In the file's order. They count through all the rows of all the batches given, selected or not. */
  rowIndexes: Uint32Array;
}

export interface EncodedFile extends WrittenDataFile {
  pieces: Uint8Array[];
}

/** Gives the start of a file's name, to which `-N.parquet` is added. */
type Namer = (firstRowIndex: number) => string;

interface OpenPartition {
  partition: Partition;
  /** Not yet encoded, each with the index of its batch's first row. */
  waiting: (Selection & { firstIndex: number })[];
  /** Of the rows that have been. */
  rowIndexes: Uint32Array[];
  plan?: FilePlan;
  /** All but the last are full. */
  writers: ParquetWriter[];
}

export const CONCURRENT_UPLOADS = 32;
/** Rows are compressed once they take this much, unless they must be sorted or would make tiny row groups. */
const MAX_WAITING_BYTES = 2 * 1024 * 1024;
const MAX_PARTITIONS_TO_COMPRESS = 32;
/** What a file's description and footer take. */
const FILE_BYTES = 4096;

export class DataFiles {
  /** The index that the next batch's first row gets. */
  rowCount = 0;
  readonly #layout: TableLayout;
  readonly #plan: FilePlan;
  readonly #partitioner: Partitioner;
  readonly #order: BatchOrder | undefined;
  readonly #partitions = new Map<string, OpenPartition>();
  #waitingBytes = 0;
  #encodedBytes = 0;

  constructor(layout: TableLayout) {
    this.#layout = layout;
    this.#plan = filePlanOf(layout);
    this.#partitioner = new Partitioner(layout);
    this.#order = batchOrderOf(layout, this.#plan.schema.leaves);
  }

  /** About how much memory it takes. */
  get heldBytes(): number {
    return this.#waitingBytes + this.#encodedBytes + this.#partitions.size * FILE_BYTES;
  }

  /** The batch must have every column of the layout. */
  add(selection: Selection): void {
    const { batch, rows } = selection;
    const { leaves } = this.#plan.schema;
    const firstIndex = this.rowCount;
    this.rowCount += batch.rowCount;
    if ((rows?.length ?? batch.rowCount) === 0) return;
    for (const { partition, rows } of this.#partitioner.split(selection, leaves)) {
      const key = tupleKey(partition);
      if (!this.#partitions.has(key))
        this.#partitions.set(key, { partition, waiting: [], rowIndexes: [], writers: [] });
      this.#partitions.get(key)!.waiting.push({ batch, rows, firstIndex });
    }
    this.#waitingBytes += batchWeight(batch) + leaves.length * COLUMN_BYTES;
    const canCompress =
      !this.#order && leaves.length <= NARROW_LEAVES && this.#partitions.size <= MAX_PARTITIONS_TO_COMPRESS;
    if (canCompress && this.#waitingBytes >= MAX_WAITING_BYTES) this.#compress();
  }

  /** Encodes each file only when it is asked for. */
  *finish(nameOf: Namer): Generator<EncodedFile> {
    const { spec, sortOrder } = this.#layout;
    const sortOrderId = this.#order ? sortOrder['order-id'] : 0;
    let fileCount = 0;
    for (const [key, open] of this.#partitions) {
      this.#partitions.delete(key);
      this.#encode(open);
      const { partition } = open;
      const folder = this.#partitioner.folderOf(partition);
      let rest = joined(open.rowIndexes);
      for (const writer of open.writers) {
        const path = `${folder}/${nameOf(rest[0]!)}-${fileCount++}.parquet`;
        const place = { content: 'data' as const, path, specId: spec['spec-id'], partition };
        const file = { ...describeFile(open.plan!, writer.finish(), place), sortOrderId };
        yield { file, rowIndexes: rest.subarray(0, file.recordCount), pieces: writer.takeOutput() };
        rest = rest.subarray(file.recordCount);
      }
    }
  }

  /** Files are encoded while earlier ones upload. */
  upload(store: ObjectStore, fileName: string): Promise<WrittenDataFile[]> {
    const put = async ({ pieces, ...written }: EncodedFile) => {
      await store.put(written.file.path, Buffer.concat(pieces));
      return written;
    };
    return pMap(
      this.finish(() => fileName),
      put,
      { concurrency: CONCURRENT_UPLOADS },
    );
  }

  #compress(): void {
    [this.#waitingBytes, this.#encodedBytes] = [0, 0];
    for (const open of this.#partitions.values()) {
      this.#encode(open);
      open.writers.at(-1)!.closeRowGroup();
      for (const { sizeBytes } of open.writers) this.#encodedBytes += sizeBytes;
    }
  }

  #encode(open: OpenPartition): void {
    const waiting = open.waiting.splice(0);
    const { schema, options } = (open.plan ??= planForRows(this.#plan, this.#layout.schema, waiting));
    const kept = schema === this.#plan.schema ? undefined : new Set(schema.leaves.map(({ fieldId }) => fieldId));
    const isKept = (_: unknown, leaf: number) => kept!.has(this.#plan.schema.leaves[leaf]!.fieldId);
    let batches = waiting.map(({ batch: { rowCount, columns }, rows }): DecodedBatch => {
      const batch = { rowCount, columns: kept ? columns.filter(isKept) : columns };
      return rows ? takeFromBatch(batch, rows) : batch;
    });
    let indexes = joined(waiting.map(indexesOf));
    if (this.#order) {
      const all = joinBatches(batches);
      const rows = sortedRows(kept ? batchOrderOf(this.#layout, schema.leaves)! : this.#order, all);
      [batches, indexes] = [[takeFromBatch(all, rows)], rows.map((row) => indexes[row]!)];
    }
    open.rowIndexes.push(indexes);
    for (const batch of batches) {
      for (let rest: ColumnBatch | undefined = batch; rest; rest = open.writers.at(-1)!.write(rest)) {
        if (open.writers.at(-1)?.isFull ?? true) open.writers.push(new ParquetWriter(schema, options));
      }
    }
  }
}

function indexesOf({ batch, rows, firstIndex }: OpenPartition['waiting'][number]): Uint32Array {
  const indexes = new Uint32Array(rows?.length ?? batch.rowCount);
  for (let i = 0; i < indexes.length; i++) indexes[i] = firstIndex + (rows ? rows[i]! : i);
  return indexes;
}

function joined(parts: readonly Uint32Array[]): Uint32Array {
  if (parts.length === 1) return parts[0]!;
  const all = new Uint32Array(parts.reduce((sum, { length }) => sum + length, 0));
  let end = 0;
  for (const part of parts) all.set(part, (end += part.length) - part.length);
  return all;
}

/** Writes each partition's rows, sorted, as `<fileName>-N.parquet`. */
export async function writeDataFiles(store: ObjectStore, layout: TableLayout, rows: readonly Row[], fileName: string) {
  const files = new DataFiles(layout);
  for (const batch of shredRows(filePlanOf(layout).schema, rows)) files.add({ batch });
  return files.upload(store, fileName);
}
