import { rebuildLostFiles } from '../../commit/rebuild.ts';
import { Ingester } from '../../ingest/ingest.ts';
import { replayHoles } from '../../ingest/replay-holes.ts';
import type { ReplayReport } from '../../ingest/replay-report.ts';
import { replayDiverted, replayErrorRows } from '../../ingest/replay.ts';
import type { BrokerCheck } from '../../ingest/survey.ts';
import { type BrokerOptions, withKafka } from '../brokers.ts';
import { type Context, type ExitCode, UsageError } from '../context.ts';
import { count, counted } from '../format/terminal.ts';
import { describeRecords, printSummary } from '../run/summary.ts';
import { Tally } from '../run/tally.ts';

type Replayed = ReplayReport & { headline: string[]; rebuilt?: number };

export function replay(
  context: Context,
  file: string,
  options: BrokerOptions & { errors?: boolean },
): Promise<ExitCode> {
  return withKafka(context, file, options, async (session, kafka) => {
    const tally = new Tally(context, session);
    const ingester = new Ingester(session.pipeline, session.ports);
    const replaying = kafka
      ? fromKafka(ingester, kafka)
      : options.errors
        ? errorRows(ingester, tally)
        : diverted(ingester);
    const { ingest, headline, ...outcome } = await replaying;
    tally.add(ingest);
    await tally.commit();

    const exitCode = await printSummary(context, session, tally, { headline, data: outcome });
    for (const { source, reason } of outcome.refused) context.note(`error: ${source} was not replayed: ${reason}`);
    if (outcome.remaining > 0) context.note(`${count(outcome.remaining)} more are waiting. Run this again.`);
    return outcome.refused.length > 0 ? 1 : exitCode;
  });
}

async function diverted(ingester: Ingester): Promise<Replayed> {
  if (!ingester.ports.divertedLocation) {
    throw new UsageError(
      'Only a deployed pipeline has diverted batches. Pass --stack NAME, --errors for error rows, or --brokers for holes.',
    );
  }
  const report = await replayDiverted(ingester, { deadlineMs: Infinity });
  const batches = counted(report.replayed, 'diverted batch', 'diverted batches');
  return { ...report, headline: [`Replayed ${batches}.`, describeRecords(report.ingest)] };
}

async function errorRows(ingester: Ingester, tally: Tally): Promise<Replayed> {
  // Error rows are read from their table, so those still staged must land first.
  await tally.commit();
  const report = await replayErrorRows(ingester);
  const others = `${count(report.stillFailing)} still failing, ${count(report.alreadyReplayed)} replayed before`;
  return { ...report, headline: [`Replayed ${counted(report.replayed, 'error row')} (${others}).`] };
}

async function fromKafka(ingester: Ingester, kafka: BrokerCheck): Promise<Replayed> {
  const lost = await rebuildLostFiles(ingester, kafka.brokers);
  const holes = await replayHoles(ingester, kafka);
  const headline = [
    holes.replayed > 0 ? `Filled holes from Kafka. ${describeRecords(holes.ingest)}` : 'No hole was filled.',
    ...(lost.replayed > 0
      ? [`Made the rows of ${counted(lost.replayed, 'record')} again, for files that were lost.`]
      : []),
  ];
  return { ...holes, rebuilt: lost.replayed, refused: [...lost.refused, ...holes.refused], headline };
}
