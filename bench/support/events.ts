import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { KafkaEvent, KafkaEventRecord } from '../../lib/source/event.ts';
import { chatMessages, type ChatOptions } from './messages.ts';
import { scratchFolder } from './scratch.ts';

export const MAX_EVENT_BYTES = 6 * 2 ** 20;
export const MAX_BATCH_RECORDS = 10_000;
const ENVELOPE_BYTES = 4096;
const TOPIC = 'profanity_words';

export interface EventFile {
  path: string;
  records: number;
  eventBytes: number;
  /** Of the records' values, as Kafka holds them uncompressed. */
  valueBytes: number;
}

export interface EventOptions extends ChatOptions {
  /** By default, as many as fit in 6 MB. */
  records?: number;
  partitions?: number;
}

/** A Lambda Kafka event of chat messages, keyed by account. Each partition's offsets start at 0. */
export function writeEvent({ records = MAX_BATCH_RECORDS, partitions = 1, ...chat }: EventOptions = {}): EventFile {
  const event: KafkaEvent = { eventSource: 'SelfManagedKafka', bootstrapServers: 'broker:9092', records: {} };
  let [count, eventBytes, valueBytes] = [0, ENVELOPE_BYTES, 0];
  for (const message of chatMessages(records, chat)) {
    const value = Buffer.from(JSON.stringify(message));
    const record: KafkaEventRecord = {
      topic: TOPIC,
      partition: count % partitions,
      offset: Math.floor(count / partitions),
      timestamp: Date.parse(message.timestamp),
      timestampType: 'CREATE_TIME',
      key: Buffer.from(message.account_id).toString('base64'),
      value: value.toString('base64'),
      headers: [],
    };
    eventBytes += JSON.stringify(record).length + 1;
    if (eventBytes > MAX_EVENT_BYTES) break;
    (event.records[`${TOPIC}-${record.partition}`] ??= []).push(record);
    valueBytes += value.length;
    count++;
  }
  const path = join(scratchFolder(), 'event.json');
  const text = JSON.stringify(event);
  writeFileSync(path, text);
  return { path, records: count, eventBytes: text.length, valueBytes };
}
