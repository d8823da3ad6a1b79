import type { Primitive } from './schema.ts';

export interface ColumnMetrics {
  fieldId: number;
  sizeBytes?: number;
  valueCount?: number;
  nullCount?: number;
  nanCount?: number;
  /** In the spec's single-value binary form. */
  lowerBound?: Uint8Array;
  upperBound?: Uint8Array;
}

/** A data or delete file, as a manifest describes it. */
export interface DataFile {
  content: 'data' | 'position-deletes' | 'equality-deletes';
  path: string;
  /** Upper case, as in `PARQUET`. */
  format: string;
  specId: number;
  /** One value per field of the spec. A `day` is a number of days. */
  partition: (Primitive | null)[];
  recordCount: number;
  sizeBytes: number;
  columns: ColumnMetrics[];
  splitOffsets?: number[];
  equalityIds?: number[];
  sortOrderId?: number;
  referencedDataFile?: string;
  /** Where a deletion vector lies in its Puffin file, which may hold others. */
  vector?: { offset: number; sizeBytes: number };
  /** Another writer's, kept when its manifest is rewritten. */
  keyMetadata?: Uint8Array;
}

/** Tells apart the files of a snapshot. */
export function fileKey({ path, vector }: DataFile): string {
  return vector ? `${path}#${vector.offset}` : path;
}

/** A manifest's entry, with the inherited values filled in. */
export interface ManifestEntry {
  status: 'existing' | 'added' | 'deleted';
  snapshotId: bigint;
  sequenceNumber: number;
  fileSequenceNumber: number;
  /** A data file has one once it is in a snapshot of version 3. */
  firstRowId?: number;
  file: DataFile;
}

/** The values of one partition field, over a whole manifest. */
export interface PartitionSummary {
  containsNull: boolean;
  containsNan?: boolean;
  /** In the spec's single-value binary form. Absent if every value is null or NaN. */
  lowerBound?: Uint8Array;
  upperBound?: Uint8Array;
}

/** A manifest, as a manifest list describes it. */
export interface ManifestFile {
  path: string;
  sizeBytes: number;
  specId: number;
  content: 'data' | 'deletes';
  sequenceNumber: number;
  minSequenceNumber: number;
  addedSnapshotId: bigint;
  /** Counts by the status of the entries. */
  files: Record<ManifestEntry['status'], number>;
  rows: Record<ManifestEntry['status'], number>;
  /** One per field of the spec. */
  partitions?: PartitionSummary[];
  /** Where the row ids begin of those of its data files that state none. */
  firstRowId?: number;
  keyMetadata?: Uint8Array;
}
