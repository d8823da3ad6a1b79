// A snapshot's summary, with the keys that Java writes.
import type { DataFile, ManifestFile } from '../../spec/data-file.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import { partitionIdentity } from '../../spec/partition.ts';
import type { Table } from '../catalog/catalog.ts';
import { liveEntries, liveFileCount } from './manifest-files.ts';

/** Each measure's key when added, when removed and, if it has one, in total. */
const KEYS = {
  dataFiles: ['added-data-files', 'deleted-data-files', 'total-data-files'],
  records: ['added-records', 'deleted-records', 'total-records'],
  sizeBytes: ['added-files-size', 'removed-files-size', 'total-files-size'],
  deleteFiles: ['added-delete-files', 'removed-delete-files', 'total-delete-files'],
  positionDeletes: ['added-position-deletes', 'removed-position-deletes', 'total-position-deletes'],
  equalityDeletes: ['added-equality-deletes', 'removed-equality-deletes', 'total-equality-deletes'],
  positionDeleteFiles: ['added-position-delete-files', 'removed-position-delete-files', undefined],
  vectors: ['added-dvs', 'removed-dvs', undefined],
  equalityDeleteFiles: ['added-equality-delete-files', 'removed-equality-delete-files', undefined],
} as const;

type Measure = keyof typeof KEYS;
type Tally = Record<Measure, number>;

const MEASURES = Object.keys(KEYS) as Measure[];

function tallyOf(amountOf: (measure: Measure) => number): Tally {
  return Object.fromEntries(MEASURES.map((measure) => [measure, amountOf(measure)])) as Tally;
}

function count(tally: Tally, file: DataFile): Tally {
  tally.sizeBytes += (file.vector ?? file).sizeBytes;
  if (file.content === 'data') {
    tally.dataFiles++;
    tally.records += file.recordCount;
  } else {
    const kind = file.content === 'position-deletes' ? 'position' : 'equality';
    tally.deleteFiles++;
    tally[file.vector ? 'vectors' : (`${kind}DeleteFiles` as const)]++;
    tally[`${kind}Deletes`] += file.recordCount;
  }
  return tally;
}

const emptyTally = (): Tally => tallyOf(() => 0);

function agreesWith(totals: Tally, manifests: readonly ManifestFile[]): boolean {
  const files = { data: 0, deletes: 0 };
  const rows = { data: 0, deletes: 0 };
  for (const manifest of manifests) {
    files[manifest.content] += liveFileCount(manifest);
    rows[manifest.content] += manifest.rows.added + manifest.rows.existing;
  }
  return (
    Object.values(totals).every(Number.isSafeInteger) &&
    totals.dataFiles === files.data &&
    totals.records === rows.data &&
    totals.deleteFiles === files.deletes &&
    totals.positionDeletes + totals.equalityDeletes === rows.deletes
  );
}

/** Another writer's totals may be missing or wrong. Then the manifests are counted, once: ours are right after that. */
async function totalsOf(table: Table, snapshot: Snapshot, manifests: readonly ManifestFile[]): Promise<Tally> {
  const stated = tallyOf((measure) => {
    const key = KEYS[measure][2];
    return key ? Number.parseInt(snapshot.summary[key] ?? '', 10) : 0;
  });
  if (agreesWith(stated, manifests)) return stated;
  const counted = emptyTally();
  for await (const entry of liveEntries(table, snapshot)) count(counted, entry.file);
  return counted;
}

export async function summarise(
  table: Table,
  parent: { snapshot: Snapshot | undefined; manifests: readonly ManifestFile[] },
  files: { added: readonly DataFile[]; removed: readonly DataFile[] },
): Promise<Record<string, string>> {
  const before = parent.snapshot ? await totalsOf(table, parent.snapshot, parent.manifests) : emptyTally();
  const added = files.added.reduce(count, emptyTally());
  const removed = files.removed.reduce(count, emptyTally());
  const summary: Record<string, string> = {};
  for (const measure of MEASURES) {
    const [addedKey, removedKey, totalKey] = KEYS[measure];
    if (added[measure] > 0) summary[addedKey] = String(added[measure]);
    if (removed[measure] > 0) summary[removedKey] = String(removed[measure]);
    if (totalKey) summary[totalKey] = String(before[measure] + added[measure] - removed[measure]);
  }
  const partitions = new Set([...files.added, ...files.removed].map(partitionIdentity));
  return { ...summary, 'changed-partition-count': String(partitions.size) };
}
