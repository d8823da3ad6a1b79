import { keyNormaliser } from '../convert/keys.ts';
import { LIMITS } from '../limits.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { eventTimeReader } from './event-time.ts';
import { wholeBytes } from './heap-bytes.ts';
import type { Item } from './item.ts';

/** The value of a record that no step looks at. Its table may take it straight from its bytes. */
export const UNREAD = Symbol('unread');

export interface Decoded {
  values: Item[];
  tombstones: Item[];
}

export function recordDecoder(pipeline: Pipeline, settings: Readonly<Record<string, string | undefined>>) {
  const { decoder } = pipeline.source;
  const tables = pipeline.steps.flatMap((step) => (step.kind === 'toTable' ? step.table : []));
  const normaliseKeys = keyNormaliser(
    tables.flatMap((table) => Object.keys(table.columns).filter((name) => !Object.hasOwn(table.sourceColumns, name))),
  );
  // Where a tombstone deletes a row, an empty value is not taken for one.
  const emptyIsTombstone = !tables.some((table) => table.upsertKey);

  const eventTimeOf = eventTimeReader(pipeline);

  /** False if that makes it a tombstone. */
  const decodeOne = (item: Item, payload: Buffer): boolean => {
    try {
      if (payload.length > LIMITS.recordBytes) {
        throw new Error(`The record is over the limit of ${LIMITS.recordBytes} bytes`);
      }
      item.value = item.original = normaliseKeys(decoder.decode(payload));
      item.bytes += wholeBytes(item.value, LIMITS.expandedRecordBytes);
    } catch (error) {
      if (payload.length === 0 && emptyIsTombstone) return false;
      item.fail('deserialization_error', error);
    }
    return true;
  };

  return {
    /** Takes the first `count` of the records, stopping when their values take `bytes`. */
    async some(roots: readonly Item[], bytes: number, leavesUnread: boolean): Promise<Decoded & { count: number }> {
      await decoder.prepare?.(
        roots.flatMap(({ record: { value } }) => (value && value.length <= LIMITS.recordBytes ? [value] : [])),
        settings,
      );
      const decoded = { count: 0, values: [] as Item[], tombstones: [] as Item[] };
      for (let leftBytes = bytes; decoded.count < roots.length && leftBytes > 0;) {
        const item = roots[decoded.count++]!;
        const payload = item.record.value;
        if (leavesUnread && payload?.length) {
          item.value = UNREAD;
          item.bytes += payload.length;
        } else if (payload === null || !decodeOne(item, payload)) {
          decoded.tombstones.push(item);
          continue;
        } else if (item.failure) continue;
        item.eventTimeMs = eventTimeOf(item);
        leftBytes -= item.bytes;
        decoded.values.push(item);
      }
      return decoded;
    },

    /** Decodes an item that was left unread, or fails it. */
    unread(item: Item): void {
      decodeOne(item, item.record.value!);
      if (item.failure) [item.value, item.eventTimeMs] = [null, undefined];
    },
    /** Whether it would give a top-level key another spelling. */
    respells: (key: string) => !Object.hasOwn(normaliseKeys({ [key]: null }) as object, key),
  };
}

export type RecordDecoder = ReturnType<typeof recordDecoder>;
