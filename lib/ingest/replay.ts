// Replays the batches that Lambda gave up on and left in its S3 failure destination. Replay is ingest again, so it
// can happen in any order and any number of times.
import { reportedMessageOf, StopError } from '../errors.ts';
import { generationOf } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { recordsOfEvent } from '../source/event.ts';
import { addIngestReports, type IngestReport } from '../stage/report.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import { byPartition, type Ingester } from './ingest.ts';
import { emptyReplayReport, type ReplayReport } from './replay-report.ts';

export { replayErrorRows } from './replay-errors.ts';

const MAX_BATCHES_PER_RUN = 10_000;

interface FailureRecord {
  timestamp?: string;
  requestContext?: { condition?: string };
  payload?: unknown;
}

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
      let tooOld = 0;
      const failures: unknown[] = [];
      // One partition's lasting failure must not hold the others back until they too are older than the log.
      for (const partition of byPartition(records)) {
        try {
          const generations = await generationsFor(ingester, partition[0]!, divertedAtMs);
          const ingested = await ingestInFirstFitting(ingester, partition, generations);
          report.ingest = addIngestReports(report.ingest, ingested);
          tooOld += ingested.tooOld;
        } catch (error) {
          failures.push(error);
        }
      }
      if (failures.length > 0) throw failures.find((error) => error instanceof StopError) ?? failures[0];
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

function parseDiverted(bytes: Uint8Array): { records: KafkaRecord[]; divertedAtMs: number | undefined } {
  const failure = parseQuietly(new TextDecoder().decode(bytes)) as FailureRecord | null;
  if (!failure?.payload) {
    const condition = failure?.requestContext?.condition ?? 'no reason given';
    throw new Error(`Lambda kept no records in it (${condition}). They must be read from Kafka by other means.`);
  }
  const event = typeof failure.payload === 'string' ? parseQuietly(failure.payload) : failure.payload;
  return { records: recordsOfEvent(event), divertedAtMs: Date.parse(failure.timestamp ?? '') || undefined };
}

/** JSON.parse's own error would quote the records. */
function parseQuietly(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('It is not the JSON that Lambda writes.');
  }
}

/** The generation that was being ingested when a partition's records were diverted, then the later ones. */
async function generationsFor({ pipeline, ports: { log } }: Ingester, record: KafkaRecord, divertedAtMs: number) {
  const current = generationOf(pipeline, record.topic);
  if (current === 1) return [current];
  const [chains, recreations] = await Promise.all([log.chains(), log.recreationNotes()]);
  const known = chains.filter(({ topic, generation }) => topic === record.topic && Number(generation) <= current);
  const begun = known.filter(({ registeredAtMs }) => registeredAtMs <= divertedAtMs);
  const ended = recreations.filter(({ topic, newByMs }) => topic === record.topic && newByMs <= record.timestampMs);
  const first = Math.max(
    0,
    ...begun.map(({ generation }) => Number(generation)),
    ...ended.map(({ generation }) => generation + 1),
  );
  const earlier = known.map(({ generation }) => Number(generation)).filter((each) => each >= first && each < current);
  return [...new Set(earlier)].sort((a, b) => a - b).concat(current);
}

/** A batch that was diverted because its topic had been recreated belongs to the generation after. */
async function ingestInFirstFitting(
  ingester: Ingester,
  records: KafkaRecord[],
  generations: number[],
): Promise<IngestReport> {
  const [generation, ...later] = generations;
  try {
    return await ingester.ingest(records, { generation: String(generation) });
  } catch (error) {
    const isOfLater = error instanceof StopError && error.reason === 'topic-recreated' && later.length > 0;
    if (!isOfLater) throw error;
    return ingestInFirstFitting(ingester, records, later);
  }
}
