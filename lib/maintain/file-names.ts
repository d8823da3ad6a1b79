import { randomId, type Host } from '../host.ts';
import { dataFolder } from '../iceberg/write/partitions.ts';
import { maintainedPrefix } from '../log/file-owner.ts';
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

/** A unique stem. `kind` is `rN` for rows that have been rewritten N times. */
export function newFileName(metadata: TableMetadata, host: Host, kind: `r${number}` | 'sorting' | 'retired'): string {
  return `${maintainedPrefix(metadata['table-uuid'])}-${kind}-${randomId(host)}`;
}

export function timesRewritten(location: string): number {
  return Number(/^calve-[0-9a-f]{12}-r(\d+)-/.exec(baseName(location))?.[1] ?? 0);
}
