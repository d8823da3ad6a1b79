import { Item } from '../flow/item.ts';
import { jsonOf } from '../flow/output-message.ts';
import type { Route } from '../flow/outputs.ts';
import type { ChainId } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';

const MAX_TEXT_CHARS = 2000;
// One record can fail thousands of times over. Its first error row always has the payload, and replay needs no more.
const MAX_REPEATED_PAYLOAD_BYTES = 1024 * 1024;

/** The rows of the error table for the failed items, which must be grouped by record. */
export function errorRoute(pipeline: Pipeline, chain: ChainId, failed: readonly Item[], nowMs: number): Route {
  const { table, context } = pipeline.errors;
  let repeatedBytes = 0;
  const values = failed.map((item, index) => {
    const { record, path, failure } = item;
    const isRepeat = failed[index - 1]?.record === record;
    if (!isRepeat) repeatedBytes = 0;
    const payload = repeatedBytes < MAX_REPEATED_PAYLOAD_BYTES ? record.value : null;
    repeatedBytes += payload?.length ?? 0;
    const value = {
      ...Object.fromEntries(context.map((field) => [field, contextOf(item, field)])),
      error_id: [chain.generation, chain.topic, chain.partition, record.offset, ...(path ? [path] : [])].join(':'),
      error_type: failure!.type,
      error_message: storable(failure!.message),
      error_timestamp: new Date(nowMs),
      raw_payload: payload,
      pipeline: pipeline.name,
      source_generation: chain.generation,
      item_path: path,
    };
    return { item: new Item(record, value), value, isDelete: false };
  });
  return { target: { table: table.name, branch: table.branch }, definition: table, values };
}

/** Must not throw, whatever a step left in the value: an error row has nowhere else to go. */
function contextOf(item: Item | undefined, field: string): string | null {
  if (!item) return null;
  try {
    const found = fieldOf(item.value, field) ?? fieldOf(item.original, field);
    if (found == null) return contextOf(item.parent, field);
    return storable(typeof found === 'string' ? found : jsonOf(found));
  } catch {
    return null;
  }
}

function fieldOf(value: unknown, field: string): unknown {
  const has = typeof value === 'object' && value !== null && Object.hasOwn(value, field);
  return has ? (value as Record<string, unknown>)[field] : undefined;
}

function storable(text: string): string {
  return String(text).slice(0, MAX_TEXT_CHARS).toWellFormed();
}
