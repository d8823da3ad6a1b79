// Reads from Kafka what the topics hold now, stages it, and ends. Runs may overlap, and die at any point: the log decides
// which records are new, and the group's offsets only say where to look.
import { Ingester } from '../ingest/ingest.ts';
import { watchPorts } from '../ingest/outages.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { divert } from '../source/diverted.ts';
import { type GroupReader, lagOf, type Located, type Position } from '../source/group.ts';
import type { IngestReport } from '../stage/report.ts';
import { Attempts } from './attempts.ts';
import { Backlog, type Batch } from './backlog.ts';
import { type PullTask, sharesOf } from './shares.ts';

export interface PullOptions {
  /** No batch is begun after this, or once the signal has fired. */
  deadlineMs: number;
  signal?: AbortSignal;
  /** A task's. By default all partitions, from where the group stands. */
  positions?: readonly Position[];
  /** Hands partitions to another invocation. */
  dispatch?: (task: PullTask) => Promise<void>;
  onLocated?: (positions: readonly Located[]) => void;
  onFetched?: (records: readonly KafkaRecord[]) => void;
  onStaged?: (report: IngestReport) => unknown;
}

export interface PullReport {
  /** Each ended this run's work on a partition or a topic. */
  failures: unknown[];
  divertedRecords: number;
  tasksDispatched: number;
}

/** For runs with nobody watching, which keep notes in the log. */
export interface Unattended {
  /** Whether a batch that keeps failing is moved to the bucket, from where it is replayed. */
  diverts: boolean;
}

/** Lambda's limit, and the default. A pipeline that asks for fewer has its reasons, and is held to them. */
const MAPPING_BATCH_SIZE = 10_000;
/** A batch grows to take about this long, so that slow steps do not carry it past the function's timeout. */
const BATCH_MS = 5000;
const MAX_FAILURES = 3;
const MAX_TASKS_PER_RUN = 32;
/** Of the time that is left. Another invocation may have to start cold. */
const PLANNED_SHARE = 0.8;

/** Keep one for a process: it caches table layouts, and learns how long records take. */
export class Puller {
  readonly #ingester: Ingester;
  readonly #isOutage: (error: unknown) => boolean;
  readonly #reader: GroupReader;
  readonly #unattended: Unattended | undefined;
  #msPerRecord = Infinity;

  constructor(pipeline: Pipeline, ports: Ports, reader: GroupReader, unattended?: Unattended) {
    const watched = watchPorts(ports);
    this.#ingester = new Ingester(pipeline, watched.ports);
    this.#isOutage = watched.isOutage;
    this.#reader = reader;
    this.#unattended = unattended;
  }

  async pull(options: PullOptions): Promise<PullReport> {
    const { ports } = this.#ingester;
    const report: PullReport = { failures: [], divertedRecords: 0, tasksDispatched: 0 };
    const positions = options.positions ?? (await this.#locate(options, report));
    if (lagOf(positions) === 0) return report;
    const attempts = this.#unattended && new Attempts(ports, await ports.log.pullNotes());
    const backlog = new Backlog(
      this.#reader,
      positions.filter((position) => !attempts?.isClaimed(position)),
    );

    while (ports.host.nowMs() < options.deadlineMs && !options.signal?.aborted) {
      const startedAtMs = ports.host.nowMs();
      const batch = await backlog.next(this.#batchSize());
      if (!batch) break;
      const work = () => this.#stage(batch, backlog, attempts, options, report);
      await (attempts ? attempts.during(batch.from, work) : work());
      const tookMs = ports.host.nowMs() - startedAtMs;
      if (backlog.remaining.length === 0 || batch.records.length === 0) continue;
      this.#msPerRecord = tookMs / batch.records.length;
      await this.#shareOut(backlog, tookMs / (lagOf(batch.from) - lagOf(batch.to)), options, report);
    }
    return report;
  }

  #batchSize(): number {
    const { batchSize } = this.#ingester.pipeline.source;
    return batchSize < MAPPING_BATCH_SIZE ? batchSize : Math.max(batchSize, BATCH_MS / this.#msPerRecord);
  }

  async #locate({ onLocated }: PullOptions, report: PullReport): Promise<Position[]> {
    const { topics } = this.#ingester.pipeline.source;
    const locate = async (topic: string) => {
      const located = await this.#reader.locate(topic);
      // Kafka forgets an offset that nobody has stored for a week, and "latest" must mean one place for good.
      const idle = located.filter(({ next, end }) => next >= end);
      if (idle.length > 0) await this.#reader.commit(idle);
      return located;
    };
    const found = await Promise.all(
      topics.map((topic) => locate(topic).catch((error) => void report.failures.push(error))),
    );
    const positions = found.flatMap((located) => located ?? []);
    if (positions.length > 0) onLocated?.(positions);
    return positions;
  }

  /** Gives the partitions that failed, each with whether its records may be the cause. */
  async #stage(
    { records, from, to }: Batch,
    backlog: Backlog,
    attempts: Attempts | undefined,
    options: PullOptions,
    report: PullReport,
  ) {
    const hopeless = from.filter((each) => this.#unattended?.diverts && attempts!.failuresAt(each) >= MAX_FAILURES);
    const diverted = new Set(hopeless.map(({ partition }) => partition));
    const [kept = [], givenUp = []] = [false, true].map((isDiverted) =>
      records.filter(({ partition }) => diverted.has(partition) === isDiverted),
    );
    if (givenUp.length > 0) await divert(this.#ingester.ports, givenUp);
    report.divertedRecords += givenUp.length;

    const failed = new Map<number, boolean>();
    const onFailure = (partition: number, error: unknown) => {
      failed.set(partition, !this.#isOutage(error));
      report.failures.push(error);
    };
    if (kept.length > 0) options.onFetched?.(kept);
    const staged = kept.length > 0 && (await this.#ingester.ingest(kept, { onFailure }));
    backlog.drop(to.filter(({ partition }) => failed.has(partition)));
    const reached = to.filter(({ partition }) => !failed.has(partition));
    if (staged) await options.onStaged?.(staged);
    if (reached.length > 0) await this.#reader.commit(reached);
    return failed;
  }

  async #shareOut(backlog: Backlog, msPerOffset: number, { dispatch, deadlineMs }: PullOptions, report: PullReport) {
    const { remaining } = backlog;
    const leftMs = deadlineMs - this.#ingester.ports.host.nowMs();
    if (!dispatch || leftMs < BATCH_MS) return;
    const wanted = Math.ceil((lagOf(remaining) * msPerOffset) / (leftMs * PLANNED_SHARE));
    const [, ...others] = sharesOf(
      remaining,
      Math.max(1, Math.min(wanted, 1 + MAX_TASKS_PER_RUN - report.tasksDispatched)),
    );
    const handOver = async (positions: Position[]) => {
      report.tasksDispatched++;
      await dispatch({ version: 1, positions, deadlineMs });
      backlog.drop(positions);
    };
    await Promise.all(
      others.map((positions) => handOver(positions).catch((error) => void report.failures.push(error))),
    );
  }
}
