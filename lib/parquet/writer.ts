// Writes one Parquet file, a row group at a time.
import { type BatchColumn, batchWeight, COLUMN_BYTES, type ColumnBatch, decodedColumn, splitBatch } from './batch.ts';
import { type BloomOptions, encodeBloom } from './bloom.ts';
import { encodeChunk, type PageOptions } from './chunk-writer.ts';
import type { FileSchema } from './file-schema.ts';
import { COLUMN_INDEX, type ColumnChunk, type ColumnMeta, encodeFooter, footerChecksum } from './format.ts';
import { MAGIC, OFFSET_INDEX, type RowGroup, WRITER } from './format.ts';
import {
  addSummaries,
  boundsOf,
  chunkStatistics,
  columnIndexOf,
  type LeafStatistics,
  NO_SUMMARY,
  summarize,
  type Summary,
} from './statistics.ts';
import { encodeThrift } from './thrift.ts';

export interface WriterOptions extends PageOptions {
  /** Before compression. */
  rowGroupBytes: number;
  targetFileBytes: number;
  /** Leaves whose bounds must be whole values, which a footer's are not. */
  exactBoundIds: ReadonlySet<number>;
  /** With `pageRows`, the leaves that get bounds for each page. */
  indexedIds?: ReadonlySet<number>;
  /** By field id. */
  blooms?: ReadonlyMap<number, BloomOptions>;
}

export interface WrittenFile {
  rowCount: number;
  sizeBytes: number;
  rowGroupOffsets: number[];
  /** In the order of the schema's leaves. */
  statistics: LeafStatistics[];
}

type WrittenChunk = { meta: ColumnMeta } & Record<'bloom' | 'columnIndex' | 'offsetIndex', Uint8Array[] | undefined>;

/** The footer is held until the file ends, and in a wide table of nulls it outgrows the pages. */
const MAX_COLUMN_CHUNKS = 500_000;
const MAX_HELD_COLUMN_BYTES = 64 * 1024 * 1024;
/** A batch that only just overfills a row group is not cut, since that would mean decoding it. */
const SLACK = 1.1;

export class ParquetWriter {
  readonly #schema: FileSchema;
  readonly #options: WriterOptions;
  readonly #rowGroups: RowGroup[] = [];
  /** Of each leaf, over the row groups so far. */
  readonly #summaries: Summary[];
  readonly #output: Uint8Array[] = [MAGIC];
  #sizeBytes = MAGIC.length;
  #compressionRatio = 1;
  #pending: ColumnBatch[] = [];
  #pendingWeight = 0;

  constructor(schema: FileSchema, options: WriterOptions) {
    this.#schema = schema;
    this.#options = options;
    this.#summaries = schema.leaves.map(() => NO_SUMMARY);
  }

  /** Of the row groups that have been closed. */
  get sizeBytes(): number {
    return this.#sizeBytes;
  }

