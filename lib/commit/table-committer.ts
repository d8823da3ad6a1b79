// The commit protocol for one table and branch.
import { isDeepStrictEqual } from 'node:util';
import { reportedMessageOf, StopError } from '../errors.ts';
import { backOff } from '../host.ts';
import { CatalogError, type Table } from '../iceberg/catalog/catalog.ts';
import { cursorPlace, cursorProperty, type Cursor } from '../log/cursor.ts';
import { rowsIn } from '../log/entry.ts';
import type { CursorNote } from '../log/notes.ts';
import { fromStoredFile } from '../log/stored-file.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';
import { filesIn, takeBacklog, type Taken } from './backlog.ts';
import { commitsInHistory, cursorChange, cursorNoteOf } from './cursor-commit.ts';
import { oldestPendingMs, waitingLanes, type Standing } from './lanes.ts';
import { notedCursor, viewOf, type LogView } from './log-view.ts';
import { intactStanding } from './proven-cursor.ts';
import type { TableCommitReport } from './report.ts';
import { restage } from './restage.ts';
import { tableDropped } from './stops.ts';
import { applyUpserts } from './upserts/apply.ts';
import { nextWatermarkMs } from './watermark.ts';

export interface CommitOptions {
  /** No commit is begun that might not end by then. */
  deadlineMs: number;
  /** Tables that had a commit more recently than this are left for a later run. */
  minAgeMs?: number;
  /** Another run will come soon, so a shared file whose entries are still being put need not be copied. */
  waitsForSharers?: boolean;
}

const MAX_RETRIES_IN_A_ROW = 10;
const LOAD_TIMEOUT_MS = 15_000;
// Orphan removal takes uncommitted files after a day at the soonest. No Lambda lives this long, but a laptop can sleep.
const MAX_UNCOMMITTED_MS = 12 * 60 * 60 * 1000;

const rowsOf = (taken: readonly Taken[]) => taken.reduce((sum, { write }) => sum + rowsIn(write), 0);

export class TableCommitter {
  readonly #ports: Ports;
  readonly #target: Target;
  readonly #options: CommitOptions;
  readonly #report: TableCommitReport;
  /** Shared by the run's committers. */
  readonly #notes: LogView['notes'];
  #view: LogView;
  /** The latest cursor that agreed with the log. */
  #note: CursorNote | undefined;
  /** The table and cursor that last seemed to disagree with it, and whether the log was read after them. */
  #suspect: { seen: string; stop: StopError; hadFreshView: boolean } | undefined;
  #retriesInARow = 0;
  #slowestMs = 0;

