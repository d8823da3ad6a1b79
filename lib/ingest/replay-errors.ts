// Sends the records of the error table through the pipeline again, once it has been fixed. The entry that stages
// the result names the error rows it answers, so each lands once. The error rows themselves stay, as history.
import type { Item } from '../flow/item.ts';
import type { Placement } from '../log/chain-state.ts';
import { landedThrough } from '../log/cursor.ts';
import { chainKey, latestRetry, retryKey, type ChainId } from '../log/entry.ts';
import type { History } from '../log/history.ts';
import { findGeneration } from '../log/partitions.ts';
import { hasUpserts } from '../pipeline/definition.ts';
import { failedRecords, type FailedRecord } from '../source/failed-records.ts';
import { firstStagedTimes } from '../stage/other-generations.ts';
import { addIngestReports } from '../stage/report.ts';
import type { Slicer } from '../stage/slicer.ts';
import { unorderedThrough } from '../stage/upsert.ts';
import { Draft } from './draft.ts';
import type { Ingester } from './ingest.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';
import type { Staging } from './staging.ts';

export async function replayErrorRows(ingester: Ingester): Promise<ReplayReport> {
  const total = emptyReplayReport();
  for await (const { chain, records } of failedRecords(ingester.pipeline, ingester.ports.catalog)) {
    const found = await findGeneration(ingester.ports.log, chain);
    if (!found) {
      total.refused.push(refusal(chain, records.flatMap(({ paths }) => paths).length));
      continue;
    }
    const { of, epoch } = found;
    const slicer = ingester.stager.slicer();
    for (let left = records; left.length > 0;) {
      const { result, report: staged } = await ingester.extendChain(of.chain, (state, staging) =>
        retry(ingester, slicer, left, { ...state, chain, epochs: state.head?.epochs ?? [], epoch }, staging),
      );
      const { report, later } = result;
      total.replayed += report.replayed;
      total.alreadyReplayed += report.alreadyReplayed;
      total.stillFailing += report.stillFailing;
      total.refused.push(...report.refused);
      total.ingest = addIngestReports(total.ingest, staged);
      left = later;
    }
  }
  return total;
}

/** Replays one slice of the records. `later` has the error rows that are open and did not fit in it. */
async function retry(
  { pipeline, stager }: Ingester,
  slicer: Slicer,
  records: FailedRecord[],
  state: Placement,
  staging: Staging,
) {
  const report = emptyReplayReport();
  const { retried, horizon } = await retriedSoFar(state, state.epoch);
  const upserts = hasUpserts(pipeline);
  const { epochs, epoch } = state;
  const unknowable = Math.max(
    horizon,
    await lostLogHorizon(state),
    upserts ? await unorderedThrough(state, epoch) : -1,
  );
  const offsets = records.map(({ record }) => record.offset);
  const firstStagedAtMs = upserts ? await firstStagedTimes(state, offsets) : undefined;
  // Above the high-water offset, the error row came through a log that has since been replaced.
  const isUnknowable = (offset: number) =>
    offset <= unknowable || offset > (epochs[epoch]?.highWater ?? -1) || firstStagedAtMs?.has(offset) === false;

  const open = new Map<FailedRecord['record'], string[]>();
  let refused = 0;
  for (const { record, paths } of records) {
    const left = paths.filter((path) => !retried.has(retryKey(record.offset, path)));
    report.alreadyReplayed += paths.length - left.length;
    if (isUnknowable(record.offset)) refused += left.length;
    else if (left.length > 0) open.set(record, left);
  }
  if (refused > 0) report.refused.push(refusal(state.chain, refused));
  if (open.size === 0) return { report, later: [] };

  const batch = await stager.sliceAlone(slicer, [...open.keys()], state);
  const later = [...open].slice(batch.roots.length).map(([record, paths]) => ({ record, paths }));
  const mended = new Set<Item>();
  for (const root of batch.roots) {
    for (const path of open.get(root.record)!) {
      const item = root.at(path);
      if (item && !item.hasFailed) mended.add(item);
      else report.stillFailing++;
    }
  }
  if (mended.size === 0) return { report, later };

  const isWithinMended = (item: Item | undefined): boolean =>
    !!item && (mended.has(item) || isWithinMended(item.parent));
  const failed = [...mended].flatMap((item) => item.failures());
  const lands = (item: Item) => isWithinMended(item) && !item.hasFailed;
  const draft = new Draft(state);
  draft.retried = [...mended].map((item) => retryKey(item.record.offset, item.path));
  staging.add(draft, await stager.prepare(batch, lands, failed, { ...state, firstStagedAtMs }));
  return { report: { ...report, replayed: mended.size }, later };
}

/** The error rows that retained entries replayed. Of offsets up to `horizon`, pruned entries may have replayed more. */
async function retriedSoFar({ log, key: chain, head }: History, epoch: number) {
  const retried = new Set<string>();
  for (let link = head && latestRetry(head); link;) {
    const entry = await log.first(chain, { from: link.position, to: link.position });
    if (!entry) return { retried, horizon: link.highWaters[epoch] ?? -1 };
    for (const key of entry.epoch === epoch ? (await log.detailsOf(entry)).retried! : []) retried.add(key);
    link = entry.earlierRetry;
  }
  return { retried, horizon: -1 };
}

/** A log that has since been restored or replaced may have replayed any error row that it knew. */
async function lostLogHorizon({ log, key, epoch }: Placement): Promise<number> {
  const notes = [...(await log.cursorNotes()).values()];
  return Math.max(
    -1,
    ...notes.map(({ cursor }) =>
      epoch < (cursor.landedEpoch?.[key] ?? 0) ? Infinity : landedThrough(cursor, key, epoch),
    ),
  );
}

function refusal(chain: ChainId, count: number) {
  return {
    source: chainKey(chain),
    reason: `The log no longer reaches back to ${count} error rows, so replaying them could double or overwrite rows.`,
  };
}
