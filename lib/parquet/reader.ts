// Reads a Parquet file a row group at a time. The wanted column chunks are fetched by range and wrapped as a small
// file of their own, which is all that parquet-wasm sees.
import * as arrow from 'apache-arrow';
import { CELL_BYTES } from '../convert/weight.ts';
import type { Primitive, PrimitiveType, Row, StructType } from '../spec/schema.ts';
import { isMangledText } from '../spec/text.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import {
  chunkStart,
  type ColumnMeta,
  encodeFooter,
  type Footer,
  MAGIC,
  movedChunk,
  Repetition,
  type RowGroup,
} from './format.ts';
import { leafCountOf } from './file-schema.ts';
import { getRanges, type OpenFile, withOpenFile } from './open-file.ts';
import { decodePlain } from './plain-values.ts';
import { project, type Projection, type ProjectionOptions } from './projection.ts';
import { RowPicker, type Search } from './row-picker.ts';
import type { SoughtValues } from './sought-values.ts';
import { isStoredAsSpecified } from './stored-type.ts';
import { parquetWasm } from './wasm.ts';

/** What a footer says of a column in one row group. */
export interface ChunkSummary {
  valueCount: number;
  nullCount?: number;
  lower?: Primitive;
  upper?: Primitive;
}

export interface ReadOptions extends ProjectionOptions {
  /** Lets a row group be skipped by its statistics. */
  keepRowGroup?: (summaryOf: (fieldId: number, type: PrimitiveType) => ChunkSummary | undefined) => boolean;
  /** Rows that do not have one of these values in each of these columns may be left out. */
  sought?: readonly SoughtValues[];
}

export interface RowBatch {
  rows: Row[];
  /** Where a row lies in the file. */
  positionOf: (index: number) => number;
}

const MIB = 1024 * 1024;
const MAX_BATCH_ROWS = 4096;
const BATCH_BYTES = 2 * MIB;
/** Each batch and window has a cost for every column, which its rows must outweigh. */
const LEAF_BATCH_BYTES = 1024;
const LEAF_WINDOW_BYTES = 4096;
const MIN_WINDOW_BYTES = 8 * MIB;
const MAX_WINDOW_BYTES = 64 * MIB;
const FIRST_WINDOW_ROWS = 16_384;

export function readParquet(
  store: ObjectStore,
  file: { path: string; sizeBytes: number },
  schema: StructType,
  options: ReadOptions = {},
): AsyncGenerator<RowBatch> {
  return withOpenFile(store, file, (open) => readGroups(open, schema, options));
}

async function* readGroups(open: OpenFile, schema: StructType, options: ReadOptions): AsyncGenerator<RowBatch> {
  const { footer } = open;
  const projection = project(footer.schema, schema, options);
  const width = leafCountOf(schema);
  const searched = (options.sought ?? []).flatMap((sought) => {
    const leaf = projection.leavesById.get(sought.fieldId);
    return leaf && sought.isStoredAs(leaf.element) ? { sought, chunkIndex: leaf.index } : [];
  });
  const picker = searched.length > 0 ? RowPicker.of(open, schema, options) : undefined;

  let groupPosition = 0;
  for (const group of footer.rowGroups) {
    let position = groupPosition;
    groupPosition += group.rowCount;
    if (group.rowCount === 0) continue;
    if (options.keepRowGroup?.((id, type) => summarize(footer, group, projection, id, type)) === false) continue;
    const searches: Search[] = [];
    for (const { sought, chunkIndex } of searched) {
      const { bloomOffset, bloomBytes } = group.columns[chunkIndex]!.meta;
      const bloom = bloomOffset && bloomBytes ? await open.getRange(bloomOffset, bloomOffset + bloomBytes) : undefined;
      searches.push({ sought, chunkIndex, allowed: sought.allowedBy(bloom) });
    }
    if (searches.some(({ allowed }) => allowed.length === 0)) continue;
    if (picker) {
      for await (const { rows, places } of picker.pick(group, searches)) {
        yield { rows, positionOf: (index) => position + places[index]! };
      }
      continue;
    }
    const batches =
      projection.leaves.length === 0
        ? emptyBatches(group.rowCount, width)
        : decodeBatches(await fetchGroup(open, group, projection), group, width);
    for (const batch of batches) {
      const first = position;
      yield { rows: projection.decode(batch) as Row[], positionOf: (index) => first + index };
      position += batch.length;
    }
  }
}

