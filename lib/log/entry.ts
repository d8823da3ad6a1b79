// What the log stores. docs/guarantee.md describes these formats, and every later release must read them.
import type { TimeRange } from '../flow/event-time.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { StoredDataFile } from './stored-file.ts';

/** One Kafka partition of one incarnation of a topic. */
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
  tableUuid: string;
  /** Rows that the chain has staged for the target, up to and including that entry. */
  totalRows: number;
}

export interface Entry {
  id: string;
  position: number;
  stagedAtMs: number;
  /** Exactly the offsets covered, ascending (see offsets.ts). Empty in a replay of error rows. */
  offsets: string;
  /** The greatest offset covered by this entry or an earlier one; -1 before the first. */
  highWater: number;
  previousHighWater: number;
  counts: Counts;
  /** The counts of the whole chain so far, which outlive pruning. */
  totals: Counts;
  kafkaTime?: TimeRange;
  greatestKafkaTimeMs: number;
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
  earlierRetry?: { position: number; highWater: number };
  /** Inline, or the location of an object that holds them. Read them with `CommitLog.detailsOf`. */
  details: EntryDetails | string;
}

export interface EntryDetails {
  writes: Write[];
  /** The error rows replayed, as `offset:item path`. */
  retried?: string[];
}

export interface Write extends Target {
  tableUuid: string;
  files: StagedFile[];
  upsert?: {
    keyColumns: string[];
    deletes: [key: string, timestampMs: number, offset: number][];
    /** Records whose row or delete was dropped for a later one with the same key. */
    superseded: string;
  };
}

export interface StagedFile {
  file: StoredDataFile;
  /** The offset of each row, in the file's order. */
  offsets: string;
  /** In an upsert, the key and Kafka timestamp of each row likewise. */
  keys?: [key: string, timestampMs: number][];
}

/** Only for a target that the entry wrote to. */
export function writeTo({ writes }: EntryDetails, target: string): Write {
  return writes.find((write) => targetKey(write) === target)!;
}

/** The last entry, up to and including this one, that wrote to the target. */
export function latestMark(entry: Entry, target: string): Mark | undefined {
  const wrote = entry.wrote[target];
  const earlier = entry.earlier[target];
  if (!wrote) return earlier;
  const { position, id, highWater } = entry;
  return { position, id, highWater, tableUuid: wrote.tableUuid, totalRows: (earlier?.totalRows ?? 0) + wrote.rows };
}

export function latestMarks(entry: Entry): Record<string, Mark> {
  const marks = { ...entry.earlier };
  for (const target of Object.keys(entry.wrote)) marks[target] = latestMark(entry, target)!;
  return marks;
}

export function latestRetry(entry: Entry): Entry['earlierRetry'] {
  return entry.isRetry ? { position: entry.position, highWater: entry.highWater } : entry.earlierRetry;
}
