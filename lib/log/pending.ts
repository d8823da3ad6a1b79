// Finds the entries that a table has not yet taken.
import pLimit, { type LimitFunction } from 'p-limit';
import type { CommitLog } from './commit-log.ts';
import { latestMark, type Entry } from './entry.ts';

const [LEAST_PAGE, MOST_PAGE] = [8, 64];
const MAX_CACHED_ENTRIES = 20_000;

/** Entries never change, so the tables of one run share what was read. */
export class PendingEntries {
  readonly #log: CommitLog;
  readonly #pageSize: number;
  readonly #cache = new Map<string, Entry>();
  readonly #turns = new Map<string, LimitFunction>();

  /** A page of every chain may be held at once. */
  constructor(log: CommitLog, chainCount: number) {
    this.#log = log;
    this.#pageSize = Math.max(LEAST_PAGE, Math.min(MOST_PAGE, Math.floor(MAX_CACHED_ENTRIES / chainCount)));
  }

  /** The retained entries that wrote to the target, after a position and as far as the given head, in order. */
  async *after(chain: string, head: Entry | undefined, target: string, position: number, until = Infinity) {
    const last = Math.min(until, (head && latestMark(head, target)?.position) ?? 0);
    for (let from = position + 1; from <= last;) {
      const page = head?.position === from ? [head] : await this.#page(chain, from, last);
      if (page.length === 0) return;
      const wanted = page.filter((entry) => entry.wrote[target]);
      yield* wanted;
      from = page.at(-1)!.position + 1;
      if (wanted.length === 0 && page.length === this.#pageSize) from = await this.#seek(chain, target, from, last);
    }
  }

  /** Bisects for the next entry that wrote to the target, so that a quiet table does not read a busy chain whole. */
  async #seek(chain: string, target: string, from: number, last: number): Promise<number> {
    let [low, high] = [from, last];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const entry = await this.#log.first(chain, { from: middle, to: last });
      const written = entry && latestMark(entry, target)?.position;
      if (written !== undefined && written >= from) high = Math.min(middle, written);
      else low = middle + 1;
    }
    return low;
  }

  #page(chain: string, from: number, last: number): Promise<Entry[]> {
    const turn = this.#turns.get(chain) ?? pLimit(1);
    this.#turns.set(chain, turn);
    return turn(async () => {
      const page: Entry[] = [];
      for (let position = from; position <= last && page.length < this.#pageSize; position++) {
        const cached = this.#cache.get(`${chain}#${position}`);
        if (!cached) break;
        page.push(cached);
      }
      if (page.length > 0) return page;
      if (this.#cache.size > MAX_CACHED_ENTRIES) this.#cache.clear();
      for await (const entry of this.#log.entries(chain, { from, to: last, pageSize: this.#pageSize })) {
        this.#cache.set(`${chain}#${entry.position}`, entry);
        if (page.push(entry) === this.#pageSize) break;
      }
      return page;
    });
  }
}
