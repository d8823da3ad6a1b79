import pMap from 'p-map';
import { StopError } from '../errors.ts';
import type { Item } from '../flow/item.ts';
import { backOff, randomId } from '../host.ts';
import type { ChainState, Placement } from '../log/chain-state.ts';
import { chainKey, type ChainId, type Counts } from '../log/entry.ts';
import { declaredGeneration, type Epoch } from '../log/epoch.ts';
import { chainsOf, type TopicPartition } from '../log/partitions.ts';
import { generationOf, hasUpserts, type Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { Budget } from '../stage/budget.ts';
import { PartitionLimit } from '../stage/partition-limit.ts';
import { addIngestReports, emptyIngestReport, type IngestReport } from '../stage/report.ts';
import type { Slice, Slicer } from '../stage/slicer.ts';
import { refused, Stager } from '../stage/stager.ts';
import { coverageOf, needsRaise, type Delivery } from './coverage.ts';
import { epochsAlone, nextEntry, type EntryContent } from './next-entry.ts';
import { nextRun, withFollowers, withoutUnordered, type Run } from './placement.ts';

const PARTITION_CONCURRENCY = 8;
const MAX_ATTEMPTS = 10;
const REOPEN_TABLES_MS = 60_000;
// Pruning frees positions and orphan removal takes unlogged files, each after a day at the soonest. No Lambda lives
// this long, but a laptop can sleep.
const MAX_ATTEMPT_AGE_MS = 60 * 60 * 1000;

export interface IngestOptions {
  /** A file's. Kafka's records have the one that the pipeline names. */
  generation?: string;
  /** For a batch that Lambda gave up on, when that was. */
  divertedAtMs?: number;
  /** Makes each new record an error row with this message, and runs no decoder or step on it. */
  refusal?: string;
  /** Takes each partition's failure, which then fails no other and is left out of the report. */
  onFailure?: (partition: number, error: unknown) => void;
}

/** Stages Kafka records exactly once. Keep one for a process: it caches table layouts and lookups. */
export class Ingester {
  readonly pipeline: Pipeline;
  readonly ports: Ports;
  readonly stager: Stager;
  #openTablesAtMs = -Infinity;
  /** Only format 1 made further chains for a partition, so one look will do. */
  #loggedChains: ChainId[] | undefined;

  /** `sliceBytes` is the memory that the records of one entry may take. */
  constructor(pipeline: Pipeline, ports: Ports, { sliceBytes }: { sliceBytes?: number } = {}) {
    this.pipeline = pipeline;
    this.ports = ports;
    this.stager = new Stager(pipeline, ports, sliceBytes);
  }

  /** If this throws, deliver the records again, cut in any way. */
  async ingest(records: readonly KafkaRecord[], options: IngestOptions = {}): Promise<IngestReport> {
    if (this.ports.host.nowMs() >= this.#openTablesAtMs) {
      const opened = await this.stager.openDeclaredTables();
      this.#openTablesAtMs = opened ? Infinity : this.ports.host.nowMs() + REOPEN_TABLES_MS;
    }
    const partitions = byPartition(records);
    const budget = new Budget(this.stager.sliceBytes, Math.min(partitions.length, PARTITION_CONCURRENCY));
    const partitionLimit = new PartitionLimit();
    const ingestPartition = (partition: KafkaRecord[]) =>
      budget.spend(async (allowance) => {
        if (partition.length > records.length / 2) await allowance.enlarge();
        return this.#ingestPartition(partition, this.stager.slicer(allowance, partitionLimit), options);
      });
    const failures: unknown[] = [];
    const { onFailure = (_, error) => failures.push(error) } = options;
    // One partition's failure lets the others finish, so that the retry has less to do.
    const reports = await pMap(
      partitions,
      (records) => ingestPartition(records).catch((error) => void onFailure(records[0]!.partition, error)),
      { concurrency: PARTITION_CONCURRENCY },
    );
    if (failures.length > 0) throw failures.find((error) => error instanceof StopError) ?? failures[0];
    return reports.filter((report) => report !== undefined).reduce(addIngestReports, emptyIngestReport());
  }

  /**
   * The protocol's loop: read the chain's last entry, let `stage` work out what comes next, and put that on
   * condition that its position is still free. The files of an attempt that loses are orphans, never table data.
   */
  async extendChain<Result>(
    chain: ChainId,
    stage: (state: ChainState) => Promise<{ content?: EntryContent; result: Result }>,
  ): Promise<Result> {
    const { log, host } = this.ports;
    const key = chainKey(chain);
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const startedAtMs = host.nowMs();
      const head = await log.head(key);
      if (!head) await log.register({ ...chain, registeredAtMs: startedAtMs });
      const state = { log, chain, key, head, position: (head?.position ?? 0) + 1, entryId: randomId(host) };
      const { content, result } = await stage(state);
      if (!content) return result;
      const isTimely = host.nowMs() - startedAtMs < MAX_ATTEMPT_AGE_MS;
      if (isTimely && (await log.append(key, nextEntry(state, content, host.nowMs())))) return result;
      await backOff(host, attempt);
    }
    throw new Error(`Other writers took the next position of ${key} ${MAX_ATTEMPTS} times in a row.`);
  }

  async chainsOf(partition: TopicPartition) {
    const generation = generationOf(this.pipeline, partition.topic);
    const logged = generation === 1 ? [] : (this.#loggedChains ??= await this.ports.log.chains());
    return { ...chainsOf(logged, partition, generation), generation: String(generation) };
  }

  async #ingestPartition(delivered: KafkaRecord[], slicer: Slicer, options: IngestOptions): Promise<IngestReport> {
    const { host } = this.ports;
    const { topic, partition } = delivered[0]!;
    const { open, closed, generation } = options.generation
      ? { open: { generation: options.generation, topic, partition }, closed: [], generation: options.generation }
      : await this.chainsOf({ topic, partition });
    let delivery: Delivery = {
      records: inOffsetOrder(delivered),
      generation,
      closed,
      atMs: options.divertedAtMs ?? host.nowMs(),
      isDiverted: options.divertedAtMs !== undefined,
    };
    const { refusal } = options;
    const slice: TakeSlice = async (records, state) =>
      refusal ? refused(records, refusal) : slicer.next(records, state);
    // An entry holds one slice of the records of one epoch, so a batch may take several.
    for (let [total, tooOld] = [emptyIngestReport(), 0]; ;) {
      const progress = await this.extendChain(open, (state) => this.#stageNext(state, delivery, slice));
      const { report, left, cutAfter = left === 0 ? Infinity : -1, stop } = progress;
      if (stop) throw stop;
      total = addIngestReports(total, report);
      tooOld += progress.tooOld.filter(({ offset }) => offset < cutAfter).length;
      if (left === 0) return { ...total, tooOld, duplicates: delivered.length - total.read - tooOld };
      // Or each slice would read back all the earlier ones. The last record stays, to show where the rest belong.
      delivery = { ...delivery, records: delivery.records.filter(({ offset }) => offset >= cutAfter) };
    }
  }

  async #stageNext(
    state: ChainState,
    delivery: Delivery,
    slice: TakeSlice,
  ): Promise<{ content?: EntryContent; result: Progress }> {
    const nowMs = this.ports.host.nowMs();
    const found = await coverageOf(state, delivery, nowMs);
    const coverage = hasUpserts(this.pipeline) ? withoutUnordered(found, delivery) : found;
    const { epochs, fresh } = coverage;
    const [ofNewTopic] = [...coverage.doubts].find(([, doubts]) => needsRaise(doubts, epochs, delivery)) ?? [];
    const result = { report: emptyIngestReport(), left: 0, tooOld: coverage.tooOld };
    if (ofNewTopic || fresh.length === 0) {
      // The batches that follow may not show by themselves that the topic is another.
      const hasNews = state.head?.epochs.some((epoch, index) => epoch !== epochs[index]);
      const stop = ofNewTopic && topicRecreated(ofNewTopic, Number(declaredGeneration(epochs.at(-1)!)));
      return { content: hasNews ? epochsAlone(epochs) : undefined, result: { ...result, stop } };
    }
    const run = withFollowers(coverage, nextRun(coverage, delivery, state.position, nowMs));
    const { content, report } = await this.#stage(
      run,
      {
        ...state,
        chain: { ...state.chain, generation: run.epochs[run.epoch]!.generation },
        epoch: run.epoch,
        epochs: run.epochs,
      },
      slice,
    );
    const { records } = content;
    const cutAfter = records.length < run.records.length ? records.at(-1)!.offset : undefined;
    return {
      content: { ...content, isDiverted: delivery.isDiverted },
      result: { ...result, report, left: fresh.length - records.length, cutAfter },
    };
  }

  async #stage({ epochs, epoch, records: offered, hasDiverged }: Run, placement: Placement, slice: TakeSlice) {
    const batch = await slice(offered, placement);
    const records = offered.slice(0, batch.roots.length);
    const failed = batch.roots.filter((root) => root.failure ?? root.children).flatMap((root) => root.failures());
    const { writes, report } = await this.stager.write(batch, (item) => !item.hasFailed, failed, placement);
    const counts = countsOf(batch, new Set(failed.map((item) => item.root)));
    const { range: eventTime, untimed } = batch.eventTimes;
    const { topic, partition, generation } = placement.chain;
    const reused = hasDiverged ? [{ topic, partition, generation, fromOffset: records[0]!.offset }] : [];
    return {
      content: { epochs, epoch, records, counts, eventTime, details: { writes } },
      report: { ...report, ...counts, untimed, reused, gapOffsets: gapBefore(records, epochs[epoch]!), entries: 1 },
    };
  }
}

