// What the readers of topics share: a client that reconnects, and the calls that they make with it.
import { type API, type Callback, type Connection, Consumer, kGetApi } from '@platformatic/kafka';
import { setTimeout as sleep } from 'node:timers/promises';
import type { KafkaRecord } from '../pipeline/record.ts';
import { clientOptions, type KafkaAccess } from './connection.ts';
import { KafkaError } from './errors.ts';
import { type FetchedPartition, keepingBytes } from './fetch-reply.ts';
import { type FetchPosition, readBatches } from './record-batches.ts';

export const EARLIEST = -2n;
export const LATEST = -1n;
/** As stored, so often several times that in memory. A broker sends a larger first batch all the same. */
const FETCH_BYTES = 4 * 1024 * 1024;
const WAIT_MS = 500;
const RECREATED = 'The topic was deleted and created again meanwhile';

export interface ConsumerOptions {
  access: KafkaAccess;
  topics: readonly string[];
  group: string;
  signal?: AbortSignal;
  warn: (message: string) => void;
}

/** The client answers a refused commit by joining the group, and would then be the member that keeps the next one out. */
class Outsider extends Consumer {
  override joinGroup(_options: unknown, callback?: (error: Error) => void): Promise<string> {
    callback?.(new Error('It has a member, such as another consumer or a mapping that is not deleted yet'));
    return Promise.resolve('');
  }

  override [kGetApi]<Args extends unknown[], Response>(name: string, callback: Callback<API<Args, Response>>): void {
    super[kGetApi]<Args, Response>(name, (error, api) => {
      if (!api || name !== 'Fetch') return callback(error, api);
      const fetch = (connection: Connection, ...rest: [...Args, Callback<Response>?]) =>
        api(keepingBytes(connection), ...rest);
      callback(error, Object.assign(fetch, api));
    });
  }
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
          this.#consumer = new Outsider({ ...clientOptions(connection), retries: 8, groupId: this.#options.group });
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

/** By partition. For a time that no record has reached, -1. */
export async function offsetsAt(consumer: Consumer, topic: string, timestamp: bigint, isolationLevel?: number) {
  const options = isolationLevel === undefined ? {} : { isolationLevel };
  return (await consumer.listOffsets({ topics: [topic], timestamp, ...options })).get(topic)!.map(Number);
}

/** Asks the first partition's leader for the records of all those that it leads, and moves their positions on. */
export async function fetchFrom(
  consumer: Consumer,
  topicId: string,
  positions: readonly FetchPosition[],
): Promise<KafkaRecord[]> {
  const { topic, partition: first, next: before } = positions[0]!;
  const { id, partitions } = (await consumer.metadata({ topics: [topic] })).topics.get(topic)!;
  if (id !== topicId) throw new Error(RECREATED);
  const node = partitions[first]!.leader;
  const led = positions.filter(({ partition }) => partitions[partition]!.leader === node);
  const asked = led.map(({ partition, next }) => ({
    partition,
    fetchOffset: BigInt(next),
    partitionMaxBytes: FETCH_BYTES,
    currentLeaderEpoch: -1,
    lastFetchedEpoch: -1,
  }));
  const request = { node, topics: [{ topicId, partitions: asked }], maxWaitTime: WAIT_MS, maxBytes: FETCH_BYTES };
  const answers = (await consumer.fetch(request)).responses.flatMap((each) =>
    each.topicId === id ? each.partitions : [],
  );
  const records: KafkaRecord[] = [];
  for (const { partitionIndex, held } of answers as unknown as FetchedPartition[]) {
    const position = led.find(({ partition }) => partition === partitionIndex);
    if (position) readBatches(held, position, records);
  }
  if (records.length === 0 && positions[0]!.next === before)
    throw new Error(`The broker gave nothing at offset ${before}`);
  return records;
}

export async function topicIdOf(consumer: Consumer, topic: string): Promise<string> {
  return (await consumer.metadata({ topics: [topic], forceUpdate: true })).topics.get(topic)!.id;
}

/** Kafka keeps offsets by the topic's name, so those of a deleted topic would skip the first records of its successor. */
export async function commitOffsets(consumer: Consumer, topicId: string, positions: readonly FetchPosition[]) {
  const isSameTopic = async () => (await topicIdOf(consumer, positions[0]!.topic)) === topicId;
  if (!(await isSameTopic())) throw new Error(RECREATED);
  await storeOffsets(consumer, positions);
  if (await isSameTopic()) return;
  await storeOffsets(
    consumer,
    positions.map((position) => ({ ...position, next: 0 })),
  );
  throw new Error(RECREATED);
}

/** Without joining the group, which Kafka allows while it has no members. */
async function storeOffsets(consumer: Consumer, positions: readonly FetchPosition[]): Promise<void> {
  // How the protocol spells "not a member".
  consumer.generationId = -1;
  consumer.memberId = '';
  try {
    await consumer.commit({
      offsets: positions.map(({ topic, partition, next }) => ({
        topic,
        partition,
        offset: BigInt(next),
        leaderEpoch: -1,
      })),
    });
  } finally {
    consumer.memberId = null;
  }
}
