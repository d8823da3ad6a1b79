import { type Host, randomId } from '../../host.ts';
import { type DataFile, fileKey } from '../../spec/data-file.ts';
import { encodeManifestList } from '../../spec/manifest-list.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import { assertWritable, branchHead, metadataFolder, refOf } from '../../spec/table.ts';
import { CatalogError, type Table, type TableChange } from '../catalog/catalog.ts';
import { writerTag } from './file-names.ts';
import { liveFileCount, readManifestList, type ManifestFile } from './manifest-files.ts';
import { planMerges } from './merge-plan.ts';
import { NewManifests } from './new-manifests.ts';
import { summarise } from './summary.ts';

export interface SnapshotPlan {
  branch: string;
  operation: 'append' | 'overwrite' | 'replace' | 'delete';
  /** Data and delete files, of any specs. None may be live already. */
  add: readonly DataFile[];
  /** Each must be live, or the snapshot is a conflict. */
  remove?: readonly DataFile[];
  /** For the added data files. A compaction gives the one it read at, so that later equality deletes still apply. */
  dataSequenceNumber?: number;
  summary?: Record<string, string>;
  /** Merges every small manifest, however few there are. */
  forceMerge?: boolean;
  /** Default: any. */
  mayMerge?: (manifest: ManifestFile) => boolean;
}

function newSnapshotId(host: Host): bigint {
  return BigInt.asUintN(63, host.randomBytes(8).readBigUInt64BE()) || 1n;
}

function assertDistinct(files: readonly DataFile[]): void {
  const keys = new Set<string>();
  for (const key of files.map(fileKey)) {
    if (keys.has(key)) throw new Error(`${key} would be added twice, and its rows doubled`);
    keys.add(key);
  }
}

/**
 * Writes a snapshot's manifests and manifest list, and returns the change that commits it. If that never lands, the
 * files are orphans. A branch that does not exist starts from main's head.
 */
export async function prepareSnapshot(table: Table, host: Host, plan: SnapshotPlan): Promise<TableChange> {
  const { metadata, store } = table;
  assertWritable(table.name, metadata);
  assertDistinct(plan.add);
  const ref = refOf(metadata, plan.branch);
  if (ref?.type === 'tag') {
    throw new CatalogError('refused', `"${plan.branch}" is a tag of ${table.name}, and only a branch takes commits`);
  }
  const parent = branchHead(metadata, ref ? plan.branch : 'main');
  const inherited = parent ? await readManifestList(store, parent) : [];
  const live = inherited.filter((manifest) => liveFileCount(manifest) > 0);

  const snapshotId = newSnapshotId(host);
  const sequenceNumber = metadata['last-sequence-number'] + 1;
  const folder = metadataFolder(metadata);
  const attemptId = `${writerTag(metadata)}-${randomId(host)}`;
  const manifests = new NewManifests(table, { snapshotId, sequenceNumber, pathStem: `${folder}/${attemptId}` });
  const untouched = () => live.filter((manifest) => !manifests.replaced.has(manifest));
  await manifests.add(plan.add, plan.dataSequenceNumber);
  const removed = plan.remove?.length ? await manifests.remove(plan.remove, live) : [];
  // What this snapshot adds or deletes stays out of the merge, so that incremental readers open only small manifests.
  const mergeable = untouched().filter((manifest) => plan.mayMerge?.(manifest) ?? true);
  for (const group of planMerges(metadata, mergeable, { force: plan.forceMerge ?? false })) {
    await manifests.merge(group);
  }
  const kept = untouched();
  const listed = [...manifests.written, ...kept];
  const firstRowId = metadata['next-row-id'] ?? 0;
  const numbered = metadata['format-version'] >= 3 ? manifests.numbered(listed, firstRowId) : undefined;

  const snapshot: Snapshot = {
    'snapshot-id': snapshotId,
    'parent-snapshot-id': parent?.['snapshot-id'],
    'sequence-number': sequenceNumber,
    // Java refuses to load a table whose history runs backwards, and our clock may be behind the last writer's.
    'timestamp-ms': Math.max(Math.floor(host.nowMs()), metadata['last-updated-ms'], parent?.['timestamp-ms'] ?? 0),
    'manifest-list': `${folder}/snap-${snapshotId}-${attemptId}.avro`,
    summary: {
      ...plan.summary,
      operation: plan.operation,
      ...(await summarise(table, { snapshot: parent, manifests: live }, { added: plan.add, removed })),
      'manifests-created': String(manifests.written.length),
      'manifests-kept': String(kept.length),
      'manifests-replaced': String(manifests.replaced.size),
      'engine-name': 'calve',
    },
    'schema-id': metadata['current-schema-id'],
    ...(numbered && { 'first-row-id': firstRowId, 'added-rows': numbered.rows }),
  };
  await store.put(snapshot['manifest-list'], encodeManifestList(snapshot, numbered?.manifests ?? listed));

  const requirements: TableChange['requirements'] = [
    { type: 'assert-table-uuid', uuid: metadata['table-uuid'] },
    { type: 'assert-ref-snapshot-id', ref: plan.branch, 'snapshot-id': ref?.['snapshot-id'] ?? null },
  ];
  // Once main has moved on, the files that a new branch inherits from it may expire.
  if (!ref && parent) {
    requirements.push({ type: 'assert-ref-snapshot-id', ref: 'main', 'snapshot-id': parent['snapshot-id'] });
  }
  return {
    requirements,
    updates: [
      { action: 'add-snapshot', snapshot },
      // Setting a ref replaces all of it, so its retention settings go along.
      { ...ref, action: 'set-snapshot-ref', 'ref-name': plan.branch, type: 'branch', 'snapshot-id': snapshotId },
    ],
  };
}
