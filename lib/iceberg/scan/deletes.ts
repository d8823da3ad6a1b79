// Which delete files bear on a data file, and the rows that they remove. Each delete file is read at most once.
import pMap from 'p-map';
import type { ManifestEntry } from '../../spec/data-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { partitionIdentity, schemasNewestFirst } from '../../spec/partition.ts';
import { onlyTarget } from '../../spec/position-deletes.ts';
import { type Key, keyMakerOf } from '../../spec/row-access.ts';
import { specOf } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { ReadSchema } from './columns.ts';
import { readPositions } from './positions.ts';
import { readRows } from './read-file.ts';

const CONCURRENT_READS = 8;
const GLOBAL_SCOPE = 'global';

/** Delete files of one scope and kind, newest first, so that those which apply to a data file are a prefix. */
export interface DeleteGroup {
  /** Undefined for position deletes. */
  equalityIds: number[] | undefined;
  isForOneFile: boolean;
  entries: ManifestEntry[];
}

/** Position deletes reach files of their own commit. Equality deletes reach only older ones. */
function applies(deletes: ManifestEntry, data: ManifestEntry): boolean {
  const isPositional = deletes.file.content === 'position-deletes';
  return (
    deletes.sequenceNumber > data.sequenceNumber || (isPositional && deletes.sequenceNumber === data.sequenceNumber)
  );
}

export function applicable({ entries }: DeleteGroup, data: ManifestEntry): ManifestEntry[] {
  return entries.filter((entry) => applies(entry, data));
}

export class DeleteIndex {
  readonly #groupsByScope = new Map<string, DeleteGroup[]>();

  constructor(metadata: TableMetadata, deleteEntries: readonly ManifestEntry[]) {
    for (const entry of deleteEntries.toSorted((a, b) => b.sequenceNumber - a.sequenceNumber)) {
      const { file } = entry;
      const isEquality = file.content === 'equality-deletes';
      if (isEquality && !file.equalityIds?.length) throw new Error(`The delete file ${file.path} names no columns`);
      const equalityIds = isEquality ? file.equalityIds : undefined;
      const target = isEquality ? undefined : onlyTarget(file);
      const isGlobal = isEquality && specOf(metadata, file.specId).fields.every((field) => field.transform === 'void');
      const scope = isGlobal
        ? GLOBAL_SCOPE
        : target
          ? `${file.vector ? 'vector' : 'file'} ${target}`
          : partitionIdentity(file);
      const groups = this.#groupsByScope.get(scope) ?? [];
      this.#groupsByScope.set(scope, groups);
      const group = groups.find((candidate) => String(candidate.equalityIds) === String(equalityIds));
      if (group) group.entries.push(entry);
      else groups.push({ equalityIds, isForOneFile: target !== undefined, entries: [entry] });
    }
  }

  get isEmpty(): boolean {
    return this.#groupsByScope.size === 0;
  }

  /** The groups in which at least one file applies. */
  groupsFor(data: ManifestEntry): DeleteGroup[] {
    if (this.isEmpty) return [];
    const { path } = data.file;
    const groups = [GLOBAL_SCOPE, partitionIdentity(data.file), `file ${path}`, `vector ${path}`]
      .flatMap((scope) => this.#groupsByScope.get(scope) ?? [])
      .filter((group) => applies(group.entries[0]!, data));
    // A vector holds all that its file's position deletes do.
    const vectors = groups.find(({ entries }) => entries[0]!.file.vector);
    return vectors ? groups.filter((group) => group.equalityIds ?? group === vectors) : groups;
  }

  /** The position delete files and vectors that may remove rows of a data file, newest first within each scope. */
  positionsFor(data: ManifestEntry): ManifestEntry[] {
    return this.groupsFor(data).flatMap((group) => (group.equalityIds ? [] : applicable(group, data)));
  }

  /** The delete files that may remove rows of a data file. */
  filesFor(data: ManifestEntry): ManifestEntry[] {
    return this.groupsFor(data).flatMap((group) => applicable(group, data));
  }
}

/** Of one delete file, in one data file. */
export interface DeletedPositions {
  positions: Uint32Array;
  sequenceNumber: number;
}

export interface DeletedRows {
  /** Each with the sequence number of its newest delete. */
  keys: Map<Key, number>;
  positionsByPath: Map<string, DeletedPositions[]>;
}

interface Progress extends DeletedRows {
  loadedCount: number;
  /** Loads take turns, so that a file counted as loaded is wholly there. */
  loading: Promise<unknown>;
}

export class DeleteLoader {
  readonly #table: Table;
  readonly #progress = new Map<DeleteGroup, Progress>();

  constructor(table: Table) {
    this.#table = table;
  }

  /** Holds at least the group's deletes that apply to the data file. */
  async load(group: DeleteGroup, data: ManifestEntry): Promise<DeletedRows> {
    const progress: Progress = this.#progress.get(group) ?? {
      keys: new Map(),
      positionsByPath: new Map(),
      loadedCount: 0,
      loading: Promise.resolve(),
    };
    if (!group.isForOneFile) this.#progress.set(group, progress);
    const start = progress.loadedCount;
    const { entries } = group;
    while (progress.loadedCount < entries.length && applies(entries[progress.loadedCount]!, data))
      progress.loadedCount++;
    const missing = entries.slice(start, progress.loadedCount);
    if (missing.length > 0) {
      const add = group.equalityIds ? this.#keyAdder(group.equalityIds, progress) : this.#positionAdder(progress);
      progress.loading = progress.loading.then(() => pMap(missing, add, { concurrency: CONCURRENT_READS }));
    }
    await progress.loading;
    return progress;
  }

  #keyAdder(equalityIds: number[], { keys }: DeletedRows): (entry: ManifestEntry) => Promise<void> {
    // A delete may name a column that was dropped since.
    const schema = new ReadSchema([], schemasNewestFirst(this.#table.metadata));
    const keyOf = keyMakerOf(equalityIds.map((id) => schema.include(id)));
    return async ({ file, sequenceNumber }) => {
      for await (const rows of readRows(this.#table.store, file, schema)) {
        for (const key of rows.map(keyOf)) if ((keys.get(key) ?? -1) < sequenceNumber) keys.set(key, sequenceNumber);
      }
    };
  }

  #positionAdder({ positionsByPath }: DeletedRows): (entry: ManifestEntry) => Promise<void> {
    return async ({ file, sequenceNumber }) => {
      for (const [path, positions] of await readPositions(this.#table.store, file)) {
        positionsByPath.set(path, [...(positionsByPath.get(path) ?? []), { positions, sequenceNumber }]);
      }
    };
  }
}
