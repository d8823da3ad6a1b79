// Commits one snapshot beside other writers.
import { SUMMARY } from '../commit/cursor-commit.ts';
import { backOff } from '../host.ts';
import { CatalogError, type Table } from '../iceberg/catalog/catalog.ts';
import { prepareSnapshot, type SnapshotPlan } from '../iceberg/transaction/snapshot.ts';
import { writersOf } from '../log/cursor.ts';
import type { Snapshot } from '../spec/metadata.ts';
import { ancestorsOf, branchHead, refOf, snapshotById } from '../spec/table.ts';
import { HOUR_MS, reload, Skip, type Run } from './run.ts';

export const MAX_COMMIT_ATTEMPTS = 10;
/** Half the least age at which orphan removal takes a file. */
const MAX_UNCOMMITTED_MS = 12 * HOUR_MS;

/** Undefined if the branch has no snapshot yet. */
export function headOf({ metadata }: Table, branch: string): Snapshot | undefined {
  return refOf(metadata, branch)?.type === 'branch' ? branchHead(metadata, branch) : undefined;
}

/** False after a rollback, and when too much history has expired to tell. */
export function descendsFrom({ metadata }: Table, head: Snapshot, { 'snapshot-id': id }: Snapshot): boolean {
  return ancestorsOf(metadata, head).some((each) => each['snapshot-id'] === id || each['parent-snapshot-id'] === id);
}

/** Whether no pipeline writes to the branch, and it could be fast-forwarded to one that does. A commit would end that. */
export function isFollower(table: Table, branch: string): boolean {
  const head = headOf(table, branch);
  const written = writersOf(table.metadata).map((writer) => writer.branch);
  if (!head || written.includes(branch)) return false;
  return written.some((other) => ancestorsOf(table.metadata, headOf(table, other)).includes(head));
}

export function isRetryable(error: unknown): error is CatalogError {
  return error instanceof CatalogError && error.kind !== 'refused';
}

/**
 * Asks `planOn` for a plan on top of the branch's head, anew after each conflict. Returns the plan that landed, or
 * undefined once `planOn` has none. Any plan that it gave may yet land, whatever happens here, so its files must stay.
 *
 * `writingSinceMs` is when the first of the new files was begun.
 */
export async function commitSnapshot<Plan extends Omit<SnapshotPlan, 'branch'>>(
  run: Run,
  { table: loaded, branch, writingSinceMs }: { table: Table; branch: string; writingSinceMs: number },
  planOn: (table: Table, head: Snapshot) => Promise<Plan | undefined>,
): Promise<Plan | undefined> {
  const sent = new Map<bigint, Plan>();
  for (let attempt = 1; ; attempt++) {
    try {
      run.deadline.check();
      const table = await reload(run, loaded);
      for (const [id, plan] of sent) if (snapshotById(table.metadata, id)) return plan;
      const head = headOf(table, branch);
      const plan = head && (await planOn(table, head));
      if (!plan) return undefined;
      // For readers that look for the watermark in the newest snapshot.
      const watermark = head.summary[SUMMARY.watermark];
      const summary = { ...plan.summary, ...(watermark && { [SUMMARY.watermark]: watermark }) };
      const change = await prepareSnapshot(table, run.host, { ...plan, branch, summary });
      if (run.host.nowMs() - writingSinceMs > MAX_UNCOMMITTED_MS) {
        throw new Skip('The new files have waited so long that orphan removal may take them, so they are given up.');
      }
      for (const update of change.updates) {
        if (update.action === 'add-snapshot') sent.set(update.snapshot['snapshot-id'], plan);
      }
      await run.catalog.commit(table.name, change);
      return plan;
    } catch (error) {
      if (!isRetryable(error) || attempt === MAX_COMMIT_ATTEMPTS) throw error;
      await backOff(run.host, attempt);
    }
  }
}
