// One branch's compaction: in this invocation, or shared out among others when it is too much for one.
import * as z from 'zod';
import { targetFileBytesOf } from '../../iceberg/write/file-plan.ts';
import { targetKey } from '../../pipeline/target.ts';
import { layoutOf, snapshotById } from '../../spec/table.ts';
import { headOf } from '../commit-snapshot.ts';
import { describeStuck, equalityDeletesOf } from '../deletes/retirable.ts';
import { retireBatch } from '../deletes/retire-deletes.ts';
import { deletesFor, LiveFileReader } from '../live-files.ts';
import { attempt, countsOf, Deadline, findTable, MINUTE_MS, OutOfTime, reload, Skip, type Run } from '../run.ts';
import type { MaintainedTable } from '../targets.ts';
import { isPutOff, putOff } from '../turns.ts';
import { compactGroups, type Start } from './compact.ts';
import { coldThrough, planCompaction, type Group, type Rules } from './compaction-plan.ts';

/** A share of a plan. It names no files: each invocation makes the same plan, and takes every `shares`-th group. */
const taskSchema = z.object({
  version: z.literal(1),
  table: z.string(),
  branch: z.string(),
  snapshotId: z.string().regex(/^-?\d+$/),
  rules: z.object({
    full: z.boolean(),
    isGuest: z.boolean().default(true),
    targetFileBytes: z.number(),
    coldThrough: z.number(),
    maxGroupMs: z.number(),
  }),
  share: z.int().min(0),
  shares: z.int().min(1),
  /** After this the next scheduled run may plan the same files, so a task that comes late does nothing. */
  notAfterMs: z.number(),
});

export type MaintainTask = z.infer<typeof taskSchema>;
export type Dispatch = (task: MaintainTask) => Promise<void>;

const MAX_TASKS_PER_RUN = 8;
const MAX_LEASE_MS = 15 * MINUTE_MS;
/** Shorter work is worth neither a lease nor an invocation. */
const MIN_LEASED_MS = 30_000;
/** Of a task's time. The rest is for its last commit. */
const REWRITING_SHARE = 0.85;
const MAX_RETIRED_BATCHES = 1000;
const MAX_FULL_PASSES = 8;
/** A rewrite holds every deleted key that applies, so it waits until no more than this many are left. */
const MAX_KEYS_IN_MEMORY = 2_000_000;

export interface Turn {
  until: Deadline;
  /** What this branch may take without keeping the others waiting. */
  fairMs: number;
  dispatch: Dispatch | undefined;
}

const leaseOf = (table: string, branch: string) => `compact ${targetKey({ table, branch })}`;
const shareOf = (groups: readonly Group[], { share, shares }: Pick<MaintainTask, 'share' | 'shares'>) =>
  groups.filter((_, index) => index % shares === share);

async function restart(run: Run, { table: loaded, branch, isGuest, reader }: Start): Promise<Start> {
  const table = await reload(run, loaded);
  const head = headOf(table, branch);
  if (!head) throw new Skip(`The branch ${branch} was removed meanwhile.`);
  return { table, branch, isGuest, reader, live: await reader.read(table, head) };
}

/** Only those that were there at first, or a busy table would never let it end. */
async function retireEqualityDeletes(run: Run, first: Start, until: Deadline): Promise<void> {
  const through = first.live.snapshot['sequence-number'];
  let start = first;
  for (let batches = 0; (equalityDeletesOf(start).retirable[0]?.fileSequenceNumber ?? Infinity) <= through; batches++) {
    if (batches === MAX_RETIRED_BATCHES) return void (run.report.isUnfinished = true);
    until.check();
    await retireBatch(run, start, until);
    start = await restart(run, start);
  }
}

async function carryOut(run: Run, start: Start, rules: Rules, { until, fairMs, dispatch }: Turn): Promise<void> {
  const { table, branch, live } = start;
  const groups = planCompaction(table.metadata, live, rules);
  const deletes = [
    ...deletesFor(
      live.index,
      groups.flatMap(({ inputs }) => inputs),
    ),
  ];
  const keys = deletes.reduce((sum, { file }) => sum + (file.content === 'equality-deletes' ? file.recordCount : 0), 0);
  if (keys > MAX_KEYS_IN_MEMORY && !run.dryRun) throw new OutOfTime();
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
    await attempt(run, where, () => retireEqualityDeletes(run, start, turn.until.share(0.5)));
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
  const parsed = taskSchema.safeParse(given);
  if (!parsed.success) throw new Error('The task is not one that this version of calve dispatches.');
  const task = parsed.data;
  const { branch } = task;
  if (!tables.find(({ name }) => name === task.table)?.branches.get(branch)?.compact) {
    throw new Skip(`This pipeline does not compact ${targetKey(task)}.`);
  }
  const deadline = new Deadline(run.host, Math.min(run.deadline.atMs, task.notAfterMs));
  await attempt({ ...run, deadline }, { table: task.table, chore: 'compact' }, async () => {
    const table = await findTable(run, task.table);
    const snapshot = table && snapshotById(table.metadata, BigInt(task.snapshotId));
    if (!table || !snapshot) throw new Skip('The snapshot that the task was planned on is gone.');
    const reader = new LiveFileReader(deadline);
    const live = await reader.read(table, snapshot);
    const groups = shareOf(planCompaction(table.metadata, live, task.rules), task);
    await compactGroups(
      { ...run, deadline },
      { table, branch, isGuest: task.rules.isGuest, reader, live },
      groups,
      deadline.share(REWRITING_SHARE),
    );
  });
}
