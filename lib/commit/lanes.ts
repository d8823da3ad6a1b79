// What a table is waiting for, and the proof that it follows on from the table's cursor.
import pMap from 'p-map';
import { LOG_READ_CONCURRENCY } from '../log/commit-log.ts';
import { isSameEntry, type Cursor } from '../log/cursor.ts';
import { latestMark, type Entry, type Place } from '../log/entry.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import { isDeclared, type LogView } from './log-view.ts';
import { logMismatch, tableRecreated } from './stops.ts';

/** The entries of one chain that wrote under one table name: the table's own, a former one, or one that it took over. */
export interface Lane {
  chain: string;
  head: Entry | undefined;
  source: Target;
  /** The last entry that the table has, and the last that it is to take. */
  reached: Place | undefined;
  last: (Place & { tableUuid?: string }) | undefined;
}

/** A table and branch as they stand. Only the committer's notes may lack the UUID. */
export interface Standing {
  target: Target;
  tableUuid: string | undefined;
  cursor: Cursor;
}

export function waitingLanes(view: LogView, standing: Standing): Lane[] {
  const { target, cursor } = standing;
  const lanes: Lane[] = [];
  for (const { key: chain, head } of view.heads) {
    const markOf = (source: Target) => head && latestMark(head, targetKey(source));
    lanes.push({ chain, head, source: target, reached: cursor.chains[chain], last: markOf(target) });
    for (const [table, { chains, until }] of Object.entries(cursor.adopted ?? {})) {
      const source = { table, branch: target.branch };
      const mark = markOf(source);
      // A former name may be another table's by now, or that of a registered copy which the pipeline writes too.
      const isFormerName =
        mark && !isForeign(standing, mark.tableUuid) && !(isDeclared(view, source) && isDeclared(view, target));
      const last = until ? until[chain] : isFormerName ? mark : undefined;
      // Rows that were moved here and then given up may be pruned at any time.
      const givenUp = until && view.notes.get(targetKey(source))?.cursor.chains[chain];
      if (last && (givenUp?.position ?? 0) < last.position)
        lanes.push({ chain, head, source, reached: chains[chain], last });
    }
  }
  return lanes.filter(({ reached, last }) => !isSameEntry(reached, last));
}

function isForeign({ tableUuid, cursor }: Standing, uuid: string | undefined): boolean {
  return uuid !== undefined && uuid !== tableUuid && !cursor.formerTables?.[uuid];
}

/** As the log has them, unchecked. */
export function entriesOf({ pending }: LogView, { chain, head, source, reached, last }: Lane): AsyncGenerator<Entry> {
  return pending.after(chain, head, targetKey(source), reached?.position ?? 0, last?.position);
}

/** Each checked to follow on from the one before and to be for this very table. Otherwise it throws a StopError. */
export async function* verifiedEntries(view: LogView, lane: Lane, standing: Standing): AsyncGenerator<Entry> {
  const { target } = standing;
  const key = targetKey(lane.source);
  const gap = (uuid?: string) => (isForeign(standing, uuid) ? tableRecreated(target) : logMismatch(target, lane.chain));
  let { reached } = lane;
  for await (const entry of entriesOf(view, lane)) {
    if (isForeign(standing, entry.wrote[key]!.tableUuid)) throw tableRecreated(target);
    if (!isSameEntry(entry.earlier[key], reached)) throw gap(entry.earlier[key]?.tableUuid);
    yield entry;
    reached = entry;
  }
  if (!isSameEntry(lane.last, reached)) throw gap(lane.last?.tableUuid);
}

export function assertChainsLogged(view: LogView, { target, cursor }: Standing): void {
  const logged = new Set(view.heads.map(({ key }) => key));
  const renamed = Object.values(cursor.adopted ?? {}).filter(({ until }) => !until);
  const unlogged = [cursor, ...renamed]
    .flatMap(({ chains }) => Object.keys(chains))
    .find((chain) => !logged.has(chain));
  if (unlogged) throw logMismatch(target, unlogged);
}

/** The first waiting entry of each lane. It needs no catalog. */
export async function firstWaiting(view: LogView, standing: Standing): Promise<{ lane: Lane; entry: Entry }[]> {
  const firstOf = async (lane: Lane) => {
    for await (const entry of entriesOf(view, lane)) return [{ lane, entry }];
    return [];
  };
  return (await pMap(waitingLanes(view, standing), firstOf, { concurrency: LOG_READ_CONCURRENCY })).flat();
}

/** When the oldest waiting entry was staged. */
export async function oldestPendingMs(view: LogView, standing: Standing): Promise<number | undefined> {
  const timesMs = (await firstWaiting(view, standing)).map(({ entry }) => entry.stagedAtMs);
  return timesMs.length > 0 ? timesMs.reduce((a, b) => Math.min(a, b)) : undefined;
}
