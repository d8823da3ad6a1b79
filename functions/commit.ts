import type { Context } from 'aws-lambda';
import { commitOnSchedule } from '../lib/commit/schedule.ts';
import { Ingester } from '../lib/ingest/ingest.ts';
import { replayDiverted } from '../lib/ingest/replay.ts';
import { waitingBatches } from '../lib/source/diverted.ts';
import { recordCommit, recordReplay, recordUpsertLoad } from '../lib/telemetry/reports.ts';
import type { Telemetry } from '../lib/telemetry/telemetry.ts';
import { defineHandler } from './handler.ts';

// Each part has its own time, and ends before the same part of the next minute's run begins.
const COMMIT_BUDGET_MS = 55_000;
const REPLAY_BUDGET_MS = 45_000;

/**
 * Runs every minute, with no `task`. Diverted batches are replayed in an invocation of their own, so that one which
 * hangs or exhausts memory costs neither a commit nor the metric that would tell of it.
 */
export const commitHandler = defineHandler<{ task?: unknown } | null>('commit', (pipeline, ports, telemetry) => {
  const { host } = ports;
  const ingester = new Ingester(pipeline, ports);

  async function commit() {
    await commitOnSchedule(pipeline, ports, {
      deadlineMs: host.nowMs() + COMMIT_BUDGET_MS,
      onCycle(report) {
        recordCommit(telemetry, report, host.nowMs());
        recordUpsertLoad(telemetry, report, Math.min(COMMIT_BUDGET_MS, pipeline.commitEverySeconds * 1000));
      },
    });
    telemetry.emit({ CommitRuns: 1 });
  }

  async function replay(context: Context) {
    const [deadlineMs, endsAtMs] = [host.nowMs() + REPLAY_BUDGET_MS, host.nowMs() + context.getRemainingTimeInMillis()];
    const report = await replayDiverted(ingester, { deadlineMs, endsAtMs });
    recordReplay(telemetry, report);
  }

  async function startReplay(context: Context) {
    const batches = (await waitingBatches(ports))?.batches ?? 0;
    telemetry.emit({ DivertedBatchesWaiting: batches });
    if (batches === 0) return;
    const { invokeWithoutWaiting } = await import('./lambda-api.ts');
    await invokeWithoutWaiting(context.functionName, { task: 'replay' });
  }

  return async (event, context) => {
    if (event?.task === 'replay') return replay(context);
    const failures: unknown[] = [];
    for (const part of [commit, () => checkMappings(telemetry), () => startReplay(context)]) {
      await part().catch((error: unknown) => failures.push(error));
    }
    for (const failure of failures.slice(1)) telemetry.failed(failure);
    if (failures.length > 0) throw failures[0];
  };
});

/** On-demand mappings have no metric for their health, and a stopped one looks just like an idle topic. */
async function checkMappings(telemetry: Telemetry): Promise<void> {
  const mappings = process.env.CALVE_MAPPING_IDS?.split(',');
  if (!mappings) return;
  let stopped = 0;
  for (const mapping of mappings) {
    const { mappingProblem } = await import('./lambda-api.ts');
    const problem = await mappingProblem(mapping);
    if (problem === undefined) continue;
    telemetry.logger.error('Mapping stopped', { mapping, error: { message: problem } });
    stopped++;
  }
  telemetry.emit({ StoppedMappings: stopped });
}
