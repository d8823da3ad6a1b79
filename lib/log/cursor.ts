// The cursor: how far a table has taken each chain. It is a table property, set by the same request that adds the
// files, so it cannot disagree with them. Snapshot summaries would not do, because they expire.
import type { TableMetadata } from '../spec/metadata.ts';
import { parseVersioned, stringifyVersioned } from './codec.ts';
import type { Mark } from './entry.ts';

export type ChainCursor = Pick<Mark, 'position' | 'id' | 'highWater'>;

export interface Cursor {
  /** How many commits this pipeline has made to the branch, and when it made the last. */
  commits: number;
  committedAtMs?: number;
  /** By chain key, the last entry whose files the table has. */
  chains: Record<string, ChainCursor>;
  watermarkMs?: number;
  /** Set by `calve recover`: by UUID, what to do with files staged for a former table of this name. */
  formerTables?: Record<string, 'copy' | 'skip'>;
  /** Set by `calve recover`: by chain key, the offset up to which rows landed through a log that is gone. */
  landedThrough?: Record<string, number>;
}

export function cursorProperty(pipeline: string, branch: string): string {
  return `calve.cursor.${pipeline}.${branch}`;
}

/** The pipelines that have committed to the table, each with its branch. */
export function writersOf({ properties }: TableMetadata): { pipeline: string; branch: string }[] {
  return Object.keys(properties).flatMap((key) => {
    const [, pipeline, branch] = /^calve\.cursor\.([^.]+)\.(.+)$/.exec(key) ?? [];
    return pipeline && branch ? { pipeline, branch } : [];
  });
}

export function emptyCursor(): Cursor {
  return { commits: 0, chains: {} };
}

export function readCursor(metadata: TableMetadata, pipeline: string, branch: string): Cursor {
  const property = cursorProperty(pipeline, branch);
  const text = metadata.properties[property];
  return text === undefined ? emptyCursor() : parseVersioned(text, `The table property ${property}`);
}

export function cursorUpdate(pipeline: string, branch: string, cursor: Cursor): Record<string, string> {
  return { [cursorProperty(pipeline, branch)]: stringifyVersioned(cursor) };
}

export function cursorAt({ position, id, highWater }: ChainCursor): ChainCursor {
  return { position, id, highWater };
}

/** Whether two marks or cursors name the same entry. Both missing is the start of the chain. */
export function isSameEntry(a: ChainCursor | undefined, b: ChainCursor | undefined): boolean {
  return a?.position === b?.position && a?.id === b?.id;
}
