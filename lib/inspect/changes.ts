// The files that a snapshot added and removed.
import { SUMMARY } from '../commit/cursor-commit.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { openManifests, readManifest, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import { fileKey, type ManifestEntry, type ManifestFile } from '../spec/data-file.ts';
import type { Snapshot } from '../spec/metadata.ts';
import { partitionIdentity } from '../spec/partition.ts';
import { snapshotById } from '../spec/table.ts';
import { canonicalLocation } from '../storage/location.ts';

export interface ChangedFile {
  /** Canonical. */
  path: string;
  specId: number;
  partition: string;
  recordCount: number;
}

export interface Change {
  snapshot: Snapshot;
  added: ChangedFile[];
  removed: ChangedFile[];
}

export const isByCalve = ({ summary }: Snapshot) => summary['engine-name'] === 'calve';

export const isCommitOf = ({ summary }: Snapshot, pipeline: string, branch: string) =>
  summary[SUMMARY.pipeline] === pipeline && summary[SUMMARY.branch] === branch;

/** Other engines' summaries are not trusted to say that they removed nothing. */
export function mayRemoveData(snapshot: Snapshot): boolean {
  const { summary } = snapshot;
  return summary.operation !== 'append' && (!isByCalve(snapshot) || summary['deleted-data-files'] !== undefined);
}

/** Of data files. */
export async function changeOf(table: Table, snapshot: Snapshot): Promise<Change> {
  return { snapshot, ...(await differenceOf(table, snapshot, 'data', changedFile)) };
}

export async function deletesRemovedBy(table: Table, snapshot: Snapshot): Promise<ManifestEntry[]> {
  const describe = (entry: ManifestEntry) => ({ path: canonicalLocation(fileKey(entry.file)), entry });
  return (await differenceOf(table, snapshot, 'deletes', describe)).removed.map(({ entry }) => entry);
}

async function differenceOf<T extends { path: string }>(
  table: Table,
  snapshot: Snapshot,
  content: ManifestFile['content'],
  describe: (entry: ManifestEntry) => T,
): Promise<{ added: T[]; removed: T[] }> {
  const manifestsOf = async (each: Snapshot) =>
    (await readManifestList(table.store, each)).filter((manifest) => manifest.content === content);
  const filesIn = async (manifests: readonly ManifestFile[]) => {
    const files: T[] = [];
    for await (const { liveEntries } of openManifests(table, manifests)) {
      for (const entry of liveEntries()) files.push(describe(entry));
    }
    return files;
  };

  const id = snapshot['snapshot-id'];
  const parentId = snapshot['parent-snapshot-id'];
  const parent = parentId === undefined ? undefined : snapshotById(table.metadata, parentId);
  const manifests = await manifestsOf(snapshot);
  let added: T[] = [];
  let removed: T[] = [];
  if (parent && !isByCalve(snapshot)) {
    // A writer need not leave an entry for a file that it drops, so the two snapshots are compared.
    const former = await manifestsOf(parent);
    added = await filesIn(without(manifests, former));
    removed = await filesIn(without(former, manifests));
  } else {
    for (const manifest of manifests) {
      if (manifest.addedSnapshotId !== id || manifest.files.added + manifest.files.deleted === 0) continue;
      for (const entry of await readManifest(table, manifest)) {
        const { status, snapshotId } = entry;
        if (snapshotId === id && status !== 'existing') (status === 'added' ? added : removed).push(describe(entry));
      }
    }
  }
  return { added: without(added, removed), removed: without(removed, added) };
}

function changedFile({ file }: ManifestEntry): ChangedFile {
  const { specId, recordCount } = file;
  return { path: canonicalLocation(file.path), specId, partition: partitionIdentity(file), recordCount };
}

function without<T extends { path: string }>(all: readonly T[], others: readonly T[]): T[] {
  const paths = new Set(others.map(({ path }) => path));
  return all.filter(({ path }) => !paths.has(path));
}
