import { Item } from '../flow/item.ts';
import { jsonOf } from '../flow/output-message.ts';
import { type Route, Routed } from '../flow/outputs.ts';
import type { ChainId } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';

const MAX_TEXT_CHARS = 2000;
// One record can fail thousands of times over. Its first error row always has the payload, and replay needs no more.
const MAX_REPEATS = 10;
const MAX_REPEATED_BYTES = 1024 * 1024;
/** A key and headers up to this size are in all of them. */
const SMALL_ENVELOPE_BYTES = 256;
const HEADER_BYTES = 32;

/** The rows of the error table for the failed items, which must be grouped by record. */
export function errorRoute(pipeline: Pipeline, chain: ChainId, failed: readonly Item[], nowMs: number): Route {
  const { table, context } = pipeline.errors;
  const readers = context.map((field) => [field, contextReader(field)] as const);
  const timestamp = new Date(nowMs);
  let repeats = { left: 0, without: failed[0]?.record };
  const routed = new Routed();
  for (const [index, item] of failed.entries()) {
    const { path, failure } = item;
    if (failed[index - 1]?.record !== item.record) repeats = repeatsOf(item.record);
    const record = repeats.left-- > 0 ? item.record : repeats.without!;
    const value = {
      error_id: `${chain.generation}:${chain.topic}:${chain.partition}:${record.offset}${path && `:${path}`}`,
      error_type: failure!.type,
      error_message: storable(failure!.message),
      error_timestamp: timestamp,
      raw_payload: record.value,
      pipeline: pipeline.name,
      source_generation: chain.generation,
      item_path: path,
      ...(readers.length > 0 && Object.fromEntries(readers.map(([field, read]) => [field, read(item)]))),
    };
    routed.add(new Item(record, value), value);
  }
  return { target: { table: table.name, branch: table.branch }, definition: table, routed };
}

/** How many of a record's error rows hold all of it, and what the others hold. */
function repeatsOf(record: KafkaRecord): { left: number; without: KafkaRecord } {
  const { key, value, headers } = record;
  const envelopeBytes = headers.reduce(
    (sum, header) => sum + HEADER_BYTES + header.name.length + (header.value?.length ?? 0),
    key?.length ?? 0,
  );
  return {
    left: Math.min(MAX_REPEATS, Math.ceil(MAX_REPEATED_BYTES / (envelopeBytes + (value?.length ?? 0)))),
    without: { ...record, value: null, ...(envelopeBytes > SMALL_ENVELOPE_BYTES && { key: null, headers: [] }) },
  };
}

/** Must not throw, whatever a step left in the value: an error row has nowhere else to go. */
function contextReader(field: string): (item: Item | undefined) => string | null {
  // The items of one record often share a large value.
  let last: { found: unknown; text: string } | undefined;
  return function read(item): string | null {
    if (!item) return null;
    try {
      const found = fieldOf(item.value, field) ?? fieldOf(item.original, field);
      if (found == null) return read(item.parent);
      if (last?.found !== found) last = { found, text: storable(typeof found === 'string' ? found : jsonOf(found)) };
      return last.text;
    } catch {
      return null;
    }
  };
}

function fieldOf(value: unknown, field: string): unknown {
  const has = typeof value === 'object' && value !== null && Object.hasOwn(value, field);
  return has ? (value as Record<string, unknown>)[field] : undefined;
}

function storable(text: string): string {
  return String(text).slice(0, MAX_TEXT_CHARS).toWellFormed();
}
