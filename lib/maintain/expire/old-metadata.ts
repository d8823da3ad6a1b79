// Deletes the metadata files that have dropped off the table's log of them. Each such file lists its own
// predecessors, so they are found without a listing, and are known to be this table's.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { readMetadataFile } from '../../iceberg/catalog/metadata-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { booleanProperty } from '../../spec/table.ts';
import { baseName } from '../../storage/location.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { isInTableFolders } from '../file-names.ts';
import { countsOf, reload, type Run } from '../run.ts';

const MAX_FILES = 1_000_000;

export const isMetadataFile = (location: string) => /\.metadata\.json(\.gz)?$/.test(location);

/** A directory catalog's. It tells a stalled writer's stray file by a missing predecessor, so these go oldest first. */
const isNumberedVersion = (location: string) => /^v\d+\./.test(baseName(location)) && isMetadataFile(location);

/** The table's property holds where it is false. Otherwise the pipeline decides, and by default Iceberg for a guest. */
export function deletesOldMetadata(metadata: TableMetadata, setting: boolean | undefined, isGuest: boolean): boolean {
  return (
    setting !== false && booleanProperty(metadata, 'write.metadata.delete-after-commit.enabled', setting ?? !isGuest)
  );
}

const versionsIn = (metadata: TableMetadata) => metadata['metadata-log'].map((entry) => entry['metadata-file']);

/** Those that earlier runs deleted are the oldest, so bisection finds where the rest begin. */
async function stillThere(store: ObjectStore, versions: readonly string[]): Promise<string[]> {
  let [low, high] = [0, versions.length];
  for (let probe = 0; low < high; probe = (low + high) >> 1) {
    if (await store.stat(versions[probe]!)) high = probe;
    else low = probe + 1;
  }
  return versions.slice(low);
}

export async function deleteOldMetadata(run: Run, table: Table): Promise<void> {
  const { store, metadata } = table;
  const seen = new Set([table.metadataLocation, ...versionsIn(metadata)].map(baseName));
  const doomed: string[] = [];
  for (let oldest = versionsIn(metadata)[0]; oldest && seen.size < MAX_FILES;) {
    run.deadline.check();
    const version = await readMetadataFile(store, oldest);
    if (version?.['table-uuid'] !== metadata['table-uuid']) break;
    const earlier = versionsIn(version).filter((each) => !seen.has(baseName(each)) && isInTableFolders(metadata, each));
    const found = await stillThere(store, earlier);
    for (const location of found) seen.add(baseName(location));
    doomed.unshift(...found);
    oldest = found.length === earlier.length ? found[0] : undefined;
  }
  if (doomed.length === 0) return;

  // A table that is created again in the same folder uses the same numbered names.
  await reload(run, table);
  const counts = countsOf(run, table.name);
  for (const batch of doomed.some(isNumberedVersion) ? doomed.map((location) => [location]) : [doomed]) {
    run.deadline.check();
    if (!run.dryRun) await store.delete(batch);
    counts.metadataFilesDeleted += batch.length;
  }
}
