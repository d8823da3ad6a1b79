import pLimit from 'p-limit';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { targetsOf, viewOf } from './backlog.ts';
import type { CommitReport } from './report.ts';
import { TableCommitter, type CommitOptions } from './table-committer.ts';

const TABLE_CONCURRENCY = 8;

/** Commits all that was staged when it began, or as much as time allows. Runs may overlap, and die at any point. */
export async function commitPipeline(pipeline: Pipeline, ports: Ports, options: CommitOptions): Promise<CommitReport> {
  const [view, notes] = await Promise.all([viewOf(ports), ports.log.cursorNotes()]);
  // Each commit queues anew, so a table with a long backlog or a slow catalog takes turns with the others.
  const inTurn = pLimit(TABLE_CONCURRENCY);
  const outcomes = await Promise.allSettled(
    targetsOf(view).map(async (target) => {
      const committer = new TableCommitter(pipeline, ports, view, target, notes.get(targetKey(target)), options);
      while (await inTurn(() => committer.step()));
      return committer.finish();
    }),
  );
  const tables = outcomes.map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
  const lastStagedMs = view.heads.reduce((latest, { head }) => Math.max(latest, head?.stagedAtMs ?? 0), 0);
  return { tables, lastStagedMs: lastStagedMs || undefined };
}
