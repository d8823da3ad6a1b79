import type { OutputMessage } from '../pipeline/record.ts';
import type { TopicStep } from '../pipeline/steps.ts';
import { call, type Item } from './item.ts';

// Node has had this since 21, but TypeScript's library does not yet.
const { rawJSON } = JSON as unknown as { rawJSON: (text: string) => unknown };

const SOURCE_HEADER_PREFIX = 'calve-source-';

/** Delivery is at least once, so the headers give consumers the coordinates to drop repeats by. */
export function outputMessage(step: TopicStep, item: Item): OutputMessage {
  const { record, path } = item;
  const source = {
    topic: record.topic,
    partition: record.partition,
    offset: record.offset,
    ...(path && { item: path }),
  };
  return {
    topic: step.topic,
    key: step.key ? bytesOf(call(step.key, item)) : record.key,
    value: step.value ? bytesOf(call(step.value, item)) : record.value,
    headers: [
      ...record.headers.filter(({ name }) => !name.startsWith(SOURCE_HEADER_PREFIX)),
      ...Object.entries(source).map(([name, value]) => ({
        name: SOURCE_HEADER_PREFIX + name,
        value: Buffer.from(String(value)),
      })),
    ],
  };
}

function bytesOf(value: unknown): Buffer | null {
  if (value == null) return null;
  if (value instanceof Uint8Array) return Buffer.from(value);
  return Buffer.from(typeof value === 'string' ? value : jsonOf(value));
}

/** JSON for any value that a decoder gives: bigints keep their digits, bytes become base64, and maps objects. */
export function jsonOf(value: unknown): string {
  return JSON.stringify(value, function (this: Record<string, unknown>, name, replaced: unknown) {
    const original = this[name];
    if (typeof original === 'bigint') return rawJSON(String(original));
    if (original instanceof Uint8Array) return Buffer.from(original).toString('base64');
    return original instanceof Map ? (Object.fromEntries(original) as unknown) : replaced;
  });
}
