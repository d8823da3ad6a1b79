import pLimit from 'p-limit';
import { positionIn } from '../log/cursor.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { waitingLanes } from './lanes.ts';
import { isDeclared, isRetired, notedCursor, targetsOf, viewOf, type LogView } from './log-view.ts';
import { latestNote } from './proven-cursor.ts';
import type { CommitReport } from './report.ts';
import { TableCommitter, type CommitOptions } from './table-committer.ts';

const TABLE_CONCURRENCY = 8;

/** Commits all that was staged when it began, or as much as time allows. Runs may overlap, and die at any point. */
export async function commitPipeline(pipeline: Pipeline, ports: Ports, options: CommitOptions): Promise<CommitReport> {
  const view = await viewOf({ ...ports, pipeline });
  // Each commit queues anew, so a table with a long backlog or a slow catalog takes turns with the others.
  const inTurn = pLimit(TABLE_CONCURRENCY);
  const outcomes = await Promise.allSettled(
    targetsToCommit(view).map(async ({ target, isStaged }) => {
      const committer = new TableCommitter(ports, view, target, options);
      while (await inTurn(() => committer.step()));
      return { isStaged, report: await committer.finish() };
    }),
  );
  const tables = outcomes.flatMap((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    const { isStaged, report } = outcome.value;
    // This very run may have found that another table takes its rows.
    const isMoot = report.snapshots === 0 && (!isStaged || isRetired(view, report)) && !hasAdoptedBacklog(view, report);
    return isMoot ? [] : report;
  });
  const lastStagedMs = view.heads.reduce((latest, { head }) => Math.max(latest, head?.stagedAtMs ?? 0), 0);
  return { tables, lastStagedMs: lastStagedMs || undefined };
}

/** A declared table that nothing was staged for has work only if it is a former one under a new name. */
function targetsToCommit(view: LogView): { target: Target; isStaged: boolean }[] {
  const staged = targetsOf(view).filter((target) => !isRetired(view, target));
  const keys = new Set(staged.map(targetKey));
  const mayBeRenamed = staged.some((target) => !isDeclared(view, target));
  const heirs = [...view.pipeline.tables.map(({ name, branch }) => ({ table: name, branch })), ...view.notes.values()]
    .map(({ table, branch }) => ({ table, branch }))
    .filter((target) => hasAdoptedBacklog(view, target) || (mayBeRenamed && isDeclared(view, target)))
    .filter((target) => !keys.has(targetKey(target)) && keys.add(targetKey(target)));
  return [
    ...staged.map((target) => ({ target, isStaged: true })),
    ...heirs.map((target) => ({ target, isStaged: false })),
  ];
}

/** By the notes, whether rows that were staged under another name wait for this table. */
function hasAdoptedBacklog(view: LogView, target: Target): boolean {
  const note = view.notes.get(targetKey(target));
  if (!note?.cursor.adopted || latestNote(view, note.tableUuid, note.branch)!.cursor.commits > note.cursor.commits)
    return false;
  return waitingLanes(view, { ...note, target }).some(
    ({ source, chain, last }) =>
      source !== target && positionIn(notedCursor(view, source), source.table, chain) < last!.position,
  );
}
