import { messageOf, StopError } from '../../errors.ts';
import type { Ingester } from '../../ingest/ingest.ts';
import { generationOf } from '../../pipeline/definition.ts';
import type { KafkaRecord } from '../../pipeline/record.ts';
import { kafkaAccess } from '../../runtime/kafka.ts';
import { Secrets } from '../../runtime/secrets.ts';
import { batchesOf } from '../../source/batches.ts';
import { TopicReader } from '../../source/topic-reader.ts';
import type { Context } from '../context.ts';
import { counted } from '../format/terminal.ts';
import type { Session } from '../session.ts';
import type { Tally } from './tally.ts';

/** With the pauses between them, half a minute: long enough for a server to restart. */
const BATCH_ATTEMPTS = 6;
/** A longer window only saves money on Lambda, and here someone is watching. */
const MAX_WINDOW_SECONDS = 10;

export async function ingestTopics(
  context: Context,
  { pipeline, settings, ports, logId }: Session,
  { ingester, tally, untilCaughtUp }: { ingester: Ingester; tally: Tally; untilCaughtUp: boolean },
): Promise<void> {
  const { topics, startAt, batchSize, batchWindowSeconds } = pipeline.source;
  // Offsets say what one log has seen, so a new log, as after deleting --dir, must not inherit them.
  const generation = topics.map((topic) => generationOf(pipeline, topic)).join('.');
  const group = settings.KAFKA_CONSUMER_GROUP ?? `calve-run-${pipeline.name}-${generation}-${logId}`;
  const warn = (message: string) => context.note(message);
  const signal = context.io.catchInterrupt();
  const access = kafkaAccess(new Secrets(settings));
  const reader = await TopicReader.open({ access, topics, group, startAt, signal, warn });
  context.note(
    `Reading ${topics.join(', ')} as the group ${group}.${untilCaughtUp ? '' : ' Ctrl-C commits and stops.'}`,
  );

  const ingest = async (records: KafkaRecord[]) => {
    for (let attempt = 1; ; attempt++) {
      try {
        return await ingester.ingest(records);
      } catch (error) {
        if (error instanceof StopError || attempt === BATCH_ATTEMPTS || signal.aborted) throw error;
        warn(`The batch failed and will be tried again: ${messageOf(error)}`);
        await ports.host.sleep(500 * 2 ** attempt);
      }
    }
  };

  const windowMs = Math.min(batchWindowSeconds, MAX_WINDOW_SECONDS) * 1000;
  const batching = { batchSize, windowMs, untilCaughtUp, signal, nowMs: Date.now };
  let committedAtMs = Date.now();
  try {
    for await (const records of batchesOf(reader, batching)) {
      if (records.length > 0) {
        tally.add(await ingest(records));
        await reader.commit(records);
      }
      if (Date.now() - committedAtMs < pipeline.commitEverySeconds * 1000) continue;
      committedAtMs = Date.now();
      for (const { table, rows, failure } of await tally.commit()) {
        if (failure) warn(`${table} was not committed: ${failure.message}`);
        else if (rows > 0) context.note(`Committed ${counted(rows, 'row')} to ${table}`);
      }
    }
  } finally {
    await reader.close();
  }
}
