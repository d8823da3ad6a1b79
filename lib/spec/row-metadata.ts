// Columns about rows, whose values follow from a file's manifest entry unless the file holds them.
import type { ManifestEntry } from './data-file.ts';
import type { Field } from './schema.ts';

export interface Inherited {
  field: Field;
  /** What a file's first row inherits, if anything. Each later row gets `step` more. */
  firstOf: (entry: ManifestEntry) => number | undefined;
  step: 0 | 1;
}

const longField = (id: number, name: string): Field => ({ id, name, required: false, type: 'long' });

export const ROW_POSITION = longField(2147483645, '_pos');

/** A row keeps these when it is moved to another file. */
export const ROW_LINEAGE: readonly Inherited[] = [
  { field: longField(2147483540, '_row_id'), firstOf: ({ firstRowId }) => firstRowId, step: 1 },
  {
    field: longField(2147483539, '_last_updated_sequence_number'),
    firstOf: ({ firstRowId, sequenceNumber }) => (firstRowId === undefined ? undefined : sequenceNumber),
    step: 0,
  },
];
