// A snapshot's files, read again cheaply each time the branch moves.
import type { Table } from '../iceberg/catalog/catalog.ts';
import { DeleteIndex, type DeleteGroup } from '../iceberg/scan/deletes.ts';
import { liveFileCount, openManifests, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import type { DataFile, ManifestEntry } from '../spec/data-file.ts';
import type { Snapshot } from '../spec/metadata.ts';
import { DELETED_PATH_ID } from '../spec/position-deletes.ts';
import type { Deadline } from './run.ts';

export interface LiveFiles {
  snapshot: Snapshot;
  data: ManifestEntry[];
  deletes: ManifestEntry[];
  index: DeleteIndex;
  byPath: Map<string, ManifestEntry>;
}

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
    const unread = manifests.filter(({ path }) => !this.#entries.has(path));
    const deletesFirst = unread.toSorted((a, b) => b.content.localeCompare(a.content));
    for await (const { manifest, liveEntries } of openManifests(table, deletesFirst)) {
      this.#deadline.check();
      this.#entries.set(manifest.path, Array.from(liveEntries(), this.#slim));
    }
    this.#entries = new Map(manifests.map(({ path }) => [path, this.#entries.get(path)!]));
    const all = [...this.#entries.values()].flat();
    const deletes = all.filter(({ file }) => file.content !== 'data');
    const byPath = new Map(all.map((entry) => [entry.file.path, entry]));
    const data = all.filter(({ file }) => file.content === 'data').sort(inOrderOfArrival);
    const twice = data.find((entry) => byPath.get(entry.file.path) !== entry);
    if (twice) throw new Error(`${twice.file.path} is listed twice, which leaves the table's rows undefined.`);
    return { snapshot, data, deletes, byPath, index: new DeleteIndex(table.metadata, deletes) };
  }

  readonly #slim = (entry: ManifestEntry): ManifestEntry => {
    for (const id of entry.file.equalityIds ?? []) this.#keptColumns.add(id);
    const columns = entry.file.columns.filter(({ fieldId }) => this.#keptColumns.has(fieldId));
    return { ...entry, file: { ...entry.file, columns } };
  };
}

export const isReadable = ({ format, keyMetadata }: DataFile) => format === 'PARQUET' && !keyMetadata;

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

export function applicable({ entries, equalityIds }: DeleteGroup, data: ManifestEntry): ManifestEntry[] {
  return entries.filter(({ sequenceNumber }) => sequenceNumber >= data.sequenceNumber + (equalityIds ? 1 : 0));
}
