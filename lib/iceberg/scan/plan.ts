// From a snapshot and a filter to the files that must be read.
import type { DataFile, ManifestEntry, ManifestFile } from '../../spec/data-file.ts';
import type { Snapshot, TableMetadata } from '../../spec/metadata.ts';
import { DELETED_PATH_ID } from '../../spec/position-deletes.ts';
import { specOf } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { liveFileCount, openManifests, readManifestList } from '../transaction/manifest-files.ts';
import { ScanError } from './columns.ts';
import { DeleteIndex } from './deletes.ts';
import { EVERYTHING, type Filter } from './filter.ts';
import { boundsOf, metricsRange, partitionFilter, type RangeOf, rangeTest } from './prune.ts';
import { assertReadable } from './read-file.ts';

/** A data file to read. `deletes.filesFor(entry)` lists the delete files that bear on it. */
export interface FileTask {
  entry: ManifestEntry;
  deletes: DeleteIndex;
}

class Pruner {
  readonly #metadata: TableMetadata;
  readonly #filter: Filter;
  readonly #metricsTest: (rangeOf: RangeOf) => boolean;
  readonly #partitionTests = new Map<number, (rangeOf: RangeOf) => boolean>();
  readonly #topLevelIds: Set<number>;

  constructor(metadata: TableMetadata, filter: Filter) {
    this.#metadata = metadata;
    this.#filter = filter;
    this.#metricsTest = rangeTest(filter);
    this.#topLevelIds = new Set(metadata.schemas.flatMap((schema) => schema.fields.map((field) => field.id)));
  }

  keepsManifest({ specId, partitions }: ManifestFile): boolean {
    return this.#partitionTest(specId)((position, type) => {
      const summary = partitions?.[position];
      if (!summary) return undefined;
      const { containsNull, containsNan = true, lowerBound, upperBound } = summary;
      const bounds = boundsOf(type, lowerBound, upperBound);
      return { mayHaveNull: containsNull, mayHaveNaN: containsNan, mayHaveValue: true, ...bounds };
    });
  }

  keepsFile({ specId, partition, columns, content, equalityIds }: DataFile): boolean {
    const inPartition = this.#partitionTest(specId)((position) => {
      const value = partition[position] ?? null;
      if (value === null || Number.isNaN(value)) {
        return { mayHaveNull: value === null, mayHaveNaN: value !== null, mayHaveValue: false };
      }
      return { mayHaveNull: false, mayHaveNaN: false, mayHaveValue: true, lower: value, upper: value };
    });
    if (!inPartition) return false;
    return this.#metricsTest((fieldId, type) => {
      // Only its key columns tell which rows a delete file removes.
      if (content !== 'data' && !equalityIds?.includes(fieldId)) return undefined;
      const metrics = columns.find((column) => column.fieldId === fieldId);
      return metrics && metricsRange(metrics, type, !this.#topLevelIds.has(fieldId));
    });
  }

  #partitionTest(specId: number): (rangeOf: RangeOf) => boolean {
    let test = this.#partitionTests.get(specId);
    if (!test) {
      test = rangeTest(partitionFilter(this.#filter, specOf(this.#metadata, specId)));
      this.#partitionTests.set(specId, test);
    }
    return test;
  }
}

/** Tasks for the data files among a snapshot's live entries, oldest first. */
export function tasksOf(metadata: TableMetadata, entries: readonly ManifestEntry[]): FileTask[] {
  const deleteEntries = entries.filter((entry) => entry.file.content !== 'data');
  const deletes = new DeleteIndex(metadata, deleteEntries);
  return entries
    .filter((entry) => entry.file.content === 'data')
    .sort((a, b) => a.sequenceNumber - b.sequenceNumber)
    .map((entry) => ({ entry, deletes }));
}

async function planManifests(
  table: Table,
  manifests: ManifestFile[],
  pruner: Pruner,
  isWanted: (entry: ManifestEntry) => boolean,
): Promise<FileTask[]> {
  const kept = manifests.filter((manifest) => liveFileCount(manifest) > 0 && pruner.keepsManifest(manifest));
  const entries: ManifestEntry[] = [];
  for await (const manifest of openManifests(table, kept)) {
    for (const entry of manifest.liveEntries()) {
      if (!isWanted(entry) || !pruner.keepsFile(entry.file)) continue;
      // Refused here, before the first row, so that nobody takes part of a table for all of it.
      assertReadable(entry.file);
      // Metrics are most of an entry's memory, and have now done their work.
      const columns = entry.file.columns.filter((column) => column.fieldId === DELETED_PATH_ID);
      entries.push({ ...entry, file: { ...entry.file, columns } });
    }
  }
  return tasksOf(table.metadata, entries);
}

/** The tasks' files come without their column metrics. */
export async function planScan(
  table: Table,
  snapshot: Snapshot | undefined,
  filter: Filter = EVERYTHING,
): Promise<FileTask[]> {
  if (!snapshot) return [];
  const manifests = await readManifestList(table.store, snapshot);
  return planManifests(table, manifests, new Pruner(table.metadata, filter), () => true);
}

/** The rows that each snapshot added, less those that the same snapshot deleted. */
export async function planAdded(table: Table, snapshots: Snapshot[], filter: Filter): Promise<FileTask[]> {
  const pruner = new Pruner(table.metadata, filter);
  const tasks: FileTask[][] = [];
  for (const snapshot of snapshots) {
    const { operation } = snapshot.summary;
    if (operation === 'replace' || operation === 'delete') continue;
    const id = snapshot['snapshot-id'];
    const own = (await readManifestList(table.store, snapshot)).filter((manifest) => manifest.addedSnapshotId === id);
    const hasData = (status: 'added' | 'deleted') =>
      own.some((manifest) => manifest.content === 'data' && manifest.files[status] > 0);
    if (hasData('added') && hasData('deleted')) {
      throw new ScanError(
        `Snapshot ${id} of ${table.name} overwrote data files, so its new rows cannot be told from copied ones. ` +
          'Read the table as of that snapshot, then go on from there',
      );
    }
    tasks.push(await planManifests(table, own, pruner, (entry) => entry.status === 'added' && entry.snapshotId === id));
  }
  return tasks.flat();
}
