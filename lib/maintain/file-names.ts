import { randomId, type Host } from '../host.ts';
import { writerTagOf } from '../iceberg/transaction/file-names.ts';
import { dataFolder } from '../iceberg/write/partitions.ts';
import { maintainedPrefix, ownerPrefixOf } from '../log/file-owner.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { metadataFolder } from '../spec/table.ts';
import { baseName, canonicalLocation } from '../storage/location.ts';

export function folderOf(location: string): string {
  return location.slice(0, location.lastIndexOf('/'));
}

export function isWithin(folder: string, location: string): boolean {
  const path = canonicalLocation(location);
  return path.startsWith(`${canonicalLocation(folder).replace(/\/+$/, '')}/`) && !path.includes('/../');
}

/** A table may list files that lie anywhere, as after an import. Those are not ours to delete. */
export function isInTableFolders(metadata: TableMetadata, location: string): boolean {
  const folders = [metadata.location, dataFolder(metadata), metadataFolder(metadata)];
  return folders.some((folder) => isWithin(folder, location));
}

/** The first release named manifests, manifest lists, delete files and restaged copies by a random id alone. */
export function isFromFirstRelease(location: string): boolean {
  const names = [
    /^[0-9a-f]{24}-m\d+\.avro$/,
    /^snap-\d+-[0-9a-f]{24}\.avro$/,
    /^[0-9a-f]{24}-(e-eq|p\d+-pos)-deletes\.parquet$/,
    /^recovered-[0-9a-f]{24}-\d+\.parquet$/,
  ];
  return names.some((name) => name.test(baseName(location)));
}

/** By any pipeline, for any table. */
export function isWrittenByCalve(location: string): boolean {
  const name = baseName(location);
  return ownerPrefixOf(name) !== undefined || writerTagOf(name) !== undefined || isFromFirstRelease(location);
}

/** Whether maintenance may rewrite the file, drop it from the table or delete it. */
export const mayTouch = (isGuest: boolean, location: string) => !isGuest || isWrittenByCalve(location);

/** A unique stem. `kind` is `rN` for rows that have been rewritten N times. */
export function newFileName(
  metadata: TableMetadata,
  host: Host,
  kind: `r${number}` | 'sorting' | 'retired' | 'carried',
): string {
  return `${maintainedPrefix(metadata['table-uuid'])}-${kind}-${randomId(host)}`;
}

export function timesRewritten(location: string): number {
  return Number(/^calve-[0-9a-f]{12}-r(\d+)-/.exec(baseName(location))?.[1] ?? 0);
}
