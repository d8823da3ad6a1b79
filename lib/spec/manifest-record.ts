// A manifest entry as Avro holds it, shared by the reader and the writer. Version 1 lacks the optional parts.
import type { Primitive } from './schema.ts';

/** In the order of their codes. */
export const STATUSES = ['existing', 'added', 'deleted'] as const;
export const CONTENTS = ['data', 'position-deletes', 'equality-deletes'] as const;

export type ByColumn<T> = { key: number; value: T }[] | null;

export interface DataFileRecord {
  content?: number;
  file_path: string;
  file_format: string;
  partition: Record<string, Primitive | null>;
  record_count: number;
  file_size_in_bytes: number;
  column_sizes?: ByColumn<number>;
  value_counts?: ByColumn<number>;
  null_value_counts?: ByColumn<number>;
  nan_value_counts?: ByColumn<number>;
  lower_bounds?: ByColumn<Buffer>;
  upper_bounds?: ByColumn<Buffer>;
  key_metadata?: Buffer | null;
  split_offsets?: number[] | null;
  equality_ids?: number[] | null;
  sort_order_id?: number | null;
  referenced_data_file?: string | null;
  first_row_id?: number | null;
  content_offset?: number | null;
  content_size_in_bytes?: number | null;
}

export interface EntryRecord {
  status: number;
  snapshot_id: bigint | null;
  sequence_number?: number | null;
  file_sequence_number?: number | null;
  data_file: DataFileRecord;
}
