import type { KafkaRecord } from '../../lib/pipeline/record.ts';

/** Lambda's limit on an invocation's payload. */
export const MAX_EVENT_BYTES = 6 * 1024 * 1024;

/** Room for the event's source, ARN and list of brokers. */
const ENVELOPE_BYTES = 8192;
/** A record's JSON with its longest numbers and nothing in its strings. */
const RECORD_FRAME_BYTES = 160;
const LONGEST_WAIT_MS = 500;

export interface RecordSource {
  /** Waits up to `waitMs` for records. Each partition's come in order. */
  fetch(waitMs: number): Promise<KafkaRecord[]>;
  /** Whether everything that the topics held at the start has been fetched. */
  readonly isCaughtUp: boolean;
}

export interface BatchingOptions {
  batchSize: number;
  windowMs: number;
  untilCaughtUp: boolean;
  signal: AbortSignal;
  nowMs: () => number;
}

/**
 * Cuts records into batches as Lambda's mapping does: at the batch size, at 6 MB of event, or when the window ends.
 * A record too large for an event comes alone. While waiting it yields empty batches, so that the caller can do timed
 * work. On abort, records not yet yielded are dropped: their offsets were never committed.
 */
export async function* batchesOf(source: RecordSource, options: BatchingOptions): AsyncGenerator<KafkaRecord[]> {
  const { batchSize, windowMs, signal, nowMs } = options;
  let batch: KafkaRecord[] = [];
  let eventBytes = ENVELOPE_BYTES;
  let closesAtMs = Infinity;
  const take = () => {
    const taken = batch;
    batch = [];
    eventBytes = ENVELOPE_BYTES;
    closesAtMs = Infinity;
    return taken;
  };

  while (!signal.aborted) {
    if (options.untilCaughtUp && source.isCaughtUp) {
      if (batch.length > 0) yield take();
      return;
    }
    for (const record of await source.fetch(Math.max(0, Math.min(LONGEST_WAIT_MS, closesAtMs - nowMs())))) {
      if (signal.aborted) return;
      const bytes = encodedBytes(record);
      if (batch.length > 0 && eventBytes + bytes + groupBytes(record) > MAX_EVENT_BYTES) yield take();
      const previous = batch.at(-1);
      if (!previous) closesAtMs = nowMs() + windowMs;
      const continuesGroup = previous?.partition === record.partition && previous.topic === record.topic;
      eventBytes += bytes + (continuesGroup ? 0 : groupBytes(record));
      batch.push(record);
      if (batch.length >= batchSize) yield take();
    }
    yield nowMs() >= closesAtMs ? take() : [];
  }
}

/** At least what the record adds to the event's JSON. */
function encodedBytes({ topic, key, value, headers }: KafkaRecord): number {
  let bytes = RECORD_FRAME_BYTES + topic.length + base64Length(key) + base64Length(value);
  // A header's value is a list of signed bytes, up to five characters each.
  for (const header of headers)
    bytes += Buffer.byteLength(JSON.stringify(header.name)) + 8 + 5 * lengthOf(header.value);
  return bytes;
}

const lengthOf = (bytes: Buffer | null) => bytes?.length ?? 0;
const base64Length = (bytes: Buffer | null) => 4 * Math.ceil(lengthOf(bytes) / 3);
const groupBytes = ({ topic }: KafkaRecord) => topic.length + '"-2147483647":[],'.length;
