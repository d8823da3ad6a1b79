// The event that Lambda's Kafka mapping delivers, from MSK or from a self-managed cluster.
import type { KafkaHeader, KafkaRecord } from '../pipeline/record.ts';

/** Not the typings of @types/aws-lambda, which wrongly require a key and a value. */
export interface KafkaEventRecord {
  topic: string;
  partition: number;
  offset: number;
  timestamp: number;
  timestampType?: 'CREATE_TIME' | 'LOG_APPEND_TIME';
  /** Base64. */
  key?: string | null;
  value?: string | null;
  /** The bytes are signed. */
  headers?: Record<string, number[] | null>[];
}

export interface KafkaEvent {
  eventSource: 'aws:kafka' | 'SelfManagedKafka';
  eventSourceArn?: string;
  bootstrapServers?: string;
  records: Record<string, KafkaEventRecord[]>;
}

const NO_HEADERS: readonly KafkaHeader[] = Object.freeze([]);
const SLAB_BYTES = 256 * 1024;

/** Decodes into buffers that many records share, which costs half as much as one each. */
function base64Decoder(): (text: string | null | undefined) => Buffer | null {
  let [slab, end] = [Buffer.alloc(0), 0];
  return (text) => {
    if (text == null) return null;
    if (text.length > SLAB_BYTES / 8) return Buffer.from(text, 'base64');
    if (end + text.length >= slab.length) [slab, end] = [Buffer.allocUnsafeSlow(SLAB_BYTES), 0];
    return slab.subarray(end, (end += slab.write(text, end, 'base64')));
  };
}

function headersOf({ headers }: KafkaEventRecord): readonly KafkaHeader[] {
  if (!headers?.length) return NO_HEADERS;
  return headers.flatMap((header) =>
    Object.entries(header).map(([name, bytes]) => ({ name, value: bytes === null ? null : Buffer.from(bytes) })),
  );
}

// A class, since V8 learns to make a literal's objects in the old generation, where they keep their whole batch alive.
class EventRecord implements KafkaRecord {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly timestampMs: number;
  readonly key: Buffer | null;
  readonly value: Buffer | null;
  readonly headers: readonly KafkaHeader[];

  constructor(delivered: KafkaEventRecord, fromBase64: ReturnType<typeof base64Decoder>) {
    this.topic = delivered.topic;
    this.partition = delivered.partition;
    this.offset = delivered.offset;
    this.timestampMs = delivered.timestamp ?? -1;
    this.key = fromBase64(delivered.key);
    this.value = fromBase64(delivered.value);
    this.headers = headersOf(delivered);
  }
}

export function recordsOfEvent(event: unknown): KafkaRecord[] {
  const batches = (event as Partial<KafkaEvent> | null)?.records;
  if (typeof batches !== 'object' || batches === null || Array.isArray(batches)) {
    throw new Error('This is not a Lambda Kafka event: it has no "records" object.');
  }
  const records: KafkaRecord[] = [];
  const fromBase64 = base64Decoder();
  for (const [name, batch] of Object.entries(batches)) {
    if (!Array.isArray(batch)) throw new Error(`In the Kafka event, records["${name}"] is not a list.`);
    batch.forEach((delivered, index) => {
      const fault = faultIn(delivered);
      if (fault) throw new Error(`In the Kafka event, records["${name}"][${index}] ${fault}.`);
      records.push(new EventRecord(delivered, fromBase64));
    });
  }
  return records;
}

/** The reverse. */
export function eventRecordsOf(records: readonly KafkaRecord[]): KafkaEvent['records'] {
  const delivered = records.map(({ topic, partition, offset, timestampMs, key, value, headers }): KafkaEventRecord => ({
    topic,
    partition,
    offset,
    timestamp: timestampMs,
    timestampType: 'CREATE_TIME',
    key: key?.toString('base64'),
    value: value?.toString('base64'),
    headers: headers.map((header) => ({ [header.name]: [...Int8Array.from(header.value ?? [])] })),
  }));
  return Object.fromEntries(Map.groupBy(delivered, ({ topic, partition }) => `${topic}-${partition}`));
}

const isCount = (number: unknown) => Number.isSafeInteger(number) && (number as number) >= 0;
const isTextOrAbsent = (text: unknown) => text == null || typeof text === 'string';

// By hand, because it runs for every record.
function faultIn(record: KafkaEventRecord | null): string | undefined {
  if (typeof record?.topic !== 'string' || record.topic === '') return 'has no "topic"';
  if (!isCount(record.partition)) return 'has no whole number as "partition"';
  if (!isCount(record.offset)) return 'has no whole number below 2^53 as "offset"';
  if (record.timestamp != null && !Number.isFinite(record.timestamp)) return 'has a "timestamp" that is no number';
  if (!isTextOrAbsent(record.key) || !isTextOrAbsent(record.value)) return 'has a key or value that is not base64 text';
  if (record.headers != null && !Array.isArray(record.headers)) return 'has "headers" that are not a list';
  return undefined;
}
