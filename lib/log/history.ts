// Reads back along a chain to whatever could bear on some offsets of an epoch. Pruning may run meanwhile, so ask
// `prunedThrough` afterwards what the answer cannot show.
import type { CommitLog } from './commit-log.ts';
import { highWaterBefore, type Entry } from './entry.ts';
import { decodeRanges, type OffsetRange } from './offsets.ts';

/** A chain as far as one of its entries. */
export interface History {
  log: CommitLog;
  key: string;
  head: Entry | undefined;
}

const PAGE_SIZE = 32;

/** The greatest offset of each epoch that pruned entries may have covered, and the first position that is left. */
export async function prunedThrough({ log, key, head }: History) {
  // The head itself can go, once a later entry has been added.
  const oldest = head && ((await log.first(key, { to: head.position })) ?? head);
  const offsets = head?.epochs.map((_, epoch) => highWaterBefore(oldest!, epoch)) ?? [];
  return { offsets, oldestPosition: oldest?.position ?? 1 };
}

/** The chain as it stood at that time, unless that entry has been pruned. */
export async function lastStagedBefore({ log, key, head }: History, timeMs: number): Promise<Entry | undefined> {
  let before: Entry | undefined;
  for (let [low, high] = [1, (head?.position ?? 0) + 1]; low < high;) {
    const middle = Math.floor((low + high) / 2);
    const entry = await log.first(key, { from: middle, to: head!.position });
    if (entry && entry.stagedAtMs < timeMs) [before, low] = [entry, entry.position + 1];
    else high = middle;
  }
  return before;
}

/** In order, the retained entries from a position on. */
export async function* entriesFrom({ log, key, head }: History, from: number, to = Infinity): AsyncGenerator<Entry> {
  if (!head) return;
  yield* log.entries(key, { from, to: Math.min(to, head.position - 1), pageSize: PAGE_SIZE });
  if (from <= head.position && head.position <= to) yield head;
}

/** The retained entries of the epoch that may cover an offset in the range. */
export async function* entriesCovering(history: History, epoch: number, [first, last]: OffsetRange) {
  const end = history.head?.epochs[epoch]?.lastPosition ?? 0;
  const mayCover = (entry: Entry) => entry.epoch === epoch && entry.offsets !== '';
  let reached = end;
  for await (const entry of entriesFrom(history, await firstReaching(history, epoch, first), end)) {
    if (mayCover(entry)) yield entry;
    if (entry.epochs[epoch]!.highWater < last) continue;
    reached = entry.position;
    break;
  }
  // Past there, only an entry that filled a hole can have them.
  for await (const entry of reached < end ? fillsAfter(history, reached) : []) if (mayCover(entry)) yield entry;
}

/** The last entry, up to and including this one, that may have filled a hole. */
export function latestFill({ offsets, previousHighWater, position, earlierFill }: Entry): number {
  return (decodeRanges(offsets)[0]?.[0] ?? Infinity) < previousHighWater ? position : earlierFill;
}

/** The newest first. */
async function* fillsAfter({ log, key, head }: History, position: number): AsyncGenerator<Entry> {
  for (let link = latestFill(head!); link > position;) {
    const to = link;
    const page = { from: Math.max(position + 1, to - PAGE_SIZE + 1), to, descending: true };
    for await (const entry of log.entries(key, page)) {
      if (entry.position !== link) continue;
      yield entry;
      link = entry.earlierFill;
    }
    if (link === to) return;
  }
}

/**
 * No entry before this position covers the offset or a greater one. High-water offsets only rise, so bisection spares
 * a consumer that was moved far back from reading it all.
 */
export async function firstReaching({ log, key, head }: History, epoch: number, offset: number): Promise<number> {
  const known = head?.epochs[epoch];
  if (!head || !known || known.highWater < offset) return (head?.position ?? 0) + 1;
  if (highWaterBefore(head, epoch) < offset) return head.position;
  let [low, high] = [known.firstPosition, Math.min(known.lastPosition, head.position - 1)];
  // A redelivery is nearly always of the last few entries, so the first probes stay near the end.
  for (let stride = 1; low < high; stride *= 4) {
    const probe = Math.max(Math.floor((low + high) / 2), high - stride + 1);
    const entry = await log.first(key, { from: probe, to: head.position });
    if (entry && entry.epochs[epoch]!.highWater < offset) low = entry.position + 1;
    else if (entry && highWaterBefore(entry, epoch) < offset) return entry.position;
    else high = probe - 1;
  }
  return low;
}
