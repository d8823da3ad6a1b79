// What is left of changes, once later changes of their keys are known.
import { type KeyChange, leftAfter, type LoggedChange, TRUNCATE } from '../log/changes.ts';
import { orderComparator } from '../log/keys.ts';
import type { StagedChange, UpsertTerms } from './change-maker.ts';

export class Overtaking {
  readonly #all: readonly StagedChange[];
  readonly #columns: readonly string[];
  readonly #compare: ((a: string, b: string) => number) | undefined;
  /** What each change that is still needed has become. */
  readonly #left = new Map<StagedChange, StagedChange>();
  #byKey: Map<string, StagedChange[]> | undefined;

  /** The changes are in the order of their records. Those that the committer would only throw away go at once. */
  constructor(changes: readonly StagedChange[], { columns, order }: UpsertTerms) {
    this.#all = changes;
    this.#columns = columns;
    this.#compare = order && orderComparator(order.field);
    /** By key, the strongest of the later changes that replace the whole row. */
    const replacing = new Map<string, StagedChange>();
    for (const change of changes.toReversed()) {
      const { key, moveId, sets, row } = change;
      const later = replacing.get(key);
      if (moveId === undefined && later && this.#outranks(later, change)) continue;
      this.#left.set(change, change);
      if (key === TRUNCATE) break;
      // The row that it deletes goes on under another key, with all that was set in it.
      if (moveId !== undefined && row < 0) replacing.delete(key);
      else if (!sets && (!order || change.order !== undefined)) replacing.set(key, change);
    }
  }

  /** `isEarlier` tells, by its offset, whether one of these changes came before the logged one. */
  overtakeBy(logged: LoggedChange, isEarlier: (offset: number) => boolean): void {
    this.#byKey ??= Map.groupBy(this.#left.keys(), ({ key }) => key);
    for (const change of logged.key === TRUNCATE ? [...this.#left.keys()] : (this.#byKey.get(logged.key) ?? [])) {
      const sofar = this.#left.get(change);
      if (!sofar || !isEarlier(change.offset)) continue;
      const rest = logged.key === TRUNCATE ? undefined : this.#after(sofar, logged);
      if (rest) this.#left.set(change, rest);
      else this.#left.delete(change);
    }
  }

  selection(): { changes: StagedChange[]; superseded: number[] } {
    const changes = this.#all.flatMap((change) => this.#left.get(change) ?? []);
    const superseded = this.#all.filter((change) => !this.#left.has(change)).map(({ offset }) => offset);
    return { changes: ranked(changes), superseded };
  }

  #outranks(later: KeyChange, earlier: KeyChange): boolean {
    if (!this.#compare) return true;
    return later.order !== undefined && earlier.order !== undefined && this.#compare(later.order, earlier.order) >= 0;
  }

  /** Undefined if nothing is left of it. */
  #after(change: StagedChange, later: KeyChange): StagedChange | undefined {
    if (this.#compare && change.order !== undefined) {
      // A delete with no order of its own would have taken this one's.
      if (later.order === undefined)
        return later.sets ? change : { ...change, row: -1, sets: undefined, moveId: undefined };
      if (!this.#outranks(later, change)) return change;
    }
    return leftAfter(change, later, this.#columns);
  }
}

/** Offsets cannot order what one record does to one key, and neither can the files. */
function ranked(changes: StagedChange[]): StagedChange[] {
  if (changes.every(({ offset }, index) => offset !== changes[index - 1]?.offset)) return changes;
  const counts = new Map<string, number>();
  return changes.map((change, index) => {
    if (change.offset !== changes[index - 1]?.offset) counts.clear();
    const rank = counts.get(change.key) ?? 0;
    counts.set(change.key, rank + 1);
    return rank > 0 ? { ...change, rank } : change;
  });
}
