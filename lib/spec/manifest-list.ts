import { messageOf } from '../errors.ts';
import { containerRecords, ContainerWriter } from './avro-container.ts';
import { manifestListSchema, typeByFieldId } from './avro-schemas.ts';
import type { ManifestFile } from './data-file.ts';
import type { Snapshot } from './metadata.ts';
import { asBuffer } from './values.ts';

interface SummaryRecord {
  contains_null: boolean;
  contains_nan?: boolean | null;
  lower_bound: Buffer | null;
  upper_bound: Buffer | null;
}

/** Version 1 lacks the optional parts. */
interface ManifestRecord {
  manifest_path: string;
  manifest_length: number;
  partition_spec_id: number;
  content?: number;
  sequence_number?: number;
  min_sequence_number?: number;
  added_snapshot_id?: bigint | null;
  added_files_count?: number | null;
  existing_files_count?: number | null;
  deleted_files_count?: number | null;
  added_rows_count?: number | null;
  existing_rows_count?: number | null;
  deleted_rows_count?: number | null;
  partitions?: SummaryRecord[] | null;
  key_metadata?: Buffer | null;
  first_row_id?: number | null;
}

export type ListedManifest = Omit<ManifestFile, 'files' | 'rows'> & Partial<Pick<ManifestFile, 'files' | 'rows'>>;

const bufferOrNull = (bytes: Uint8Array | undefined): Buffer | null => (bytes ? asBuffer(bytes) : null);

export function encodeManifestList(
  snapshot: Pick<Snapshot, 'snapshot-id' | 'parent-snapshot-id' | 'sequence-number' | 'first-row-id'>,
  manifests: readonly ManifestFile[],
): Buffer {
  const firstRowId = snapshot['first-row-id'];
  const version = firstRowId === undefined ? 2 : 3;
  const schemaText = manifestListSchema(version);
  const writer = new ContainerWriter(typeByFieldId(schemaText), schemaText, {
    'snapshot-id': String(snapshot['snapshot-id']),
    'parent-snapshot-id': String(snapshot['parent-snapshot-id'] ?? null),
    'sequence-number': String(snapshot['sequence-number']),
    'format-version': String(version),
    ...(version === 3 && { 'first-row-id': String(firstRowId) }),
  });
  for (const manifest of manifests) {
    const partitions = manifest.partitions?.map((summary) => ({
      contains_null: summary.containsNull,
      contains_nan: summary.containsNan ?? null,
      lower_bound: bufferOrNull(summary.lowerBound),
      upper_bound: bufferOrNull(summary.upperBound),
    }));
    writer.add({
      manifest_path: manifest.path,
      manifest_length: manifest.sizeBytes,
      partition_spec_id: manifest.specId,
      content: manifest.content === 'data' ? 0 : 1,
      sequence_number: manifest.sequenceNumber,
      min_sequence_number: manifest.minSequenceNumber,
      added_snapshot_id: manifest.addedSnapshotId,
      added_files_count: manifest.files.added,
      existing_files_count: manifest.files.existing,
      deleted_files_count: manifest.files.deleted,
      added_rows_count: manifest.rows.added,
      existing_rows_count: manifest.rows.existing,
      deleted_rows_count: manifest.rows.deleted,
      partitions: partitions ?? null,
      key_metadata: bufferOrNull(manifest.keyMetadata),
      first_row_id: manifest.firstRowId ?? null,
    } satisfies Required<ManifestRecord>);
  }
  return writer.finish();
}

type Count = number | null | undefined;

function countsOf(added: Count, existing: Count, deleted: Count): ManifestFile['files'] | undefined {
  return added == null || existing == null || deleted == null ? undefined : { added, existing, deleted };
}

export function decodeManifestList(bytes: Uint8Array, snapshot: Snapshot): ListedManifest[] {
  try {
    return Array.from(containerRecords<ManifestRecord>(bytes, typeByFieldId), (record) => ({
      path: record.manifest_path,
      sizeBytes: record.manifest_length,
      specId: record.partition_spec_id,
      content: record.content ? 'deletes' : 'data',
      sequenceNumber: record.sequence_number ?? 0,
      minSequenceNumber: record.min_sequence_number ?? 0,
      addedSnapshotId: record.added_snapshot_id ?? snapshot['snapshot-id'],
      files: countsOf(record.added_files_count, record.existing_files_count, record.deleted_files_count),
      rows: countsOf(record.added_rows_count, record.existing_rows_count, record.deleted_rows_count),
      partitions: record.partitions?.map((summary) => ({
        containsNull: summary.contains_null,
        containsNan: summary.contains_nan ?? undefined,
        lowerBound: summary.lower_bound ?? undefined,
        upperBound: summary.upper_bound ?? undefined,
      })),
      keyMetadata: record.key_metadata ?? undefined,
      firstRowId: record.first_row_id ?? undefined,
    }));
  } catch (error) {
    const reason = messageOf(error);
    throw new Error(`Could not read the manifest list ${snapshot['manifest-list']}: ${reason}`, { cause: error });
  }
}
