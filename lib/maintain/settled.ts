// How far each table has provably taken the log.
import { waitingWrites } from '../commit/backlog.ts';
import type { Standing } from '../commit/lanes.ts';
import { viewOf, type LogView } from '../commit/log-view.ts';
import { proveStanding } from '../commit/proven-cursor.ts';
import { StopError } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { Skip, type Run } from './run.ts';

export async function skipIfStopped<T>(work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    // The committer raises the alarm.
    throw error instanceof StopError ? new Skip(error.message) : error;
  }
}

/** The view must have been read after the table. */
export function provenStanding(view: LogView, table: Table, branch: string): Promise<Standing> {
  return skipIfStopped(() => proveStanding(view, table, branch));
}

/** The files that are staged for the branches and were not in the table when it was loaded. */
export async function unsettledFiles(run: Run, table: Table, branches: readonly string[]): Promise<string[]> {
  const view = await viewOf(run);
  const paths: string[] = [];
  for (const branch of branches) {
    const standing = await provenStanding(view, table, branch);
    await skipIfStopped(async () => {
      for await (const { write } of waitingWrites(view, standing)) {
        run.deadline.check();
        for (const { file } of write.files) paths.push(file.path);
      }
    });
  }
  return paths;
}
