import { messageOf } from '../errors.ts';
import { containerRecords } from './avro-container.ts';
import { partitionKey, typeByFieldId, withFixedAsBytes } from './avro-schemas.ts';
import type { ColumnMetrics, DataFile, ManifestEntry, ManifestFile } from './data-file.ts';
import { CONTENTS, type DataFileRecord, type EntryRecord, STATUSES } from './manifest-record.ts';
import type { PartitionField, TableMetadata } from './metadata.ts';
import { partitionTypeOf, promoted } from './partition.ts';
import type { Primitive } from './schema.ts';
import { specOf } from './table.ts';
import { decodeText } from './text.ts';
import { decimalOf, fixedLengthOf } from './types.ts';
import { unscaledFromBytes } from './values.ts';

const UUID_BYTES = 16;

function named<T>(names: readonly T[], code: number, what: string): T {
  const name = names[code];
  if (name === undefined) throw new Error(`an entry has the unknown ${what} ${code}`);
  return name;
}

function columnsOf(record: DataFileRecord): ColumnMetrics[] {
  const columns = new Map<number, ColumnMetrics>();
  const column = (fieldId: number): ColumnMetrics => {
    let found = columns.get(fieldId);
    if (!found) columns.set(fieldId, (found = { fieldId }));
    return found;
  };
  for (const { key, value } of record.column_sizes ?? []) column(key).sizeBytes = value;
  for (const { key, value } of record.value_counts ?? []) column(key).valueCount = value;
  for (const { key, value } of record.null_value_counts ?? []) column(key).nullCount = value;
  for (const { key, value } of record.nan_value_counts ?? []) column(key).nanCount = value;
  for (const { key, value } of record.lower_bounds ?? []) column(key).lowerBound = value;
  for (const { key, value } of record.upper_bounds ?? []) column(key).upperBound = value;
  return [...columns.values()];
}

function fileOf(record: DataFileRecord, specId: number, partition: DataFile['partition']): DataFile {
  const file: DataFile = {
    content: named(CONTENTS, record.content ?? 0, 'content'),
    path: record.file_path,
    format: record.file_format.toUpperCase(),
    specId,
    partition,
    recordCount: record.record_count,
    sizeBytes: record.file_size_in_bytes,
    columns: columnsOf(record),
  };
  if (record.split_offsets) file.splitOffsets = record.split_offsets;
  if (record.equality_ids) file.equalityIds = record.equality_ids;
  if (record.sort_order_id != null) file.sortOrderId = record.sort_order_id;
  if (record.referenced_data_file) file.referencedDataFile = record.referenced_data_file;
  if (record.content_offset != null)
    file.vector = { offset: record.content_offset, sizeBytes: record.content_size_in_bytes! };
  if (record.key_metadata) file.keyMetadata = record.key_metadata;
  return file;
}

function partitionReader(metadata: TableMetadata, field: PartitionField): (record: DataFileRecord) => Primitive | null {
  const key = partitionKey(field['field-id']);
  const type = partitionTypeOf(metadata, field);
  const isDecimal = type !== undefined && decimalOf(type) !== undefined;
  return ({ partition }) => {
    const value = partition[key];
    // Reading it as null would move the file to another partition when its manifest is next merged.
    if (value === undefined && field.transform !== 'void') throw new Error(`it lacks partition field ${field.name}`);
    if (isDecimal && value instanceof Uint8Array) return unscaledFromBytes(value);
    if (type === 'string' && Buffer.isBuffer(value)) return decodeText(value);
    if (type === 'uuid' && Buffer.isBuffer(value) && value.length > UUID_BYTES) {
      return Buffer.from(value.toString().replaceAll('-', ''), 'hex');
    }
    return promoted(type, value ?? null);
  };
}

/** Only decoding tells whether a manifest has Java's lengths before its fixed partition values. */
function entryTypeOf(bytes: Uint8Array, metadata: TableMetadata, fields: PartitionField[]): typeof typeByFieldId {
  const fixedFields = fields.flatMap((field) => {
    const length = fixedLengthOf(partitionTypeOf(metadata, field) ?? 'binary');
    return length === undefined ? [] : { key: partitionKey(field['field-id']), length };
  });
  if (fixedFields.length === 0) return typeByFieldId;
  const asJavaWrites = (schemaText: string) => typeByFieldId(withFixedAsBytes(schemaText));
  try {
    for (const { data_file: file } of containerRecords<EntryRecord>(bytes, asJavaWrites)) {
      for (const { key, length } of fixedFields) {
        const value = file.partition[key];
        if (value instanceof Uint8Array && value.length !== length) return typeByFieldId;
      }
    }
    return asJavaWrites;
  } catch {
    return typeByFieldId;
  }
}

function unreadable(path: string, error: unknown): Error {
  return new Error(`Could not read the manifest ${path}: ${messageOf(error)}`, { cause: error });
}

/** Decodes lazily, since a manifest's entries take far more memory than its bytes. */
export function* manifestEntries(
  bytes: Uint8Array,
  metadata: TableMetadata,
  manifest: ManifestFile,
): Generator<ManifestEntry> {
  try {
    const { fields } = specOf(metadata, manifest.specId);
    const readers = fields.map((field) => partitionReader(metadata, field));
    // Avro has no end mark, so a file cut between two blocks looks whole.
    let unread = manifest.files.added + manifest.files.existing + manifest.files.deleted;
    let nextRowId = manifest.firstRowId;
    for (const record of containerRecords<EntryRecord>(bytes, entryTypeOf(bytes, metadata, fields))) {
      const status = named(STATUSES, record.status, 'status');
      const sequenceNumber = record.sequence_number ?? manifest.sequenceNumber;
      const partition = readers.map((read) => read(record.data_file));
      unread--;
      let firstRowId = manifest.firstRowId === undefined ? undefined : (record.data_file.first_row_id ?? undefined);
      if (nextRowId !== undefined && firstRowId === undefined && status !== 'deleted') {
        firstRowId = nextRowId;
        nextRowId += record.data_file.record_count;
      }
      yield {
        status,
        snapshotId: record.snapshot_id ?? manifest.addedSnapshotId,
        sequenceNumber,
        // Early version 2 writers did not record it.
        fileSequenceNumber:
          record.file_sequence_number ?? (status === 'added' ? manifest.sequenceNumber : sequenceNumber),
        firstRowId,
        file: fileOf(record.data_file, manifest.specId, partition),
      };
    }
    if (unread > 0) throw new Error(`it has ${unread} entries fewer than the manifest list says`);
  } catch (error) {
    throw unreadable(manifest.path, error);
  }
}

/** For version 1 manifest lists, which may leave the counts out. */
export function countEntries(bytes: Uint8Array, path: string): Pick<ManifestFile, 'files' | 'rows'> {
  const files = { added: 0, existing: 0, deleted: 0 };
  const rows = { ...files };
  try {
    for (const record of containerRecords<EntryRecord>(bytes, typeByFieldId)) {
      const status = named(STATUSES, record.status, 'status');
      files[status]++;
      rows[status] += record.data_file.record_count;
    }
  } catch (error) {
    throw unreadable(path, error);
  }
  return { files, rows };
}
