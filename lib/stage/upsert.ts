// Keeps one rule true, on which the committer relies: within a chain, a later entry's row for a key is the newer.
import { isDeepStrictEqual } from 'node:util';
import type { Route } from '../flow/outputs.ts';
import type { ChainState } from '../log/chain-state.ts';
import type { CommitLog } from '../log/commit-log.ts';
import { writeTo, type Entry } from '../log/entry.ts';
import { historyFrom } from '../log/history.ts';
import { decodeOffsets } from '../log/offsets.ts';
import { targetKey } from '../pipeline/target.ts';
import { keysStagedSince, type KeyAtOffset } from './other-generations.ts';
import type { Change } from './row-maker.ts';

const offsetOf = (change: Change) => change.item.record.offset;

/** Each key's last change, unless the log already has a later record of that key, as it may in a replay. */
export async function latestChanges(changes: readonly Change[], route: Route, state: ChainState) {
  const { log, key, head, firstStagedAtMs } = state;
  const ordered = changes.toSorted((a, b) => offsetOf(a) - offsetOf(b));
  const latest = new Map(ordered.map((change) => [change.key, change]));
  const dropIf = (rowKey: string, isOlder: (offset: number) => boolean) => {
    const change = latest.get(rowKey);
    if (change && isOlder(offsetOf(change))) latest.delete(rowKey);
  };
  const keysOf = (entry: Entry) => keysWritten(log, entry, route);
  const lowest = offsetOf(ordered[0]!);
  for await (const { entry, horizon } of historyFrom(log, key, head, lowest + 1)) {
    if (horizon > lowest) throw new Error(`The log of ${key} was pruned while it was being read. Try again.`);
    for (const [rowKey, offset] of await keysOf(entry)) dropIf(rowKey, (own) => own < offset);
  }
  if (firstStagedAtMs) {
    const sinceMs = [...firstStagedAtMs.values()].reduce((a, b) => Math.min(a, b));
    for await (const { rowKeys, stagedAtMs } of keysStagedSince(state, sinceMs, keysOf)) {
      for (const rowKey of rowKeys) dropIf(rowKey, (own) => firstStagedAtMs.get(own)! < stagedAtMs);
    }
  }
  return {
    kept: ordered.filter((change) => latest.get(change.key) === change),
    supersededOffsets: ordered.filter((change) => latest.get(change.key) !== change).map(offsetOf),
  };
}

async function keysWritten(log: CommitLog, entry: Entry, route: Route): Promise<KeyAtOffset[]> {
  const target = targetKey(route.target);
  if (!entry.wrote[target]) return [];
  const { upsert, files } = writeTo(await log.detailsOf(entry), target);
  if (!upsert || !isDeepStrictEqual(upsert.keyColumns, route.definition.upsertKey)) return [];
  return [
    ...upsert.deletes.map(([rowKey, , offset]) => [rowKey, offset] as const),
    ...files.flatMap(({ keys, offsets }) =>
      decodeOffsets(offsets).map((offset, row) => [keys![row]![0], offset] as const),
    ),
  ];
}
