// What an upsert does, key by key.
import { MERGED_UPSERTS } from './codec.ts';
import { type EntryDetails, type Particulars, rowsInFile, type Write } from './entry.ts';
import { decodeOffsets } from './offsets.ts';
import type { StoredDataFile } from './stored-file.ts';

/** In place of a key. No key is written so. */
export const TRUNCATE = '';

export interface KeyChange extends Particulars<readonly string[]> {
  key: string;
  offset: number;
  timestampMs: number;
}

export interface LoggedChange extends KeyChange {
  /** Missing for a delete. */
  file?: StoredDataFile;
  row: number;
}

/** In the order of their records. */
export function changesIn({ upsert, files }: Write): LoggedChange[] {
  const { deletes, columnLists } = upsert!;
  const read = (stored: Particulars | undefined) =>
    stored && { ...stored, sets: columnLists?.[stored.sets ?? -1], lacks: columnLists?.[stored.lacks ?? -1] };
  const changes: LoggedChange[] = deletes.map(([key, timestampMs, offset, more]) => ({
    key,
    timestampMs,
    offset,
    row: -1,
    ...read(more),
  }));
  for (const staged of files) {
    const [rows, offsets] = [rowsInFile(staged), decodeOffsets(staged.offsets)];
    for (const [index, [key, timestampMs, more]] of staged.keys!.entries()) {
      changes.push({ key, timestampMs, offset: offsets[index]!, file: staged.file, row: rows[index]!, ...read(more) });
    }
  }
  return changes.sort((a, b) => a.offset - b.offset || (a.rank ?? 0) - (b.rank ?? 0));
}

/**
 * What is left of a change if a later one of its key is applied before it. It no longer sets the key's columns, so it
 * can complete a row and never make one. `columns` are all of the table's.
 */
export function leftAfter<T extends KeyChange>(change: T, later: KeyChange, columns: readonly string[]): T | undefined {
  if (!later.sets) return undefined;
  const isOpen = (name: string) => !later.sets!.includes(name);
  const [sets, lacks] = [(change.sets ?? columns).filter(isOpen), change.lacks?.filter(isOpen)];
  return sets.length > 0 || lacks?.length ? { ...change, sets, lacks } : undefined;
}

/** Gives a change's particulars as the upsert stores them: none, or one. */
export function particularsWriter(upsert: NonNullable<Write['upsert']>): (change: KeyChange) => [] | [Particulars] {
  const indexes = new Map(upsert.columnLists?.map((columns, index) => [JSON.stringify(columns), index]));
  const known = new Map<readonly string[], number>();
  const indexOf = (columns: readonly string[] | undefined) => {
    if (!columns || known.has(columns)) return columns && known.get(columns);
    const text = JSON.stringify(columns);
    if (!indexes.has(text)) indexes.set(text, (upsert.columnLists ??= []).push([...columns]) - 1);
    return known.set(columns, indexes.get(text)!).get(columns);
  };
  return ({ order, sets, moveId, lacks, rank }) =>
    (order ?? sets ?? moveId ?? rank) === undefined
      ? []
      : [{ order, sets: indexOf(sets), moveId, lacks: indexOf(lacks), rank }];
}

/** So that a release which would misread these details refuses them. */
export function needsOf({ writes }: EntryDetails): string[] {
  const isMerged = ({ upsert, files }: Write) =>
    upsert &&
    (upsert.orderColumn !== undefined ||
      upsert.deletes.some(([key, , , more]) => key === TRUNCATE || more) ||
      files.some(({ keys }) => keys!.some(([, , more]) => more)));
  return writes.some(isMerged) ? [MERGED_UPSERTS] : [];
}
