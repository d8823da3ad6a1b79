// The commit protocol for one table and branch.
import { reportedMessageOf, StopError } from '../errors.ts';
import { backOff } from '../host.ts';
import { CatalogError, type Table } from '../iceberg/catalog/catalog.ts';
import { cursorAt, emptyCursor, type Cursor } from '../log/cursor.ts';
import type { CursorNote } from '../log/notes.ts';
import { fromStoredFile } from '../log/stored-file.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';
import { oldestPendingMs, takeBacklog, viewOf, waitingChains, type LogView, type Taken } from './backlog.ts';
import { cursorChange } from './cursor-commit.ts';
import { intactCursor } from './proven-cursor.ts';
import type { TableCommitReport } from './report.ts';
import { applyRecovery } from './restage.ts';
import { tableDropped } from './stops.ts';
import { upsertDeletes } from './upserts.ts';
import { nextWatermarkMs } from './watermark.ts';

export interface CommitOptions {
  /** No commit is begun that might not end by then. */
  deadlineMs: number;
  /** Tables that had a commit more recently than this are left for a later run. */
  minAgeMs?: number;
}

const MAX_RETRIES_IN_A_ROW = 10;
const LOAD_TIMEOUT_MS = 15_000;
// Orphan removal takes uncommitted files after a day at the soonest. No Lambda lives this long, but a laptop can sleep.
const MAX_UNCOMMITTED_MS = 12 * 60 * 60 * 1000;

const rowsOf = (taken: readonly Taken[]) =>
  taken.reduce((sum, { write }) => write.files.reduce((rows, { file }) => rows + file.recordCount, sum), 0);

export class TableCommitter {
  readonly #pipeline: Pipeline;
  readonly #ports: Ports;
  readonly #target: Target;
  readonly #options: CommitOptions;
  readonly #report: TableCommitReport;
  readonly #savedNote: CursorNote | undefined;
  #view: LogView;
  /** The latest cursor that agreed with the log. */
  #note: CursorNote | undefined;
  /** The table and cursor that last seemed to disagree with it, and whether the log was read after them. */
  #suspect: { seen: string; stop: StopError; hadFreshView: boolean } | undefined;
  #retriesInARow = 0;
  #slowestMs = 0;

  constructor(
    pipeline: Pipeline,
    ports: Ports,
    view: LogView,
    target: Target,
    note: CursorNote | undefined,
    options: CommitOptions,
  ) {
    this.#pipeline = pipeline;
    this.#ports = ports;
    this.#view = view;
    this.#target = target;
    this.#options = options;
    this.#note = this.#savedNote = note;
    this.#report = { ...target, snapshots: 0, files: 0, rows: 0, retries: 0, skippedRows: 0 };
  }

  /** Makes one attempt, and says whether another is called for. It never throws: failures go into the report. */
  async step(): Promise<boolean> {
    const { host } = this.#ports;
    const startedAtMs = host.nowMs();
    if (startedAtMs + 1.5 * this.#slowestMs >= this.#options.deadlineMs) return false;
    try {
      const hasMore = await this.#attempt();
      this.#slowestMs = Math.max(this.#slowestMs, host.nowMs() - startedAtMs);
      return hasMore;
    } catch (error) {
      this.#report.failure = {
        message: reportedMessageOf(error),
        ...(error instanceof StopError && { stop: error.reason }),
      };
      return false;
    }
  }

