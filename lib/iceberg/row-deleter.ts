// Deletes rows by their positions: with position delete files in version 2, and with deletion vectors in version 3.
import pMap from 'p-map';
import { type DataFile, fileKey, type ManifestEntry } from '../spec/data-file.ts';
import { onlyTarget } from '../spec/position-deletes.ts';
import { layoutOf } from '../spec/table.ts';
import type { Table } from './catalog/catalog.ts';
import { positionsReader } from './scan/positions.ts';
import { writePositionDeletes, writeVector } from './write/delete-files.ts';

export interface RowsOfFile {
  file: DataFile;
  positions: ArrayLike<number>;
  /** The position deletes that apply to the file in the snapshot that is built on, newest first. */
  former: readonly ManifestEntry[];
}

export interface DeleteChange {
  add: DataFile[];
  /** Those that the added ones include. */
  remove: DataFile[];
}

export interface DeleterOptions {
  newName: () => string;
  /** Whether a position delete file may be merged into a new one. A vector has to be. */
  mayMerge: (file: DataFile) => boolean;
  /** Position delete files that a data file is left with, at most. */
  mostFiles: number;
}

const FILES_AT_ONCE = 16;
/** A former file is left as it is if it is this many times larger than what would be written without it. */
const GROWTH = 4;

/** Use one for all attempts at a commit: it writes a file's deletes again only if its former ones have changed. */
export class RowDeleter {
  readonly #options: DeleterOptions;
  readonly #written = new Map<string, DeleteChange>();

  constructor(options: DeleterOptions) {
    this.#options = options;
  }

  /** No data file may come twice. */
  async delete(table: Table, rows: readonly RowsOfFile[]): Promise<DeleteChange> {
    const { store, metadata } = table;
    const hasVectors = metadata['format-version'] >= 3;
    const [layout, positionsIn] = [layoutOf(metadata), positionsReader(store)];
    const deleteFrom = async ({ file, positions, former: entries }: RowsOfFile) => {
      const former = entries.map((entry) => entry.file);
      const basis = JSON.stringify([hasVectors, file.path, former.map(fileKey)]);
      if (!this.#written.has(basis)) {
        const merged = hasVectors ? former : this.#worthMerging(former, positions.length);
        const lists = [positions, ...(await positionsIn(merged, file))];
        const write = hasVectors ? writeVector : writePositionDeletes;
        const added = await write(store, layout, file, lists, this.#options.newName());
        // One that serves other data files too has to stay.
        this.#written.set(basis, { add: [added], remove: merged.filter(onlyTarget) });
      }
      return this.#written.get(basis)!;
    };
    const changes = await pMap(rows, deleteFrom, { concurrency: FILES_AT_ONCE });
    return { add: changes.flatMap(({ add }) => add), remove: changes.flatMap(({ remove }) => remove) };
  }

  #worthMerging(former: readonly DataFile[], newCount: number): DataFile[] {
    const { mayMerge, mostFiles } = this.#options;
    const own = former.filter((file) => onlyTarget(file) && mayMerge(file));
    let [taken, count] = [0, newCount];
    while (taken < own.length && (own.length - taken >= mostFiles || own[taken]!.recordCount < GROWTH * count)) {
      count += own[taken++]!.recordCount;
    }
    return own.slice(0, taken);
  }
}
