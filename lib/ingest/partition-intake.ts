// One partition's way into the log: finds which of its records are new, and adds them to the entry that is being made.
import { StopError } from '../errors.ts';
import { eventTimesOf } from '../flow/event-time.ts';
import type { Item } from '../flow/item.ts';
import type { ChainState } from '../log/chain-state.ts';
import { chainKey, type ChainId, type Counts } from '../log/entry.ts';
import { declaredGeneration } from '../log/epoch.ts';
import { hasUpserts } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import type { Allowance } from '../stage/budget.ts';
import { addIngestReports, emptyIngestReport } from '../stage/report.ts';
import type { Slice, Slicer } from '../stage/slicer.ts';
import { refused, type Stager } from '../stage/stager.ts';
import { coverageOf, needsRaise, type Delivery } from './coverage.ts';
import { Draft } from './draft.ts';
import { nextRun, withFollowers, withoutUnordered } from './placement.ts';
import type { Outcome, Staging } from './staging.ts';

export interface PartitionTerms extends Pick<Delivery, 'generation' | 'closed'> {
  open: ChainId;
  /** For a batch that Lambda gave up on, when that was. */
  divertedAtMs?: number;
  /** Makes each new record an error row with this message, and runs no decoder or step on it. */
  refusal?: string;
}

/** What a turn of the partition has to work with. */
export interface Turn {
  staging: Staging;
  allowance: Allowance;
  isOpen: () => boolean;
}

/** The records of the delivery that one entry can take. */
interface Plan {
  draft: Draft;
  records: readonly KafkaRecord[];
  /** The delivery's new records, in all epochs, and those that may be in pruned entries. */
  freshCount: number;
  tooOld: readonly KafkaRecord[];
  hasDiverged?: boolean;
}

export class PartitionIntake {
  readonly key: string;
  /** Of its entries that have been put. */
  report = emptyIngestReport();
  /** After either, it takes no more records. */
  failure: { error: unknown } | undefined;
  hasLostRace = false;
  readonly #stager: Stager;
  readonly #ports: Ports;
  readonly #terms: PartitionTerms;
  #delivery: Delivery | undefined;
  #slicer: Slicer | undefined;
  #draft: Draft | undefined;
  /** Whether any records above the draft's would be new, and of its epoch. */
  #isDraftAtEnd = false;
  /** They count once the draft has been put. */
  #tooOld = 0;

  constructor(stager: Stager, ports: Ports, terms: PartitionTerms) {
    this.key = chainKey(terms.open);
    this.#stager = stager;
    this.#ports = ports;
    this.#terms = terms;
  }

  get isWaiting(): boolean {
    return this.#delivery !== undefined && !this.failure && !this.hasLostRace;
  }

  /** In the order of their offsets. */
  deliver(records: readonly KafkaRecord[], slicer: Slicer): void {
    const { generation, closed, divertedAtMs } = this.#terms;
    const atMs = divertedAtMs ?? this.#ports.host.nowMs();
    this.#delivery = { records, generation, closed, atMs, isDiverted: divertedAtMs !== undefined };
    this.#slicer = slicer;
  }