  get isFull(): boolean {
    const chunks = this.#rowGroups.length * this.#schema.leaves.length;
    return chunks > 0 && (this.#sizeBytes >= this.#options.targetFileBytes || chunks >= MAX_COLUMN_CHUNKS);
  }

  /** Takes rows until the file is full, and gives back any others. */
  write(batch: ColumnBatch): ColumnBatch | undefined {
    let [rest, weight] = [batch, batchWeight(batch)];
    while (!this.isFull) {
      const limit = this.#groupLimit();
      const room = limit * SLACK - this.#pendingWeight;
      if (weight <= room || (rest.rowCount === 1 && this.#pending.length === 0)) {
        this.#hold(rest, weight);
        const heldBytes = this.#pending.length * rest.columns.length * COLUMN_BYTES;
        if (this.#pendingWeight >= limit || heldBytes >= MAX_HELD_COLUMN_BYTES) this.closeRowGroup();
        return undefined;
      }
      if (this.#pending.length === 0) {
        const rows = Math.min(rest.rowCount - 1, Math.ceil((rest.rowCount * limit) / weight));
        const [first, second] = splitBatch(rest, rows);
        this.#hold(first, batchWeight(first));
        [rest, weight] = [second, (weight * second.rowCount) / rest.rowCount];
      }
      this.closeRowGroup();
    }
    return rest;
  }

  /** The bytes that are ready and were not taken before. */
  takeOutput(): Uint8Array[] {
    return this.#output.splice(0);
  }

  /** Ends the file. Its last bytes are then ready to take. */
  finish(): WrittenFile {
    this.closeRowGroup();
    const rowGroups = this.#rowGroups;
    const rowCount = rowGroups.reduce((sum, group) => sum + group.rowCount, 0);
    const { elements, leaves } = this.#schema;
    const columnOrders = leaves.map(() => ({ typeDefined: {} }));
    const footer = encodeFooter({ version: 1, schema: elements, rowCount, rowGroups, createdBy: WRITER, columnOrders });
    this.#emit([footerChecksum(footer), ...footer]);
    const statistics = leaves.map((leaf, index) => {
      const summary = this.#summaries[index]!;
      const total = (name: 'compressedBytes' | 'valueCount') =>
        rowGroups.reduce((sum, { columns }) => sum + columns[index]!.meta[name], 0);
      const { nullCount, nanCount } = summary;
      return {
        sizeBytes: total('compressedBytes'),
        valueCount: total('valueCount'),
        nullCount,
        nanCount,
        ...boundsOf(leaf, summary),
      };
    });
    return {
      rowCount,
      sizeBytes: this.#sizeBytes,
      rowGroupOffsets: rowGroups.map((group) => group.fileOffset!),
      statistics,
    };
  }

  /** The last group is sized to carry the file just past its target. */
  #groupLimit(): number {
    const { rowGroupBytes, targetFileBytes } = this.#options;
    const roomBytes = targetFileBytes * 1.02 - this.#sizeBytes;
    return Math.max(1, Math.min(rowGroupBytes, roomBytes / this.#compressionRatio));
  }

  #hold(batch: ColumnBatch, weight: number): void {
    this.#pending.push(batch);
    this.#pendingWeight += weight;
  }

  /** Compresses the rows that it holds. */
  closeRowGroup(): void {
    const [batches, weight] = [this.#pending, this.#pendingWeight];
    if (batches.length === 0) return;
    [this.#pending, this.#pendingWeight] = [[], 0];
    const fileOffset = this.#sizeBytes;
    const chunks = this.#schema.leaves.map((_, index) =>
      this.#writeChunk(
        index,
        batches.map((batch) => batch.columns[index]!),
      ),
    );
    const rowCount = batches.reduce((sum, batch) => sum + batch.rowCount, 0);
    const compressedBytes = this.#sizeBytes - fileOffset;
    const columns = chunks.map((chunk) => this.#writeIndexes(chunk));
    const uncompressedBytes = columns.reduce((sum, { meta }) => sum + meta.uncompressedBytes, 0);
    this.#rowGroups.push({ columns, rowCount, fileOffset, compressedBytes, uncompressedBytes });
    this.#compressionRatio = (this.#sizeBytes - fileOffset) / weight;
  }

  #writeChunk(index: number, columns: BatchColumn[]): WrittenChunk {
    const leaf = this.#schema.leaves[index]!;
    const isExact = this.#options.exactBoundIds.has(leaf.fieldId);
    const summary = columns.reduce(
      (sum, column) => addSummaries(leaf, sum, summarize(leaf, column, isExact)),
      NO_SUMMARY,
    );
    this.#summaries[index] = addSummaries(leaf, this.#summaries[index]!, summary);
    const { pieces, meta, locations, plainPages } = encodeChunk(leaf, columns, this.#options, this.#sizeBytes);
    this.#emit(pieces);
    meta.statistics = chunkStatistics(leaf, summary);
    const bloom = this.#options.blooms?.get(leaf.fieldId);
    const columnIndex = this.#options.indexedIds?.has(leaf.fieldId) && plainPages && columnIndexOf(leaf, plainPages);
    return {
      meta,
      bloom: bloom && encodeBloom(columns.map(decodedColumn), bloom),
      columnIndex: columnIndex ? [encodeThrift(COLUMN_INDEX, columnIndex)] : undefined,
      offsetIndex: locations.length > 0 ? [encodeThrift(OFFSET_INDEX, { pages: locations })] : undefined,
    };
  }

  /** They follow their row group, so that none has to be held until the file ends. */
  #writeIndexes({ meta, bloom, columnIndex, offsetIndex }: WrittenChunk): ColumnChunk {
    const place = (pieces: Uint8Array[]) => {
      const offset = this.#sizeBytes;
      this.#emit(pieces);
      return [offset, this.#sizeBytes - offset];
    };
    const chunk: ColumnChunk = { fileOffset: 0, meta };
    if (bloom) [meta.bloomOffset, meta.bloomBytes] = place(bloom);
    if (columnIndex) [chunk.columnIndexOffset, chunk.columnIndexBytes] = place(columnIndex);
    if (offsetIndex) [chunk.offsetIndexOffset, chunk.offsetIndexBytes] = place(offsetIndex);
    return chunk;
  }

  #emit(pieces: Uint8Array[]): void {
    for (const piece of pieces) {
      this.#output.push(piece);
      this.#sizeBytes += piece.length;
    }
  }
}
