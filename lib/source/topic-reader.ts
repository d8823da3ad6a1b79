import type { Consumer } from '@platformatic/kafka';
import {
  EARLIEST,
  FETCH_BYTES,
  LATEST,
  MAX_ATTEMPTS,
  readBatch,
  ReconnectingConsumer,
  type ConsumerOptions,
} from '../kafka/consumer.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { RecordSource } from './batches.ts';

const PARTITION_FETCH_BYTES = 1024 * 1024;

export interface ReaderOptions extends ConsumerOptions {
  /** Where to begin in a partition for which the group has no offset. */
  startAt: 'earliest' | 'latest' | Date;
}

interface Position {
  topic: string;
  /** A topic that is deleted and created again gets a new one. */
  topicId: string | undefined;
  partition: number;
  next: bigint;
  /** Where the partition ended when the reader opened. */
  end: bigint;
}

/**
 * Reads every partition of some topics. It keeps its offsets in a consumer group without joining it: there is nothing
 * to share out, and a killed member would make its successor wait for the session to time out.
 */
export class TopicReader implements RecordSource {
  readonly #options: ReaderOptions;
  readonly #positions = new Map<string, Position>();
  readonly #consumer: ReconnectingConsumer;
  #fetchCount = 0;

  private constructor(options: ReaderOptions) {
    this.#options = options;
    this.#consumer = new ReconnectingConsumer(options, (consumer) => this.#locate(consumer));
  }

  static async open(options: ReaderOptions): Promise<TopicReader> {
    const reader = new TopicReader(options);
    await reader.#consumer.use(`Cannot read the Kafka topic ${options.topics.join(', ')}`, 1, async (consumer) => {
      // Otherwise "latest" would mean a later place after each restart.
      if (options.startAt === 'latest') await reader.#commitOffsets(consumer, [...reader.#positions.values()]);
    });
    return reader;
  }

  get isCaughtUp(): boolean {
    return [...this.#positions.values()].every(({ next, end }) => next >= end);
  }

  fetch(waitMs: number): Promise<KafkaRecord[]> {
    return this.#consumer.use('Cannot fetch from Kafka', MAX_ATTEMPTS, (consumer) => this.#fetch(consumer, waitMs));
  }

  /** Records that these records, and all before them, need not be read again. */
  async commit(records: readonly KafkaRecord[]): Promise<void> {
    const offsets = [...Map.groupBy(records, keyOf).values()].flatMap((group) =>
      group.slice(-1).map(({ topic, partition, offset }) => ({ topic, partition, next: BigInt(offset + 1) })),
    );
    await this.#consumer.use(`Cannot commit offsets to the group ${this.#options.group}`, MAX_ATTEMPTS, (consumer) =>
      this.#commitOffsets(consumer, offsets),
    );
  }

  close(): Promise<void> {
    return this.#consumer.close();
  }

  /** Gives each partition a position that the broker still holds. */
  async #locate(consumer: Consumer): Promise<void> {
    const { startAt, warn } = this.#options;
    const topics = [...this.#options.topics];
    const isFirst = this.#positions.size === 0;
    const offsetsAt = (timestamp: bigint) => consumer.listOffsets({ topics, timestamp });
    const metadata = await consumer.metadata({ topics, forceUpdate: true });
    const [starts, ends] = [await offsetsAt(EARLIEST), await offsetsAt(LATEST)];
    // A partition added later is read from its beginning.
    let defaults = isFirst && startAt === 'latest' ? ends : starts;
    if (startAt instanceof Date) defaults = await offsetsAt(BigInt(startAt.getTime()));
    const committed = await consumer.listCommittedOffsets({
      topics: [...ends].map(([topic, offsets]) => ({ topic, partitions: [...offsets.keys()] })),
    });

    for (const [topic, topicEnds] of ends) {
      for (const [partition, end] of topicEnds.entries()) {
        const key = keyOf({ topic, partition });
        const known = this.#positions.get(key);
        const start = starts.get(topic)?.[partition] ?? 0n;
        const choices = [known?.next, committed.get(topic)?.[partition], defaults.get(topic)?.[partition]];
        let next = choices.find((offset) => offset !== undefined && offset >= 0n) ?? end;
        const topicId = metadata.topics.get(topic)?.id;
        if (known && known.topicId !== topicId) {
          warn(`${key} was deleted and created again. Reading from ${start}.`);
          next = start;
        } else if (next < start || next > end) {
          warn(`${key} holds offsets ${start} to ${end}, not ${next}. Reading from ${start}.`);
          next = start;
        }
        this.#positions.set(key, { topic, topicId, partition, next, end: known && known.end < end ? known.end : end });
      }
    }
  }

  async #fetch(consumer: Consumer, waitMs: number): Promise<KafkaRecord[]> {
    const metadata = await consumer.metadata({ topics: [...this.#options.topics] });
    const partitions = [...metadata.topics].flatMap(([topic, { id, partitions }]) =>
      partitions.map(({ leader }, partition) => ({ topic, topicId: id, partition, leader })),
    );
    const isLocated = partitions.every((each) => this.#positions.get(keyOf(each))?.topicId === each.topicId);
    if (!isLocated) await this.#locate(consumer);
    // A broker fills its reply in the order asked, so the order turns and no partition starves.
    partitions.push(...partitions.splice(0, this.#fetchCount++ % partitions.length));

    const byLeader = [...Map.groupBy(partitions, ({ leader }) => leader)];
    const replies = await Promise.all(
      byLeader.map(([node, led]) => {
        const topics = [...Map.groupBy(led, ({ topicId }) => topicId)].map(([topicId, ofTopic]) => ({
          topicId,
          partitions: ofTopic.map((each) => ({
            partition: each.partition,
            fetchOffset: this.#positions.get(keyOf(each))?.next ?? 0n,
            partitionMaxBytes: PARTITION_FETCH_BYTES,
            currentLeaderEpoch: -1,
            lastFetchedEpoch: -1,
          })),
        }));
        // During a backlog, a broker with nothing to give must not hold up the others.
        const maxWaitTime = byLeader.length > 1 && !this.isCaughtUp ? Math.min(waitMs, 20) : waitMs;
        return consumer.fetch({ node, topics, maxWaitTime, maxBytes: FETCH_BYTES });
      }),
    );

    const topicNames = new Map(partitions.map(({ topicId, topic }) => [topicId, topic]));
    const records: KafkaRecord[] = [];
    for (const { topicId, partitions: answered } of replies.flatMap((reply) => reply.responses)) {
      for (const { partitionIndex: partition, records: batches } of answered) {
        const position = this.#positions.get(keyOf({ topic: topicNames.get(topicId) ?? topicId, partition }));
        if (position) for (const batch of batches ?? []) readBatch(batch, position, records);
      }
    }
    return records;
  }

  async #commitOffsets(consumer: Consumer, offsets: Pick<Position, 'topic' | 'partition' | 'next'>[]): Promise<void> {
    // How the protocol spells "not a member".
    consumer.generationId = -1;
    consumer.memberId = '';
    try {
      await consumer.commit({
        offsets: offsets.map(({ topic, partition, next }) => ({ topic, partition, offset: next, leaderEpoch: -1 })),
      });
    } finally {
      consumer.memberId = null;
    }
  }
}

const keyOf = ({ topic, partition }: { topic: string; partition: number }) => `${topic}-${partition}`;
