// Deletes old files in a table's folders that nothing names.
import pMap from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { dataFolder } from '../../iceberg/write/partitions.ts';
import { maintainedPrefix, ownerPrefixOf, stagedPrefix } from '../../log/file-owner.ts';
import { metadataFolder } from '../../spec/table.ts';
import { baseName, canonicalLocation } from '../../storage/location.ts';
import { folderOf, isWithin } from '../file-names.ts';
import { heldNames, unlessExpired } from '../held-files.ts';
import { countsOf, DAY_MS, reload, REQUESTS_AT_ONCE, type Run } from '../run.ts';
import { unsettledFiles } from '../settled.ts';
import type { MaintainedTable } from '../targets.ts';
import { isMetadataFile, isNumberedVersion, readMetadataFile } from './old-metadata.ts';

const MAX_ORPHANS = 200_000;
const MAX_METADATA_FILES_READ = 2000;

/** Hidden files and folders, folder markers, the version hint, and calve's receipts. */
const NEVER_AN_ORPHAN = /(^|\/)(\.|_[^=/]*(\/|$))|\/$|(^|\/)version-hint\.text$|(^|\/)calve-(rewrites|horizons)\//;

function foldersOf({ metadata }: Table): string[] {
  const root = metadata.location.replace(/\/+$/, '');
  const all = [`${root}/data`, `${root}/metadata`, dataFolder(metadata), metadataFolder(metadata)];
  const distinct = [...new Map(all.map((folder) => [canonicalLocation(folder), folder])).values()];
  return distinct.filter((folder) => !distinct.some((outer) => isWithin(outer, folder)));
}

/** The folders where, to judge by metadata files that are not this table's, another table keeps files too. */
async function sharedFolders(run: Run, table: Table, unnamed: readonly string[]): Promise<string[]> {
  const { store, metadata } = table;
  const isForeign = async (location: string, index: number) => {
    if (index >= MAX_METADATA_FILES_READ) return true;
    run.deadline.check();
    // One that cannot be read may be anyone's.
    const other = await readMetadataFile(store, location).catch(() => null);
    return other !== undefined && other?.['table-uuid'] !== metadata['table-uuid'];
  };
  const verdicts = await pMap(unnamed, isForeign, { concurrency: REQUESTS_AT_ONCE });
  const foreign = unnamed.filter((_, index) => verdicts[index]);
  return [...new Set(foreign.map((location) => folderOf(location).replace(/\/metadata$/, '')))];
}

/** False if there were too many for one run. */
export async function removeOrphans(run: Run, loaded: Table, maintained: MaintainedTable, afterDays: number) {
  const cutoffMs = run.host.nowMs() - afterDays * DAY_MS;
  // In this order. A staged file is past the first table's cursor and so named by the log, or it had been committed by
  // then, and is in the second table for as long as anything needs it.
  const unsettled = await unsettledFiles(run, loaded, maintained.stagedBranches);
  const table = await reload(run, loaded);
  const named = await unlessExpired(run, table, () => heldNames(run, table));
  for (const path of unsettled) named.add(baseName(path));

  const candidates: string[] = [];
  const metadataFiles: string[] = [];
  for (const folder of foldersOf(table)) {
    for await (const { location, modifiedMs } of table.store.list(folder)) {
      run.deadline.check();
      const isNamed = named.has(baseName(location));
      const isOurFolder = canonicalLocation(folderOf(location)) === canonicalLocation(folderOf(table.metadataLocation));
      if (isMetadataFile(location) && !(isNamed && isOurFolder)) metadataFiles.push(location);
      if (isNamed || !(modifiedMs < cutoffMs) || NEVER_AN_ORPHAN.test(location.slice(folder.length + 1))) continue;
      if (candidates.length < MAX_ORPHANS) candidates.push(location);
    }
  }

  const shared = await sharedFolders(run, table, metadataFiles);
  const uuid = table.metadata['table-uuid'];
  const ownPrefixes = [
    maintainedPrefix(uuid),
    ...maintained.stagedBranches.map((branch) => stagedPrefix(run.pipeline.name, { table: table.name, branch }, uuid)),
  ];
  const orphans = candidates.filter((location) => {
    const owner = ownerPrefixOf(baseName(location));
    if (owner) return ownPrefixes.includes(owner);
    if (isMetadataFile(location) && (isNumberedVersion(location) || !maintained.settings.deleteOldMetadata))
      return false;
    // A folder outside the table's location may be any table's.
    return isWithin(table.metadata.location, location) && !shared.some((folder) => isWithin(folder, location));
  });
  if (shared.length > 0) {
    const message = `${shared[0]} seems to hold another table too. Only files that calve wrote are removed there.`;
    run.report.skipped.push({ table: table.name, chore: 'removeOrphans', message });
  }

  if (!run.dryRun) await table.store.delete(orphans);
  countsOf(run, table.name).orphansDeleted += orphans.length;
  return candidates.length < MAX_ORPHANS || orphans.length === 0;
}
