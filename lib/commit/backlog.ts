// Picks the entries for a table's next commit, and proves that they follow on from its cursor.
import pMap from 'p-map';
import { LOG_READ_CONCURRENCY, type ChainHead, type CommitLog } from '../log/commit-log.ts';
import { isSameEntry, type ChainCursor, type Cursor } from '../log/cursor.ts';
import { latestMark, latestMarks, writeTo, type Entry, type Write } from '../log/entry.ts';
import { PendingEntries } from '../log/pending.ts';
import { targetKey, targetOf, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { logMismatch, tableRecreated } from './stops.ts';

export interface Taken {
  chain: string;
  entry: Entry;
  write: Write;
}

export interface LogView {
  log: CommitLog;
  pending: PendingEntries;
  heads: ChainHead[];
  readAtMs: number;
}

export async function viewOf({ log, host }: Pick<Ports, 'log' | 'host'>): Promise<LogView> {
  return { log, pending: new PendingEntries(log), readAtMs: host.nowMs(), heads: await log.heads() };
}

/** Every table and branch that the log has staged anything for. */
export function targetsOf({ heads }: LogView): Target[] {
  return [...new Set(heads.flatMap(({ head }) => (head ? Object.keys(latestMarks(head)) : [])))].sort().map(targetOf);
}

// Each bounds the memory and time of one commit. Every waiting chain gets an equal share, and at least one entry.
const MAX_FILES = 5000;
const MAX_UPSERT_KEYS = 250_000;

export function waitingChains(heads: readonly ChainHead[], target: Target, cursor: Cursor): ChainHead[] {
  const key = targetKey(target);
  return heads.filter((chain) => !isSameEntry(chain.head && latestMark(chain.head, key), cursor.chains[chain.key]));
}

export function assertChainsLogged(view: LogView, target: Target, cursor: Cursor): void {
  const logged = new Set(view.heads.map(({ key }) => key));
  const unlogged = Object.keys(cursor.chains).find((chain) => !logged.has(chain));
  if (unlogged) throw logMismatch(target, unlogged);
}

/** Grouped by chain, each in order. Throws a StopError if the log and the table disagree. */
export async function takeBacklog(
  view: LogView,
  target: Target,
  metadata: TableMetadata,
  cursor: Cursor,
): Promise<Taken[]> {
  assertChainsLogged(view, target, cursor);
  const waiting = waitingChains(view.heads, target, cursor);
  const chains = await pMap(
    waiting,
    (chain) => takeFromChain(view, chain, target, metadata, cursor, 1 / waiting.length),
    {
      concurrency: LOG_READ_CONCURRENCY,
    },
  );
  return ofOneKind(chains);
}

async function takeFromChain(
  view: LogView,
  chain: ChainHead,
  target: Target,
  metadata: TableMetadata,
  cursor: Cursor,
  share: number,
): Promise<Taken[]> {
  const key = targetKey(target);
  const taken: Taken[] = [];
  let [files, keys] = [0, 0];
  for await (const entry of verifiedEntries(view, chain, target, metadata, cursor)) {
    const write = writeTo(await view.log.detailsOf(entry), key);
    taken.push({ chain: chain.key, entry, write });
    files += Math.max(1, write.files.length);
    if (write.upsert) keys += entry.wrote[key]!.rows + write.upsert.deletes.length;
    if (files >= MAX_FILES * share || keys >= MAX_UPSERT_KEYS * share) break;
  }
  return taken;
}

/** The entries of one waiting chain, each checked to follow on from the one before and to be for this very table. */
export async function* verifiedEntries(
  { pending }: LogView,
  { key: chain, head }: ChainHead,
  target: Target,
  metadata: TableMetadata,
  cursor: Cursor,
): AsyncGenerator<Entry> {
  const key = targetKey(target);
  const isForeign = (uuid: string | undefined) =>
    uuid && uuid !== metadata['table-uuid'] && !cursor.formerTables?.[uuid];
  const gap = (uuid: string | undefined) => (isForeign(uuid) ? tableRecreated(target) : logMismatch(target, chain));

  let reached: ChainCursor | undefined = cursor.chains[chain];
  for await (const entry of pending.after(chain, head, key, reached?.position ?? 0)) {
    if (isForeign(entry.wrote[key]!.tableUuid)) throw tableRecreated(target);
    if (!isSameEntry(entry.earlier[key], reached)) throw gap(entry.earlier[key]?.tableUuid);
    yield entry;
    reached = entry;
  }
  const last = head && latestMark(head, key);
  if (!isSameEntry(last, reached)) throw gap(last?.tableUuid);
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

/** When the oldest entry past the cursor was staged. It needs no catalog. */
export async function oldestPendingMs({ heads, pending }: LogView, target: Target, cursor: Cursor) {
  const firstOf = async ({ key, head }: ChainHead) => {
    for await (const entry of pending.after(key, head, targetKey(target), cursor.chains[key]?.position ?? 0)) {
      return entry.stagedAtMs;
    }
    return Infinity;
  };
  const times = await pMap(waitingChains(heads, target, cursor), firstOf, { concurrency: LOG_READ_CONCURRENCY });
  const oldestMs = times.reduce((a, b) => Math.min(a, b), Infinity);
  return Number.isFinite(oldestMs) ? oldestMs : undefined;
}
