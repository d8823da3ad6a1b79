// A snapshot's files, read again cheaply each time the branch moves.
import type { Table } from '../iceberg/catalog/catalog.ts';
import { applicable, DeleteIndex, type DeleteGroup } from '../iceberg/scan/deletes.ts';
import { liveFileCount, openManifests, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import { type DataFile, fileKey, type ManifestEntry, type ManifestFile } from '../spec/data-file.ts';
import type { Snapshot } from '../spec/metadata.ts';
import { DELETED_PATH_ID } from '../spec/position-deletes.ts';
import type { Deadline } from './run.ts';

export interface LiveFiles {
  snapshot: Snapshot;
  data: ManifestEntry[];
  deletes: ManifestEntry[];
  index: DeleteIndex;
  /** The entry of that file, if it is live. */
  entryOf: (file: DataFile) => ManifestEntry | undefined;
}

/** After an upgrade to version 3, the same manifest gives its files row ids. */
const keyOf = ({ path, firstRowId }: ManifestFile) => `${firstRowId} ${path}`;

export class LiveFileReader {
  readonly #deadline: Deadline;
  /** By manifest, for the snapshot that was read last. */
  #entries = new Map<string, ManifestEntry[]>();
  /** Metrics are most of an entry's memory. Only those that tell what a delete may hit are kept. */
  readonly #keptColumns = new Set([DELETED_PATH_ID]);

  constructor(deadline: Deadline) {
    this.#deadline = deadline;
  }

  async read(table: Table, snapshot: Snapshot): Promise<LiveFiles> {
    const manifests = (await readManifestList(table.store, snapshot)).filter((each) => liveFileCount(each) > 0);
    const unread = manifests.filter((manifest) => !this.#entries.has(keyOf(manifest)));
    const deletesFirst = unread.toSorted((a, b) => b.content.localeCompare(a.content));
    for await (const { manifest, liveEntries } of openManifests(table, deletesFirst)) {
      this.#deadline.check();
      this.#entries.set(keyOf(manifest), Array.from(liveEntries(), this.#slim));
    }
    this.#entries = new Map(manifests.map(keyOf).map((key) => [key, this.#entries.get(key)!]));
    const all = [...this.#entries.values()].flat();
    const deletes = all.filter(({ file }) => file.content !== 'data');
    const byKey = new Map(all.map((entry) => [fileKey(entry.file), entry]));
    const entryOf = (file: DataFile) => byKey.get(fileKey(file));
    const data = all.filter(({ file }) => file.content === 'data').sort(inOrderOfArrival);
    const twice = data.find((entry) => entryOf(entry.file) !== entry);
    if (twice) throw new Error(`${twice.file.path} is listed twice, which leaves the table's rows undefined.`);
    return { snapshot, data, deletes, entryOf, index: new DeleteIndex(table.metadata, deletes) };
  }

  readonly #slim = (entry: ManifestEntry): ManifestEntry => {
    for (const id of entry.file.equalityIds ?? []) this.#keptColumns.add(id);
    const columns = entry.file.columns.filter(({ fieldId }) => this.#keptColumns.has(fieldId));
    return { ...entry, file: { ...entry.file, columns } };
  };
}

export const isReadable = ({ format, vector, keyMetadata }: DataFile) =>
  (format === 'PARQUET' || !!vector) && !keyMetadata;

export interface Arrival {
  fileSequenceNumber: number;
  file: { path: string };
}

/** A total order in which a file that is added later always comes later. */
export function inOrderOfArrival(a: Arrival, b: Arrival): number {
  const [left, right] = [a.file.path, b.file.path];
  return a.fileSequenceNumber - b.fileSequenceNumber || (left < right ? -1 : left > right ? 1 : 0);
}

/** The delete files that apply to at least one of the data files. */
export function deletesFor(index: DeleteIndex, data: Iterable<ManifestEntry>): Set<ManifestEntry> {
  const oldest = new Map<DeleteGroup, ManifestEntry>();
  for (const entry of data) {
    for (const group of index.groupsFor(entry)) {
      if (entry.sequenceNumber < (oldest.get(group)?.sequenceNumber ?? Infinity)) oldest.set(group, entry);
    }
  }
  return new Set([...oldest].flatMap(([group, entry]) => applicable(group, entry)));
}
