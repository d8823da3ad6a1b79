// The partitions in which rows with given keys can lie, where the keys alone tell.
import type { ManifestFile } from '../../spec/data-file.ts';
import type { PartitionField, PartitionSpec, Snapshot, TableLayout } from '../../spec/metadata.ts';
import { partitionTypeOf } from '../../spec/partition.ts';
import type { Field, PrimitiveType, Row } from '../../spec/schema.ts';
import { layoutOf, specOf } from '../../spec/table.ts';
import { comparatorFor } from '../../spec/values.ts';
import type { Table } from '../catalog/catalog.ts';
import { liveFileCount, readManifestList } from '../transaction/manifest-files.ts';
import { type Partition, Partitioner } from '../write/partitions.ts';
import { boundsOf } from './prune.ts';

export interface KeyPartition {
  spec: PartitionSpec;
  partition: Partition;
  keys: Row[];
}

/**
 * Covers every spec that has data files in the snapshot, so a key may be in several of the results. Undefined if only
 * a global delete will do: one of those specs takes a column outside the key, or DuckDB could not read the result.
 */
export async function partitionsOfKeys(
  { metadata, store }: Table,
  snapshot: Snapshot,
  keyFields: Field[],
  keys: readonly Row[],
): Promise<KeyPartition[] | undefined> {
  const manifests = await readManifestList(store, snapshot);
  const withData = manifests.filter((manifest) => manifest.content === 'data' && liveFileCount(manifest) > 0);
  if (withData.length === 0) return [];
  const manifestsBySpec = Map.groupBy(withData, ({ specId }) => specId);
  // Another engine may be moving the rows of older specs into the current one, where they keep their sequence number.
  const currentId = metadata['default-spec-id'];
  const mayGainRows = withData.some(({ specId }) => specId !== currentId);
  const specs = [...new Set([currentId, ...manifestsBySpec.keys()])].map((id) => specOf(metadata, id));
  // DuckDB 1.5 fails on a scoped delete beside a null partition value, which a void field or a second spec gives it.
  const isDetermined = (field: PartitionField) =>
    field.transform !== 'void' && keyFields.some(({ id }) => id === field['source-id']);
  const partitioned = specs.filter(({ fields }) => fields.length > 0);
  if (partitioned.length > 1 || !partitioned.every(({ fields }) => fields.every(isDetermined))) return undefined;

  const layout = layoutOf(metadata);
  const keyLayout: TableLayout = { ...layout, schema: { ...layout.schema, fields: keyFields } };
  const found: KeyPartition[] = [];
  for (const spec of specs) {
    const specId = spec['spec-id'];
    const types = spec.fields.map((field) => partitionTypeOf(metadata, field));
    if (!types.every((type) => type !== undefined)) return undefined;
    const tests = (manifestsBySpec.get(specId) ?? []).map((manifest) => partitionTest(manifest, types));
    for (const { partition, rowIndexes } of new Partitioner({ ...keyLayout, spec }).splitRows(keys)) {
      const mayHoldRows = (specId === currentId && mayGainRows) || tests.some((mayList) => mayList(partition));
      if (mayHoldRows) found.push({ spec, partition, keys: rowIndexes.map((index) => keys[index]!) });
    }
  }
  return found;
}

/** Whether the manifest may list a file of a partition. In doubt, it may. */
function partitionTest({ partitions }: ManifestFile, types: PrimitiveType[]): (partition: Partition) => boolean {
  const ranges = types.map((type, position) => ({
    compare: comparatorFor(type),
    ...boundsOf(type, partitions?.[position]?.lowerBound, partitions?.[position]?.upperBound),
  }));
  return (partition) =>
    ranges.every(({ compare, lower, upper }, position) => {
      const value = partition[position] ?? null;
      if (value === null || lower === undefined || upper === undefined) return true;
      return compare(lower, value) <= 0 && compare(value, upper) <= 0;
    });
}
