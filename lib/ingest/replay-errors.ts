// Sends the records of the error table through the pipeline again, once it has been fixed. The entry that stages
// the result names the error rows it answers, so each lands once. The error rows themselves stay, as history.
import type { Item } from '../flow/item.ts';
import type { ChainState } from '../log/chain-state.ts';
import type { CommitLog } from '../log/commit-log.ts';
import { chainKey, latestRetry, NO_COUNTS, type ChainId, type Entry } from '../log/entry.ts';
import { historyFrom } from '../log/history.ts';
import { failedRecords, type FailedRecord } from '../source/failed-records.ts';
import { firstStagedTimes } from '../stage/other-generations.ts';
import { addIngestReports, emptyIngestReport } from '../stage/report.ts';
import type { Ingester } from './ingest.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';

export const retryKey = (offset: number, path: string) => `${offset}:${path}`;

export async function replayErrorRows(ingester: Ingester): Promise<ReplayReport> {
  const total = emptyReplayReport();
  for await (const { chain, records } of failedRecords(ingester.pipeline, ingester.ports.catalog)) {
    const report = await ingester.extendChain(chain, (state) => retry(ingester, records, state));
    total.replayed += report.replayed;
    total.alreadyReplayed += report.alreadyReplayed;
    total.stillFailing += report.stillFailing;
    total.refused.push(...report.refused);
    total.ingest = addIngestReports(total.ingest, report.ingest);
  }
  return total;
}

async function retry({ pipeline, stager }: Ingester, records: FailedRecord[], state: ChainState) {
  const result = emptyReplayReport();
  const { retried, horizon } = await retriedSoFar(state.log, state.key, state.head);
  const upserts = [...pipeline.definitions.values()].some((table) => table.upsertKey);
  const unknowable = Math.max(
    horizon,
    await lostLogHorizon(state),
    upserts ? await keyHorizon(state, records[0]!.record.offset) : -1,
  );
  const offsets = records.map(({ record }) => record.offset);
  const firstStagedAtMs = upserts ? await firstStagedTimes(state, offsets) : undefined;
  // Above the high-water offset, the error row came through a log that has since been replaced.
  const isUnknowable = (offset: number) =>
    offset <= unknowable || offset > (state.head?.highWater ?? -1) || firstStagedAtMs?.has(offset) === false;

  const open = new Map<FailedRecord['record'], string[]>();
  let refused = 0;
  for (const { record, paths } of records) {
    const left = paths.filter((path) => !retried.has(retryKey(record.offset, path)));
    result.alreadyReplayed += paths.length - left.length;
    if (isUnknowable(record.offset)) refused += left.length;
    else if (left.length > 0) open.set(record, left);
  }
  if (refused > 0) result.refused.push(refusal(state.chain, refused));
  if (open.size === 0) return { result };

  const batch = await stager.transform([...open.keys()], state);
  const mended = new Set<Item>();
  for (const root of batch.roots) {
    for (const path of open.get(root.record)!) {
      const item = root.at(path);
      if (item && !item.hasFailed) mended.add(item);
      else result.stillFailing++;
    }
  }
  if (mended.size === 0) return { result };

  const isWithinMended = (item: Item | undefined): boolean =>
    !!item && (mended.has(item) || isWithinMended(item.parent));
  const failed = [...mended].flatMap((item) => item.failures());
  const { writes, report } = await stager.write(batch, (item) => isWithinMended(item) && !item.hasFailed, failed, {
    ...state,
    firstStagedAtMs,
  });
  const details = { writes, retried: [...mended].map((item) => retryKey(item.record.offset, item.path)) };
  return {
    content: { records: [], counts: NO_COUNTS, details },
    result: { ...result, replayed: mended.size, ingest: { ...emptyIngestReport(), ...report, entries: 1 } },
  };
}

/** The error rows that retained entries replayed. Of offsets up to `horizon`, pruned entries may have replayed more. */
export async function retriedSoFar(log: CommitLog, chain: string, head: Entry | undefined) {
  const retried = new Set<string>();
  for (let link = head && latestRetry(head); link;) {
    const entry = await log.first(chain, { from: link.position, to: link.position });
    if (!entry) return { retried, horizon: link.highWater };
    for (const key of (await log.detailsOf(entry)).retried ?? []) retried.add(key);
    link = entry.earlierRetry;
  }
  return { retried, horizon: -1 };
}

/** A log that has since been restored or replaced may have replayed any error row that it knew. */
async function lostLogHorizon({ log, key }: ChainState): Promise<number> {
  const notes = [...(await log.cursorNotes()).values()];
  return Math.max(-1, ...notes.map(({ cursor }) => cursor.landedThrough?.[key] ?? -1));
}

/** An upsert can be replayed only if the log still shows every later record of its key. */
async function keyHorizon({ log, key, head }: ChainState, lowestOffset: number): Promise<number> {
  for await (const { horizon } of historyFrom(log, key, head, lowestOffset + 1)) return horizon - 1;
  return -1;
}

function refusal(chain: ChainId, count: number) {
  return {
    source: chainKey(chain),
    reason: `The log no longer reaches back to ${count} error rows, so replaying them could double or overwrite rows.`,
  };
}
