// The JSON that Lambda's Kafka mapping gives a function, and the JSON it leaves in an S3 failure destination.
import { randomUUID } from 'node:crypto';
import type { KafkaRecord } from '../../lib/pipeline/record.ts';
import { eventRecordsOf } from '../../lib/source/event.ts';

export interface EventSource {
  bootstrapServers: string;
  /** An MSK cluster. Self-managed ones have none. */
  clusterArn?: string;
}

const byPartition = (records: readonly KafkaRecord[]) => [
  ...Map.groupBy(records, ({ topic, partition }) => `${topic}-${partition}`),
];

export function eventText({ bootstrapServers, clusterArn }: EventSource, records: readonly KafkaRecord[]): string {
  return JSON.stringify({
    eventSource: clusterArn ? 'aws:kafka' : 'SelfManagedKafka',
    eventSourceArn: clusterArn,
    bootstrapServers,
    records: eventRecordsOf(records),
  });
}

export interface Failure {
  mappingId: string;
  functionArn: string;
  source: EventSource;
  records: readonly KafkaRecord[];
  /** Zero for a record too large to deliver. */
  invocations: number;
  at: Date;
}

export function failureObject({ mappingId, functionArn, source, records, invocations, at }: Failure) {
  const payload = eventText(source, records);
  const groups = byPartition(records);
  const isOversize = invocations === 0;
  const body = {
    requestContext: {
      requestId: randomUUID(),
      functionArn,
      condition: isOversize ? 'MaximumPayloadSizeExceeded' : 'RetryAttemptsExhausted',
      approximateInvokeCount: invocations,
    },
    responseContext: isOversize ? null : { statusCode: 200, executedVersion: '$LATEST', functionError: 'Unhandled' },
    version: '1.0',
    timestamp: at.toISOString(),
    KafkaBatchInfo: {
      batchSize: records.length,
      eventSourceArn: source.clusterArn,
      bootstrapServers: source.bootstrapServers,
      payloadSize: Buffer.byteLength(payload),
      recordsInfo: Object.fromEntries(groups.map(([key, group]) => [key, spanOf(group[0]!, group.at(-1)!)])),
    },
    payload,
  };
  const second = at.toISOString().slice(0, 19);
  const day = second.slice(0, 10).replaceAll('-', '/');
  const name = `${second.replaceAll(':', '.')}-${randomUUID()}`;
  return { key: `aws/lambda/${mappingId}/${groups[0]?.[0]}/${day}/${name}`, body: JSON.stringify(body) };
}

function spanOf(first: KafkaRecord, last: KafkaRecord) {
  return {
    firstRecordOffset: String(first.offset),
    lastRecordOffset: String(last.offset),
    firstRecordTimestamp: new Date(first.timestampMs).toISOString(),
    lastRecordTimestamp: new Date(last.timestampMs).toISOString(),
  };
}
