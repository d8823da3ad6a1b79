// The files of entries that are made together. All their rows for one partition of a table go into one file, and each
// entry notes which of those rows are its own.
import pMap from 'p-map';
import { CatalogError } from '../iceberg/catalog/catalog.ts';
import { CONCURRENT_UPLOADS, DataFiles, type EncodedFile } from '../iceberg/write/data-files.ts';
import type { Placement } from '../log/chain-state.ts';
import { particularsWriter } from '../log/changes.ts';
import type { CommitLog } from '../log/commit-log.ts';
import type { StagedFile, Write } from '../log/entry.ts';
import { stagedPrefix } from '../log/file-owner.ts';
import type { LayoutNote } from '../log/notes.ts';
import { encodeOffsets, OffsetRuns } from '../log/offsets.ts';
import { toStoredFile } from '../log/stored-file.ts';
import { targetKey } from '../pipeline/target.ts';
import { baseName } from '../storage/location.ts';
import { AccessRefusedError, type ObjectStore } from '../storage/object-store.ts';
import type { StagedChange, UpsertTerms } from './change-maker.ts';
import type { ConvertedRoute } from './convert-route.ts';

/** What lands of a route: rows by their indexes, or all of an entry's changes to an upsert table. */
export type Selection =
  { indexes: readonly number[] } | { changes: readonly StagedChange[]; superseded: number[]; columnLists?: string[][] };

/** The files of one layout of one table. */
interface FileSet {
  store: ObjectStore;
  files: DataFiles;
  /** In the order of their rows. */
  parts: Part[];
}

/** The rows of one batch of columns, and for each what the log keeps of it. */
interface Part {
  firstIndex: number;
  state: Placement;
  write: Write;
  offsets: Float64Array;
  keys?: NonNullable<StagedFile['keys']>;
}

const TABLE_CONCURRENCY = 8;
/** What is held of each row until its entry is put, and of each key with its JSON. */
const ROW_BYTES = 12;
const KEY_BYTES = 200;
const KEY_COPIES = 3;

export class StagedFiles {
  /** It is in the files' names. */
  readonly id: string;
  readonly #pipeline: string;
  readonly #log: CommitLog;
  readonly #sets = new Map<LayoutNote, FileSet>();
  /** By chain key and target key. */
  readonly #writes = new Map<string, Map<string, { note: LayoutNote; write: Write }>>();
  #loggedBytes = 0;

  constructor(id: string, pipeline: string, log: CommitLog) {
    this.id = id;
    this.#pipeline = pipeline;
    this.#log = log;
  }

  /** About how much memory it takes. */
  get heldBytes(): number {
    return [...this.#sets.values()].reduce((sum, { files }) => sum + files.heldBytes, this.#loggedBytes);
  }

  /** An entry writes to each table in one layout. */
  accepts({ key }: Placement, { target, layout }: ConvertedRoute): boolean {
    return (this.#writes.get(key)?.get(targetKey(target))?.note ?? layout.note) === layout.note;
  }

  add(state: Placement, route: ConvertedRoute, selection: Selection): void {
    const { layout, changes } = route;
    const { items, batch, upserts } = changes;
    const write = this.#writeOf(state, route);
    const set = this.#sets.get(layout.note) ?? {
      store: layout.store,
      files: new DataFiles(layout.note.layout),
      parts: [],
    };
    // The latest has the freshest keys.
    this.#sets.set(layout.note, Object.assign(set, { store: layout.store }));

    const part: Part = { firstIndex: set.files.rowCount, state, write, offsets: new Float64Array(batch.rowCount) };
    const rows = 'indexes' in selection ? selection.indexes : this.#addChanges(part, upserts!, selection);
    if ('indexes' in selection) for (const row of rows) part.offsets[row] = items[row]!.record.offset;
    this.#loggedBytes += ROW_BYTES * batch.rowCount;
    set.parts.push(part);
    const isAll = rows.length === batch.rowCount && rows.every((row, at) => row === at);
    set.files.add({ batch, rows: isAll ? undefined : new Uint32Array(rows) });
  }

  /** Gives their rows. */
  #addChanges(
    part: Part,
    { keyColumns, order, byPosition }: UpsertTerms,
    { changes, superseded, columnLists }: Extract<Selection, { changes: unknown }>,
  ): number[] {
    const upsert: Write['upsert'] = {
      keyColumns,
      orderColumn: order?.column,
      byPosition,
      columnLists,
      deletes: [],
      superseded: encodeOffsets(superseded),
    };
    const particularsOf = particularsWriter((part.write.upsert = upsert));
    part.keys = new Array<[string, number]>(part.offsets.length);
    for (const change of changes) {
      const { key, row, offset, timestampMs } = change;
      const particulars = particularsOf(change);
      if (row < 0) upsert.deletes.push([key, timestampMs, offset, ...particulars]);
      else [part.offsets[row], part.keys[row]] = [offset, [key, timestampMs, ...particulars]];
      this.#loggedBytes += KEY_BYTES * (1 + particulars.length) + KEY_COPIES * key.length;
    }
    return changes.filter(({ row }) => row >= 0).map(({ row }) => row);
  }

