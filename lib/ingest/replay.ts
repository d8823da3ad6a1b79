// Replays the batches that Lambda gave up on and left in its S3 failure destination. Replay is ingest again, so it
// can happen in any order and any number of times.
import { reportedMessageOf } from '../errors.ts';
import { parseDiverted } from '../source/diverted.ts';
import { addIngestReports } from '../stage/report.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import type { Ingester } from './ingest.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';

export { replayErrorRows } from './replay-errors.ts';

const MAX_BATCHES_PER_RUN = 10_000;

/** Each batch is deleted once all of its records are in the log. */
export async function replayDiverted(
  ingester: Ingester,
  { deadlineMs }: { deadlineMs: number },
): Promise<ReplayReport> {
  const { store, host, divertedLocation } = ingester.ports;
  const report = emptyReplayReport();
  if (divertedLocation === undefined) return report;
  const objects = [];
  for await (const object of store.list(divertedLocation)) if (objects.push(object) === MAX_BATCHES_PER_RUN) break;
  if (objects.length === 0) return report;

  // From a random place, so that batches which always fail cannot use up every run.
  const start = host.randomBytes(4).readUInt32BE() % objects.length;
  report.remaining = objects.length;
  let slowestMs = 0;
  for (const { location, modifiedMs } of [...objects.slice(start), ...objects.slice(0, start)]) {
    const startedAtMs = host.nowMs();
    if (startedAtMs + slowestMs >= deadlineMs) break;
    report.remaining--;
    try {
      const { records, divertedAtMs = modifiedMs } = parseDiverted(await store.get(location));
      const ingested = await ingester.ingest(records, { divertedAtMs });
      report.ingest = addIngestReports(report.ingest, ingested);
      const { tooOld } = ingested;
      if (tooOld > 0)
        throw new Error(`${tooOld} records are older than the retained log, so they may have landed already.`);
      await store.delete([location]);
      report.replayed++;
    } catch (error) {
      // A rival replay deletes what it has finished.
      const isDone = error instanceof ObjectNotFoundError && !(await store.stat(location));
      if (!isDone) report.refused.push({ source: location, reason: reportedMessageOf(error) });
    }
    slowestMs = Math.max(slowestMs, host.nowMs() - startedAtMs);
  }
  return report;
}