  constructor(ports: Ports, view: LogView, target: Target, options: CommitOptions) {
    this.#ports = ports;
    this.#view = view;
    this.#notes = view.notes;
    this.#target = target;
    this.#options = options;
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
    const target = this.#target;
    const saved = this.#notes.get(targetKey(target));
    const { stop: reason, message = '' } = this.#report.failure ?? {};
    const isOfFiles = reason === 'file-lost' || reason === 'table-changed';
    const note = this.#note && { ...this.#note, ...(isOfFiles && { stop: { reason, message } }) };
    // One that says nothing could, if it landed late, only hide a later one.
    const isTelling = note && (note.cursor.commits > 0 || note.cursor.adopted || note.stop || saved?.stop);
    if (isTelling && !isDeepStrictEqual(essenceOf(note), saved && essenceOf(saved))) {
      this.#notes.set(targetKey(target), note);
      // Only a hint, which the next run will put again.
      await this.#ports.log.putCursorNote(note).catch(() => {});
    }
    const cursor = note?.cursor ?? notedCursor(this.#view, target);
    const oldest = await oldestPendingMs(this.#view, { target, tableUuid: (note ?? saved)?.tableUuid, cursor });
    return { ...this.#report, watermarkMs: cursor.watermarkMs, oldestPendingMs: oldest };
  }

  async #attempt(): Promise<boolean> {
    const { catalog, host } = this.#ports;
    const timeoutMs = Math.min(LOAD_TIMEOUT_MS, this.#options.deadlineMs - host.nowMs());
    const table = await catalog.loadTable(this.#target.table, { timeoutMs });
    if (!table) throw tableDropped(this.#target);
    const backlog = await this.#takeBacklog(table);
    if (!backlog) return true;
    const { standing, taken } = backlog;
    const { cursor } = standing;
    this.#remember(table, cursor);
    if (taken.length === 0) {
      delete this.#report.failure;
      return false;
    }
    assertWritable(table.name, table.metadata);
    const isDue = host.nowMs() - (cursor.committedAtMs ?? -Infinity) >= (this.#options.minAgeMs ?? -Infinity);
    if (!isDue && this.#report.snapshots === 0) return false;

    try {
      return await this.#commit(table, standing, taken);
    } catch (error) {
      if (error instanceof StopError) {
        // A rival may have committed these entries since, and their files have been swept.
        this.#suspect = { seen: this.#seenIn(table), stop: error, hadFreshView: true };
        return true;
      }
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
  async #takeBacklog(table: Table): Promise<{ standing: Standing; taken: Taken[] } | undefined> {
    const { pipeline } = this.#view;
    const seen = this.#seenIn(table);
    const suspect = this.#suspect;
    if (suspect?.hadFreshView && suspect.seen === seen) {
      // Its cursor cannot be mended, and falls behind the log once its rows are moved or given up.
      assertWritable(table.name, table.metadata);
      throw suspect.stop;
    }
    if (suspect) this.#view = await viewOf({ ...this.#ports, pipeline });
    else if (this.#hasNoHistoryIn(table)) this.#view = { ...this.#view, notes: await this.#ports.log.cursorNotes() };
    try {
      const standing = intactStanding(this.#view, table, this.#target.branch);
      const taken = await takeBacklog(this.#view, standing, this.#options);
      this.#suspect = undefined;
      return { standing, taken };
    } catch (error) {
      if (!(error instanceof StopError)) throw error;
      this.#suspect = { seen, stop: error, hadFreshView: suspect !== undefined };
      return undefined;
    }
  }

  #seenIn({ metadata }: Table): string {
    return `${metadata['table-uuid']} ${metadata.properties[cursorProperty(this.#view.pipeline.name, this.#target.branch)]}`;
  }

  /** Only a note can then show that the cursor was removed, and a rival may have put one since this run began. */
  #hasNoHistoryIn({ metadata }: Table): boolean {
    const inHistory = commitsInHistory(metadata, this.#view.pipeline.name, this.#target.branch);
    return metadata['last-sequence-number'] > 0 && inHistory === 0;
  }

  async #commit(table: Table, standing: Standing, taken: Taken[]): Promise<boolean> {
    const { catalog, host } = this.#ports;
    const { branch } = this.#target;
    const writingSinceMs = host.nowMs();
    // Either may have to change the table first, which is a commit of its own.
    const wanted = await restage(this.#ports, this.#view, table, standing, taken);
    const upsertingSinceMs = host.nowMs();
    const upserts = wanted && (await applyUpserts(this.#ports, this.#view, table, standing, wanted));
    const upsertMs = taken[0]!.write.upsert ? host.nowMs() - upsertingSinceMs : 0;
    if (upsertMs > 0) this.#report.upsertMs = (this.#report.upsertMs ?? 0) + upsertMs;
    if (!wanted || !upserts) return true;
    const data = filesIn(wanted).map(fromStoredFile);
    const { change, cursor } = await cursorChange(table, host, {
      pipeline: this.#view.pipeline.name,
      branch,
      cursor: { ...this.#advance(standing, taken), upserts: upserts.memory },
      files: [...data, ...upserts.add],
      remove: upserts.remove,
      isTruncate: upserts.isTruncate,
    });
    if (host.nowMs() - writingSinceMs > MAX_UNCOMMITTED_MS) {
      throw new CatalogError('conflict', `The manifests for ${table.name} waited so long that they may be gone.`);
    }
    this.#remember(await catalog.commit(table.name, change), cursor);

    this.#retriesInARow = 0;
    delete this.#report.failure;
    this.#report.snapshots++;
    this.#report.files += data.length;
    this.#report.rows += rowsOf(wanted);
    this.#report.skippedRows += rowsOf(taken) - rowsOf(wanted);
    return waitingLanes(this.#view, { ...standing, cursor }).length > 0;
  }

  #advance(standing: Standing, taken: readonly Taken[]): Cursor {
    const cursor = structuredClone(standing.cursor);
    for (const { chain, entry, write } of taken) {
      const { chains } = write.table === this.#target.table ? cursor : cursor.adopted![write.table]!;
      chains[chain] = cursorPlace(chain, entry, entry);
    }
    const lastTaken = new Map(taken.map(({ chain, entry }) => [chain, entry]));
    const waiting = new Set(waitingLanes(this.#view, { ...standing, cursor }).map(({ chain }) => chain));
    const progress = this.#view.heads.map((chain) => {
      const isWaiting = waiting.has(chain.key);
      return {
        ...chain,
        isWaiting,
        reachedMs: (isWaiting ? lastTaken.get(chain.key) : chain.head)?.greatestEventTimeMs,
      };
    });
    const { pipeline, readAtMs } = this.#view;
    return { ...cursor, watermarkMs: nextWatermarkMs(pipeline, progress, cursor.watermarkMs, readAtMs) };
  }

  #remember(table: Table, cursor: Cursor): void {
    this.#note = cursorNoteOf(table, this.#target.branch, cursor);
  }
}

/** All that makes a note worth putting again. */
function essenceOf({ tableUuid, cursor, stop }: CursorNote) {
  return [tableUuid, cursor.commits, Object.keys(cursor.adopted ?? {}), stop];
}
