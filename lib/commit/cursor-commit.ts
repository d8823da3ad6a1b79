// The one request that adds files and moves the cursor.
import type { Host } from '../host.ts';
import type { Table, TableChange } from '../iceberg/catalog/catalog.ts';
import { prepareSnapshot } from '../iceberg/transaction/snapshot.ts';
import { cursorUpdate, type Cursor } from '../log/cursor.ts';
import type { CursorNote } from '../log/notes.ts';
import type { DataFile } from '../spec/data-file.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import { ancestorsOf, branchHead } from '../spec/table.ts';

export const SUMMARY = {
  pipeline: 'calve.pipeline',
  branch: 'calve.branch',
  commit: 'calve.commit',
  watermark: 'calve.watermark',
  truncate: 'calve.truncate',
} as const;

interface CursorCommit {
  pipeline: string;
  branch: string;
  cursor: Cursor;
  files: DataFile[];
  remove?: DataFile[];
  /** It removes all the files that the branch had. */
  isTruncate?: boolean;
}

/**
 * It always adds a snapshot, even an empty one. Catalogs cannot put a condition on a property, so what guards the
 * cursor is the condition on the branch, which every change of the cursor must therefore move.
 */
export async function cursorChange(
  table: Table,
  host: Host,
  { pipeline, branch, cursor, files, remove, isTruncate }: CursorCommit,
): Promise<{ change: TableChange; cursor: Cursor }> {
  const next = { ...cursor, commits: cursor.commits + 1, committedAtMs: host.nowMs() };
  const change = await prepareSnapshot(table, host, {
    branch,
    operation: remove?.length || files.some((file) => file.content !== 'data') ? 'overwrite' : 'append',
    add: files,
    remove,
    summary: {
      ...(isTruncate && { [SUMMARY.truncate]: 'true' }),
      [SUMMARY.pipeline]: pipeline,
      [SUMMARY.branch]: branch,
      [SUMMARY.commit]: String(next.commits),
      ...(next.watermarkMs !== undefined && { [SUMMARY.watermark]: new Date(next.watermarkMs).toISOString() }),
    },
  });
  // The files were checked against this schema. Replacing an empty table or branch moves no ref.
  change.requirements.push({
    type: 'assert-current-schema-id',
    'current-schema-id': table.metadata['current-schema-id'],
  });
  change.updates.push({ action: 'set-properties', updates: cursorUpdate(pipeline, branch, next) });
  return { change, cursor: next };
}

/** How many commits the branch's retained history shows. More than the cursor counts means someone changed it. */
export function commitsInHistory(metadata: TableMetadata, pipeline: string, branch: string): number {
  const ours = ancestorsOf(metadata, branchHead(metadata, branch)).find(
    ({ summary }) => summary[SUMMARY.pipeline] === pipeline && summary[SUMMARY.branch] === branch,
  );
  return Number(ours?.summary[SUMMARY.commit] ?? 0);
}

export function cursorNoteOf({ name, metadata }: Table, branch: string, cursor: Cursor): CursorNote {
  const { 'table-uuid': tableUuid, 'last-sequence-number': sequenceNumber } = metadata;
  return { table: name, branch, tableUuid, cursor, sequenceNumber };
}
