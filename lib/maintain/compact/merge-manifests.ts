import type { Table } from '../../iceberg/catalog/catalog.ts';
import { readManifestList, type ManifestFile } from '../../iceberg/transaction/manifest-files.ts';
import { planMerges } from '../../iceberg/transaction/merge-plan.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import { commitSnapshot, headOf } from '../commit-snapshot.ts';
import { mayTouch } from '../file-names.ts';
import { countsOf, type Run } from '../run.ts';

/** Fewer are not worth a snapshot. */
const MIN_MANIFESTS_SAVED = 10;

export async function mergeManifests(run: Run, table: Table, branch: string, isGuest: boolean): Promise<void> {
  const mayMerge = ({ path }: ManifestFile) => mayTouch(isGuest, path);
  const planOn = async ({ metadata, store }: Table, head: Snapshot) => {
    const groups = planMerges(metadata, (await readManifestList(store, head)).filter(mayMerge), { force: true });
    const merged = groups.flat().length;
    if (merged - groups.length < (run.full ? 1 : MIN_MANIFESTS_SAVED)) return undefined;
    return { operation: 'replace' as const, add: [], forceMerge: true, mayMerge, merged };
  };
  const head = headOf(table, branch);
  let plan = head && (await planOn(table, head));
  if (plan && !run.dryRun)
    plan = await commitSnapshot(run, { table, branch, writingSinceMs: run.host.nowMs() }, planOn);
  countsOf(run, table.name).manifestsMerged += plan?.merged ?? 0;
}
