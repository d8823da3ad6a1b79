// Removes snapshots from the table, and then the files that only they held.
import { backOff } from '../../host.ts';
import type { Table, TableChange } from '../../iceberg/catalog/catalog.ts';
import { readMetadataFile } from '../../iceberg/catalog/metadata-file.ts';
import type { Snapshot, TableMetadata } from '../../spec/metadata.ts';
import { ancestorsOf, branchHead, refOf } from '../../spec/table.ts';
import { baseName } from '../../storage/location.ts';
import { isRetryable, MAX_COMMIT_ATTEMPTS } from '../commit-snapshot.ts';
import { isInTableFolders, mayTouch } from '../file-names.ts';
import { manifestsOf, pathsIn, statisticsFilesOf, unlessExpired } from '../held-files.ts';
import { countsOf, reload, type Run } from '../run.ts';
import { planExpiry, type ExpiryPlan } from './expiry-plan.ts';
import { renewMarkers } from './renew-markers.ts';
import type { ExpirySettings } from './retention.ts';

const MAX_SNAPSHOTS_PER_COMMIT = 1000;
const MAX_COMMITS = 100;

const idOf = (snapshot: Pick<Snapshot, 'snapshot-id'>) => snapshot['snapshot-id'];

/** A tag or branch was made while the snapshot that it points to was being expired. */
export class RefLostError extends Error {
  override name = 'RefLostError';
}

/**
 * The retained snapshots that may hold a file which an expired one held. Each of the others has only what its parent
 * has and files that are new, so in a straight history these are just the oldest and the newest.
 */
function witnessesOf(before: TableMetadata, after: TableMetadata, expired: readonly Snapshot[]): Snapshot[] {
  const heads = Object.values(after.refs).map(idOf);
  const names = Object.keys(after.refs).filter((name) => refOf(before, name));
  const inHistory = new Set(names.flatMap((name) => ancestorsOf(before, branchHead(before, name))));
  // The files of a snapshot that was staged or rolled back may have been committed again anywhere.
  if (!expired.every((snapshot) => inHistory.has(snapshot))) return after.snapshots;
  const retained = new Set<bigint | undefined>(after.snapshots.map(idOf));
  const newestExpired = Math.max(...expired.map((snapshot) => snapshot['sequence-number']));
  return after.snapshots.filter(
    (snapshot) =>
      !retained.has(snapshot['parent-snapshot-id']) ||
      snapshot['sequence-number'] <= newestExpired ||
      heads.includes(idOf(snapshot)) ||
      // Other engines can add a file that the table has had before.
      snapshot.summary['engine-name'] !== 'calve',
  );
}

/** Data files first and manifest lists last. */
async function filesFreed(run: Run, before: Table, after: Table, expired: readonly Snapshot[]): Promise<string[]> {
  const held = await manifestsOf(run, after, witnessesOf(before.metadata, after.metadata, expired));
  const stays = new Set(
    [
      ...held.map(({ path }) => path),
      ...after.metadata.snapshots.map((snapshot) => snapshot['manifest-list']),
      ...statisticsFilesOf(after.metadata),
    ].map(baseName),
  );
  const manifests = (await manifestsOf(run, after, expired)).filter(({ path }) => !stays.has(baseName(path)));
  const files = new Map<string, string>();
  for await (const paths of pathsIn(run, after, manifests)) for (const path of paths) files.set(baseName(path), path);
  for await (const paths of pathsIn(run, after, files.size > 0 ? held : [])) {
    for (const path of paths) files.delete(baseName(path));
    if (files.size === 0) break;
  }
  const ids = new Set(expired.map(idOf));
  const { statistics, 'partition-statistics': partitionStatistics } = before.metadata;
  const freed = [
    ...files.values(),
    ...[...statistics, ...partitionStatistics]
      .filter((each) => ids.has(idOf(each)))
      .map((each) => each['statistics-path']),
    ...manifests.map(({ path }) => path),
    ...expired.map((snapshot) => snapshot['manifest-list']),
  ];
  return freed.filter((path) => !stays.has(baseName(path)) && isInTableFolders(after.metadata, path));
}

/** No requirement can forbid a new ref, and a catalog drops the refs of removed snapshots without a word. */
async function assertNoRefLost(before: Table, after: Table, expired: readonly Snapshot[]): Promise<void> {
  const ids = new Set(expired.map(idOf));
  const versions = after.metadata['metadata-log'].map((entry) => entry['metadata-file']);
  for (const location of versions.slice(versions.indexOf(before.metadataLocation) + 1)) {
    const refs = (await readMetadataFile(after.store, location))?.refs ?? {};
    for (const [name, ref] of Object.entries(refs)) {
      if (!ids.has(idOf(ref)) || refOf(before.metadata, name) || refOf(after.metadata, name)) continue;
      throw new RefLostError(
        `The ${ref.type} "${name}" was created on snapshot ${idOf(ref)} just as that expired, and went with it. ` +
          `This run deleted none of its files. To save its rows, read them soon through ${location}.`,
      );
    }
  }
}

