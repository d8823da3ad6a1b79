import { keyNormaliser } from '../convert/keys.ts';
import { LIMITS } from '../limits.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { Item } from './item.ts';

export interface Decoded {
  /** One for each record. */
  roots: Item[];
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

  return async (records: readonly KafkaRecord[]): Promise<Decoded> => {
    await decoder.prepare?.(
      records.flatMap(({ value }) => (value && value.length <= LIMITS.recordBytes ? [value] : [])),
      settings,
    );
    // Made first, so that they lie side by side in memory for the many passes over them.
    const roots = records.map((record) => new Item(record, null));
    const decoded: Decoded = { roots, values: [], tombstones: [] };
    for (const item of roots) {
      const payload = item.record.value;
      if (payload === null) {
        decoded.tombstones.push(item);
        continue;
      }
      try {
        if (payload.length > LIMITS.recordBytes) {
          throw new Error(`The record has ${payload.length} bytes, over the limit of ${LIMITS.recordBytes}`);
        }
        item.value = item.original = normaliseKeys(decoder.decode(payload));
        decoded.values.push(item);
      } catch (error) {
        if (payload.length === 0 && emptyIsTombstone) decoded.tombstones.push(item);
        else item.fail('deserialization_error', error);
      }
    }
    return decoded;
  };
}
