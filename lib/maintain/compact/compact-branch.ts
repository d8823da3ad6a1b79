// One branch's compaction: in this invocation, or shared out among others when it is too much for one.
import { targetFileBytesOf } from '../../iceberg/write/file-plan.ts';
import { targetKey } from '../../pipeline/target.ts';
import { layoutOf, snapshotById } from '../../spec/table.ts';
import { headOf } from '../commit-snapshot.ts';
import { describeStuck, equalityDeletesOf } from '../deletes/retirable.ts';
import { retireBranch, retireShare } from '../deletes/retire-branch.ts';
import { LiveFileReader } from '../live-files.ts';
import { attempt, countsOf, Deadline, findTable, Skip, type Run } from '../run.ts';
import type { MaintainedTable } from '../targets.ts';
import { type CompactingTask, type Dispatch, MAX_LEASE_MS, MAX_TASKS_PER_RUN, parseTask } from '../task.ts';
import { isPutOff, putOff } from '../turns.ts';
import { compactGroups, restart, type Start } from './compact.ts';
import { coldThrough, planCompaction, type Group, type Rules } from './compaction-plan.ts';

/** Shorter work is worth neither a lease nor an invocation. */
const MIN_LEASED_MS = 30_000;
/** Of a task's time. The rest is for its last commit. */
const REWRITING_SHARE = 0.85;
const MAX_FULL_PASSES = 8;

export interface Turn {
  until: Deadline;
  /** What this branch may take without keeping the others waiting. */
  fairMs: number;
  dispatch: Dispatch | undefined;
}

const leaseOf = (table: string, branch: string) => `compact ${targetKey({ table, branch })}`;
const shareOf = (groups: readonly Group[], { share, shares }: Pick<CompactingTask, 'share' | 'shares'>) =>
  groups.filter((_, index) => index % shares === share);

async function carryOut(run: Run, start: Start, rules: Rules, { until, fairMs, dispatch }: Turn): Promise<void> {
  const { table, branch, live } = start;
  const groups = planCompaction(table.metadata, live, rules);
  const estimatedMs = groups.reduce((sum, group) => sum + group.estimatedMs, 0);
  if (!dispatch || run.dryRun || estimatedMs < MIN_LEASED_MS) return compactGroups(run, start, groups, until);

  const lease = leaseOf(table.name, branch);
  const notAfterMs = Math.min(run.deadline.atMs, run.host.nowMs() + MAX_LEASE_MS);
  await putOff(run, lease, notAfterMs);
  const wanted = estimatedMs > fairMs ? Math.ceil(estimatedMs / rules.maxGroupMs) : 0;
  const shares = Math.min(wanted, groups.length, MAX_TASKS_PER_RUN - run.report.tasksDispatched);
  const handedOver = new Set<Group>();
  for (let share = 0; share < shares; share++) {
    const snapshotId = String(live.snapshot['snapshot-id']);
    const task = { version: 1, table: table.name, branch, snapshotId, rules, share, shares, notAfterMs } as const;
    const isSent = await attempt(run, { table: table.name, chore: 'compact' }, () => dispatch(task).then(() => true));
    if (!isSent) break;
    run.report.tasksDispatched++;
    for (const group of shareOf(groups, task)) handedOver.add(group);
  }
  const own = groups.filter((group) => !handedOver.has(group));
  if (own.length > 0) await compactGroups(run, start, own, until);
  if (handedOver.size === 0) await putOff(run, lease, 0);
}

export async function compactBranch(
  run: Run,
  target: Pick<Start, 'table' | 'branch' | 'isGuest'>,
  turn: Turn,
): Promise<void> {
  const { table, branch, isGuest } = target;
  const head = headOf(table, branch);
  if (!head) return;
  if (!run.full && (await isPutOff(run, leaseOf(table.name, branch), MAX_LEASE_MS))) {
    throw new Skip(`Other invocations are compacting ${branch}.`);
  }
  const reader = new LiveFileReader(run.deadline);
  let start: Start = { ...target, reader, live: await reader.read(table, head) };
  const counts = countsOf(run, table.name);
  const where = { table: table.name, chore: 'compact' } as const;

  // First, because its position deletes would be conflicts for the rewrites, and it spares them loading every key.
  const equalityDeletes = equalityDeletesOf(start).retirable.length;
  if (run.dryRun) counts.deleteFilesRemoved += equalityDeletes;
  else if (equalityDeletes > 0) {
    await attempt(run, where, () =>
      retireBranch(run, start, turn.until.share(0.5), run.full ? undefined : turn.dispatch),
    );
    start = await restart(run, start);
  }
  const stuck = describeStuck(start);
  if (stuck) run.report.failures.push({ ...where, message: stuck });

  // Each group leaves a last file that is short, and in a full compaction those are merged in turn.
  for (let pass = 1; ; pass++) {
    const { metadata } = start.table;
    const rules = {
      full: run.full,
      isGuest,
      targetFileBytes: targetFileBytesOf(layoutOf(metadata)),
      coldThrough: coldThrough(metadata, run.host.nowMs()),
      maxGroupMs: Math.min(Number.MAX_SAFE_INTEGER, run.deadline.leftMs / 2),
    };
    const [compacted, failures] = [counts.filesCompacted, run.report.failures.length];
    await carryOut(run, start, rules, run.full ? { ...turn, dispatch: undefined } : turn);
    const isWorthAnother = counts.filesCompacted > compacted && run.report.failures.length === failures;
    if (!run.full || run.dryRun || !isWorthAnother || pass === MAX_FULL_PASSES) return;
    start = await restart(run, start);
  }
}

/** A task dispatches no others, and does no other chore. */
export async function runTask(run: Run, tables: readonly MaintainedTable[], given: unknown): Promise<void> {
  const task = parseTask(given);
  const { branch } = task;
  if (!tables.find(({ name }) => name === task.table)?.branches.get(branch)?.compact) {
    throw new Skip(`This pipeline does not compact ${targetKey(task)}.`);
  }
  const deadline = new Deadline(run.host, Math.min(run.deadline.atMs, task.notAfterMs));
  await attempt({ ...run, deadline }, { table: task.table, chore: 'compact' }, async () => {
    const table = await findTable(run, task.table);
    const isCompacting = 'rules' in task;
    const snapshot =
      table && (isCompacting ? snapshotById(table.metadata, BigInt(task.snapshotId)) : headOf(table, branch));
    if (!table || !snapshot) throw new Skip('The snapshot that the task was planned on is gone.');
    const reader = new LiveFileReader(deadline);
    const live = await reader.read(table, snapshot);
    const start = { table, branch, isGuest: (isCompacting ? task.rules : task).isGuest, reader, live };
    const [own, until] = [{ ...run, deadline }, deadline.share(REWRITING_SHARE)];
    if (!isCompacting) return retireShare(own, start, task, until);
    await compactGroups(own, start, shareOf(planCompaction(table.metadata, live, task.rules), task), until);
  });
}
