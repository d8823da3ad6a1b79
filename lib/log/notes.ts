// What the log remembers about tables, for when the catalog cannot be asked. A note is a hint, never the truth.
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
}

/** The cursor that a committer last saw. */
export interface CursorNote extends Target {
  tableUuid: string;
  cursor: Cursor;
}

/** Some work of maintenance has been done, or is being done, and is not due again yet. */
export interface MaintenanceNote {
  work: string;
  notBeforeMs: number;
}

/** The topic was found recreated while this generation was still being ingested. */
export interface RecreationNote {
  topic: string;
  generation: number;
  /** The Kafka timestamp of a record of the new topic. */
  newByMs: number;
}