type TakeSlice = Slicer['next'];

/** What one entry did for a delivery. */
interface Progress {
  report: IngestReport;
  /** New records that need a further entry. */
  left: number;
  /** The last offset of the entry, if its slice left records of the same epoch. */
  cutAfter?: number;
  tooOld: readonly KafkaRecord[];
  stop?: StopError;
}

function gapBefore(records: readonly KafkaRecord[], { highWater }: Epoch): number {
  const from = highWater < 0 ? records[0]!.offset : highWater + 1;
  const above = records.length - 1 - records.findLastIndex(({ offset }) => offset < from);
  return above > 0 ? records.at(-1)!.offset - from + 1 - above : 0;
}

function topicRecreated({ topic, partition, offset }: KafkaRecord, generation: number): StopError {
  return new StopError(
    'topic-recreated',
    `Partition ${partition} of ${topic} no longer begins with the record that calve read there, so the topic was ` +
      `deleted and created again, or emptied. The log is too short to tell whether offset ${offset} is new. ` +
      `Set source.generation to { "${topic}": ${generation + 1} } in the pipeline, and deploy it. ` +
      "Nothing of this partition's batch was skipped or written.",
  );
}

function byPartition(records: readonly KafkaRecord[]): KafkaRecord[][] {
  const partitions = new Map<string, KafkaRecord[]>();
  let current: KafkaRecord[] = [];
  for (const record of records) {
    if (record.partition !== current[0]?.partition || record.topic !== current[0].topic) {
      const name = `${record.topic}/${record.partition}`;
      current = partitions.get(name) ?? [];
      partitions.set(name, current);
    }
    current.push(record);
  }
  return [...partitions.values()];
}

function inOffsetOrder(records: KafkaRecord[]): KafkaRecord[] {
  if (records.every((record, index) => index === 0 || record.offset > records[index - 1]!.offset)) return records;
  const sorted = records.toSorted((a, b) => a.offset - b.offset);
  return sorted.filter((record, index) => record.offset !== sorted[index - 1]?.offset);
}

function countsOf(batch: Slice, failedRoots: Set<Item>): Counts {
  const read = batch.roots.length;
  const tombstones = batch.tombstones.filter((item) => !failedRoots.has(item)).length;
  let kept = 0;
  for (const item of batch.values) if (item.isWritten && (failedRoots.size === 0 || !failedRoots.has(item))) kept++;
  const failed = failedRoots.size;
  return {
    read,
    written: kept,
    filtered: read - kept - failed - tombstones,
    failed,
    tombstones,
    late: batch.eventTimes.late,
  };
}