function changeFor({ metadata }: Table, { snapshots, refs, newTags }: ExpiryPlan): TableChange {
  const change: TableChange = {
    requirements: [{ type: 'assert-table-uuid', uuid: metadata['table-uuid'] }],
    updates: [],
  };
  // A rollback could have made an expiring snapshot current again.
  for (const [ref, { 'snapshot-id': id }] of Object.entries(metadata.refs)) {
    change.requirements.push({ type: 'assert-ref-snapshot-id', ref, 'snapshot-id': id });
  }
  for (const [name, snapshot] of newTags) {
    change.requirements.push({ type: 'assert-ref-snapshot-id', ref: name, 'snapshot-id': null });
    change.updates.push({ action: 'set-snapshot-ref', 'ref-name': name, type: 'tag', 'snapshot-id': idOf(snapshot) });
  }
  for (const name of refs) change.updates.push({ action: 'remove-snapshot-ref', 'ref-name': name });
  // One to an update, which is all that older catalogs take.
  for (const snapshot of snapshots)
    change.updates.push({ action: 'remove-snapshots', 'snapshot-ids': [idOf(snapshot)] });
  return change;
}

async function cleanUp(
  run: Run,
  before: Table,
  after: Table,
  planned: readonly Snapshot[],
  isGuest: boolean,
): Promise<void> {
  // Whatever the catalog answered, only what the table no longer has is expired.
  const retained = new Set(after.metadata.snapshots.map(idOf));
  const expired = planned.filter((snapshot) => !retained.has(idOf(snapshot)));
  if (expired.length === 0) return;
  const counts = countsOf(run, after.name);
  counts.snapshotsExpired += expired.length;
  if (!run.dryRun) await assertNoRefLost(before, after, expired);
  const unheld = await unlessExpired(run, before, () => filesFreed(run, before, after, expired));
  const freed = unheld.filter((path) => mayTouch(isGuest, path));
  if (!run.dryRun) await after.store.delete(freed);
  counts.expiredFilesDeleted += freed.length;
}

function without(table: Table, { snapshots, refs }: ExpiryPlan): Table {
  const ids = new Set(snapshots.map(idOf));
  const stays = (each: Pick<Snapshot, 'snapshot-id'>) => !ids.has(idOf(each));
  const { metadata } = table;
  return {
    ...table,
    metadata: {
      ...metadata,
      refs: Object.fromEntries(Object.entries(metadata.refs).filter(([name]) => !refs.includes(name))),
      snapshots: metadata.snapshots.filter(stays),
      statistics: metadata.statistics.filter(stays),
      'partition-statistics': metadata['partition-statistics'].filter(stays),
    },
  };
}

function reportHolds({ report }: Run, table: string, { holds }: ExpiryPlan): void {
  for (const { branch, retained, linked, marked, reason } of holds) {
    const extra = Math.max(linked, marked) - retained;
    if (extra <= 0) continue;
    const message = `Snapshots of ${branch} stay past their retention (${extra} now), so that ${reason}.`;
    report.skipped.push({ table, chore: 'expireSnapshots', message });
  }
}

/** No requirement can say that a snapshot exists, so a rival's expiry of one that we tag comes back as a refusal. */
async function hasLostTagTarget(run: Run, table: Table, { newTags }: ExpiryPlan): Promise<boolean> {
  if (newTags.length === 0) return false;
  const retained = new Set((await reload(run, table)).metadata.snapshots.map(idOf));
  return newTags.some(([, snapshot]) => !retained.has(idOf(snapshot)));
}

export async function expireSnapshots(run: Run, loaded: Table, settings: ExpirySettings): Promise<void> {
  let table = !run.dryRun && (await renewMarkers(run, loaded, settings)) ? await reload(run, loaded) : loaded;
  // A long run would otherwise go on finding more.
  const nowMs = run.host.nowMs();
  for (let commits = 0, failures = 0; commits < MAX_COMMITS; commits++) {
    const due = planExpiry(table.metadata, settings, nowMs);
    if (commits === 0) reportHolds(run, table.name, due);
    if (due.snapshots.length + due.refs.length + due.newTags.length === 0) return;
    if (run.dryRun) return cleanUp(run, table, without(table, due), due.snapshots, settings.isGuest);
    run.deadline.check();
    const plan = { ...due, snapshots: due.snapshots.slice(0, MAX_SNAPSHOTS_PER_COMMIT) };
    let after: Table | undefined;
    try {
      after = await run.catalog.commit(table.name, changeFor(table, plan));
    } catch (error) {
      if (!(isRetryable(error) || (await hasLostTagTarget(run, table, plan))) || ++failures === MAX_COMMIT_ATTEMPTS)
        throw error;
      await backOff(run.host, failures);
    }
    await cleanUp(run, table, after ?? (await reload(run, table)), plan.snapshots, settings.isGuest);
    if (after && plan.snapshots.length === due.snapshots.length) return;
    table = await reload(run, table);
  }
  run.report.isUnfinished = true;
}
