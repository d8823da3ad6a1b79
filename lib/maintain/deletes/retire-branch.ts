// One branch's equality deletes: retired in this invocation, or by several when a batch is too much for one.
import { restart, type Start } from '../compact/compact.ts';
import { type Deadline, OutOfTime, type Run } from '../run.ts';
import { type Dispatch, MAX_LEASE_MS, type RetiringTask } from '../task.ts';
import { equalityDeletesOf, SHARES } from './retirable.ts';
import { nextStep, retireBatch } from './retire-deletes.ts';

const MAX_COMMITS = 1000;

/** Only those that were there at first, or a busy table would never let it end. */
async function retireAll(run: Run, first: Start, until: Deadline): Promise<void> {
  const through = first.live.snapshot['sequence-number'];
  let start = first;
  for (let commits = 0; (equalityDeletesOf(start).retirable[0]?.fileSequenceNumber ?? Infinity) <= through; commits++) {
    if (commits === MAX_COMMITS) return void (run.report.isUnfinished = true);
    until.check();
    await retireBatch(run, start, until);
    start = await restart(run, start);
  }
}

async function shareOut(run: Run, start: Start, dispatch: Dispatch): Promise<void> {
  const { retirable, progress } = equalityDeletesOf(start);
  if (retirable.length === 0) return;
  const { table, branch, isGuest } = start;
  const { batchThrough } = nextStep(progress, retirable);
  const notAfterMs = run.host.nowMs() + MAX_LEASE_MS;
  for (let share = 0; share < SHARES; share++) {
    await dispatch({ version: 1, table: table.name, branch, isGuest, batchThrough, share, notAfterMs });
    run.report.tasksDispatched++;
  }
}

export async function retireBranch(run: Run, start: Start, until: Deadline, dispatch: Dispatch | undefined) {
  const allowedMs = until.leftMs;
  try {
    await retireAll(run, start, until);
  } catch (error) {
    if (error instanceof OutOfTime && dispatch) await shareOut(run, await restart(run, start), dispatch);
    throw error;
  } finally {
    const share = until.leftMs > 0 ? 1 - until.leftMs / allowedMs : 1;
    if (share > (run.report.retiringShare ?? 0)) run.report.retiringShare = share;
  }
}

export async function retireShare(run: Run, first: Start, task: RetiringTask, until: Deadline): Promise<void> {
  for (let start = first; await retireBatch(run, start, until, task);) start = await restart(run, start);
}
