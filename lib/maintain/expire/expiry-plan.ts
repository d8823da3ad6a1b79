// Which snapshots and refs have outlived their retention.
import { writersOf } from '../../log/cursor.ts';
import type { Snapshot, SnapshotRef, TableMetadata } from '../../spec/metadata.ts';
import { ancestorsOf, branchHead, integerProperty, refOf } from '../../spec/table.ts';
import { DAY_MS, MINUTE_MS } from '../run.ts';
import { newestMarkers } from './commit-markers.ts';
import { retentionOf, type ExpirySettings } from './retention.ts';
import { thinnedBranchOf, Thinning } from './thinning.ts';

/** How many of a branch's newest snapshots stay, for each reason. */
export interface Hold {
  branch: string;
  retained: number;
  /** Back to the head of a branch that can be fast-forwarded to this one. */
  linked: number;
  /** Back to the oldest of the other writers' newest commit markers. */
  marked: number;
  /** Whichever of those two reaches further, in words. */
  reason: string;
}

export interface ExpiryPlan {
  /** Oldest first, so that expiring only some leaves no hole in a history. */
  snapshots: Snapshot[];
  refs: string[];
  newTags: [name: string, snapshot: Snapshot][];
  holds: Hold[];
}

/** A snapshot that was current this recently may still be read, by a query or by a compaction of 15 minutes. */
const GRACE_MS = 20 * MINUTE_MS;

type Dated = { 'timestamp-ms': number };

class Planner {
  readonly #metadata: TableMetadata;
  readonly #settings: ExpirySettings;
  readonly #nowMs: number;
  readonly #graceMs: number;
  readonly #kept = new Set<bigint>();
  /** Those that are or were on a branch, unlike staged and rolled-back ones. */
  readonly #published = new Set<Snapshot>();
  /** By the branch that they keep history for. */
  readonly #thinnings = new Map<string, Thinning>();

  constructor(metadata: TableMetadata, settings: ExpirySettings, nowMs: number) {
    this.#metadata = metadata;
    this.#settings = settings;
    this.#nowMs = nowMs;
    this.#graceMs = Math.min(GRACE_MS, (settings.afterDays ?? Infinity) * DAY_MS);
  }

  plan(): ExpiryPlan {
    const metadata = this.#metadata;
    const staying = new Map<string, SnapshotRef>();
    for (const [name, ref] of Object.entries(metadata.refs)) {
      const thinned = ref.type === 'tag' ? thinnedBranchOf(name) : undefined;
      if (thinned !== undefined) {
        const snapshot = branchHead(metadata, name)!;
        this.#thinningOf(thinned)?.offer(snapshot, name);
        this.#published.add(snapshot);
      } else if (!this.#hasAgedOut(name, ref)) staying.set(name, ref);
    }
    const branches = [...staying].filter(([, { type }]) => type === 'branch');
    const heads = new Map(branches.map(([name, ref]) => [ref['snapshot-id'], name]));
    const holds = [...staying].map(([name, ref]) => this.#keepHistory(name, ref, heads));

    const tags = new Map([...this.#thinnings.values()].flatMap((thinning) => thinning.tags));
    for (const snapshot of tags.values()) this.#kept.add(snapshot['snapshot-id']);
    // The log of main's heads shows those that a rollback has just left.
    metadata['snapshot-log'].forEach((entry, index, log) => {
      if (this.#isWithin(this.#graceMs, log[index + 1])) this.#kept.add(entry['snapshot-id']);
    });
    // Staged and rolled-back snapshots go by age alone.
    const { ageMs } = retentionOf(metadata, this.#settings);
    return {
      snapshots: metadata.snapshots
        .filter((each) => !this.#kept.has(each['snapshot-id']))
        .filter((each) => this.#published.has(each) || !this.#isWithin(ageMs, each))
        .sort((a, b) => a['sequence-number'] - b['sequence-number'] || a['timestamp-ms'] - b['timestamp-ms']),
      refs: Object.keys(metadata.refs).filter((name) => !staying.has(name) && !tags.has(name)),
      newTags: [...tags].filter(([name]) => !refOf(metadata, name)),
      holds,
    };
  }

  #keepHistory(name: string, ref: SnapshotRef, heads: ReadonlyMap<bigint, string>): Hold {
    const history = ancestorsOf(this.#metadata, branchHead(this.#metadata, name));
    const isBranch = ref.type === 'branch';
    const retained = isBranch ? this.#retainedOf(name, ref, history) : 1;
    const linked = history.findLastIndex((snapshot) => heads.has(snapshot['snapshot-id'])) + 1;
    const marker = isBranch ? newestMarkers(history).at(-1) : undefined;
    const marked = marker ? marker.depth + 1 : 0;
    const count = Math.max(retained, linked, marked);
    for (const snapshot of history.slice(0, count)) this.#kept.add(snapshot['snapshot-id']);
    if (isBranch) {
      for (const snapshot of history) this.#published.add(snapshot);
      const { ageMs } = retentionOf(this.#metadata, this.#settings, ref);
      const cut = history.slice(count).filter((snapshot) => this.#isWithin(ageMs, snapshot));
      for (const snapshot of cut.reverse()) this.#thinningOf(name)?.offer(snapshot);
    }
    const behind = history[linked - 1];
    const reason =
      behind && linked >= marked
        ? `the branch ${heads.get(behind['snapshot-id'])} can be fast-forwarded to it`
        : `${marker?.writer} finds its last commit`;
    return { branch: name, retained, linked, marked, reason };
  }

  #retainedOf(branch: string, ref: SnapshotRef, history: readonly Snapshot[]): number {
    const { ageMs, promisedMs, atLeast, atMost } = retentionOf(this.#metadata, this.#settings, ref);
    const withinAge = history.findLastIndex((snapshot) => this.#isWithin(ageMs, snapshot)) + 1;
    const room = this.#thinningOf(branch)?.unthinned(withinAge) ?? atMost;
    const oldest = history.findLastIndex(
      (snapshot, newer) =>
        newer < Math.max(1, atLeast) ||
        this.#isWithin(newer < room ? ageMs : promisedMs, snapshot) ||
        this.#isWithin(this.#graceMs, history[newer - 1]),
    );
    return oldest + 1;
  }

  #thinningOf(branch: string): Thinning | undefined {
    const retention = retentionOf(this.#metadata, this.#settings, refOf(this.#metadata, branch));
    if (retention.thins && !this.#thinnings.has(branch)) {
      this.#thinnings.set(branch, new Thinning(branch, retention, this.#nowMs));
    }
    return this.#thinnings.get(branch);
  }

  #hasAgedOut(name: string, ref: SnapshotRef): boolean {
    const metadata = this.#metadata;
    // A pipeline's cursor would go on claiming the rows of a branch that had been removed.
    const isWritten = writersOf(metadata).some(({ branch }) => branch === name);
    const maxAgeMs = ref['max-ref-age-ms'] ?? integerProperty(metadata, 'history.expire.max-ref-age-ms', Infinity);
    const ageMs = this.#nowMs - branchHead(metadata, name)!['timestamp-ms'];
    return name !== 'main' && !isWritten && ageMs > Number(maxAgeMs);
  }

  #isWithin(ms: number, event: Dated | undefined): boolean {
    return event !== undefined && this.#nowMs - event['timestamp-ms'] < ms;
  }
}

export function planExpiry(metadata: TableMetadata, settings: ExpirySettings, nowMs: number): ExpiryPlan {
  return new Planner(metadata, settings, nowMs).plan();
}
