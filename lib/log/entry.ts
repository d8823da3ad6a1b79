// What the log stores. docs/guarantee.md describes these formats, and every later release must read them.
import type { TimeRange } from '../flow/event-time.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Schema } from '../spec/schema.ts';
import type { Epoch } from './epoch.ts';
import { decodeOffsets, decodeRanges, type OffsetRange } from './offsets.ts';
import { sizeOf } from './ranges.ts';
import type { StoredDataFile } from './stored-file.ts';

/**
 * One Kafka partition, or one input file. A partition keeps its chain when its generation changes, so the generation
 * here is only part of the chain's name. Each epoch has the one that users see.
 */
export interface ChainId {
  generation: string;
  topic: string;
  partition: number;
}

export interface Chain extends ChainId {
  registeredAtMs: number;
}

export function chainKey({ generation, topic, partition }: ChainId): string {
  return `${generation}/${topic}/${partition}`;
}

/** Each record read is one of written, filtered, failed or a tombstone. Late ones are among those. */
export interface Counts {
  read: number;
  written: number;
  filtered: number;
  failed: number;
  tombstones: number;
  late: number;
}

export const NO_COUNTS: Readonly<Counts> = { read: 0, written: 0, filtered: 0, failed: 0, tombstones: 0, late: 0 };

export function addCounts(a: Counts, b: Counts): Counts {
  return {
    read: a.read + b.read,
    written: a.written + b.written,
    filtered: a.filtered + b.filtered,
    failed: a.failed + b.failed,
    tombstones: a.tombstones + b.tombstones,
    late: a.late + b.late,
  };
}

/** Points at an entry that wrote to some target. */
export interface Mark {
  position: number;
  id: string;
  highWater: number;
  /** That entry's, unless it is 0. */
  epoch?: number;
  tableUuid: string;
  /** Rows that the chain has staged for the target, up to and including that entry. */
  totalRows: number;
}

export interface Entry {
  id: string;
  position: number;
  stagedAtMs: number;
  /** The chain's epochs as this entry leaves them, and the index of the one that its records belong to. */
  epochs: Epoch[];
  epoch: number;
  /** Exactly the offsets covered, ascending (see offsets.ts). Empty if it replays error rows or only changes `epochs`. */
  offsets: string;
  /** The greatest offset of its epoch that this entry or an earlier one covers; -1 before the first. */
  highWater: number;
  previousHighWater: number;
  counts: Counts;
  /** The counts of the whole chain so far, which outlive pruning. */
  totals: Counts;
  kafkaTime?: TimeRange;
  eventTime?: TimeRange;
  greatestEventTimeMs?: number;
  /** By target key, what this entry wrote. */
  wrote: Record<string, { tableUuid: string; files: number; rows: number }>;
  /**
   * By target key, the last entry before this one that wrote to it. So a chain's last entry tells what any table is
   * waiting for, and a committer can prove that it skipped nothing.
   */
  earlier: Record<string, Mark>;
  /** Whether this entry replays error rows, and the last one before it that did. */
  isRetry?: true;
  earlierRetry?: { position: number; highWaters: number[] };
  /** The position of the last entry before it that may cover offsets below its own previous high-water offset, or 0. */
  earlierFill: number;
  /** Inline, or the location of an object that holds them. Read them with `CommitLog.detailsOf`. */
  details: EntryDetails | string;
  /** That object is shared with the entries that were made with this one (see shared-details.ts). */
  isShared?: true;
}

export interface EntryDetails {
  writes: Write[];
  /** Of the covered records, in their order (see fingerprint.ts). Missing for a file, and in format 1. */
  fingerprints?: string;
  /** The error rows replayed, as `offset:item path`. */
  retried?: string[];
}

export interface Write extends Target {
  tableUuid: string;
  /** The table's schema that the files were written with. Missing in format 1, and beside `schema`. */
  schemaId?: number;
  /** The files' own, if the table could not be given the layout that they needed. The committer copies such files. */
  schema?: Schema;
  files: StagedFile[];
  upsert?: {
    keyColumns: string[];
    orderColumn?: string;
    /** The table is to get no equality deletes. */
    byPosition?: true;
    /** Lists of top-level columns, which particulars name by their index. */
    columnLists?: string[][];
    /** A truncate has the empty key. */
    deletes: [key: string, timestampMs: number, offset: number, particulars?: Particulars][];
    /** Records whose row or delete was dropped for a later one with the same key. */
    superseded: string;
  };
}

