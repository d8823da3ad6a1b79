// The log as one run sees it: the ends of its chains, and its notes of the tables' cursors.
import type { Host } from '../host.ts';
import type { ChainHead, CommitLog } from '../log/commit-log.ts';
import { emptyCursor, isSameEntry, type Cursor } from '../log/cursor.ts';
import { latestMark, latestMarks, type Mark } from '../log/entry.ts';
import type { CursorNote } from '../log/notes.ts';
import { PendingEntries } from '../log/pending.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey, targetOf, type Target } from '../pipeline/target.ts';

export interface LogView {
  log: CommitLog;
  pending: PendingEntries;
  heads: ChainHead[];
  /** By target key. */
  notes: Map<string, CursorNote>;
  pipeline: Pipeline;
  readAtMs: number;
}

export async function viewOf({
  log,
  host,
  pipeline,
}: {
  log: CommitLog;
  host: Host;
  pipeline: Pipeline;
}): Promise<LogView> {
  const readAtMs = host.nowMs();
  const [heads, notes] = await Promise.all([log.heads(), log.cursorNotes()]);
  return { log, pending: new PendingEntries(log, heads.length), heads, notes, pipeline, readAtMs };
}

/** Every table and branch that the log has staged anything for. */
export function targetsOf({ heads }: LogView): Target[] {
  return [...new Set(heads.flatMap(({ head }) => (head ? Object.keys(latestMarks(head)) : [])))].sort().map(targetOf);
}

/** By chain key, the last entry that wrote to the target. */
export function marksOf({ heads }: LogView, target: Target): Record<string, Mark> {
  const marks = heads.map(({ key, head }) => [key, head && latestMark(head, targetKey(target))] as const);
  return Object.fromEntries(marks.filter((pair): pair is [string, Mark] => pair[1] !== undefined));
}

/** False for a computed table, and for one that has left the pipeline. */
export function isDeclared({ pipeline }: LogView, { table, branch }: Target): boolean {
  return pipeline.tables.some((each) => each.name === table && each.branch === branch);
}

/** The notes of the tables that take what the log holds under the target's name. */
export function adoptersOf({ notes }: LogView, { table, branch }: Target): CursorNote[] {
  return [...notes.values()].filter((note) => note.branch === branch && note.cursor.adopted?.[table]);
}

/** How far the target's entries have been taken, by the notes alone, whichever table took them. */
export function notedCursor(view: LogView, target: Target): Cursor {
  const own = view.notes.get(targetKey(target))?.cursor ?? emptyCursor();
  const chains = { ...own.chains };
  for (const { cursor } of adoptersOf(view, target)) {
    for (const [chain, place] of Object.entries(cursor.adopted![target.table]!.chains)) {
      if (place.position > (chains[chain]?.position ?? 0)) chains[chain] = place;
    }
  }
  return { ...own, table: target.table, chains };
}

/** The pipeline does not name it, and all that was staged for it has landed or is another table's to take. */
export function isRetired(view: LogView, target: Target): boolean {
  if (isDeclared(view, target)) return false;
  const noted = notedCursor(view, target);
  const adopters = adoptersOf(view, target);
  return Object.entries(marksOf(view, target)).every(([chain, mark]) => {
    const isFollowed = ({ tableUuid, cursor }: CursorNote) => {
      const { until } = cursor.adopted![target.table]!;
      return until ? until[chain]?.id === mark.id : tableUuid === mark.tableUuid;
    };
    const isTaken = isSameEntry(noted.chains[chain], mark);
    return isTaken || adopters.some(isFollowed);
  });
}
