// The marker of a writer that has stopped would hold every later snapshot for ever. So it is repeated in an empty
// snapshot at the head, where the writer finds it just the same, and the history behind it can expire.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { writersOf } from '../../log/cursor.ts';
import { ancestorsOf } from '../../spec/table.ts';
import { commitSnapshot, headOf } from '../commit-snapshot.ts';
import type { Run } from '../run.ts';
import { newestMarkers } from './commit-markers.ts';
import { planExpiry } from './expiry-plan.ts';
import type { ExpirySettings } from './retention.ts';

/** Fewer are not worth a snapshot. */
const MIN_SNAPSHOTS_FREED = 100;

/** Only on the pipeline's own branches: a commit to another could keep it from being fast-forwarded. */
export async function renewMarkers(run: Run, table: Table, settings: ExpirySettings): Promise<boolean> {
  const { metadata } = table;
  let hasRenewed = false;
  for (const { branch, retained, linked } of planExpiry(metadata, settings, run.host.nowMs()).holds) {
    if (!writersOf(metadata).some((each) => each.pipeline === run.pipeline.name && each.branch === branch)) continue;
    const needed = Math.max(retained, linked);
    const markers = newestMarkers(ancestorsOf(metadata, headOf(table, branch)));
    const old = markers.filter(({ depth }) => depth >= needed);
    const held = (old.at(-1)?.depth ?? 0) + 1 - needed;
    if (held - old.length < MIN_SNAPSHOTS_FREED) continue;
    // All of a Flink job's, oldest first, since one with no operator answers for every operator of the job.
    const jobs = new Set(old.flatMap(({ summary }) => summary['flink.job-id'] ?? []));
    const due = markers.filter((each) => old.includes(each) || jobs.has(each.summary['flink.job-id'] ?? ''));
    for (const { writer } of due.reverse()) {
      await commitSnapshot(run, { table, branch, writingSinceMs: run.host.nowMs() }, (current, head) => {
        // The writer may have committed meanwhile.
        const marker = newestMarkers(ancestorsOf(current.metadata, head)).find((each) => each.writer === writer);
        return Promise.resolve(marker && { operation: 'replace' as const, add: [], summary: marker.summary });
      });
    }
    hasRenewed = true;
  }
  return hasRenewed;
}
