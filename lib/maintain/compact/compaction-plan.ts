// Which data files to rewrite together. The same snapshot and rules always give the same groups.
import { applicable, DeleteIndex } from '../../iceberg/scan/deletes.ts';
import { SMALL_FILE_SHARE } from '../../iceberg/write/file-plan.ts';
import type { ManifestEntry } from '../../spec/data-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { partitionIdentity } from '../../spec/partition.ts';
import { currentSchema } from '../../spec/table.ts';
import { mayTouch, timesRewritten } from '../file-names.ts';
import { isReadable, type LiveFiles } from '../live-files.ts';
import { HOUR_MS } from '../run.ts';

export interface Rules {
  full: boolean;
  /** Only files that calve wrote are rewritten. */
  isGuest: boolean;
  targetFileBytes: number;
  /** A partition with no file of a higher sequence number is no longer being written. */
  coldThrough: number;
  /** No group is made that would take longer. */
  maxGroupMs: number;
}

export interface Group {
  /** Of one spec and partition. */
  inputs: ManifestEntry[];
  sizeBytes: number;
  estimatedMs: number;
}

/**
 * How many files of one tier wait for one another, by the times that their rows were rewritten. With a run every 15
 * minutes, a partition that never fills a file is rewritten after 15 minutes, 6 hours and 8 days.
 */
const FILES_TO_MERGE = [5, 24, 32, 32];
const LAST_TIER = FILES_TO_MERGE.length - 1;
const MAX_DELETED_SHARE = 0.3;
const MAX_POSITION_DELETE_FILES = 10;
const MAX_GROUP_FILES = 5000;
const MAX_GROUP_TARGETS = 4;
const MIN_GROUP_LIMIT_BYTES = 64 * 1024 * 1024;
/** A rewrite holds every deleted key that applies, so a file waits until no more than this many are left for it. */
const MAX_KEYS_IN_MEMORY = 2_000_000;
const COLD_AFTER_MS = HOUR_MS;

/** What has expired counts as cold, since nothing tells its age. */
export function coldThrough({ snapshots }: TableMetadata, nowMs: number): number {
  return snapshots
    .filter((snapshot) => snapshot['timestamp-ms'] > nowMs - COLD_AFTER_MS)
    .reduce((least, snapshot) => Math.min(least, snapshot['sequence-number'] - 1), Number.MAX_SAFE_INTEGER);
}

/** Rough, for one Lambda CPU and S3. It sizes groups and decides on fanning out; the deadline is kept regardless. */
function estimateMs({ file }: ManifestEntry, columns: number): number {
  return 10 + file.sizeBytes / 4000 + (file.recordCount * columns) / 1000;
}

function isWorthPurging({ index }: LiveFiles, entry: ManifestEntry): boolean {
  let [files, rows] = [0, 0];
  for (const group of index.groupsFor(entry).filter(({ equalityIds }) => !equalityIds)) {
    const deletes = applicable(group, entry);
    files += deletes.length;
    if (group.isForOneFile) rows += deletes.reduce((sum, { file }) => sum + file.recordCount, 0);
  }
  return files >= MAX_POSITION_DELETE_FILES || (rows > 0 && rows >= entry.file.recordCount * MAX_DELETED_SHARE);
}

function pack(entries: readonly ManifestEntry[], rules: Rules, columns: number): Group[] {
  const maxBytes = Math.max(MIN_GROUP_LIMIT_BYTES, MAX_GROUP_TARGETS * rules.targetFileBytes);
  const groups: Group[] = [];
  for (const entry of entries) {
    const ms = estimateMs(entry, columns);
    let group = groups.at(-1);
    const hasRoom = ({ inputs, sizeBytes, estimatedMs }: Group) =>
      inputs.length < MAX_GROUP_FILES && sizeBytes < maxBytes && estimatedMs + ms <= rules.maxGroupMs;
    if (!group || !hasRoom(group)) groups.push((group = { inputs: [], sizeBytes: 0, estimatedMs: 0 }));
    group.inputs.push(entry);
    group.sizeBytes += entry.file.sizeBytes;
    group.estimatedMs += ms;
  }
  return groups;
}

function planFully(live: LiveFiles, entries: ManifestEntry[], rules: Rules, columns: number): Group[] {
  const hasDeletes = (entry: ManifestEntry) => live.index.groupsFor(entry).length > 0;
  const chosen = entries.filter((entry) => entry.file.sizeBytes < rules.targetFileBytes || hasDeletes(entry));
  return pack(chosen, rules, columns).filter(({ inputs }) => inputs.length > 1 || inputs.some(hasDeletes));
}

function planByTier(live: LiveFiles, entries: ManifestEntry[], rules: Rules, columns: number): Group[] {
  const { targetFileBytes } = rules;
  const isCold = entries.every(({ sequenceNumber }) => sequenceNumber <= rules.coldThrough);
  const purged = new Set(entries.filter((entry) => isWorthPurging(live, entry)));
  const chosen = entries.filter((each) => each.file.sizeBytes < targetFileBytes * SMALL_FILE_SHARE || purged.has(each));
  // A cold partition is finished off in one go. The last tier stays out, or each late row would rewrite it all.
  const tierOf = (entry: ManifestEntry) => {
    const tier = Math.min(LAST_TIER, timesRewritten(entry.file.path));
    return purged.has(entry) || (isCold && tier < LAST_TIER) ? 0 : tier;
  };
  return [...Map.groupBy(chosen, tierOf)].flatMap(([tier, alike]) =>
    pack(alike, rules, columns).filter(({ inputs, sizeBytes }, index, groups) => {
      if (inputs.some((entry) => purged.has(entry))) return true;
      const isFull =
        index < groups.length - 1 || inputs.length >= FILES_TO_MERGE[tier]! || sizeBytes >= targetFileBytes;
      return (isFull || (isCold && tier === 0)) && inputs.length > Math.ceil(sizeBytes / targetFileBytes);
    }),
  );
}

const keysIn = (deletes: readonly ManifestEntry[]) =>
  deletes.reduce((sum, { file }) => sum + (file.content === 'equality-deletes' ? file.recordCount : 0), 0);

/** Those that remove the most files for their time come first. */
export function planCompaction(metadata: TableMetadata, live: LiveFiles, rules: Rules): Group[] {
  const columns = currentSchema(metadata).fields.length;
  const unreadableDeletes = new DeleteIndex(
    metadata,
    live.deletes.filter(({ file }) => !isReadable(file)),
  );
  const hasFewKeys = keysIn(live.deletes) <= MAX_KEYS_IN_MEMORY;
  const rewritable = live.data.filter(
    (entry) =>
      mayTouch(rules.isGuest, entry.file.path) &&
      isReadable(entry.file) &&
      unreadableDeletes.groupsFor(entry).length === 0 &&
      (hasFewKeys || keysIn(live.index.filesFor(entry)) <= MAX_KEYS_IN_MEMORY),
  );
  return [...Map.groupBy(rewritable, ({ file }) => partitionIdentity(file)).values()]
    .flatMap((entries) => (rules.full ? planFully : planByTier)(live, entries, rules, columns))
    .sort((a, b) => b.inputs.length / b.estimatedMs - a.inputs.length / a.estimatedMs);
}
