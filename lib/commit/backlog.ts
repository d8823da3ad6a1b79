// Picks the entries for a table's next commit.
import pMap from 'p-map';
import { LOG_READ_CONCURRENCY } from '../log/commit-log.ts';
import { writeTo, type Entry, type Write } from '../log/entry.ts';
import { targetKey } from '../pipeline/target.ts';
import { assertChainsLogged, verifiedEntries, waitingLanes, type Lane, type Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';

export interface Taken {
  chain: string;
  entry: Entry;
  write: Write;
}

// Each bounds the memory and time of one commit. Every waiting lane gets an equal share, and at least one entry.
const MAX_FILES = 5000;
const MAX_UPSERT_KEYS = 250_000;

/** Grouped by chain, each in order. Throws a StopError if the log and the table disagree. */
export async function takeBacklog(view: LogView, standing: Standing): Promise<Taken[]> {
  assertChainsLogged(view, standing);
  const waiting = waitingLanes(view, standing);
  const take = async (lane: Lane) => ({ lane, taken: await takeFromLane(view, lane, standing, 1 / waiting.length) });
  const lanes = await pMap(waiting, take, { concurrency: LOG_READ_CONCURRENCY });
  const chains = [...Map.groupBy(lanes, ({ lane }) => lane.chain).values()].map((ofChain) => {
    // A later entry's row for a key is the newer, so no lane may get ahead of another.
    const ends = ofChain.map(({ lane, taken }) => (taken.at(-1)!.entry.id === lane.last!.id ? Infinity : taken.at(-1)!.entry.position));
    const merged = ofChain.flatMap(({ taken }) => taken).sort((a, b) => a.entry.position - b.entry.position);
    return merged.filter(({ entry }) => entry.position <= Math.min(...ends));
  });
  return ofOneKind(chains);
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
  let [files, keys] = [0, 0];
  for await (const each of writesOf(view, lane, standing)) {
    const { entry, write } = each;
    taken.push(each);
    files += Math.max(1, write.files.length);
    if (write.upsert) keys += entry.wrote[targetKey(write)]!.rows + write.upsert.deletes.length;
    if (files >= MAX_FILES * share || keys >= MAX_UPSERT_KEYS * share) break;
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