  async finish(): Promise<TableCommitReport> {
    const note = this.#note;
    if (
      note &&
      (note.tableUuid !== this.#savedNote?.tableUuid || note.cursor.commits !== this.#savedNote.cursor.commits)
    ) {
      // Only a hint, which the next run will put again.
      await this.#ports.log.putCursorNote(note).catch(() => {});
    }
    const cursor = note?.cursor ?? emptyCursor();
    const oldest = await oldestPendingMs(this.#view, this.#target, cursor);
    return { ...this.#report, watermarkMs: cursor.watermarkMs, oldestPendingMs: oldest };
  }

  async #attempt(): Promise<boolean> {
    const { catalog, host } = this.#ports;
    const timeoutMs = Math.min(LOAD_TIMEOUT_MS, this.#options.deadlineMs - host.nowMs());
    const table = await catalog.loadTable(this.#target.table, { timeoutMs });
    if (!table) throw tableDropped(this.#target);
    assertWritable(table.name, table.metadata);
    const cursor = intactCursor(this.#pipeline.name, table, this.#target.branch);
    const taken = await this.#takeBacklog(table, cursor);
    if (!taken) return true;
    this.#remember(table, cursor);
    if (taken.length === 0) {
      delete this.#report.failure;
      return false;
    }
    const isDue = host.nowMs() - (cursor.committedAtMs ?? -Infinity) >= (this.#options.minAgeMs ?? -Infinity);
    if (!isDue && this.#report.snapshots === 0) return false;

    try {
      return await this.#commit(table, cursor, taken);
    } catch (error) {
      if (!(error instanceof CatalogError) || error.kind === 'refused') throw error;
      // Whatever happened, the next load's cursor says what landed. Nothing is deleted.
      this.#report.retries++;
      this.#report.failure = { message: error.message };
      if (++this.#retriesInARow === MAX_RETRIES_IN_A_ROW) throw error;
      await backOff(host, this.#retriesInARow);
      return true;
    }
  }

  /**
   * A rival committer can be ahead of this run's view of the log, and pruning ahead of the cursor that this run loaded.
   * Either looks like a disagreement, so one is believed only if the cursor was the same before and after the log was
   * read. Undefined asks for another look.
   */
  async #takeBacklog(table: Table, cursor: Cursor): Promise<Taken[] | undefined> {
    const seen = `${table.metadata['table-uuid']} ${cursor.commits}`;
    const suspect = this.#suspect;
    if (suspect?.hadFreshView && suspect.seen === seen) throw suspect.stop;
    if (suspect) this.#view = await viewOf(this.#ports);
    try {
      const taken = await takeBacklog(this.#view, this.#target, table.metadata, cursor);
      this.#suspect = undefined;
      return taken;
    } catch (error) {
      if (!(error instanceof StopError)) throw error;
      this.#suspect = { seen, stop: error, hadFreshView: suspect !== undefined };
      return undefined;
    }
  }

  async #commit(table: Table, from: Cursor, taken: Taken[]): Promise<boolean> {
    const { catalog, host } = this.#ports;
    const writingSinceMs = host.nowMs();
    const wanted = await applyRecovery(this.#ports, this.#target, table, from, taken);
    const data = wanted.flatMap(({ write }) => write.files.map(({ file }) => fromStoredFile(file)));
    const deletes = await upsertDeletes(this.#ports, table, this.#target.branch, wanted);
    if (!deletes) return true;
    const { change, cursor } = await cursorChange(table, host, {
      pipeline: this.#pipeline.name,
      branch: this.#target.branch,
      cursor: this.#advance(from, taken),
      files: [...data, ...deletes],
    });
    if (host.nowMs() - writingSinceMs > MAX_UNCOMMITTED_MS) {
      throw new CatalogError('conflict', `The manifests for ${table.name} waited so long that they may be gone.`);
    }
    await catalog.commit(table.name, change);

    this.#remember(table, cursor);
    this.#retriesInARow = 0;
    delete this.#report.failure;
    this.#report.snapshots++;
    this.#report.files += data.length;
    this.#report.rows += rowsOf(wanted);
    this.#report.skippedRows += rowsOf(taken) - rowsOf(wanted);
    return waitingChains(this.#view.heads, this.#target, cursor).length > 0;
  }

  #advance(from: Cursor, taken: readonly Taken[]): Cursor {
    const lastTaken = new Map(taken.map(({ chain, entry }) => [chain, entry]));
    const cursor = { ...from, chains: { ...from.chains } };
    for (const [chain, entry] of lastTaken) cursor.chains[chain] = cursorAt(entry);
    const waiting = new Set(waitingChains(this.#view.heads, this.#target, cursor));
    const progress = this.#view.heads.map((chain) => {
      const isWaiting = waiting.has(chain);
      return {
        ...chain,
        isWaiting,
        reachedMs: (isWaiting ? lastTaken.get(chain.key) : chain.head)?.greatestEventTimeMs,
      };
    });
    return { ...cursor, watermarkMs: nextWatermarkMs(this.#pipeline, progress, from.watermarkMs, this.#view.readAtMs) };
  }

  #remember({ metadata }: Table, cursor: Cursor): void {
    this.#note = { ...this.#target, tableUuid: metadata['table-uuid'], cursor };
  }
}