  /** Uploads the files, and gives what each chain's entry wrote. */
  async close(): Promise<(chain: string) => Write[]> {
    await pMap(this.#sets, ([note, set], index) => this.#upload(note, set, index), { concurrency: TABLE_CONCURRENCY });
    return (chain) => [...(this.#writes.get(chain)?.values() ?? [])].map(({ write }) => write);
  }

  #writeOf({ key }: Placement, { target, layout: { note } }: ConvertedRoute): Write {
    if (!this.#writes.has(key)) this.#writes.set(key, new Map());
    const ofChain = this.#writes.get(key)!;
    if (!ofChain.has(targetKey(target))) {
      const { schema } = note.layout;
      const named = note.isProvisional ? { schema } : { schemaId: schema['schema-id'] };
      ofChain.set(targetKey(target), { note, write: { ...target, tableUuid: note.tableUuid, ...named, files: [] } });
    }
    return ofChain.get(targetKey(target))!.write;
  }

  async #upload(note: LayoutNote, { store, files, parts }: FileSet, index: number): Promise<void> {
    const owner = stagedPrefix(this.#pipeline, note, note.tableUuid);
    const nameOf = (firstRow: number) => {
      const { chain, position } = partOf(parts, firstRow).state;
      return `${owner}-${chain.partition}-${position}-${this.id}-${index}`;
    };
    const encoded: EncodedFile[] = [];
    let isRefused = false;
    const putInTable = async (each: EncodedFile) => {
      encoded.push(each);
      if (isRefused) return;
      await store.put(each.file.path, Buffer.concat(each.pieces)).catch((error: unknown) => {
        // Failing the batch would stop the other tables too, and for as long as this lasts.
        if (!isRefusal(error)) throw error;
        isRefused = true;
      });
    };
    await pMap(files.finish(nameOf), putInTable, { concurrency: CONCURRENT_UPLOADS });
    if (isRefused) await this.#park(note, encoded, parts);
    for (const each of encoded) shareOut(each, parts);
  }

  /** In calve's own bucket, from where the committer copies them. */
  async #park({ layout }: LayoutNote, encoded: EncodedFile[], parts: readonly Part[]): Promise<void> {
    const park = (each: EncodedFile) => {
      const path = `${this.#log.parkingFor(this.id)}/data/${baseName(each.file.path)}`;
      each.file = { ...each.file, path, specId: 0, partition: [] };
      return this.#log.store.put(path, Buffer.concat(each.pieces));
    };
    await pMap(encoded, park, { concurrency: CONCURRENT_UPLOADS });
    for (const { write } of parts) {
      delete write.schemaId;
      write.schema = layout.schema;
    }
  }
}

function partOf(parts: readonly Part[], rowIndex: number): Part {
  let [low, high] = [0, parts.length - 1];
  while (low < high) {
    const middle = (low + high + 1) >>> 1;
    if (parts[middle]!.firstIndex <= rowIndex) low = middle;
    else high = middle - 1;
  }
  return parts[low]!;
}

/** Adds the file to each write that has rows in it. */
function shareOut({ file, rowIndexes }: EncodedFile, parts: readonly Part[]): void {
  const shares = new Map<Write, { rows: OffsetRuns; offsets: OffsetRuns; keys: StagedFile['keys'] }>();
  for (let row = 0; row < rowIndexes.length;) {
    const { write, firstIndex, offsets, keys } = partOf(parts, rowIndexes[row]!);
    if (!shares.has(write)) shares.set(write, { rows: new OffsetRuns(), offsets: new OffsetRuns(), keys: keys && [] });
    const share = shares.get(write)!;
    for (; row < rowIndexes.length; row++) {
      const index = rowIndexes[row]! - firstIndex;
      if (index < 0 || index >= offsets.length) break;
      share.rows.add(row);
      share.offsets.add(offsets[index]!);
      share.keys?.push(keys![index]!);
    }
  }
  const stored = toStoredFile(file);
  for (const [write, { rows, offsets, keys }] of shares) {
    write.files.push({
      file: stored,
      offsets: offsets.encode(),
      keys,
      ...(shares.size > 1 && { rows: rows.encode() }),
    });
  }
}

/** The store says no, or the catalog vends no keys for the table, which may be gone. */
function isRefusal(error: unknown): boolean {
  if (error instanceof CatalogError) return error.kind !== 'unknown';
  return error instanceof AccessRefusedError || (error instanceof Error && isRefusal(error.cause));
}
