// Table metadata, in the shape of the spec's JSON. Snapshot ids use all 64 bits, so they are bigints.
import type { Schema } from './schema.ts';

export interface PartitionField {
  'source-id': number;
  'field-id': number;
  name: string;
  transform: string;
}

export interface PartitionSpec {
  'spec-id': number;
  fields: PartitionField[];
}

export interface SortField {
  'source-id': number;
  transform: string;
  direction: 'asc' | 'desc';
  'null-order': 'nulls-first' | 'nulls-last';
}

export interface SortOrder {
  'order-id': number;
  fields: SortField[];
}

export interface Snapshot {
  'snapshot-id': bigint;
  'parent-snapshot-id'?: bigint;
  'sequence-number': number;
  'timestamp-ms': number;
  'manifest-list': string;
  summary: Record<string, string>;
  'schema-id'?: number;
  /** From version 3 on: the row ids that it gave out. */
  'first-row-id'?: number;
  'added-rows'?: number;
}

export interface SnapshotRef {
  'snapshot-id': bigint;
  type: 'branch' | 'tag';
  'min-snapshots-to-keep'?: number;
  /** Bigints beyond 2^53: Java says "for ever" with the greatest long. */
  'max-snapshot-age-ms'?: number | bigint;
  'max-ref-age-ms'?: number | bigint;
}

export interface StatisticsFile {
  'snapshot-id': bigint;
  'statistics-path': string;
}

/** Normalised when parsed: optional lists are present, and `current-snapshot-id` is also `refs.main`. */
export interface TableMetadata {
  'format-version': number;
  'table-uuid': string;
  location: string;
  'last-sequence-number': number;
  /** From version 3 on. */
  'next-row-id'?: number;
  'last-updated-ms': number;
  'last-column-id': number;
  'current-schema-id': number;
  schemas: Schema[];
  'default-spec-id': number;
  'partition-specs': PartitionSpec[];
  'last-partition-id': number;
  'default-sort-order-id': number;
  'sort-orders': SortOrder[];
  properties: Record<string, string>;
  'current-snapshot-id'?: bigint;
  refs: Record<string, SnapshotRef>;
  snapshots: Snapshot[];
  'snapshot-log': { 'snapshot-id': bigint; 'timestamp-ms': number }[];
  'metadata-log': { 'metadata-file': string; 'timestamp-ms': number }[];
  statistics: StatisticsFile[];
  'partition-statistics': StatisticsFile[];
}

/** All that a writer of data files must know of a table. Plain JSON, and small. */
export interface TableLayout {
  location: string;
  schema: Schema;
  spec: PartitionSpec;
  sortOrder: SortOrder;
  properties: Record<string, string>;
}

export interface NewTable {
  schema: Schema;
  spec: PartitionSpec;
  sortOrder: SortOrder;
  properties: Record<string, string>;
}
