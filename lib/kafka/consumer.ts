// What the readers of topics share: a client that reconnects, and the records of a fetched batch.
import { Consumer, type RecordsBatch } from '@platformatic/kafka';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KafkaRecord } from '../pipeline/record.ts';
import { clientOptions, type KafkaAccess } from './connection.ts';
import { KafkaError } from './errors.ts';

export const EARLIEST = -2n;
export const LATEST = -1n;
export const FETCH_BYTES = 8 * 1024 * 1024;
/** With the waits between them, long enough for a broker to restart. */
export const MAX_ATTEMPTS = 12;
const CONTROL_BATCH = 0x20;
const LOG_APPEND_TIME = 0x08;

export interface ConsumerOptions {
  access: KafkaAccess;
  topics: readonly string[];
  group: string;
  signal?: AbortSignal;
  warn: (message: string) => void;
}

export class ReconnectingConsumer {
  readonly #options: ConsumerOptions;
  readonly #onConnect: ((consumer: Consumer) => Promise<void>) | undefined;
  #consumer: Consumer | undefined;
  #refused = false;

  constructor(options: ConsumerOptions, onConnect?: (consumer: Consumer) => Promise<void>) {
    this.#options = options;
    this.#onConnect = onConnect;
  }

  async close(): Promise<void> {
    const consumer = this.#consumer;
    this.#consumer = undefined;
    await consumer?.close(true).catch(() => {});
  }

  async use<T>(failed: string, attempts: number, use: (consumer: Consumer) => Promise<T>): Promise<T> {
    for (let attempt = 1; ; attempt++) {
      const connection = this.#consumer ? undefined : await this.#options.access({ refused: this.#refused });
      try {
        if (connection) {
          this.#consumer = new Consumer({ ...clientOptions(connection), retries: 8, groupId: this.#options.group });
          this.#consumer.topics.trackAll(...this.#options.topics);
          await this.#onConnect?.(this.#consumer);
        }
        return await use(this.#consumer!);
      } catch (cause) {
        this.#refused = true;
        await this.close();
        const error = new KafkaError(failed, cause);
        if (attempt >= attempts || this.#options.signal?.aborted) throw error;
        this.#options.warn(`${error.message} Trying again.`);
        await sleep(Math.min(5000, 100 * 2 ** attempt));
      }
    }
  }
}

/** Adds the batch's records from the position on, and moves the position past it. */
export function readBatch(
  batch: RecordsBatch,
  position: { topic: string; partition: number; next: bigint },
  records: KafkaRecord[],
): void {
  const { topic, partition } = position;
  const [firstOffset, firstWanted] = [Number(batch.firstOffset), Number(position.next)];
  const appendedAtMs = batch.attributes & LOG_APPEND_TIME ? Number(batch.maxTimestamp) : undefined;
  for (const record of batch.attributes & CONTROL_BATCH ? [] : batch.records) {
    const offset = firstOffset + record.offsetDelta;
    if (offset < firstWanted) continue;
    records.push({
      topic,
      partition,
      offset,
      timestampMs: appendedAtMs ?? Number(batch.firstTimestamp + record.timestampDelta),
      key: record.key,
      value: record.value,
      headers: record.headers.map(([name, value]) => ({ name: name?.toString() ?? '', value })),
    });
  }
  position.next = BigInt(Math.max(firstWanted, firstOffset + batch.lastOffsetDelta + 1));
}
