// Fills the log's holes from Kafka. It is ingest again, so it can run beside anything and any number of times.
import { isDeepStrictEqual } from 'node:util';
import { reportedMessageOf } from '../errors.ts';
import type { Epoch } from '../log/epoch.ts';
import { currentTopics } from '../pipeline/topics.ts';
import type { HeldPartition } from '../source/brokers.ts';
import { addIngestReports } from '../stage/report.ts';
import { Draft } from './draft.ts';
import type { Ingester } from './ingest.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';
import { followersOf, needsGenerationMessage, surveyPartition, type BrokerCheck } from './survey.ts';

/** `replayed` counts records. */
export async function replayHoles(ingester: Ingester, check: BrokerCheck): Promise<ReplayReport> {
  const report = emptyReplayReport();
  for (const topic of await currentTopics(ingester.pipeline.source, check.brokers)) {
    for (const held of await check.brokers.partitionsOf(topic)) {
      await fillPartition(ingester, held, check, report).catch((error: unknown) => {
        report.refused.push({ source: `${topic}/${held.partition}`, reason: reportedMessageOf(error) });
      });
    }
  }
  return { ...report, replayed: report.ingest.read };
}

async function fillPartition(ingester: Ingester, held: HeldPartition, check: BrokerCheck, report: ReplayReport) {
  const { brokers } = check;
  let survey = await surveyPartition(ingester, held, check);
  // What it has shown of the topic can put records that seemed too old beyond doubt.
  if ((await keep(ingester, held, survey.epochs)) && survey.tooOld > 0)
    survey = await surveyPartition(ingester, held, check);
  if (survey.needsGeneration) throw new Error(needsGenerationMessage(ingester.pipeline, held.topic));

  let tooOld = 0;
  for (const { range } of survey.holes.all) {
    const followers = await followersOf(ingester, held, brokers, range[1], survey);
    for await (const records of brokers.read(held, range[0], range[1] + 1)) {
      const ingested = await ingester.ingest([...records, ...followers]);
      const isFollowerOld = ingested.tooOld > 0 && ingested.read === records.length;
      if (!isFollowerOld) tooOld += ingested.tooOld;
      report.ingest = addIngestReports(report.ingest, { ...ingested, duplicates: 0, tooOld: 0 });
    }
  }
  if (tooOld > 0) {
    throw new Error(
      `${tooOld} records never landed, but are older than the retained log, so they could overwrite newer rows.`,
    );
  }
}

const verdictOf = ({ replacedAtMs, holdsSuccessors }: Epoch) => ({ replacedAtMs, holdsSuccessors });

/** Logs what the survey has shown of the epochs. False if that was known. */
async function keep(ingester: Ingester, held: HeldPartition, shown: readonly Epoch[]): Promise<boolean> {
  if (shown.length === 0) return false;
  const { result } = await ingester.extendChain((await ingester.chainsOf(held)).open, (state, staging) => {
    const known = state.head!.epochs;
    const epochs = known.map((epoch, index) => ({ ...epoch, ...verdictOf(shown[index] ?? epoch) }));
    const isNews = !isDeepStrictEqual(epochs.map(verdictOf), known.map(verdictOf));
    if (isNews) staging.add(new Draft({ ...state, epochs, epoch: epochs.length - 1 }));
    return isNews;
  });
  return result;
}
