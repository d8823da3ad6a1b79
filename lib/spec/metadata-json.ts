// Table metadata to and from its JSON. Fields that we do not know pass through.
import { stringifyJson } from './json.ts';
import type { PartitionField, Snapshot, TableMetadata } from './metadata.ts';
import type { Schema } from './schema.ts';

export const FIRST_PARTITION_FIELD_ID = 1000;

/** As parsed: any part may be missing, small ids are numbers, and version 1 has other spellings. */
type RawMetadata = Partial<TableMetadata> & { schema?: Schema; 'partition-spec'?: PartitionField[] };

/** Absent, null and -1 all mean no snapshot. */
function optionalId(id: bigint | number | null | undefined): bigint | undefined {
  return id == null || Number(id) === -1 ? undefined : BigInt(id);
}

function withExactId<T extends { 'snapshot-id': bigint }>(item: T): T {
  return { ...item, 'snapshot-id': BigInt(item['snapshot-id']) };
}

function snapshotOf(raw: Snapshot): Snapshot {
  return {
    ...withExactId(raw),
    'parent-snapshot-id': optionalId(raw['parent-snapshot-id']),
    'sequence-number': raw['sequence-number'] ?? 0,
    summary: raw.summary ?? {},
  };
}

function present<T>(value: T | null | undefined, name: string): T {
  if (value == null) throw new Error(`the table metadata lacks "${name}"`);
  return value;
}

/** Takes what `parseJson` returns. */
export function normaliseMetadata(json: unknown): TableMetadata {
  if (typeof json !== 'object' || json === null) throw new Error('the table metadata is missing');
  const raw: RawMetadata = json;
  const version = present(raw['format-version'], 'format-version');
  const orInVersion1 = <K extends keyof TableMetadata>(key: K, fallback: TableMetadata[K] | undefined) =>
    present((raw as Partial<TableMetadata>)[key] ?? (version === 1 ? fallback : undefined), key);

  const onlySchema = raw.schema && { ...raw.schema, 'schema-id': raw.schema['schema-id'] ?? 0 };
  const specs = orInVersion1('partition-specs', [{ 'spec-id': 0, fields: raw['partition-spec'] ?? [] }]).map(
    (spec) => ({
      ...spec,
      fields: spec.fields.map((field, at) => ({
        ...field,
        'field-id': field['field-id'] ?? FIRST_PARTITION_FIELD_ID + at,
      })),
    }),
  );
  const partitionIds = specs.flatMap((spec) => spec.fields.map((field) => field['field-id']));
  const refs = Object.fromEntries(Object.entries(raw.refs ?? {}).map(([name, ref]) => [name, withExactId(ref)]));
  const currentId = optionalId(raw['current-snapshot-id']) ?? refs.main?.['snapshot-id'];
  if (currentId !== undefined) refs.main ??= { 'snapshot-id': currentId, type: 'branch' };

  return {
    ...raw,
    'format-version': version,
    'table-uuid': orInVersion1('table-uuid', ''),
    location: present(raw.location, 'location'),
    'last-sequence-number': orInVersion1('last-sequence-number', 0),
    'last-updated-ms': present(raw['last-updated-ms'], 'last-updated-ms'),
    'last-column-id': present(raw['last-column-id'], 'last-column-id'),
    'current-schema-id': orInVersion1('current-schema-id', onlySchema?.['schema-id']),
    schemas: orInVersion1('schemas', onlySchema && [onlySchema]),
    'default-spec-id': orInVersion1('default-spec-id', 0),
    'partition-specs': specs,
    'last-partition-id': raw['last-partition-id'] ?? Math.max(FIRST_PARTITION_FIELD_ID - 1, ...partitionIds),
    'default-sort-order-id': raw['default-sort-order-id'] ?? 0,
    'sort-orders': raw['sort-orders'] ?? [{ 'order-id': 0, fields: [] }],
    properties: raw.properties ?? {},
    'current-snapshot-id': currentId,
    refs,
    snapshots: (raw.snapshots ?? []).map(snapshotOf),
    'snapshot-log': (raw['snapshot-log'] ?? []).map(withExactId),
    'metadata-log': raw['metadata-log'] ?? [],
    statistics: (raw.statistics ?? []).map(withExactId),
    'partition-statistics': (raw['partition-statistics'] ?? []).map(withExactId),
  };
}

export function metadataToJson(metadata: TableMetadata): string {
  // As Java writes it, since that is what every reader has met.
  const none = metadata['format-version'] < 3 ? -1 : null;
  return stringifyJson({ ...metadata, 'current-snapshot-id': metadata['current-snapshot-id'] ?? none });
}
