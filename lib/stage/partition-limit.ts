import { Partitioner } from '../iceberg/write/partitions.ts';
import { LIMITS } from '../limits.ts';
import { tupleKey } from '../spec/row-access.ts';
import type { ConvertedRoute } from './convert-route.ts';

/** Bounds the table partitions that one batch writes to, over all of its slices and Kafka partitions. */
export class PartitionLimit {
  readonly #byTable = new Map<string, Set<string>>();

  /** As error rows, since failing the batch would fail each retry of it too. */
  refuseExcess({ changes, layout: { note } }: ConvertedRoute, recordCount: number): void {
    // With no more rows than records, the size of the batch bounds its files.
    if (changes.length <= Math.min(recordCount, LIMITS.partitionsPerBatch)) return;
    if (note.layout.spec.fields.length === 0) return;
    const admitted = this.#byTable.get(note.table) ?? new Set();
    this.#byTable.set(note.table, admitted);
    const withRows = changes.filter(({ row, item }) => row && !item.hasFailed);
    const refusal = `The batch spans more than the limit of ${LIMITS.partitionsPerBatch} partitions of ${note.table}`;
    for (const { partition, rowIndexes } of new Partitioner(note.layout).split(withRows.map(({ row }) => row!))) {
      const key = tupleKey(partition);
      if (admitted.size < LIMITS.partitionsPerBatch) admitted.add(key);
      else if (!admitted.has(key)) for (const index of rowIndexes) withRows[index]!.item.fail('schema_error', refusal);
    }
  }
}
