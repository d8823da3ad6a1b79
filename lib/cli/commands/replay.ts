import { Ingester } from '../../ingest/ingest.ts';
import type { ReplayReport } from '../../ingest/replay-report.ts';
import { replayDiverted, replayErrorRows } from '../../ingest/replay.ts';
import { type Context, type ExitCode, UsageError } from '../context.ts';
import { count, counted } from '../format/terminal.ts';
import { describeRecords, printSummary } from '../run/summary.ts';
import { Tally } from '../run/tally.ts';
import { withPipeline } from '../session.ts';

export function replay(context: Context, file: string, { errors = false }: { errors?: boolean }): Promise<ExitCode> {
  return withPipeline(context, file, async (session) => {
    if (!errors && !session.ports.divertedLocation) {
      throw new UsageError(
        'Only a deployed pipeline has diverted batches. Pass --stack NAME, or --errors for error rows.',
      );
    }
    const tally = new Tally(context, session);
    const ingester = new Ingester(session.pipeline, session.ports);
    // Error rows are read from their table, so those still staged must land first.
    if (errors) await tally.commit();
    const { ingest, ...outcome } = await (errors
      ? replayErrorRows(ingester)
      : replayDiverted(ingester, { deadlineMs: Infinity }));
    tally.add(ingest);
    await tally.commit();

    const headline = errors
      ? [describeErrorRows(outcome)]
      : [`Replayed ${counted(outcome.replayed, 'diverted batch', 'diverted batches')}.`, describeRecords(ingest)];
    const exitCode = await printSummary(context, session, tally, { headline, data: outcome });
    for (const { source, reason } of outcome.refused) context.note(`error: ${source} was not replayed: ${reason}`);
    if (outcome.remaining > 0) context.note(`${count(outcome.remaining)} more are waiting. Run this again.`);
    return outcome.refused.length > 0 ? 1 : exitCode;
  });
}

function describeErrorRows({ replayed, alreadyReplayed, stillFailing }: Omit<ReplayReport, 'ingest'>): string {
  const others = `${count(stillFailing)} still failing, ${count(alreadyReplayed)} replayed before`;
  return `Replayed ${counted(replayed, 'error row')} (${others}).`;
}
