// Where each rewritten row came from. A table that is upserted by position gets new deletes in nearly every file at every
// commit, so a compaction could never land if it did not carry them over to its own files.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { positionsReader } from '../../iceberg/scan/positions.ts';
import type { RowsOfFile } from '../../iceberg/row-deleter.ts';
import { type ColumnBatch, decodedColumn } from '../../parquet/batch.ts';
import { plainBytes } from '../../parquet/columns.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import { type Inherited, ROW_POSITION } from '../../spec/row-metadata.ts';
import type { LiveFiles } from '../live-files.ts';

/** At four bytes each. */
const MAX_ROWS = 64_000_000;

export class Origins {
  /** A row's number among those of all the inputs. It travels with the row as its last column. */
  readonly column: Inherited = { field: ROW_POSITION, firstOf: (entry) => this.#firsts.get(entry), step: 1 };
  readonly #firsts = new Map<ManifestEntry, number>();
  /** In the order of the outputs' rows. */
  readonly #numbers: Uint32Array;

  private constructor(inputs: readonly ManifestEntry[]) {
    let rows = 0;
    for (const entry of inputs) this.#firsts.set(entry, (rows += entry.file.recordCount) - entry.file.recordCount);
    this.#numbers = new Uint32Array(rows);
  }

  static of(inputs: readonly ManifestEntry[]): Origins | undefined {
    return inputs.reduce((sum, { file }) => sum + file.recordCount, 0) <= MAX_ROWS ? new Origins(inputs) : undefined;
  }

  /** Takes the column off the batches that are about to be written. */
  async *note(batches: AsyncIterable<ColumnBatch>): AsyncGenerator<ColumnBatch> {
    let written = 0;
    for await (const { rowCount, columns } of batches) {
      const longs = plainBytes(decodedColumn(columns.at(-1)!));
      for (let row = 0; row < rowCount; row++) this.#numbers[written++] = longs.readUInt32LE(8 * row);
      yield { rowCount, columns: columns.slice(0, -1) };
    }
  }

  /** The rows of the outputs that are deleted from the inputs by now. */
  async deletedIn({ store }: Table, now: LiveFiles, outputs: readonly DataFile[]): Promise<RowsOfFile[]> {
    const [isDeleted, positionsIn] = [new Uint8Array(this.#numbers.length), positionsReader(store)];
    for (const [entry, first] of this.#firsts) {
      const ofInput = isDeleted.subarray(first, first + entry.file.recordCount);
      const deletes = now.index.positionsFor(entry).map(({ file }) => file);
      for (const positions of await positionsIn(deletes, entry.file)) {
        for (let at = 0; at < positions.length; at++) ofInput[positions[at]!] = 1;
      }
    }
    let row = 0;
    return outputs.flatMap((file) => {
      const positions: number[] = [];
      for (let position = 0; position < file.recordCount; position++) {
        if (isDeleted[this.#numbers[row++]!]) positions.push(position);
      }
      return positions.length > 0 ? { file, positions, former: [] } : [];
    });
  }
}
