// Which snapshots and refs have outlived their retention.
import { writersOf } from '../../log/cursor.ts';
import type { Maintenance } from '../../pipeline/maintenance.ts';
import type { Snapshot, SnapshotRef, TableMetadata } from '../../spec/metadata.ts';
import { ancestorsOf, branchHead, integerProperty } from '../../spec/table.ts';
import { DAY_MS, MINUTE_MS } from '../run.ts';

export type ExpirySettings = NonNullable<Maintenance['expireSnapshots']>;

/** A snapshot that was current this recently may still be read, by a query or by a compaction of 15 minutes. */
const GRACE_MS = 20 * MINUTE_MS;
const MAX_AGE_PROPERTY = 'history.expire.max-snapshot-age-ms';

/** A branch's own settings win. The table's properties can only keep more than the pipeline would. */
function retentionOf(metadata: TableMetadata, settings: ExpirySettings, ref?: SnapshotRef) {
  const tableAgeMs = integerProperty(metadata, MAX_AGE_PROPERTY, 0);
  const tableCount = integerProperty(metadata, 'history.expire.min-snapshots-to-keep', 0);
  const ownAgeMs = ref?.['max-snapshot-age-ms'];
  return {
    ageMs: Number(ownAgeMs ?? Math.max(settings.afterDays * DAY_MS, tableAgeMs)),
    /** What someone asked Iceberg itself to keep is not cut short by our maximum count. */
    promisedMs: Number(ownAgeMs ?? tableAgeMs),
    atLeast: ref?.['min-snapshots-to-keep'] ?? Math.max(settings.keepAtLeast, tableCount),
  };
}

function hasAgedOut(metadata: TableMetadata, name: string, ref: SnapshotRef, nowMs: number): boolean {
  // A pipeline's cursor would go on claiming the rows of a branch that had been removed.
  const isWritten = writersOf(metadata).some(({ branch }) => branch === name);
  const maxAgeMs = ref['max-ref-age-ms'] ?? integerProperty(metadata, 'history.expire.max-ref-age-ms', Infinity);
  return name !== 'main' && !isWritten && nowMs - branchHead(metadata, name)!['timestamp-ms'] > Number(maxAgeMs);
}

/** The snapshots come oldest first, so that expiring only some leaves no hole in a history. */
export function planExpiry(metadata: TableMetadata, settings: ExpirySettings, nowMs: number) {
  const graceMs = Math.min(GRACE_MS, settings.afterDays * DAY_MS);
  const isWithin = (ms: number, event: { 'timestamp-ms': number } | undefined) =>
    event !== undefined && nowMs - event['timestamp-ms'] < ms;
  const refs: string[] = [];
  const kept = new Set<bigint>();
  const onBranches = new Set<Snapshot>();
  for (const [name, ref] of Object.entries(metadata.refs)) {
    if (hasAgedOut(metadata, name, ref, nowMs)) {
      refs.push(name);
      continue;
    }
    kept.add(ref['snapshot-id']);
    if (ref.type === 'tag') continue;
    const { ageMs, promisedMs, atLeast } = retentionOf(metadata, settings, ref);
    const history = ancestorsOf(metadata, branchHead(metadata, name));
    const oldestKept = history.findLastIndex(
      (snapshot, newer) =>
        newer < atLeast ||
        isWithin(newer < settings.keepAtMost ? ageMs : promisedMs, snapshot) ||
        isWithin(graceMs, history[newer - 1]),
    );
    for (const snapshot of history.slice(0, oldestKept + 1)) kept.add(snapshot['snapshot-id']);
    for (const snapshot of history) onBranches.add(snapshot);
  }
  // The log of main's heads shows those that a rollback has just left.
  metadata['snapshot-log'].forEach((entry, index, log) => {
    if (isWithin(graceMs, log[index + 1])) kept.add(entry['snapshot-id']);
  });
  // Staged and rolled-back snapshots are on no branch, and go by age alone.
  const { ageMs } = retentionOf(metadata, settings);
  const snapshots = metadata.snapshots
    .filter((each) => !kept.has(each['snapshot-id']) && (onBranches.has(each) || !isWithin(ageMs, each)))
    .sort((a, b) => a['sequence-number'] - b['sequence-number'] || a['timestamp-ms'] - b['timestamp-ms']);
  return { snapshots, refs };
}
