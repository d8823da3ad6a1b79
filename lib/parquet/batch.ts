// Whole rows, as a column for each leaf of a file's schema. A column that came from a file is decoded only on demand.
import { joinColumns, type LeafColumn, splitColumn, takeRows, weightOf } from './columns.ts';
import { StoredChunk } from './stored-chunk.ts';

export type BatchColumn = LeafColumn | StoredChunk;

export interface ColumnBatch<Column extends BatchColumn = BatchColumn> {
  rowCount: number;
  columns: Column[];
}

export type DecodedBatch = ColumnBatch<LeafColumn>;

/** Some rows of a batch, in any order. */
export interface Selection {
  batch: DecodedBatch;
  /** All, if missing. */
  rows?: Uint32Array;
}

/** What it takes to hold a column of a batch, however few its rows. */
export const COLUMN_BYTES = 500;

export function decodedColumn(column: BatchColumn): LeafColumn {
  return column instanceof StoredChunk ? column.decode() : column;
}

export function decodedBatch({ rowCount, columns }: ColumnBatch): DecodedBatch {
  return { rowCount, columns: columns.map(decodedColumn) };
}

/** About what it takes in a file before compression, and in memory. */
export function batchWeight({ columns }: ColumnBatch): number {
  return columns.reduce((sum, column) => sum + (column instanceof StoredChunk ? column.weight : weightOf(column)), 0);
}

export function splitBatch({ rowCount, columns }: ColumnBatch, rows: number): [DecodedBatch, DecodedBatch] {
  const halves = columns.map((column) => splitColumn(decodedColumn(column), rows));
  const first = Math.min(rows, rowCount);
  return [
    { rowCount: first, columns: halves.map(([half]) => half) },
    { rowCount: rowCount - first, columns: halves.map(([, half]) => half) },
  ];
}

/** The given rows, in the given order. */
export function takeFromBatch({ columns }: ColumnBatch, rows: Uint32Array): DecodedBatch {
  return { rowCount: rows.length, columns: columns.map((column) => takeRows(decodedColumn(column), rows)) };
}

/** There must be one at least. */
export function joinBatches(batches: readonly DecodedBatch[]): DecodedBatch {
  return {
    rowCount: batches.reduce((sum, { rowCount }) => sum + rowCount, 0),
    columns: batches[0]!.columns.map((_, leaf) => joinColumns(batches.map(({ columns }) => columns[leaf]!))),
  };
}
