import { keyNormaliser } from '../convert/keys.ts';
import { LIMITS } from '../limits.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { eventTimeReader } from './event-time.ts';
import { wholeBytes } from './heap-bytes.ts';
import type { Item } from './item.ts';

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

  /** Decodes the first `count` of the records, stopping when their values take `bytes`. */
  return async (roots: readonly Item[], bytes: number): Promise<Decoded & { count: number }> => {
    await decoder.prepare?.(
      roots.flatMap(({ record: { value } }) => (value && value.length <= LIMITS.recordBytes ? [value] : [])),
      settings,
    );
    const decoded = { count: 0, values: [] as Item[], tombstones: [] as Item[] };
    for (let leftBytes = bytes; decoded.count < roots.length && leftBytes > 0;) {
      const item = roots[decoded.count++]!;
      const payload = item.record.value;
      if (payload === null) {
        decoded.tombstones.push(item);
        continue;
      }
      try {
        if (payload.length > LIMITS.recordBytes) {
          throw new Error(`The record is over the limit of ${LIMITS.recordBytes} bytes`);
        }
        item.value = item.original = normaliseKeys(decoder.decode(payload));
        item.eventTimeMs = eventTimeOf(item);
        item.bytes += wholeBytes(item.value, LIMITS.expandedRecordBytes);
        leftBytes -= item.bytes;
        decoded.values.push(item);
      } catch (error) {
        if (payload.length === 0 && emptyIsTombstone) decoded.tombstones.push(item);
        else item.fail('deserialization_error', error);
      }
    }
    return decoded;
  };
}