  /** Adds what this staging can take. An entry holds records of one epoch, so a delivery may need several. */
  async advance(turn: Turn): Promise<void> {
    const plan = this.#draft ? this.#planToExtend(this.#draft) : await this.#planNew(turn.staging);
    if (!plan) return;
    const { draft, records, freshCount, tooOld } = plan;
    let count = 0;
    while (count < records.length && (count === 0 || this.#canGoOn(turn))) {
      const added = await this.#addSlice(records.slice(count), plan, turn);
      if (added === 0) break;
      count += added;
    }
    if (count === 0) return;
    const cutAfter = count === freshCount ? Infinity : count < records.length ? draft.lastOffset : -1;
    this.#tooOld += tooOld.filter(({ offset }) => offset < cutAfter).length;
    // Or each entry would read back all the earlier ones. The last record stays, to show where the rest belong.
    const delivery = this.#delivery!;
    if (cutAfter === Infinity) this.#delivery = this.#slicer = undefined;
    else this.#delivery = { ...delivery, records: delivery.records.filter(({ offset }) => offset >= cutAfter) };
  }

  /** Once the staging has been closed. The outcome is missing if the partition had no draft in it. */
  settle(outcome: Outcome | undefined): void {
    const report = outcome ? outcome.report : emptyIngestReport();
    if (report) this.report = addIngestReports(this.report, { ...report, tooOld: this.#tooOld });
    else if (outcome!.failure) this.failure = outcome!.failure;
    else {
      // What stopped it may not hold after the rival's entry.
      [this.hasLostRace, this.failure] = [true, this.failure?.error instanceof StopError ? undefined : this.failure];
    }
    [this.#draft, this.#tooOld] = [undefined, 0];
  }

  /** Within an entry each key has one change, and only a whole slice is looked through for that. */
  #canGoOn({ isOpen }: Turn): boolean {
    return isOpen() && !hasUpserts(this.#stager.pipeline);
  }

  #planToExtend(draft: Draft): Plan | undefined {
    const { records } = this.#delivery!;
    if (!this.#isDraftAtEnd || records[0]!.offset <= draft.lastOffset) return undefined;
    return { draft, records, freshCount: records.length, tooOld: [] };
  }

  async #planNew(staging: Staging): Promise<Plan | undefined> {
    const delivery = this.#delivery!;
    const state = await staging.stateOf(this.#terms.open);
    const nowMs = this.#ports.host.nowMs();
    const isUpserted = hasUpserts(this.#stager.pipeline);
    const found = await coverageOf(state, delivery, nowMs);
    const coverage = isUpserted ? withoutUnordered(found, delivery) : found;
    const { epochs, fresh, tooOld } = coverage;
    const [ofNewTopic] =
      [...coverage.doubts].find(([{ offset }, doubts]) => needsRaise(offset, doubts, epochs, delivery)) ?? [];
    this.#isDraftAtEnd = false;
    if (ofNewTopic || fresh.length === 0) {
      // The batches that follow may not show by themselves that the topic is another.
      const hasNews = state.head?.epochs.some((epoch, index) => epoch !== epochs[index]);
      if (hasNews) staging.add((this.#draft = new Draft({ ...state, epochs, epoch: epochs.length - 1 })));
      if (ofNewTopic) throw topicRecreated(ofNewTopic, Number(declaredGeneration(epochs.at(-1)!)));
      this.#tooOld += tooOld.length;
      this.#delivery = this.#slicer = undefined;
      return undefined;
    }

    const run = withFollowers(coverage, nextRun(coverage, delivery, state.position, nowMs));
    const isPlainly = coverage.matches.length === 0 && delivery.closed.length === 0 && !delivery.isDiverted;
    this.#isDraftAtEnd = isPlainly && !isUpserted && run.epoch === run.epochs.length - 1;
    const draft = new Draft(placed(state, run), delivery);
    return { draft, records: run.records, freshCount: fresh.length, tooOld, hasDiverged: run.hasDiverged };
  }

  /** Gives how many of the records it added. */
  async #addSlice(offered: readonly KafkaRecord[], { draft, hasDiverged }: Plan, turn: Turn): Promise<number> {
    const { state } = draft;
    const { staging, allowance, isOpen } = turn;
    const { refusal } = this.#terms;
    const accepts = staging.files.accepts.bind(staging.files, state);
    const room = { position: state.position, allowance, isOpen, accepts };
    const slice = refusal ? refused(offered, refusal) : await this.#slicer!.next(offered, room);
    if (!slice) return 0;

    const records = offered.slice(0, slice.roots.length);
    const failed = slice.roots.filter((root) => root.failure ?? root.children).flatMap((root) => root.failures());
    const { routes, report } = await this.#stager.prepare(slice, (item) => !item.hasFailed, failed, state);
    // The error table's layout has changed, which shows only now. The records go through the steps again.
    if (!routes.every(({ route }) => accepts(route))) return 0;
    const nowMs = this.#ports.host.nowMs();
    const { range, late, untimed } = eventTimesOf(
      this.#stager.pipeline,
      slice.values,
      draft.greatestEventTimeMs,
      nowMs,
    );
    const counts = countsOf(slice, new Set(failed.map((item) => item.root)), late);
    const { topic, partition, generation } = state.chain;
    const isFirst = draft.lastOffset < 0;
    const reused = hasDiverged && isFirst ? [{ topic, partition, generation, fromOffset: records[0]!.offset }] : [];
    const gapOffsets = gapBefore(records, Math.max(draft.lastOffset, state.epochs[state.epoch]!.highWater));
    staging.add((this.#draft = draft), { routes, report: { ...report, ...counts, untimed, reused, gapOffsets } });
    draft.cover(records, counts, range);
    return records.length;
  }
}

function placed(state: ChainState, { epochs, epoch }: Pick<Draft['state'], 'epochs' | 'epoch'>): Draft['state'] {
  return { ...state, chain: { ...state.chain, generation: epochs[epoch]!.generation }, epochs, epoch };
}

function gapBefore(records: readonly KafkaRecord[], highWater: number): number {
  const from = highWater < 0 ? records[0]!.offset : highWater + 1;
  const above = records[0]!.offset >= from ? records.length : records.filter(({ offset }) => offset >= from).length;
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

function countsOf(slice: Slice, failedRoots: Set<Item>, late: number): Counts {
  const read = slice.roots.length;
  const tombstones = slice.tombstones.filter((item) => !failedRoots.has(item)).length;
  let written = 0;
  for (const item of slice.values) if (item.isWritten && (failedRoots.size === 0 || !failedRoots.has(item))) written++;
  const failed = failedRoots.size;
  return { read, written, filtered: read - written - failed - tombstones, failed, tombstones, late };
}
