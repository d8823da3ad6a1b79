// Deletes rows by their positions: with position delete files in version 2, and with deletion vectors in version 3.
import pMap from 'p-map';
import { type DataFile, fileKey, type ManifestEntry } from '../../spec/data-file.ts';
import { PuffinWriter } from '../../spec/deletion-vectors.ts';
import { layoutOf } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { onlyTarget, positionsReader, unionOf } from '../scan/positions.ts';
import { writePositionDeletes } from './delete-files.ts';
import { dataFolder } from './partitions.ts';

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
    const version = table.metadata['format-version'];
    const basisOf = ({ file, former }: RowsOfFile) =>
      JSON.stringify([version, file.path, former.map((entry) => fileKey(entry.file))]);
    const unwritten = rows.filter((each) => !this.#written.has(basisOf(each)));
    const positionsIn = positionsReader(table.store);
    const changes = await (version < 3
      ? pMap(unwritten, (each) => this.#writeFile(table, each, positionsIn), { concurrency: FILES_AT_ONCE })
      : this.#writeVectors(table, unwritten, positionsIn));
    unwritten.forEach((each, index) => this.#written.set(basisOf(each), changes[index]!));
    const all = rows.map((each) => this.#written.get(basisOf(each))!);
    return { add: all.flatMap(({ add }) => add), remove: all.flatMap(({ remove }) => remove) };
  }

  async #writeFile({ store, metadata }: Table, { file, positions, former }: RowsOfFile, positionsIn: PositionsIn) {
    const { newName, mayMerge, mostFiles } = this.#options;
    const left = former.map((entry) => entry.file).filter((each) => onlyTarget(each) && mayMerge(each));
    const remove: DataFile[] = [];
    for (let count = positions.length; left[0] && (left.length >= mostFiles || left[0].recordCount < GROWTH * count);) {
      count += left[0].recordCount;
      remove.push(left.shift()!);
    }
    const all = unionOf([positions, ...(await positionsIn(remove, file))]);
    return { add: [await writePositionDeletes(store, layoutOf(metadata), file, all, newName())], remove };
  }

  async #writeVectors({ store, metadata }: Table, rows: readonly RowsOfFile[], positionsIn: PositionsIn) {
    if (rows.length === 0) return [];
    const puffin = new PuffinWriter();
    const path = `${dataFolder(layoutOf(metadata))}/${this.#options.newName()}-deletes.puffin`;
    const addVector = async ({ file, positions, former }: RowsOfFile) => {
      const files = former.map((entry) => entry.file);
      const all = unionOf([positions, ...(await positionsIn(files, file))]);
      const { specId, partition, path: referencedDataFile } = file;
      const vector = puffin.add(referencedDataFile, all);
      const added = { path, specId, partition, referencedDataFile, vector, recordCount: all.length, columns: [] };
      return { added, remove: files.filter((each) => onlyTarget(each)) };
    };
    const vectors = await pMap(rows, addVector, { concurrency: FILES_AT_ONCE });
    const bytes = puffin.finish();
    await store.put(path, bytes);
    return vectors.map(({ added, remove }): DeleteChange => {
      return { add: [{ ...added, content: 'position-deletes', format: 'PUFFIN', sizeBytes: bytes.length }], remove };
    });
  }
}

type PositionsIn = ReturnType<typeof positionsReader>;
