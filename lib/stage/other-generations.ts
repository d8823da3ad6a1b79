// Offsets do not compare across generations, such as two input files, or a topic and its successor. There, the record
// that was first staged later is the newer. A replay of error rows must respect that, or it would undo later upserts.
import type { ChainState } from '../log/chain-state.ts';
import { chainKey, type Entry } from '../log/entry.ts';
import { historyFrom } from '../log/history.ts';
import { decodeOffsets } from '../log/offsets.ts';

export type KeyAtOffset = readonly [rowKey: string, offset: number];

async function otherChains({ log, chain }: ChainState): Promise<string[]> {
  return (await log.chains()).filter(({ generation }) => generation !== chain.generation).map(chainKey);
}

/**
 * When each of these ascending offsets was first staged. One is left out if the log cannot tell all that other
 * generations have staged since. Undefined if there is no other generation.
 */
export async function firstStagedTimes(state: ChainState, offsets: readonly number[]) {
  const { log, key, head } = state;
  const others = await otherChains(state);
  if (others.length === 0) return undefined;
  let knownFromMs = -Infinity;
  for (const other of others) {
    const oldest = await log.first(other, {});
    if (oldest && oldest.position > 1) knownFromMs = Math.max(knownFromMs, oldest.stagedAtMs);
  }
  const open = new Set(offsets);
  const timesMs = new Map<number, number>();
  for await (const { entry } of historyFrom(log, key, head, offsets[0]!)) {
    for (const offset of decodeOffsets(entry.offsets)) {
      if (open.delete(offset) && entry.stagedAtMs >= knownFromMs) timesMs.set(offset, entry.stagedAtMs);
    }
    if (open.size === 0) break;
  }
  return timesMs;
}

/** The keys of the records that other generations first staged after `sinceMs`, with those times. */
export async function* keysStagedSince(
  state: ChainState,
  sinceMs: number,
  keysOf: (entry: Entry) => Promise<KeyAtOffset[]>,
): AsyncGenerator<{ rowKeys: string[]; stagedAtMs: number }> {
  for (const other of await otherChains(state)) {
    // A replayed error row is as old as the entry that covers its offset, which comes further back.
    let replayed: KeyAtOffset[] = [];
    for await (const entry of state.log.entries(other, { descending: true })) {
      if (entry.stagedAtMs <= sinceMs) break;
      const keys = [...replayed, ...(await keysOf(entry))];
      const covered = new Set(decodeOffsets(entry.offsets));
      replayed = keys.filter(([, offset]) => !covered.has(offset));
      const rowKeys = keys.filter(([, offset]) => covered.has(offset)).map(([rowKey]) => rowKey);
      yield { rowKeys, stagedAtMs: entry.stagedAtMs };
    }
  }
}
