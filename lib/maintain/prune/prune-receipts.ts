// Removes the receipts that no retained log entry can need. Pipelines that share a table cannot read one another's
// logs, so each leaves word beside the table of how far back its log reaches.
import pMap from 'p-map';
import { viewOf } from '../../commit/log-view.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { decodeStored, encodeStored } from '../../log/codec.ts';
import type { ChainHead } from '../../log/commit-log.ts';
import { writersOf } from '../../log/cursor.ts';
import { latestMarks } from '../../log/entry.ts';
import { listReceipts, readReceipt, receiptPathOf } from '../../log/rewrites.ts';
import { targetOf } from '../../pipeline/target.ts';
import { metadataFolder } from '../../spec/table.ts';
import { countsOf, DAY_MS, REQUESTS_AT_ONCE, type Run } from '../run.ts';
import { provenStanding } from '../settled.ts';

interface Horizon {
  /** No retained entry was staged before this, except those that are the last of their chain, and are never pruned. */
  sinceMs: number;
  /** The files of those last entries. */
  pinned: string[];
}

/** For clocks that disagree, and for an entry that is staged before an earlier-dated one. */
const SLACK_MS = DAY_MS;
const MAX_RECEIPTS = 5000;

function horizonLocation({ metadata }: Table, pipeline: string, branch: string): string {
  const name = `${pipeline}.${Buffer.from(branch).toString('base64url')}`;
  return `${metadataFolder(metadata)}/calve-horizons/${metadata['table-uuid']}/${name}.json.gz`;
}

async function ownHorizon({ log, host }: Run, heads: readonly ChainHead[], table: string): Promise<Horizon> {
  const horizon: Horizon = { sinceMs: host.nowMs(), pinned: [] };
  const add = async ({ key, head }: ChainHead) => {
    if (!head || !Object.keys(latestMarks(head)).some((target) => targetOf(target).table === table)) return;
    const first = await log.first(key, { to: head.position - 1 });
    if (first) return void (horizon.sinceMs = Math.min(horizon.sinceMs, first.stagedAtMs, head.stagedAtMs));
    const { writes } = await log.detailsOf(head);
    for (const { files } of writes.filter((write) => write.table === table)) {
      for (const staged of files) horizon.pinned.push(...new Set([staged.file.path, receiptPathOf(head, staged)]));
    }
  };
  await pMap(heads, add, { concurrency: REQUESTS_AT_ONCE });
  return horizon;
}

/** `branches` are those that this log stages for. Without `mayDelete` it only leaves word for the other pipelines. */
export async function pruneReceipts(run: Run, table: Table, branches: readonly string[], mayDelete: boolean) {
  const { store } = table;
  const writers = writersOf(table.metadata);
  const isOwn = ({ pipeline, branch }: (typeof writers)[number]) =>
    pipeline === run.pipeline.name && branches.includes(branch);
  if (!writers.some(isOwn) || (!mayDelete && writers.every(isOwn))) return;
  const view = await viewOf(run);
  // A log that has replaced the right one must not speak for it.
  for (const branch of branches) await provenStanding(view, table, branch);
  const horizons = [await ownHorizon(run, view.heads, table.name)];
  // Always, since a pipeline that joins later must find it.
  for (const { pipeline, branch } of run.dryRun ? [] : writers.filter(isOwn)) {
    await store.put(horizonLocation(table, pipeline, branch), encodeStored(horizons[0]!));
  }
  if (!mayDelete) return;
  for (const { pipeline, branch } of writers.filter((writer) => !isOwn(writer))) {
    const location = horizonLocation(table, pipeline, branch);
    if (!(await store.stat(location))) return;
    horizons.push(decodeStored<Horizon>(await store.get(location), `The file ${location}`));
  }

  const cutoffMs = Math.min(...horizons.map(({ sinceMs }) => sinceMs)) - SLACK_MS;
  const old = (await listReceipts(table)).filter(({ savedAtMs }) => savedAtMs < cutoffMs).slice(0, MAX_RECEIPTS);
  const followed = new Set(horizons.flatMap(({ pinned }) => pinned));
  const read = async ({ location }: { location: string }) => {
    run.deadline.check();
    return [location, followed.size > 0 ? await readReceipt(table, location) : []] as const;
  };
  const unneeded = new Map(await pMap(old, read, { concurrency: REQUESTS_AT_ONCE }));
  // Oldest first, so one pass finds all unless clocks disagreed.
  for (let before = Infinity; unneeded.size < before;) {
    before = unneeded.size;
    for (const [location, rewrites] of [...unneeded]) {
      if (!rewrites.some(({ inputs }) => inputs.some(({ path }) => followed.has(path)))) continue;
      unneeded.delete(location);
      for (const { outputs } of rewrites) for (const path of outputs) followed.add(path);
    }
  }
  if (!run.dryRun) await store.delete([...unneeded.keys()]);
  countsOf(run, table.name).receiptsDeleted += unneeded.size;
}
