import { commitPipeline } from '../../commit/commit.ts';
import type { TableCommitReport } from '../../commit/report.ts';
import { targetKey } from '../../pipeline/target.ts';
import { addIngestReports, emptyIngestReport, type IngestReport } from '../../stage/report.ts';
import type { Context } from '../context.ts';
import { count, counted } from '../format/terminal.ts';
import type { Session } from '../session.ts';

const PROGRESS_EVERY_MS = 2000;

export type TableTally = Pick<TableCommitReport, 'table' | 'branch' | 'rows' | 'files' | 'snapshots' | 'failure'>;

/** Adds up what a command stages and commits, and shows progress while it lasts. */
export class Tally {
  ingest = emptyIngestReport();
  readonly #tables = new Map<string, TableTally>();
  readonly #context: Context;
  readonly #session: Session;
  #shownAtMs = Date.now();

  constructor(context: Context, session: Session) {
    this.#context = context;
    this.#session = session;
  }

  get tables(): TableTally[] {
    return [...this.#tables.values()];
  }

  add(report: IngestReport, shareDone?: number): void {
    this.ingest = addIngestReports(this.ingest, report);
    if (shareDone === 1 || Date.now() - this.#shownAtMs < PROGRESS_EVERY_MS) return;
    this.#shownAtMs = Date.now();
    const { read, duplicates, failed } = this.ingest;
    const percent = shareDone === undefined ? '' : ` (${Math.floor(shareDone * 100)}%)`;
    this.#context.note(`${counted(read + duplicates, 'record')} so far${percent}, ${count(failed)} failed`);
  }

  warn(message: string): void {
    this.#context.note(message);
  }

  /** Commits all that is staged. A table's failure stands until a later commit of it succeeds. */
  async commit(): Promise<TableCommitReport[]> {
    const { tables } = await commitPipeline(this.#session.pipeline, this.#session.ports, { deadlineMs: Infinity });
    for (const { table, branch, rows, files, snapshots, failure } of tables) {
      const key = targetKey({ table, branch });
      const before = this.#tables.get(key) ?? { rows: 0, files: 0, snapshots: 0 };
      const sums = { rows: before.rows + rows, files: before.files + files, snapshots: before.snapshots + snapshots };
      this.#tables.set(key, { table, branch, ...sums, failure });
    }
    return tables;
  }
}
