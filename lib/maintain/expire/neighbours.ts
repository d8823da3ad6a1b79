// Other tables that keep files in this one's folders, as their metadata files give them away.
import { pMapIterable } from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { DamagedMetadataError, readMetadataFile } from '../../iceberg/catalog/metadata-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { baseName } from '../../storage/location.ts';
import { ObjectNotFoundError } from '../../storage/object-store.ts';
import { folderOf } from '../file-names.ts';
import { manifestsOf, pathsIn, statisticsFilesOf } from '../held-files.ts';
import { REQUESTS_AT_ONCE, Skip, type Run } from '../run.ts';

export interface Neighbours {
  /** Where a table with another UUID keeps files. */
  sharedFolders: string[];
  /** The base names of what copies hold. A registered copy has the same UUID, so its files are named like ours. */
  heldByCopies: Set<string>;
}

const MAX_METADATA_FILES_READ = 2000;

/**
 * Those that may be some table's current one. A table's versions are numbered in sequence, so one ends wherever fewer
 * files have the next number. The number before is taken too, as the leftover of a lost commit can hide an end.
 */
function lastVersions(locations: readonly string[]): string[] {
  const keyOf = (location: string, ahead: number) => {
    const [, style, number] = /^(v?)(\d+)[.-]/.exec(baseName(location)) ?? [];
    return number === undefined ? `${location} ${ahead}` : `${folderOf(location)} ${style} ${Number(number) + ahead}`;
  };
  const alike = Map.groupBy(locations, (location) => keyOf(location, 0));
  const count = (location: string, ahead: number) => alike.get(keyOf(location, ahead))?.length ?? 0;
  return locations.filter((each) => count(each, 0) > count(each, 1) || count(each, 1) > count(each, 2));
}

/** Newest first, as far as the files are there: it may be no copy but an old version, or a commit that was lost. */
async function addHeld(run: Run, copy: Table, seen: Set<string>, held: Set<string>): Promise<void> {
  for (const path of statisticsFilesOf(copy.metadata)) held.add(baseName(path));
  const heads = new Set(Object.values(copy.metadata.refs).map((ref) => ref['snapshot-id']));
  let hasEnded = false;
  for (const snapshot of copy.metadata.snapshots.toReversed()) {
    const list = snapshot['manifest-list'];
    if (seen.has(list) || (hasEnded && !heads.has(snapshot['snapshot-id']))) continue;
    seen.add(list);
    try {
      const manifests = (await manifestsOf(run, copy, [snapshot])).filter(({ path }) => !held.has(baseName(path)));
      held.add(baseName(list));
      for await (const paths of pathsIn(run, copy, manifests)) for (const path of paths) held.add(baseName(path));
      for (const { path } of manifests) held.add(baseName(path));
    } catch (error) {
      if (!(error instanceof ObjectNotFoundError)) throw error;
      hasEnded = true;
    }
  }
}

/** `unnamed` are the metadata files in the table's folders that are not in its log of them. */
export async function neighboursOf(run: Run, table: Table, unnamed: readonly string[]): Promise<Neighbours> {
  const locations = lastVersions(unnamed);
  if (locations.length > MAX_METADATA_FILES_READ) {
    throw new Skip(`Its folders hold too many stray metadata files to tell whose they are, such as ${locations[0]}.`);
  }
  const read = async (location: string): Promise<[string, TableMetadata | undefined | 'unreadable']> => {
    run.deadline.check();
    return [location, await readMetadataFile(table.store, location).catch(unlessFromStore)];
  };
  const shared = new Set<string>();
  const heldByCopies = new Set<string>();
  const seen = new Set(table.metadata.snapshots.map((snapshot) => snapshot['manifest-list']));
  for await (const [location, metadata] of pMapIterable(locations, read, { concurrency: REQUESTS_AT_ONCE })) {
    if (metadata === undefined) continue;
    if (metadata !== 'unreadable' && metadata['table-uuid'] === table.metadata['table-uuid']) {
      await addHeld(run, { ...table, metadata }, seen, heldByCopies);
    } else shared.add(folderOf(location).replace(/\/metadata$/, ''));
  }
  return { sharedFolders: [...shared], heldByCopies };
}

/** A damaged file may be anyone's. One that could not be fetched may be a copy's, so nothing can be removed. */
function unlessFromStore(error: unknown): 'unreadable' {
  if (error instanceof DamagedMetadataError) return 'unreadable';
  throw error;
}
