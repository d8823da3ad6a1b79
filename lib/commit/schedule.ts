// Fits the pipeline's commit interval to a schedule that fires once a minute.
import type { Pipeline } from '../pipeline/definition.ts';
import type { Ports } from '../ports.ts';
import { commitPipeline } from './commit.ts';
import type { CommitReport } from './report.ts';

const SCHEDULE_MS = 60_000;
const IDLE_AFTER_MS = 5 * 60_000;

export async function commitOnSchedule(
  pipeline: Pipeline,
  ports: Ports,
  { deadlineMs, onCycle }: { deadlineMs: number; onCycle: (report: CommitReport) => void | Promise<void> },
): Promise<void> {
  const { host } = ports;
  const intervalMs = pipeline.commitEverySeconds * 1000;
  // The schedule drifts by up to a minute, so a long interval is kept by the age of the last commit.
  const minAgeMs = intervalMs > SCHEDULE_MS ? intervalMs - SCHEDULE_MS / 2 : undefined;
  const cycles = Math.ceil(SCHEDULE_MS / intervalMs);
  const startedAtMs = host.nowMs();
  for (let cycle = 1; ; cycle++) {
    const report = await commitPipeline(pipeline, ports, { deadlineMs, minAgeMs, waitsForSharers: true });
    await onCycle(report);
    const nowMs = host.nowMs();
    const nextAtMs = Math.max(nowMs, startedAtMs + (cycle * SCHEDULE_MS) / cycles);
    // Lambda bills the wait, so an idle pipeline does not stay for the next cycle.
    const isIdle = nowMs - (report.lastStagedMs ?? -Infinity) > IDLE_AFTER_MS;
    if (cycle === cycles || isIdle || nextAtMs >= Math.min(deadlineMs, startedAtMs + SCHEDULE_MS)) return;
    await host.sleep(nextAtMs - nowMs);
  }
}
