import { setTimeout as sleep } from 'node:timers/promises';
import type { ConsumerOptions } from '../../lib/kafka/consumer.ts';
import { partitionKey } from '../../lib/log/partitions.ts';
import type { KafkaRecord } from '../../lib/pipeline/record.ts';
import type { Position } from '../../lib/source/group.ts';
import { type GroupOptions, KafkaGroup } from '../../lib/source/kafka-group.ts';
import type { RecordSource } from './batches.ts';

/** With the waits between them, long enough for a broker to restart. */
const ATTEMPTS = 12;

type ReaderOptions = ConsumerOptions & Pick<GroupOptions, 'startAt'>;

/** Follows every partition of some topics. It reads ahead of the offsets that it has committed. */
export class TopicReader implements RecordSource {
  readonly #group: KafkaGroup;
  readonly #topics: readonly string[];
  #positions: Position[] = [];
  #hasCaughtUp = false;

  private constructor(options: ReaderOptions) {
    this.#topics = options.topics;
    this.#group = new KafkaGroup({ ...options, groupOf: () => options.group, attempts: ATTEMPTS });
  }

  static async open(options: ReaderOptions): Promise<TopicReader> {
    const reader = new TopicReader(options);
    await reader.#locate();
    // Otherwise "latest" would mean a later place after each restart.
    if (options.startAt === 'latest') await reader.#commit(reader.#positions);
    return reader;
  }

  get isCaughtUp(): boolean {
    return (this.#hasCaughtUp ||= this.#behind().length === 0);
  }

  async fetch(waitMs: number): Promise<KafkaRecord[]> {
    if (this.#behind().length === 0) await this.#locate();
    // A broker fills its reply in the order asked, so the order turns and no partition starves.
    this.#positions.push(this.#positions.shift()!);
    const behind = this.#behind();
    if (behind.length === 0) return sleep(waitMs, []);
    return this.#group.fetch(behind.filter(({ topic }) => topic === behind[0]!.topic));
  }

  /** Records that these records, and all before them, need not be read again. */
  commit(records: readonly KafkaRecord[]): Promise<void> {
    const lasts = new Map(records.map((record) => [partitionKey(record), record.offset]));
    const reached = this.#positions.filter((position) => lasts.has(partitionKey(position)));
    return this.#commit(reached.map((position) => ({ ...position, next: lasts.get(partitionKey(position))! + 1 })));
  }

  close(): Promise<void> {
    return this.#group.close();
  }

  #behind(): Position[] {
    return this.#positions.filter(({ next, end }) => next < end);
  }

  async #locate(): Promise<void> {
    const known = new Map(this.#positions.map((position) => [partitionKey(position), position]));
    const located = (await Promise.all(this.#topics.map((topic) => this.#group.locate(topic)))).flat();
    this.#positions = located.map((position) => {
      const { topicId, next = 0 } = known.get(partitionKey(position)) ?? {};
      return topicId === position.topicId && next <= position.end ? { ...position, next } : position;
    });
  }

  async #commit(positions: Position[]): Promise<void> {
    for (const ofTopic of Map.groupBy(positions, ({ topic }) => topic).values()) await this.#group.commit(ofTopic);
  }
}
