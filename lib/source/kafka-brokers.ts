import type { Consumer } from '@platformatic/kafka';
import {
  EARLIEST,
  FETCH_BYTES,
  LATEST,
  readBatch,
  ReconnectingConsumer,
  type ConsumerOptions,
} from '../kafka/consumer.ts';
import type { TopicPartition } from '../log/partitions.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Brokers, HeldPartition } from './brokers.ts';

const ATTEMPTS = 5;
const WAIT_MS = 500;
/** Each batch costs a few reads of the log, so it is as large as a Lambda event. */
const PARTITION_FETCH_BYTES = 4 * 1024 * 1024;

/** It joins no group and stores no offsets. */
export class KafkaBrokers implements Brokers {
  readonly #consumer: ReconnectingConsumer;
  readonly #topicIds = new Map<string, string | undefined>();

  constructor(options: Omit<ConsumerOptions, 'group'>) {
    this.#consumer = new ReconnectingConsumer({ ...options, group: 'calve-unused' });
  }

  partitionsOf(topic: string): Promise<HeldPartition[]> {
    return this.#consumer.use(`Cannot read the Kafka topic ${topic}`, 1, (consumer) => heldIn(consumer, topic));
  }

  async *read({ topic, partition }: TopicPartition, from: number, until: number): AsyncGenerator<KafkaRecord[]> {
    const position = { topic, partition, next: BigInt(from) };
    // Retention, or a truncation, may take offsets while they are read.
    let held: HeldPartition | undefined;
    const fetch = async (consumer: Consumer) => {
      const known = held ?? (await heldIn(consumer, topic))[partition] ?? { topic, partition, start: 0, end: 0 };
      held = undefined;
      const before = (position.next = BigInt(Math.max(known.start, Number(position.next))));
      if (before >= Math.min(until, known.end)) return undefined;
      const records = await this.#fetch(consumer, position);
      if (position.next === before) throw new Error(`The broker gave nothing at offset ${before}`);
      held = known;
      return records.filter(({ offset }) => offset < until);
    };
    for (let records; (records = await this.#consumer.use(`Cannot fetch from ${topic}`, ATTEMPTS, fetch));) {
      if (records.length > 0) yield records;
    }
  }

  close(): Promise<void> {
    return this.#consumer.close();
  }

  async #fetch(consumer: Consumer, position: TopicPartition & { next: bigint }): Promise<KafkaRecord[]> {
    const { topic, partition, next } = position;
    const { id, partitions } = (await consumer.metadata({ topics: [topic] })).topics.get(topic)!;
    if (!this.#topicIds.has(topic)) this.#topicIds.set(topic, id);
    if (this.#topicIds.get(topic) !== id) throw new Error('It was deleted and created again meanwhile');
    const asked = {
      partition,
      fetchOffset: next,
      partitionMaxBytes: PARTITION_FETCH_BYTES,
      currentLeaderEpoch: -1,
      lastFetchedEpoch: -1,
    };
    const { responses } = await consumer.fetch({
      node: partitions[partition]!.leader,
      topics: [{ topicId: id, partitions: [asked] }],
      maxWaitTime: WAIT_MS,
      maxBytes: FETCH_BYTES,
    });
    const records: KafkaRecord[] = [];
    const answers = responses.filter(({ topicId }) => topicId === id).flatMap((response) => response.partitions);
    for (const batch of answers.find(({ partitionIndex }) => partitionIndex === partition)?.records ?? []) {
      readBatch(batch, position, records);
    }
    return records;
  }
}

async function heldIn(consumer: Consumer, topic: string): Promise<HeldPartition[]> {
  const offsetsAt = async (timestamp: bigint) =>
    (await consumer.listOffsets({ topics: [topic], timestamp })).get(topic)!;
  const [starts, ends] = [await offsetsAt(EARLIEST), await offsetsAt(LATEST)];
  return ends.map((end, partition) => ({ topic, partition, start: Number(starts[partition]), end: Number(end) }));
}
