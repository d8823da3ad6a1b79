// Replays one diverted batch, and splits it for as long as it fails, until the records at fault stand alone.
//
// A record can end the process, which then has no chance to say so. The log's note is therefore written as if each
// attempt had failed, and is put right afterwards.
import { reportedMessageOf } from '../errors.ts';
import type { ReplayNote, Slice } from '../log/notes.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { addIngestReports } from '../stage/report.ts';
import type { Ingester } from './ingest.ts';
import type { ReplayReport } from './replay-report.ts';

export interface DivertedBatch {
  location: string;
  records: readonly KafkaRecord[];
  divertedAtMs: number;
}

export interface Replayer {
  ingester: Ingester;
  isOutage: (error: unknown) => boolean;
  /** No attempt is begun after the first. The process may be ended, through nobody's fault, after the second. */
  deadlineMs: number;
  endsAtMs: number;
  report: ReplayReport;
}

/** A death costs a minute, so this finds one record among 10,000 in five. */
const PARTS = 8;
/** How often a record must fail alone: while others are known to pass, or for an hour on a topic that has no others. */
const MAX_WITNESSED_STRIKES = 3;
const MAX_STRIKES = 60;
/** A process in which things keep failing may itself be what is wrong. */
const MAX_FAILURES_PER_RUN = 12;
/** Over before the next minute's run, so that a death costs only its own. */
const CLAIM_MS = 40_000;
const RENEW_EVERY_MS = 15_000;

const sizeOf = ({ range: [from, until] }: Slice) => until - from;

function afterFailure(slice: Slice, isWitnessed: boolean): Slice[] {
  const [from, until] = slice.range;
  if (sizeOf(slice) === 1) {
    const { strikes = 0, witnessed = 0 } = slice;
    return [{ ...slice, strikes: strikes + 1, witnessed: witnessed + Number(isWitnessed) }];
  }
  const size = Math.ceil(sizeOf(slice) / PARTS);
  return Array.from({ length: Math.ceil(sizeOf(slice) / size) }, (_, part) => ({
    range: [from + part * size, Math.min(until, from + (part + 1) * size)],
  }));
}

export class BatchReplay {
  readonly #replayer: Replayer;
  readonly #batch: DivertedBatch;
  /** Those that this run has yet to try, and those that it leaves to the next. */
  #waiting: Slice[] = [];
  readonly #left: Slice[] = [];
  readonly #failures: unknown[] = [];
  #refused: number[] = [];
  #saving: Promise<unknown> = Promise.resolve();

  constructor(replayer: Replayer, batch: DivertedBatch) {
    this.#replayer = replayer;
    this.#batch = batch;
  }

  /** True once all of its records are in the log, and false if it is left for lack of time. Otherwise it throws. */
  async run(): Promise<boolean> {
    const { ingester, deadlineMs } = this.#replayer;
    const { log, host } = ingester.ports;
    const { location, records } = this.#batch;
    const note = await log.replayNote(location);
    const claimMs = (note?.claimedUntilMs ?? 0) - host.nowMs();
    if (claimMs > 0 && claimMs <= 2 * CLAIM_MS) return false;

    this.#refused = note?.refused ?? [];
    this.#waiting = note?.slices ?? (records.length > 0 ? [{ range: [0, records.length] }] : []);
    while (this.#waiting.length > 0 && this.#failures.length < MAX_FAILURES_PER_RUN && host.nowMs() < deadlineMs) {
      await this.#attempt(this.#waiting.shift()!);
    }
    if (this.#waiting.length + this.#left.length === 0) return true;
    await this.#save([], 0);
    if (this.#failures.length > 0) throw this.#failures.at(-1);
    return false;
  }

  async #attempt(slice: Slice): Promise<void> {
    const { ingester, isOutage, report } = this.#replayer;
    const { divertedAtMs } = this.#batch;
    const records = this.#batch.records.slice(...slice.range);
    const isRefused = (slice.witnessed ?? 0) >= MAX_WITNESSED_STRIKES || (slice.strikes ?? 0) >= MAX_STRIKES;
    let ifFailed = [slice];
    try {
      if (!isRefused) ifFailed = afterFailure(slice, sizeOf(slice) === 1 && (await this.#doOthersPass(slice)));
      else if (!this.#refused.includes(slice.range[0])) this.#refused.push(slice.range[0]);
      const options = { divertedAtMs, refusal: isRefused ? refusalOf(slice) : undefined };
      const ingested = await this.#claiming(slice, ifFailed, () => ingester.ingest(records, options));
      ifFailed = [slice];
      report.ingest = addIngestReports(report.ingest, ingested);
      if (isRefused) report.isolated += ingested.read;
      if (ingested.tooOld > 0) {
        throw new Error(`${ingested.tooOld} records are older than the retained log, so they may have landed already.`);
      }
    } catch (error) {
      this.#failures.push(error);
      if (ifFailed[0] === slice || isOutage(error)) this.#left.push(slice);
      else if (sizeOf(slice) > 1) this.#waiting.push(...ifFailed);
      // Each strike is in a run of its own.
      else this.#left.push({ ...ifFailed[0]!, failure: reportedMessageOf(error) });
    }
  }

  /** Runs the steps on a record of the batch that has landed. If there is none, later records must have landed. */
  async #doOthersPass(suspect: Slice): Promise<boolean> {
    const { ports, stager } = this.#replayer.ingester;
    const { records, divertedAtMs } = this.#batch;
    const open = [suspect, ...this.#waiting, ...this.#left];
    const hasLanded = (index: number) =>
      !this.#refused.includes(index) && !open.some(({ range: [from, until] }) => from <= index && index < until);
    const control = records.find((record, index) => hasLanded(index) && record.value);
    if (control) return this.#claiming(suspect, [suspect], () => stager.rehearse([control]).then(() => true));
    // A batch of one gets here on its first attempt, which seldom fails.
    const heads = suspect.strikes ? await ports.log.heads() : [];
    return heads.some(({ head }) => head && head.stagedAtMs >= divertedAtMs && head.counts.read > head.counts.failed);
  }

  /** While the work lasts, the note has `ifDead` in place of the slice. */
  async #claiming<T>(slice: Slice, ifDead: Slice[], work: () => Promise<T>): Promise<T> {
    const { ingester, endsAtMs } = this.#replayer;
    const { host } = ingester.ports;
    await this.#save(ifDead, host.nowMs() + CLAIM_MS);
    // A timer fires only in a process that is alive and waiting. If time runs out then, no record is to blame.
    const stopRenewing = host.repeat(RENEW_EVERY_MS, () => {
      const isEnding = host.nowMs() + 2 * RENEW_EVERY_MS > endsAtMs;
      this.#save(isEnding && sizeOf(slice) === 1 ? [slice] : ifDead, host.nowMs() + CLAIM_MS).catch(() => {});
    });
    try {
      return await work();
    } finally {
      stopRenewing();
    }
  }

  /** In turn, so that a renewal cannot overwrite what came after it. */
  #save(last: Slice[], claimedUntilMs: number): Promise<void> {
    const { location } = this.#batch;
    const note: ReplayNote = {
      location,
      slices: [...this.#waiting, ...this.#left, ...last],
      claimedUntilMs,
      refused: this.#refused,
    };
    const saved = this.#saving.then(() => this.#replayer.ingester.ports.log.putReplayNote(note));
    this.#saving = saved.catch(() => {});
    return saved;
  }
}

function refusalOf({ strikes, failure }: Slice): string {
  const cause = failure ?? 'it ended the process or hung it, as by running out of memory or crashing a step';
  return `Ingest failed ${strikes} times on this record alone: ${cause}`;
}
