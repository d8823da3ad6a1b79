// Keeps an age that holds too many snapshots: of the older ones, only the first of each period stays, under a tag.
//
// Such a snapshot is no longer an ancestor of its branch. Without a tag, older Java versions would take it for one
// that was rolled back, and on expiring it delete the files that it added, though they are live.
import type { Snapshot } from '../../spec/metadata.ts';
import { MINUTE_MS } from '../run.ts';
import type { Retention } from './retention.ts';

/** An hour each, for seven days. */
const MAX_PERIODS = 168;

/** The branch that the tag keeps history for. Undefined if calve did not make it. */
export const thinnedBranchOf = (tag: string) => /^calve-(.+)-\d{8}T\d{6}Z$/.exec(tag)?.[1];

function tagName(branch: string, snapshot: Snapshot): string {
  return `calve-${branch}-${new Date(snapshot['timestamp-ms']).toISOString().replace(/[-:]|\.\d+/g, '')}`;
}

export class Thinning {
  readonly #branch: string;
  readonly #atMost: number;
  readonly #periods: number;
  readonly #periodMs: number;
  readonly #firstPeriod: number;
  /** By period. */
  readonly #tags = new Map<number, [name: string, snapshot: Snapshot]>();

  constructor(branch: string, { ageMs, atLeast, atMost }: Retention, nowMs: number) {
    this.#branch = branch;
    this.#atMost = atMost;
    this.#periods = Math.max(1, Math.min(MAX_PERIODS, Math.floor((atMost - atLeast) / 2)));
    // Counted from the epoch, so that every run draws the same lines.
    this.#periodMs = Math.ceil(ageMs / this.#periods / MINUTE_MS) * MINUTE_MS;
    this.#firstPeriod = Math.floor((nowMs - ageMs) / this.#periodMs);
  }

  get tags(): [name: string, snapshot: Snapshot][] {
    return [...this.#tags.values()];
  }

  /** It is taken if its period is still within the age and has none yet. */
  offer(snapshot: Snapshot, name = tagName(this.#branch, snapshot)): void {
    const period = Math.floor(snapshot['timestamp-ms'] / this.#periodMs);
    if (period >= this.#firstPeriod && !this.#tags.has(period)) this.#tags.set(period, [name, snapshot]);
  }

  /** How many of the newest snapshots stay unthinned. The age starts and ends within a period, hence one more tag. */
  unthinned(withinAge: number): number {
    return withinAge + this.#tags.size <= this.#atMost ? withinAge : this.#atMost - this.#periods - 1;
  }
}
