// Writes one Parquet file, a row group at a time. The footer is ours, because parquet-wasm cannot annotate a UUID,
// misnames a map's entries, and writes a whole file at once.
import { weigherOf } from '../convert/weight.ts';
import type { Primitive, Row, StructType } from '../spec/schema.ts';
import { comparatorFor } from '../spec/values.ts';
import { ArrowStreamEncoder } from './arrow-stream.ts';
import { type Column, type FileSchema, fileSchemaOf, type Leaf } from './file-schema.ts';
import { type ColumnMeta, encodeFooter, MAGIC, type RowGroup } from './format.ts';
import { encodeRowGroup, type PageOptions } from './row-group.ts';
import { decodeStatistic, type LeafStatistics } from './statistics.ts';
import { type LeafObserver, toArrowColumns } from './to-arrow.ts';

export interface WriterOptions extends PageOptions {
  /** Before compression. */
  rowGroupBytes: number;
  targetFileBytes: number;
  /** Leaves whose bounds must be whole values. Parquet cuts its own at 64 bytes. */
  exactBoundIds: ReadonlySet<number>;
}

export interface WrittenFile {
  rowCount: number;
  sizeBytes: number;
  rowGroupOffsets: number[];
  /** In the order of the schema's leaves. */
  statistics: LeafStatistics[];
}

/** What all files of one schema share. */
export interface PreparedSchema extends FileSchema {
  encoder: ArrowStreamEncoder;
  weigh: (row: Row) => number;
}

export function prepareSchema(schema: StructType): PreparedSchema {
  const fileSchema = fileSchemaOf(schema);
  return { ...fileSchema, encoder: new ArrowStreamEncoder(fileSchema.children), weigh: weigherOf(schema) };
}

/** For a file with only the fields that its rows use. The rows keep the form of the whole schema. */
export function narrowedSchema(
  whole: PreparedSchema,
  schema: StructType,
  usedIds: ReadonlySet<number>,
): PreparedSchema {
  const fileSchema = fileSchemaOf(schema, usedIds);
  return { ...whole, ...fileSchema, encoder: new ArrowStreamEncoder(fileSchema.children) };
}

const MAX_BATCH_ROWS = 16_384;
const MAX_BATCH_BYTES = 32 * 1024 * 1024;
/** The footer is held until the file ends, and in a wide table of nulls it outgrows the pages. */
const MAX_COLUMN_CHUNKS = 500_000;
const ASSUMED_ROW_BYTES = 1024;
const MIN_DICTIONARY_ROWS = 256;
const DICTIONARY_SAMPLE_ROWS = 128;

export class ParquetWriter {
  readonly #schema: PreparedSchema;
  readonly #options: WriterOptions;
  readonly #statistics = new Map<number, LeafStatistics>();
  readonly #rowGroups: RowGroup[] = [];
  /** These get no bounds from then on, since other engines refuse a bound that is not valid UTF-8. */
  readonly #idsWithInvalidText = new Set<number>();
  #output: Uint8Array[] = [MAGIC];
  #sizeBytes = MAGIC.length;
  #createdBy: string | undefined;
  #rowBytes = ASSUMED_ROW_BYTES;
  #compressionRatio = 1;
  #dictionaryColumns: string[] | undefined;
  #pending = { pieces: [] as Uint8Array[], bytes: 0, rowCount: 0, idsWithNaN: new Set<number>() };

  constructor(schema: PreparedSchema, options: WriterOptions) {
    this.#schema = schema;
    this.#options = options;
    for (const { fieldId } of schema.leaves) {
      this.#statistics.set(fieldId, { sizeBytes: 0, valueCount: 0, nullCount: 0, nanCount: 0 });
    }
  }

