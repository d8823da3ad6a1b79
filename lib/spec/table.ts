// Questions about table metadata.
import { StopError } from '../errors.ts';
import type { PartitionSpec, Snapshot, SnapshotRef, TableLayout, TableMetadata } from './metadata.ts';
import type { Schema } from './schema.ts';

export const PAGE_ROW_LIMIT = 'write.parquet.page-row-limit';

export function currentSchema(metadata: TableMetadata): Schema {
  const id = metadata['current-schema-id'];
  const schema = metadata.schemas.find((candidate) => candidate['schema-id'] === id);
  if (!schema) throw new Error(`The table at ${metadata.location} has no schema ${id}`);
  return schema;
}

export function specOf(metadata: TableMetadata, specId: number): PartitionSpec {
  const spec = metadata['partition-specs'].find((candidate) => candidate['spec-id'] === specId);
  if (!spec) throw new Error(`The table at ${metadata.location} has no partition spec ${specId}`);
  return spec;
}

export function layoutOf(metadata: TableMetadata): TableLayout {
  const sortOrder = metadata['sort-orders'].find((order) => order['order-id'] === metadata['default-sort-order-id']);
  return {
    location: metadata.location,
    schema: currentSchema(metadata),
    spec: specOf(metadata, metadata['default-spec-id']),
    sortOrder: sortOrder ?? { 'order-id': 0, fields: [] },
    // Only these bear on writing files. The rest, cursors among them, can be large.
    properties: Object.fromEntries(Object.entries(metadata.properties).filter(([key]) => key.startsWith('write.'))),
  };
}

export function refOf(metadata: TableMetadata, name: string): SnapshotRef | undefined {
  return Object.hasOwn(metadata.refs, name) ? metadata.refs[name] : undefined;
}

export function snapshotById(metadata: TableMetadata, id: bigint): Snapshot | undefined {
  return metadata.snapshots.findLast((snapshot) => snapshot['snapshot-id'] === id);
}

/** The snapshot that a branch or a tag points to. */
export function branchHead(metadata: TableMetadata, branch: string): Snapshot | undefined {
  const ref = refOf(metadata, branch);
  if (!ref) return undefined;
  const head = snapshotById(metadata, ref['snapshot-id']);
  if (!head) throw new Error(`The table at ${metadata.location} lacks the snapshot that "${branch}" points to`);
  return head;
}

/** The snapshot itself, then its parent, and so on as far as they have not expired. */
export function ancestorsOf(metadata: TableMetadata, snapshot: Snapshot | undefined): Snapshot[] {
  const unseen = new Map<bigint | undefined, Snapshot>(metadata.snapshots.map((each) => [each['snapshot-id'], each]));
  const ancestors: Snapshot[] = [];
  for (let next = snapshot; next; next = unseen.get(next['parent-snapshot-id'])) {
    ancestors.push(next);
    unseen.delete(next['snapshot-id']);
  }
  return ancestors;
}

/** Without a final slash. */
export function metadataFolder(metadata: TableMetadata): string {
  const folder = metadata.properties['write.metadata.path'] ?? `${metadata.location.replace(/\/+$/, '')}/metadata`;
  return folder.replace(/\/+$/, '');
}

/** A whole-number table property. Anyone may set these, so one that makes no sense counts as unset. */
export function integerProperty(metadata: TableMetadata, key: string, fallback: number): number {
  const text = metadata.properties[key]?.trim();
  return text !== undefined && /^\d+$/.test(text) ? Number(text) : fallback;
}

export function booleanProperty(metadata: TableMetadata, key: string, fallback: boolean): boolean {
  const text = metadata.properties[key];
  return text === undefined ? fallback : text.toLowerCase() === 'true';
}

export function assertWritable(name: string, metadata: TableMetadata): void {
  const version = metadata['format-version'];
  const move = `Deploy the pipeline with another table, and move the rows that wait with "calve recover PIPELINE --table ${name} --to TABLE"`;
  if (version !== 2 && version !== 3) {
    const remedy = version < 2 ? "Set its 'format-version' property to 2" : move;
    const fault = `Table ${name} has Iceberg format version ${version}, and calve writes versions 2 and 3.`;
    throw new StopError('unsupported-format', `${fault} ${remedy}.`);
  }
  if (version === 3 && metadata.properties['encryption.key-id']) {
    throw new StopError(
      'unsupported-format',
      `Table ${name} is encrypted, and calve writes only plain files. ${move}.`,
    );
  }
}
