import { compatibilityPartitioner, type MessageToProduce, ProduceAcks, Producer as Client } from '@platformatic/kafka';
import type { OutputMessage } from '../pipeline/record.ts';
import type { Producer } from '../ports.ts';
import { clientOptions, type KafkaAccess } from './connection.ts';
import { KafkaError } from './errors.ts';

/** Under the 1 MB that a broker accepts for one partition's batch by default. */
const MAX_REQUEST_BYTES = 900_000;
const RECORD_OVERHEAD_BYTES = 32;
const HEADER_OVERHEAD_BYTES = 10;

/** Sends at least once and in order, with acknowledgement by all in-sync replicas. */
export class KafkaProducer implements Producer {
  readonly #access: KafkaAccess;
  #client: Promise<Client> | undefined;
  #refused = false;
  #keylessPartition = Math.floor(Math.random() * 1000);

  constructor(access: KafkaAccess) {
    this.#access = access;
  }

  async send(messages: readonly OutputMessage[]): Promise<void> {
    for (const request of inRequests(messages)) {
      // The second try has a new client: the secret may have been rotated, or the sockets died while Lambda was frozen.
      await this.#sendOnce(request).catch(() => this.#sendOnce(request));
    }
  }

  async close(): Promise<void> {
    const closing = this.#client;
    this.#client = undefined;
    await closing?.then((client) => client.close(true)).catch(() => {});
  }

  async #sendOnce(request: OutputMessage[]): Promise<void> {
    const opening = (this.#client ??= this.#open());
    const keyless = this.#keylessPartition++;
    try {
      const client = await opening;
      await client.send({
        messages: request.map(toClientMessage),
        acks: ProduceAcks.ALL,
        // A key goes to the partition that a Java producer would choose.
        partitioner: (message, key) => (key ? compatibilityPartitioner(message, key) : keyless),
      });
    } catch (error) {
      this.#refused = true;
      if (this.#client === opening) await this.close();
      const topics = [...new Set(request.map(({ topic }) => topic))];
      throw new KafkaError(`Cannot write to the Kafka topic ${topics.join(', ')}`, error);
    }
  }

  async #open(): Promise<Client> {
    const connection = await this.#access({ refused: this.#refused });
    this.#refused = false;
    return new Client(clientOptions(connection));
  }
}

export function* inRequests(messages: readonly OutputMessage[]): Generator<OutputMessage[]> {
  let request: OutputMessage[] = [];
  let requestBytes = 0;
  for (const message of messages) {
    let bytes = RECORD_OVERHEAD_BYTES + (message.key?.length ?? 0) + (message.value?.length ?? 0);
    for (const { name, value } of message.headers) {
      bytes += HEADER_OVERHEAD_BYTES + Buffer.byteLength(name) + (value?.length ?? 0);
    }
    if (request.length > 0 && requestBytes + bytes > MAX_REQUEST_BYTES) {
      yield request;
      request = [];
      requestBytes = 0;
    }
    request.push(message);
    requestBytes += bytes;
  }
  if (request.length > 0) yield request;
}

function toClientMessage({ topic, key, value, headers }: OutputMessage): MessageToProduce {
  return {
    topic,
    key: key ?? undefined,
    value: value ?? undefined,
    // Buffers as keys keep repeated names apart. The client writes a null value correctly, though its types forbid one.
    headers: new Map(headers.map((header) => [Buffer.from(header.name), header.value as Buffer])),
  };
}
