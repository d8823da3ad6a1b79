// Reading a snapshot's manifests from the store.
import pMap, { pMapIterable } from 'p-map';
import type { ManifestEntry, ManifestFile } from '../../spec/data-file.ts';
import { decodeManifestList } from '../../spec/manifest-list.ts';
import { countEntries, manifestEntries } from '../../spec/manifest-reader.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import type { Table } from '../catalog/catalog.ts';

export type { ManifestFile };

type TableFiles = Pick<Table, 'metadata' | 'store'>;

const READS_AT_ONCE = 8;

export function liveFileCount(manifest: ManifestFile): number {
  return manifest.files.added + manifest.files.existing;
}

export async function readManifestList(store: ObjectStore, snapshot: Snapshot): Promise<ManifestFile[]> {
  if (!snapshot['manifest-list']) {
    throw new Error(`Snapshot ${snapshot['snapshot-id']} has no manifest list, as in the earliest version 1 tables`);
  }
  const listed = decodeManifestList(await store.get(snapshot['manifest-list']), snapshot);
  const isCounted = (manifest: (typeof listed)[number]): manifest is ManifestFile =>
    manifest.files !== undefined && manifest.rows !== undefined;
  if (listed.every(isCounted)) return listed;
  return pMap(
    listed,
    async (each) => (isCounted(each) ? each : { ...each, ...countEntries(await store.get(each.path), each.path) }),
    { concurrency: READS_AT_ONCE },
  );
}

/** Every entry, deleted ones included. */
export async function readManifest(table: TableFiles, manifest: ManifestFile): Promise<ManifestEntry[]> {
  return [...manifestEntries(await table.store.get(manifest.path), table.metadata, manifest)];
}

export interface OpenManifest {
  manifest: ManifestFile;
  /** Decodes afresh on each call. */
  liveEntries: () => Iterable<ManifestEntry>;
}

/** In order, fetching a few ahead. */
export function openManifests(table: TableFiles, manifests: readonly ManifestFile[]): AsyncIterable<OpenManifest> {
  const open = async (manifest: ManifestFile): Promise<OpenManifest> => {
    const bytes = await table.store.get(manifest.path);
    return {
      manifest,
      *liveEntries() {
        for (const entry of manifestEntries(bytes, table.metadata, manifest)) {
          if (entry.status !== 'deleted') yield entry;
        }
      },
    };
  };
  return pMapIterable(manifests, open, { concurrency: READS_AT_ONCE });
}

/** The data and delete files that make up a snapshot. */
export async function* liveEntries(table: TableFiles, snapshot: Snapshot): AsyncIterable<ManifestEntry> {
  const manifests = (await readManifestList(table.store, snapshot)).filter((manifest) => liveFileCount(manifest) > 0);
  for await (const manifest of openManifests(table, manifests)) yield* manifest.liveEntries();
}