/** What stands in for the lost files of a write. */
export interface Repair {
  /** Records that had rows in them and were read again, and all of their rows for the table. */
  offsets: string;
  write?: Write;
  /** The rows of other records in those files are given up. */
  givesUp?: true;
}

export interface StagedFile {
  file: StoredDataFile;
  /** Where the file holds other entries' rows too, the indexes of this one's, stored like offsets. */
  rows?: string;
  /** The offset of each of the entry's rows, in the file's order. */
  offsets: string;
  /** In an upsert, the key and Kafka timestamp of each row likewise. A change event has its connector's time there. */
  keys?: [key: string, timestampMs: number, particulars?: Particulars][];
}

/** Of a change that does more than replace or delete its key's row. */
export interface Particulars<ColumnList = number> {
  /** Its value of the order column, as a key is written. */
  order?: string;
  /** It changes only these columns. A delete makes them null. */
  sets?: ColumnList;
  /** A changed key is a delete and a row with one `moveId`. The row `lacks` columns that the deleted one had. */
  moveId?: string;
  lacks?: ColumnList;
  /** Its place among several changes that one record makes to one key. */
  rank?: number;
}

export function rowCountOf({ file, rows }: StagedFile): number {
  return rows === undefined ? file.recordCount : sizeOf(decodeRanges(rows));
}

/** Where each of the entry's rows lies in the file. */
export function rowsInFile({ file, rows }: StagedFile): number[] {
  return rows === undefined ? Array.from({ length: file.recordCount }, (_, row) => row) : decodeOffsets(rows);
}

export const rowsIn = ({ files }: Write) => files.reduce((sum, staged) => sum + rowCountOf(staged), 0);

/** Only for a target that the entry wrote to. */
export function writeTo({ writes }: EntryDetails, target: string): Write {
  return writes.find((write) => targetKey(write) === target)!;
}

/** Where in a chain an entry is. */
export type Place = Pick<Mark, 'position' | 'id' | 'highWater' | 'epoch'>;

export function placeOf({ position, id, highWater, epoch }: Place): Place {
  return { position, id, highWater, ...(epoch ? { epoch } : {}) };
}

/** The last entry, up to and including this one, that wrote to the target. */
export function latestMark(entry: Entry, target: string): Mark | undefined {
  const wrote = entry.wrote[target];
  const earlier = entry.earlier[target];
  if (!wrote) return earlier;
  return { ...placeOf(entry), tableUuid: wrote.tableUuid, totalRows: (earlier?.totalRows ?? 0) + wrote.rows };
}

export function latestMarks(entry: Entry): Record<string, Mark> {
  const marks = { ...entry.earlier };
  for (const target of Object.keys(entry.wrote)) marks[target] = latestMark(entry, target)!;
  return marks;
}

export function latestRetry(entry: Entry): Entry['earlierRetry'] {
  if (!entry.isRetry) return entry.earlierRetry;
  return { position: entry.position, highWaters: entry.epochs.map(({ highWater }) => highWater) };
}

export function generationIn({ epochs, epoch }: Entry): string {
  return epochs[epoch]!.generation;
}

/** The greatest offset of the epoch that entries before this one cover. */
export function highWaterBefore(entry: Entry, epoch: number): number {
  return entry.epoch === epoch ? entry.previousHighWater : (entry.epochs[epoch]?.highWater ?? -1);
}

/** The records that gave the table a row or a delete, superseded ones included. */
export function offsetsWritten({ files, upsert }: Write): OffsetRange[] {
  return [
    ...files.flatMap(({ offsets }) => decodeRanges(offsets)),
    ...(upsert
      ? [...decodeRanges(upsert.superseded), ...upsert.deletes.map(([, , offset]): OffsetRange => [offset, offset])]
      : []),
  ];
}

export const retryKey = (offset: number, path: string) => `${offset}:${path}`;
