// The data files that a snapshot added and removed.
import { SUMMARY } from '../commit/cursor-commit.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { openManifests, readManifest, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import type { DataFile, ManifestFile } from '../spec/data-file.ts';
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

export async function changeOf(table: Table, snapshot: Snapshot): Promise<Change> {
  const id = snapshot['snapshot-id'];
  const parentId = snapshot['parent-snapshot-id'];
  const parent = parentId === undefined ? undefined : snapshotById(table.metadata, parentId);
  const manifests = await dataManifestsOf(table, snapshot);
  let added: ChangedFile[] = [];
  let removed: ChangedFile[] = [];
  if (parent && !isByCalve(snapshot)) {
    // A writer need not leave an entry for a file that it drops, so the two snapshots are compared.
    const former = await dataManifestsOf(table, parent);
    added = await filesIn(table, without(manifests, former));
    removed = await filesIn(table, without(former, manifests));
  } else {
    for (const manifest of manifests) {
      if (manifest.addedSnapshotId !== id || manifest.files.added + manifest.files.deleted === 0) continue;
      for (const { status, snapshotId, file } of await readManifest(table, manifest)) {
        if (snapshotId === id && status !== 'existing') (status === 'added' ? added : removed).push(changedFile(file));
      }
    }
  }
  return { snapshot, added: without(added, removed), removed: without(removed, added) };
}

async function dataManifestsOf({ store }: Table, snapshot: Snapshot): Promise<ManifestFile[]> {
  return (await readManifestList(store, snapshot)).filter(({ content }) => content === 'data');
}

async function filesIn(table: Table, manifests: readonly ManifestFile[]): Promise<ChangedFile[]> {
  const files: ChangedFile[] = [];
  for await (const { liveEntries } of openManifests(table, manifests)) {
    for (const { file } of liveEntries()) files.push(changedFile(file));
  }
  return files;
}

function changedFile(file: DataFile): ChangedFile {
  const { specId, recordCount } = file;
  return { path: canonicalLocation(file.path), specId, partition: partitionIdentity(file), recordCount };
}

function without<T extends { path: string }>(all: readonly T[], others: readonly T[]): T[] {
  const paths = new Set(others.map(({ path }) => path));
  return all.filter(({ path }) => !paths.has(path));
}
