// Picks the entries for a table's next commit.
import { pMapIterable } from 'p-map';
import { LOG_READ_CONCURRENCY } from '../log/commit-log.ts';
import { writeTo, type Entry, type Write } from '../log/entry.ts';
import { targetKey } from '../pipeline/target.ts';
import { assertChainsLogged, firstWaiting, verifiedEntries, waitingLanes, type Lane, type Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';

export interface Taken {
  chain: string;
  entry: Entry;
  write: Write;
}

// Each bounds the memory and time of one commit, unless its very first entry has more.
const MAX_FILES = 5000;
const MAX_UPSERT_KEYS = 250_000;

/** How much of one commit some writes take. */
class Load {
  #files = 0;
  #keys = 0;

  /** The greater of the two shares, with this write. */
  add({ entry, write }: Taken): number {
    this.#files += Math.max(1, write.files.length);
    if (write.upsert) this.#keys += entry.wrote[targetKey(write)]!.rows + write.upsert.deletes.length;
    return Math.max(this.#files / MAX_FILES, this.#keys / MAX_UPSERT_KEYS);
  }
}

/**
 * Grouped by chain, each in order. Every waiting lane offers an equal share, and at least one entry. Where those are
 * too much, the chains that have waited longest go first. Throws a StopError if the log and the table disagree.
 */
export async function takeBacklog(view: LogView, standing: Standing): Promise<Taken[]> {
  assertChainsLogged(view, standing);
  const waiting = await longestWaitingFirst(view, standing);
  const offers = pMapIterable(
    Map.groupBy(waiting, ({ chain }) => chain).values(),
    (lanes) => takeFromChain(view, lanes, standing, 1 / waiting.length),
    { concurrency: LOG_READ_CONCURRENCY },
  );
  const chains: Taken[][] = [];
  const load = new Load();
  for await (const offered of offers) {
    const excess = offered.findIndex((each, index) => load.add(each) > 1 && chains.length + index > 0);
    if (excess !== 0) chains.push(excess === -1 ? offered : offered.slice(0, excess));
    if (excess !== -1) break;
  }
  return ofOneKind(chains);
}

async function longestWaitingFirst(view: LogView, standing: Standing): Promise<Lane[]> {
  const sinceMs = new Map(
    (await firstWaiting(view, standing)).map(({ lane, entry }) => [lane.chain, entry.stagedAtMs]),
  );
  // A lane whose entries are missing goes first, and stops the table.
  const sinceOf = ({ chain }: Lane) => sinceMs.get(chain) ?? 0;
  return waitingLanes(view, standing).sort((a, b) => sinceOf(a) - sinceOf(b));
}

async function takeFromChain(view: LogView, lanes: Lane[], standing: Standing, share: number): Promise<Taken[]> {
  const merged: Taken[] = [];
  let end = Infinity;
  for (const lane of lanes) {
    const taken = await takeFromLane(view, lane, standing, share);
    const last = taken.at(-1)!.entry;
    // A later entry's row for a key is the newer, so no lane may get ahead of another.
    if (last.id !== lane.last!.id) end = Math.min(end, last.position);
    merged.push(...taken);
  }
  return merged.filter(({ entry }) => entry.position <= end).sort((a, b) => a.entry.position - b.entry.position);
}

/** Every write that the table is waiting for. */
export async function* waitingWrites(view: LogView, standing: Standing): AsyncGenerator<Taken> {
  for (const lane of waitingLanes(view, standing)) yield* writesOf(view, lane, standing);
}

async function* writesOf(view: LogView, lane: Lane, standing: Standing): AsyncGenerator<Taken> {
  for await (const entry of verifiedEntries(view, lane, standing)) {
    yield { chain: lane.chain, entry, write: writeTo(await view.log.detailsOf(entry), targetKey(lane.source)) };
  }
}

async function takeFromLane(view: LogView, lane: Lane, standing: Standing, share: number): Promise<Taken[]> {
  const taken: Taken[] = [];
  const load = new Load();
  for await (const each of writesOf(view, lane, standing)) {
    taken.push(each);
    if (load.add(each) >= share) break;
  }
  return taken;
}

/** When a deployment changes a table's upsert key, or adds one, the entries of before and after go in separate commits. */
function ofOneKind(chains: Taken[][]): Taken[] {
  const kindOf = ({ write }: Taken) => JSON.stringify(write.upsert?.keyColumns);
  const [oldest] = chains.map((taken) => taken[0]!).sort((a, b) => a.entry.stagedAtMs - b.entry.stagedAtMs);
  return chains.flatMap((taken) => {
    const change = taken.findIndex((each) => kindOf(each) !== kindOf(oldest!));
    return change === -1 ? taken : taken.slice(0, change);
  });
}