function summarize(
  footer: Footer,
  group: RowGroup,
  projection: Projection,
  fieldId: number,
  type: PrimitiveType,
): ChunkSummary | undefined {
  const leaf = projection.leavesById.get(fieldId);
  const chunk = leaf && group.columns[leaf.index]?.meta;
  if (!leaf || !chunk) return undefined;
  const { min, max, nullCount } = chunk.statistics ?? {};
  const isOrdered =
    type !== 'uuid' && footer.columnOrders?.[leaf.index]?.typeDefined && isStoredAsSpecified(leaf.element, type);
  if (!min || !max || !isOrdered) return { valueCount: chunk.valueCount, nullCount };
  const [lower, upper] = [min, max].map((bytes) => decodePlain(type, chunk.physical, bytes));
  const isDamaged = isMangledText(lower) || isMangledText(upper);
  return { valueCount: chunk.valueCount, nullCount, ...(isDamaged ? {} : { lower, upper }) };
}

interface FetchedGroup {
  file: Uint8Array;
  uncompressedBytes: number;
  /** Of one leaf on average, nulls included. */
  valuesPerRow: number;
  leafCount: number;
}

async function fetchGroup(
  open: OpenFile,
  { columns, rowCount }: RowGroup,
  { elements, leaves }: Projection,
): Promise<FetchedGroup> {
  const { version, createdBy } = open.footer;
  const stored = leaves.map(({ index }) => columns[index]!.meta);
  const ranges = stored.map((meta) => ({ start: chunkStart(meta), end: chunkStart(meta) + meta.compressedBytes }));
  const pieces = await getRanges(open, ranges);
  let end = MAGIC.length;
  const chunks = stored.map((meta, leaf): ColumnMeta => {
    const moved = movedChunk(meta, (end += meta.compressedBytes) - meta.compressedBytes);
    return { ...moved, physical: leaves[leaf]!.element.physical!, statistics: undefined, bloomOffset: undefined };
  });
  const uncompressedBytes = chunks.reduce((sum, chunk) => sum + chunk.uncompressedBytes, 0);
  const group = { columns: chunks.map((meta) => ({ fileOffset: 0, meta })), rowCount, uncompressedBytes };
  // Within one required struct, which changes no page. Arrow takes quadratic time over a batch's top-level columns.
  const [root, ...fields] = elements;
  const schema = [{ name: 'file', childCount: 1 }, { ...root!, repetition: Repetition.required }, ...fields];
  const footer = encodeFooter({ version, createdBy, schema, rowCount, rowGroups: [group] });
  const valuesPerRow = chunks.reduce((sum, chunk) => sum + chunk.valueCount, 0) / chunks.length / rowCount;
  return {
    file: Buffer.concat([MAGIC, ...pieces, ...footer]),
    uncompressedBytes,
    valuesPerRow,
    leafCount: chunks.length,
  };
}

/** Nulls take no room in a file, and as much as values once they are decoded. */
const rowsWithin = (bytes: number, cellsPerRow: number) => Math.ceil(bytes / (CELL_BYTES * Math.max(1, cellsPerRow)));

/** A group is decoded in windows, because it may be a hundred times larger decoded than stored. */
function* decodeBatches(group: FetchedGroup, { rowCount }: RowGroup, width: number): Generator<arrow.Data> {
  const { file, uncompressedBytes, valuesPerRow, leafCount } = group;
  const windowBytes = Math.min(
    MAX_WINDOW_BYTES,
    Math.max(MIN_WINDOW_BYTES, 2 * file.length, leafCount * LEAF_WINDOW_BYTES),
  );
  const batchBytes = Math.max(BATCH_BYTES, leafCount * LEAF_BATCH_BYTES);
  let rowBytes = Math.max(1, uncompressedBytes / rowCount);
  for (let offset = 0; offset < rowCount;) {
    // Dictionaries hide how large rows are, so the first window is short and measures them.
    const limit = Math.min(
      Math.ceil(windowBytes / rowBytes),
      offset === 0 ? FIRST_WINDOW_ROWS : Infinity,
      rowsWithin(MAX_WINDOW_BYTES, valuesPerRow * leafCount),
    );
    const batchSize = Math.min(
      MAX_BATCH_ROWS,
      Math.ceil(batchBytes / rowBytes),
      rowsWithin(MIN_WINDOW_BYTES, valuesPerRow * width),
    );
    const stream = parquetWasm().readParquet(file, { offset, limit, batchSize }).intoIPCStream();
    const windowStart = offset;
    for (const batch of arrow.RecordBatchReader.from(stream)) {
      offset += batch.numRows;
      if (batch.numRows > 0) yield batch.data.children[0]!;
    }
    if (offset === windowStart) throw new Error('it holds fewer rows than its footer says');
    rowBytes = Math.max(1, stream.length / (offset - windowStart));
  }
}

function* emptyBatches(rowCount: number, width: number): Generator<arrow.Data> {
  const batchSize = Math.min(MAX_BATCH_ROWS, rowsWithin(MIN_WINDOW_BYTES, width));
  for (let left = rowCount; left > 0; left -= batchSize) {
    const length = Math.min(left, batchSize);
    yield arrow.makeData({ type: new arrow.Struct([]), length, nullCount: 0, children: [] });
  }
}
