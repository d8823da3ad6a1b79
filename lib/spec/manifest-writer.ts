import { ContainerWriter } from './avro-container.ts';
import { manifestSchema, partitionKey, typeByFieldId } from './avro-schemas.ts';
import type { ColumnMetrics, DataFile, ManifestEntry, ManifestFile } from './data-file.ts';
import { stringifyJson } from './json.ts';
import { type ByColumn, CONTENTS, type DataFileRecord, type EntryRecord, STATUSES } from './manifest-record.ts';
import type { TableMetadata } from './metadata.ts';
import { PartitionRange, partitionTypeOf, promoted, schemaForSpec } from './partition.ts';
import type { PrimitiveType } from './schema.ts';
import { specOf } from './table.ts';
import { encodeText, validText } from './text.ts';
import { decimalOf, decimalSizeBytes } from './types.ts';
import { asBuffer, unscaledToBytes } from './values.ts';

/** What all the entries of one manifest share, and the snapshot that adds it. */
export type ManifestKind = Pick<ManifestFile, 'content' | 'specId' | 'addedSnapshotId' | 'sequenceNumber'>;

interface PartitionColumn {
  id: number;
  name: string;
  type: PrimitiveType;
  decimalBytes: number | undefined;
  range: PartitionRange;
}

function byColumn<T>(file: DataFile, pick: (column: ColumnMetrics) => T | undefined): ByColumn<T> {
  const pairs = [];
  for (const column of file.columns) {
    const value = pick(column);
    if (value !== undefined) pairs.push({ key: column.fieldId, value });
  }
  return pairs.length > 0 ? pairs : null;
}

function recordOf(
  { file, firstRowId }: ManifestEntry,
  partition: DataFileRecord['partition'],
): Required<DataFileRecord> {
  return {
    content: CONTENTS.indexOf(file.content),
    file_path: file.path,
    file_format: file.format,
    partition,
    record_count: file.recordCount,
    file_size_in_bytes: file.sizeBytes,
    column_sizes: byColumn(file, (column) => column.sizeBytes),
    value_counts: byColumn(file, (column) => column.valueCount),
    null_value_counts: byColumn(file, (column) => column.nullCount),
    nan_value_counts: byColumn(file, (column) => column.nanCount),
    lower_bounds: byColumn(file, (column) => column.lowerBound && asBuffer(column.lowerBound)),
    upper_bounds: byColumn(file, (column) => column.upperBound && asBuffer(column.upperBound)),
    key_metadata: file.keyMetadata ? asBuffer(file.keyMetadata) : null,
    split_offsets: file.splitOffsets ?? null,
    equality_ids: file.equalityIds ?? null,
    sort_order_id: file.sortOrderId ?? null,
    referenced_data_file: file.referencedDataFile ?? null,
    first_row_id: firstRowId ?? null,
    content_offset: file.vector?.offset ?? null,
    content_size_in_bytes: file.vector?.sizeBytes ?? null,
  };
}

/** Encodes and compresses entries as they come, so memory follows the manifest's size and not its entries'. */
export class ManifestWriter {
  /** The rows of its data files that have no ids yet. */
  unnumberedRows = 0;
  readonly #kind: ManifestKind;
  readonly #columns: PartitionColumn[];
  readonly #container: ContainerWriter;
  readonly #files = { added: 0, existing: 0, deleted: 0 };
  readonly #rows = { added: 0, existing: 0, deleted: 0 };
  #minSequenceNumber: number;

  constructor(metadata: TableMetadata, kind: ManifestKind) {
    const spec = specOf(metadata, kind.specId);
    const schema = schemaForSpec(metadata, spec);
    this.#kind = kind;
    this.#minSequenceNumber = kind.sequenceNumber;
    this.#columns = spec.fields.map((field) => {
      const type = partitionTypeOf(metadata, field);
      if (!type) throw new Error(`Cannot tell the type of partition field ${field.name} (${field.transform})`);
      const decimal = decimalOf(type);
      const decimalBytes = decimal && decimalSizeBytes(decimal.precision);
      return { id: field['field-id'], name: field.name, type, decimalBytes, range: new PartitionRange(type) };
    });
    const schemaText = manifestSchema(metadata['format-version'], this.#columns);
    this.#container = new ContainerWriter(typeByFieldId(schemaText), schemaText, {
      schema: stringifyJson(schema),
      'schema-id': String(schema['schema-id']),
      'partition-spec': JSON.stringify(spec.fields),
      'partition-spec-id': String(kind.specId),
      'format-version': String(metadata['format-version']),
      content: kind.content,
    });
  }

  get sizeBytes(): number {
    return this.#container.sizeBytes;
  }

  add(entry: ManifestEntry): void {
    const { status, snapshotId, sequenceNumber, fileSequenceNumber, file } = entry;
    const inherits = (number: number): boolean => status === 'added' && number === this.#kind.sequenceNumber;
    try {
      this.#container.add({
        status: STATUSES.indexOf(status),
        snapshot_id: snapshotId,
        sequence_number: inherits(sequenceNumber) ? null : sequenceNumber,
        file_sequence_number: inherits(fileSequenceNumber) ? null : fileSequenceNumber,
        data_file: recordOf(entry, this.#partitionOf(file)),
      } satisfies EntryRecord);
    } catch {
      // avsc's message would quote the value, which comes from a record.
      throw new Error(`The partition values or counts of ${file.path} do not fit partition spec ${file.specId}`);
    }
    if (file.content === 'data' && entry.firstRowId === undefined) this.unnumberedRows += file.recordCount;
    this.#files[status]++;
    this.#rows[status] += file.recordCount;
    if (status !== 'deleted') this.#minSequenceNumber = Math.min(this.#minSequenceNumber, sequenceNumber);
  }

  finish(path: string): { bytes: Buffer; manifest: ManifestFile } {
    const bytes = this.#container.finish();
    const manifest = {
      ...this.#kind,
      path,
      sizeBytes: bytes.length,
      minSequenceNumber: this.#minSequenceNumber,
      files: this.#files,
      rows: this.#rows,
      partitions: this.#columns.map((column) => column.range.summary()),
    };
    return { bytes, manifest };
  }

  #partitionOf(file: DataFile): DataFileRecord['partition'] {
    if (file.partition.length !== this.#columns.length) throw new RangeError('Wrong number of partition values');
    const record: DataFileRecord['partition'] = {};
    for (const [index, { id, type, decimalBytes, range }] of this.#columns.entries()) {
      let value = promoted(type, file.partition[index] ?? null);
      // Java refuses a bound that is not valid UTF-8.
      range.add(typeof value === 'string' ? validText(value) : value);
      if (value instanceof Uint8Array) value = asBuffer(value);
      else if (type === 'string' && value !== null) value = encodeText(value as string);
      else if (decimalBytes && typeof value === 'bigint') value = unscaledToBytes(value, decimalBytes);
      record[partitionKey(id)] = value;
    }
    return record;
  }
}
