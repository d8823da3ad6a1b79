// How far each table has provably taken the log. Only a table's own cursor counts, never a note of it.
import { verifiedEntries, viewOf, waitingChains, type LogView } from '../commit/backlog.ts';
import { proveCursor } from '../commit/proven-cursor.ts';
import { StopError } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import type { Cursor } from '../log/cursor.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import { Skip, type Run } from './run.ts';

async function skipIfStopped<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    // The committer raises the alarm.
    throw error instanceof StopError ? new Skip(error.message) : error;
  }
}

/** The view must have been read after the table. */
export function provenCursor({ pipeline }: Run, view: LogView, table: Table, branch: string): Promise<Cursor> {
  return skipIfStopped(() => proveCursor(pipeline.name, view, table, branch));
}

/** The files that are staged for the branches and were not in the table when it was loaded. */
export async function unsettledFiles(run: Run, table: Table, branches: readonly string[]): Promise<string[]> {
  const view = await viewOf(run);
  const paths: string[] = [];
  for (const branch of branches) {
    const target: Target = { table: table.name, branch };
    const cursor = await provenCursor(run, view, table, branch);
    await skipIfStopped(async () => {
      for (const chain of waitingChains(view.heads, target, cursor)) {
        for await (const entry of verifiedEntries(view, chain, target, table.metadata, cursor)) {
          run.deadline.check();
          const { writes } = await run.log.detailsOf(entry);
          for (const write of writes.filter((each) => targetKey(each) === targetKey(target))) {
            for (const { file } of write.files) paths.push(file.path);
          }
        }
      }
    });
  }
  return paths;
}