  get isFull(): boolean {
    const chunks = this.#rowGroups.length * this.#schema.leaves.length;
    return chunks > 0 && (this.#sizeBytes >= this.#options.targetFileBytes || chunks >= MAX_COLUMN_CHUNKS);
  }

  /** Writes rows from `start` on, until the file is full. Returns the index of the first row that it did not take. */
  write(rows: readonly Row[], start = 0): number {
    let next = start;
    while (next < rows.length && !this.isFull) {
      const limitBytes = this.#groupLimitBytes();
      const fitting = Math.ceil((limitBytes - this.#pending.bytes) / this.#rowBytes);
      const batch = this.#batchFrom(rows, next, Math.max(1, Math.min(fitting, MAX_BATCH_ROWS)));
      this.#addBatch(batch);
      next += batch.length;
      if (this.#pending.bytes >= limitBytes) this.#closeRowGroup();
    }
    return next;
  }

  /** The bytes that are ready and were not taken before. */
  takeOutput(): Uint8Array {
    return Buffer.concat(this.#output.splice(0));
  }

  /** Ends the file. Its last bytes are then ready to take. */
  finish(): WrittenFile {
    this.#closeRowGroup();
    for (const id of this.#idsWithInvalidText) {
      this.#statistics.set(id, { ...this.#statistics.get(id)!, lower: undefined, upper: undefined });
    }
    const rowGroups = this.#rowGroups;
    const rowCount = rowGroups.reduce((sum, group) => sum + group.rowCount, 0);
    const { elements, leaves } = this.#schema;
    const columnOrders = leaves.map(() => ({ typeDefined: {} }));
    this.#emit(
      encodeFooter({ version: 1, schema: elements, rowCount, rowGroups, createdBy: this.#createdBy, columnOrders }),
    );
    return {
      rowCount,
      sizeBytes: this.#sizeBytes,
      rowGroupOffsets: rowGroups.map((group) => group.fileOffset!),
      statistics: [...this.#statistics.values()],
    };
  }

  /** The last group is sized to carry the file just past its target. */
  #groupLimitBytes(): number {
    const { rowGroupBytes, targetFileBytes } = this.#options;
    const roomBytes = targetFileBytes * 1.02 - this.#sizeBytes;
    return Math.min(rowGroupBytes, roomBytes / this.#compressionRatio);
  }

  /** The rows so far say nothing certain of the next, which may be a million times as large. */
  #batchFrom(rows: readonly Row[], start: number, count: number): Row[] {
    const last = Math.min(rows.length, start + count);
    let end = start;
    for (let bytes = 0; end < last && bytes < MAX_BATCH_BYTES; end++) bytes += this.#schema.weigh(rows[end]!);
    return rows.slice(start, end);
  }

  #addBatch(rows: Row[]): void {
    const { children: columns, encoder } = this.#schema;
    if (rows.length >= MIN_DICTIONARY_ROWS) this.#dictionaryColumns ??= repetitiveColumns(columns, rows);
    let bytes = 0;
    for (const piece of encoder.batch(toArrowColumns(this.#schema, rows, this.#observe), rows.length)) {
      this.#pending.pieces.push(piece);
      bytes += piece.length;
    }
    this.#rowBytes = bytes / rows.length;
    this.#pending.bytes += bytes;
    this.#pending.rowCount += rows.length;
  }

  readonly #observe: LeafObserver = ({ fieldId, type }, values, hasInvalidText) => {
    if (hasInvalidText) this.#idsWithInvalidText.add(fieldId);
    const statistics = this.#statistics.get(fieldId)!;
    if (type === 'float' || type === 'double') {
      const before = statistics.nanCount;
      for (const value of values) if (Number.isNaN(value)) statistics.nanCount++;
      if (statistics.nanCount > before) this.#pending.idsWithNaN.add(fieldId);
    } else if (typeof type === 'string' && this.#options.exactBoundIds.has(fieldId)) {
      const compare = comparatorFor(type);
      for (const value of values) {
        if (value == null) continue;
        widen(statistics, typeof value === 'string' ? value.toWellFormed() : (value as Primitive), compare);
      }
    }
  };

  #closeRowGroup(): void {
    const { pieces, bytes, rowCount, idsWithNaN } = this.#pending;
    if (rowCount === 0) return;
    const fileOffset = this.#sizeBytes;
    const stream = this.#schema.encoder.stream(pieces, this.#idsWithInvalidText);
    this.#pending = { pieces: [], bytes: 0, rowCount: 0, idsWithNaN: new Set() };
    const group = encodeRowGroup(stream, this.#options, this.#dictionaryColumns ?? [], fileOffset);
    this.#emit(group.pieces);
    this.#createdBy = group.createdBy;
    this.#dictionaryColumns = undefined;
    const columns = this.#schema.leaves.map((leaf, index) => {
      const meta = group.chunks[index]!;
      meta.path = leaf.path;
      // Java compares UUIDs as signed numbers, against the spec, and so skips rows by bounds that are right.
      if (leaf.type === 'uuid') dropBounds(meta);
      if (this.#idsWithInvalidText.has(leaf.fieldId)) dropBounds(meta);
      this.#count(leaf, meta);
      // Engines order NaN above all numbers, and would skip it by a maximum that leaves it out.
      if (idsWithNaN.has(leaf.fieldId)) dropBounds(meta);
      return { fileOffset: 0, meta };
    });
    const compressedBytes = this.#sizeBytes - fileOffset;
    const uncompressedBytes = group.chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0);
    this.#rowGroups.push({ columns, rowCount, fileOffset, compressedBytes, uncompressedBytes });
    this.#compressionRatio = compressedBytes / bytes;
  }

  #count({ fieldId, type, physical }: Leaf, chunk: ColumnMeta): void {
    const statistics = this.#statistics.get(fieldId)!;
    statistics.sizeBytes += chunk.compressedBytes;
    statistics.valueCount += chunk.valueCount;
    statistics.nullCount += chunk.statistics?.nullCount ?? 0;
    if (this.#options.exactBoundIds.has(fieldId)) return;
    const compare = comparatorFor(type);
    for (const bytes of [chunk.statistics?.min, chunk.statistics?.max]) {
      const value = bytes && decodeStatistic(type, physical, bytes);
      if (value !== undefined && !Number.isNaN(value)) widen(statistics, value, compare);
    }
  }

  #emit(pieces: Uint8Array[]): void {
    for (const piece of pieces) {
      this.#output.push(piece);
      this.#sizeBytes += piece.length;
    }
  }
}

function dropBounds(chunk: ColumnMeta): void {
  chunk.statistics = { nullCount: chunk.statistics?.nullCount };
}

function widen(statistics: LeafStatistics, value: Primitive, compare: (a: Primitive, b: Primitive) => number): void {
  if (statistics.lower === undefined || compare(value, statistics.lower) < 0) statistics.lower = value;
  if (statistics.upper === undefined || compare(value, statistics.upper) > 0) statistics.upper = value;
}

/** A dictionary costs a hash of every value, so it is built only where a sample shows many repeats. */
function repetitiveColumns(columns: Column[], rows: Row[]): string[] {
  const step = rows.length / DICTIONARY_SAMPLE_ROWS;
  const isRepetitive = ({ type, position }: Column) => {
    if (typeof type !== 'string' || type === 'boolean') return false;
    const sample = [];
    for (let i = 0; i < DICTIONARY_SAMPLE_ROWS; i++) {
      const value = rows[Math.floor(i * step)]![position];
      if (value != null) sample.push(value);
    }
    return new Set(sample).size * 2 < sample.length;
  };
  return columns.filter(isRepetitive).map((column) => column.arrowField.name);
}
