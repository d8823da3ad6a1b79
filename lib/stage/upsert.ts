// Keeps one rule true, on which the committer relies: a chain's changes can be applied in the order of their entries.
// So a change that is staged late, as in a replay, must not touch what later records of its key have set.
import { isDeepStrictEqual } from 'node:util';
import type { Placement } from '../log/chain-state.ts';
import { changesIn } from '../log/changes.ts';
import type { CommitLog } from '../log/commit-log.ts';
import type { Entry } from '../log/entry.ts';
import { isLater } from '../log/epoch.ts';
import { entriesFrom, firstReaching, prunedThrough, type History } from '../log/history.ts';
import { targetKey, targetOf, type Target } from '../pipeline/target.ts';
import type { ConvertedRoute } from './convert-route.ts';
import { changesStagedSince } from './other-generations.ts';
import { Overtaking } from './overtaking.ts';
import type { Selection } from './staged-files.ts';

/** Of the changes at these indexes, what is left after the later ones among them and in the log. */
export async function latestChanges(
  route: ConvertedRoute,
  indexes: readonly number[],
  state: Placement,
): Promise<Selection> {
  const upserts = route.changes.upserts!;
  const { log, key, epochs, epoch, firstStagedAtMs } = state;
  const all = indexes.map((index) => upserts.changes[index]!).sort((a, b) => a.offset - b.offset);
  const left = new Overtaking(all, upserts);
  let formerNames: Promise<string[]> | undefined;
  const changesOf = async (entry: Entry) =>
    changesWritten(log, entry, route, await (formerNames ??= adoptedNames(log, route)));
  const lowest = all[0]!.offset;
  const from = await firstLaterPosition(state, lowest);
  let hasGap = false;
  let expected = from;
  for await (const entry of entriesFrom(state, from)) {
    hasGap ||= entry.position !== expected++;
    for (const change of await changesOf(entry)) {
      left.overtakeBy(change, (own) => isLater(epochs, [entry.epoch, change.offset], [epoch, own]));
    }
  }
  const unordered = hasGap ? await unorderedThrough(state, epoch) : -1;
  if (unordered === Infinity) {
    throw new Error(
      `The log of ${key} no longer reaches back to the records that Kafka got after these, so upserting them could ` +
        'replace newer rows. Produce those that you still want again.',
    );
  }
  if (lowest <= unordered) throw new Error(`The log of ${key} was pruned while it was being read. Try again.`);
  if (firstStagedAtMs) {
    const sinceMs = [...firstStagedAtMs.values()].reduce((a, b) => Math.min(a, b));
    for await (const { changes, stagedAtMs } of changesStagedSince(state, sinceMs, changesOf)) {
      for (const change of changes) left.overtakeBy(change, (own) => firstStagedAtMs.get(own)! < stagedAtMs);
    }
  }
  return left.selection();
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
async function changesWritten(log: CommitLog, entry: Entry, route: ConvertedRoute, formerNames: string[]) {
  const { target, changes } = route;
  const { tableUuid } = route.layout.note;
  const isOwn = ({ table, branch }: Target) =>
    branch === target.branch &&
    (table === target.table ||
      formerNames.includes(table) ||
      entry.wrote[targetKey({ table, branch })]!.tableUuid === tableUuid);
  if (!Object.keys(entry.wrote).map(targetOf).some(isOwn)) return [];
  const { writes } = await log.detailsOf(entry);
  return writes
    .filter((write) => isOwn(write) && isDeepStrictEqual(write.upsert?.keyColumns, changes.upserts!.keyColumns))
    .flatMap(changesIn);
}
