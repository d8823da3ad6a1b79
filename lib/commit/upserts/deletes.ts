// The delete files that take keys' older rows out.
import pMap from 'p-map';
import { randomId } from '../../host.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { type KeyPartition, partitionsOfKeys } from '../../iceberg/scan/key-partitions.ts';
import { ensureUnpartitionedSpec } from '../../iceberg/transaction/evolve.ts';
import { writeEqualityDeletes } from '../../iceberg/write/delete-files.ts';
import { type DeleteChange, RowDeleter, type RowsOfFile } from '../../iceberg/row-deleter.ts';
import { maintainedPrefix, ownerPrefixOf } from '../../log/file-owner.ts';
import type { Ports } from '../../ports.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import type { Field, Row } from '../../spec/schema.ts';
import { layoutOf, specOf } from '../../spec/table.ts';
import { baseName } from '../../storage/location.ts';

const WRITES_AT_ONCE = 16;
/** Well below the number at which compaction rewrites a data file for their sake. */
const MAX_POSITION_DELETE_FILES = 6;
/**
 * How many more equality delete files than data files a commit may have. Deleted keys bring no data files, so nothing
 * else bounds the partitions that they touch.
 */
const MAX_EXTRA_DELETE_FILES = 1000;

/** Where the keys' equality deletes are to go. Undefined if the table first had to be given a partition spec. */
export async function scopesOf(
  { catalog }: Pick<Ports, 'catalog'>,
  table: Table,
  head: Snapshot,
  { fields, keys, dataFileCount }: { fields: Field[]; keys: Row[]; dataFileCount: number },
): Promise<KeyPartition[] | undefined> {
  // Some engines misread global deletes, so they are the last resort.
  const scopes = keys.length > 0 ? await partitionsOfKeys(table, head, fields, keys) : [];
  if (scopes && scopes.length <= dataFileCount + MAX_EXTRA_DELETE_FILES) return scopes;
  const unpartitioned = await ensureUnpartitionedSpec(catalog, table);
  return unpartitioned.table === table
    ? [{ spec: specOf(table.metadata, unpartitioned.specId), partition: [], keys }]
    : undefined;
}

export async function writeDeletes(
  { host }: Pick<Ports, 'host'>,
  table: Table,
  { fields, scopes, rows }: { fields: Field[]; scopes: KeyPartition[]; rows: RowsOfFile[] },
): Promise<DeleteChange> {
  const { metadata, store } = table;
  const layout = layoutOf(metadata);
  const stem = `${maintainedPrefix(metadata['table-uuid'])}-upsert-${randomId(host)}`;
  let named = 0;
  const { add, remove } = await new RowDeleter({
    newName: () => `${stem}-${named++}`,
    mayMerge: ({ path }) => ownerPrefixOf(baseName(path)) !== undefined,
    mostFiles: MAX_POSITION_DELETE_FILES,
  }).delete(table, rows);
  const byKey = await pMap(
    scopes,
    ({ spec, partition, keys }, index) =>
      writeEqualityDeletes(store, { ...layout, spec }, fields, keys, `${stem}-${index}`, partition),
    { concurrency: WRITES_AT_ONCE },
  );
  return { add: [...add, ...byKey], remove };
}
