import { isUtf8 } from 'node:buffer';
import { appendFile, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import type { OutputMessage } from '../../pipeline/record.ts';
import type { Producer } from '../../ports.ts';

/** Stands in for output topics when there are no brokers: one JSON Lines file for each. */
export class FileProducer implements Producer {
  readonly #folder: string;
  /** Appends take turns, or long ones would interleave. */
  #lastAppend: Promise<unknown> = Promise.resolve();

  constructor(folder: string) {
    this.#folder = folder;
  }

  fileOf(topic: string): string {
    return join(this.#folder, `${encodeURIComponent(topic)}.jsonl`);
  }

  send(messages: readonly OutputMessage[]): Promise<void> {
    const append = this.#lastAppend.then(() => this.#append(messages));
    this.#lastAppend = append.catch(() => {});
    return append;
  }

  async #append(messages: readonly OutputMessage[]): Promise<void> {
    for (const [topic, ofTopic] of Map.groupBy(messages, ({ topic }) => topic)) {
      await mkdir(this.#folder, { recursive: true });
      await appendFile(this.fileOf(topic), ofTopic.map(lineOf).join(''));
    }
  }
}

function lineOf({ key, value, headers }: OutputMessage): string {
  const message = {
    ...member('key', key),
    ...member('value', value),
    headers: headers.map((header) => ({ name: header.name, ...member('value', header.value) })),
  };
  return `${JSON.stringify(message)}\n`;
}

function member(name: string, bytes: Buffer | null): Record<string, string | null> {
  if (bytes === null) return { [name]: null };
  return isUtf8(bytes) ? { [name]: bytes.toString() } : { [`${name}Base64`]: bytes.toString('base64') };
}
