// What the log remembers about tables, for when the catalog cannot be asked. A note is a hint, never the truth.
import type { StopReason } from '../errors.ts';
import type { Target } from '../pipeline/target.ts';
import type { TableLayout } from '../spec/metadata.ts';
import type { Schema } from '../spec/schema.ts';
import type { Cursor } from './cursor.ts';

/** The layout that ingest last saw. There is one note for each target and table UUID. */
export interface LayoutNote extends Target {
  tableUuid: string;
  /** The declared table that this one is, or whose definition it shares if its name was computed. */
  definition: string;
  layout: TableLayout;
  /** Older schemas that name a column which has since been renamed or dropped. */
  formerSchemas: Schema[];
  lastColumnId: number;
  seenAtMs: number;
  /** The table could not be written as it is, or be given the columns that rows needed. This layout is calve's own. */
  isProvisional?: true;
}

/** The cursor that a committer last saw. */
export interface CursorNote extends Target {
  tableUuid: string;
  cursor: Cursor;
  /** The table's last sequence number by then. Missing in format 1. */
  sequenceNumber?: number;
  /** Why the committer could not take the next files, if only reading them shows it. */
  stop?: { message: string; reason: StopReason };
}

/** Some work of maintenance has been done, or is being done, and is not due again yet. */
export interface MaintenanceNote {
  work: string;
  notBeforeMs: number;
}

/** Only format 1 wrote these. The generation's chains may hold records of the topic that replaced it. */
export interface RecreationNote {
  topic: string;
  generation: number;
}

/** Records of a diverted batch, by their places in it: from the first, up to the second. */
export interface Slice {
  range: [from: number, until: number];
  /** For a single record, how often it has failed alone, and how often of those while others passed. */
  strikes?: number;
  witnessed?: number;
  /** The last failure's message, if the process lived to tell. */
  failure?: string;
}

/** How far the replay of a diverted batch has come. */
export interface ReplayNote {
  location: string;
  /** What is still to be replayed, in order. */
  slices: Slice[];
  /** The places of the records that were made error rows unseen. */
  refused: number[];
  /** An invocation is at work on it, unless this has passed. */
  claimedUntilMs: number;
}

/** A consumer group that began at the end of a topic has done so, and must not skip to the end again. */
export interface GroupNote {
  group: string;
  topic: string;
}

/** A batch that pull mode has begun. The next one that begins with the same partition replaces it. */
export interface PullNote {
  topic: string;
  topicId: string;
  /** For each of its partitions, where it began, and how often a batch from there has failed. */
  starts: [partition: number, offset: number, failures: number][];
  /** A run is at work on it, unless this has passed. */
  claimedUntilMs: number;
}
