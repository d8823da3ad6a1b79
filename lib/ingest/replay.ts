// Replays the batches that Lambda gave up on and left in its S3 failure destination. Replay is ingest again, so it
// can happen in any order and any number of times.
import { reportedMessageOf } from '../errors.ts';
import { listDiverted, parseDiverted } from '../source/diverted.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import { Ingester } from './ingest.ts';
import { watchPorts } from './outages.ts';
import { BatchReplay } from './replay-batch.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';

export { replayErrorRows } from './replay-errors.ts';

const MAX_BATCHES_PER_RUN = 10_000;

/** Each batch is deleted once all of its records are in the log. `endsAtMs` is when the process will be ended. */
export async function replayDiverted(
  { pipeline, ports }: Ingester,
  { deadlineMs, endsAtMs = Infinity }: { deadlineMs: number; endsAtMs?: number },
): Promise<ReplayReport> {
  const { store, host, log } = ports;
  const report = emptyReplayReport();
  const objects = [];
  for await (const object of listDiverted(ports)) if (objects.push(object) === MAX_BATCHES_PER_RUN) break;
  if (objects.length === 0) return report;

  const { ports: watched, isOutage } = watchPorts(ports);
  const replayer = { ingester: new Ingester(pipeline, watched), isOutage, deadlineMs, endsAtMs, report };
  // From a random place, so that batches which always fail cannot use up every run.
  const start = host.randomBytes(4).readUInt32BE() % objects.length;
  report.remaining = objects.length;
  let slowestMs = 0;
  for (const { location, modifiedMs } of [...objects.slice(start), ...objects.slice(0, start)]) {
    const startedAtMs = host.nowMs();
    if (startedAtMs + slowestMs >= deadlineMs) break;
    try {
      const { records, divertedAtMs = modifiedMs } = parseDiverted(await store.get(location));
      if (!(await new BatchReplay(replayer, { location, records, divertedAtMs }).run())) continue;
      // In this order nothing is left behind for good. A batch that outlives its note is only split once more.
      await log.deleteReplayNote(location);
      await store.delete([location]);
      report.replayed++;
    } catch (error) {
      // A rival replay deletes what it has finished.
      const isDone = error instanceof ObjectNotFoundError && !(await store.stat(location));
      if (!isDone) report.refused.push({ source: location, reason: reportedMessageOf(error) });
    }
    report.remaining--;
    slowestMs = Math.max(slowestMs, host.nowMs() - startedAtMs);
  }
  return report;
}
