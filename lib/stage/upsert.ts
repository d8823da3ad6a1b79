// Keeps one rule true, on which the committer relies: within a chain, a later entry's row for a key is the newer.
import { isDeepStrictEqual } from 'node:util';
import type { Placement } from '../log/chain-state.ts';
import type { CommitLog } from '../log/commit-log.ts';
import type { Entry } from '../log/entry.ts';
import { isLater } from '../log/epoch.ts';
import { entriesFrom, firstReaching, prunedThrough, type History } from '../log/history.ts';
import { keysIn } from '../log/keys.ts';
import { targetKey, targetOf, type Target } from '../pipeline/target.ts';
import type { ConvertedRoute } from './convert-route.ts';
import { keysStagedSince } from './other-generations.ts';

/** Of the changes at these indexes, each key's last, unless the log already has a later record of that key, as it may in a replay. */
export async function latestChanges(route: ConvertedRoute, changes: readonly number[], state: Placement) {
  const { items, upserts } = route.changes;
  const { keys } = upserts!;
  const offsetOf = (change: number) => items[change]!.record.offset;
  const { log, key, epochs, epoch, firstStagedAtMs } = state;
  const ordered = changes.toSorted((a, b) => offsetOf(a) - offsetOf(b));
  const latest = new Map(ordered.map((change) => [keys[change]!, change]));
  const dropIf = (rowKey: string, isOlder: (offset: number) => boolean) => {
    const change = latest.get(rowKey);
    if (change !== undefined && isOlder(offsetOf(change))) latest.delete(rowKey);
  };
  let formerNames: Promise<string[]> | undefined;
  const keysOf = async (entry: Entry) =>
    keysWritten(log, entry, route, await (formerNames ??= adoptedNames(log, route)));
  const lowest = offsetOf(ordered[0]!);
  const from = await firstLaterPosition(state, lowest);
  let hasGap = false;
  let expected = from;
  for await (const entry of entriesFrom(state, from)) {
    hasGap ||= entry.position !== expected++;
    for (const [rowKey, offset] of await keysOf(entry)) {
      dropIf(rowKey, (own) => isLater(epochs, [entry.epoch, offset], [epoch, own]));
    }
  }
  if (hasGap && lowest <= (await unorderedThrough(state, epoch))) {
    throw new Error(`The log of ${key} was pruned while it was being read. Try again.`);
  }
  if (firstStagedAtMs) {
    const sinceMs = [...firstStagedAtMs.values()].reduce((a, b) => Math.min(a, b));
    for await (const { rowKeys, stagedAtMs } of keysStagedSince(state, sinceMs, keysOf)) {
      for (const rowKey of rowKeys) dropIf(rowKey, (own) => firstStagedAtMs.get(own)! < stagedAtMs);
    }
  }
  return {
    kept: ordered.filter((change) => latest.get(keys[change]!) === change),
    supersededOffsets: ordered.filter((change) => latest.get(keys[change]!) !== change).map(offsetOf),
  };
}

/** No entry before this position holds a record that came after the offset. */
async function firstLaterPosition(state: Placement, offset: number): Promise<number> {
  const positions = [await firstReaching(state, state.epoch, offset + 1)];
  for (const [earlier, from] of Object.entries(state.epochs[state.epoch]!.followedBy ?? {})) {
    positions.push(await firstReaching(state, Number(earlier), Math.max(from, offset + 1)));
  }
  return Math.min(...positions, state.head?.epochs[state.epoch + 1]?.firstPosition ?? Infinity);
}

/** The greatest offset of the epoch for which pruned entries may hold a later record. */
export async function unorderedThrough(history: History, epoch: number): Promise<number> {
  const { offsets, oldestPosition } = await prunedThrough(history);
  const hasLostSuccessors = (history.head?.epochs[epoch + 1]?.firstPosition ?? Infinity) < oldestPosition;
  return hasLostSuccessors ? Infinity : (offsets[epoch] ?? 0) - 1;
}

async function adoptedNames(log: CommitLog, { target }: ConvertedRoute): Promise<string[]> {
  return Object.keys((await log.cursorNotes()).get(targetKey(target))?.cursor.adopted ?? {});
}

/** Under any name that the table has had, or whose rows it has taken over. */
async function keysWritten(log: CommitLog, entry: Entry, route: ConvertedRoute, formerNames: string[]) {
  const { target, definition } = route;
  const { tableUuid } = route.layout.note;
  const isOwn = ({ table, branch }: Target) =>
    branch === target.branch &&
    (table === target.table ||
      formerNames.includes(table) ||
      entry.wrote[targetKey({ table, branch })]!.tableUuid === tableUuid);
  if (!Object.keys(entry.wrote).map(targetOf).some(isOwn)) return [];
  const { writes } = await log.detailsOf(entry);
  return writes
    .filter((write) => isOwn(write) && isDeepStrictEqual(write.upsert?.keyColumns, definition.upsertKey))
    .flatMap(keysIn);
}
