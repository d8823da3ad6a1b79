// Takes batches of records into as few entries and files as memory allows. It keeps none of the records, so the files of
// many batches can be large.
import pMap from 'p-map';
import { partitionKey, type TopicPartition } from '../log/partitions.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { Budget } from '../stage/budget.ts';
import { PartitionLimit } from '../stage/partition-limit.ts';
import type { IngestReport } from '../stage/report.ts';
import type { Stager } from '../stage/stager.ts';
import { PartitionIntake, type PartitionTerms } from './partition-intake.ts';
import { Staging } from './staging.ts';

const PARTITION_CONCURRENCY = 16;
/** Of the memory for a slice: what files may take before they are uploaded, and when they are large enough to be. */
const [MOST_SHARE, ENOUGH_SHARE] = [1 / 2, 1 / 4];

export interface PartitionOutcome extends TopicPartition {
  /** Of the entries that were put, which some may have been even if it failed. It has no `duplicates`. */
  report: IngestReport;
  /** Records that it was given. */
  delivered: number;
  failure?: { error: unknown };
  /** Another writer took a position. Its records must be given to a new intake, from the first. */
  hasLostRace: boolean;
}

export class Intake {
  readonly #stager: Stager;
  readonly #ports: Ports;
  readonly #termsOf: (partition: TopicPartition) => Promise<PartitionTerms>;
  readonly #partitions = new Map<string, TopicPartition & { intake: PartitionIntake; delivered: number }>();
  #staging: Staging | undefined;
  #hasPut = false;

  constructor(stager: Stager, ports: Ports, termsOf: (partition: TopicPartition) => Promise<PartitionTerms>) {
    this.#stager = stager;
    this.#ports = ports;
    this.#termsOf = termsOf;
  }

  /** Whether waiting for more records would gain nothing, or has met with a failure. */
  get isRipe(): boolean {
    if (this.#hasPut || [...this.#partitions.values()].some(({ intake }) => intake.failure)) return true;
    return (this.#staging?.files.heldBytes ?? 0) >= this.#stager.sliceBytes * ENOUGH_SHARE;
  }

  /** One partition's failure lets the others go on. Nothing need be in the log before `close`. */
  async add(records: readonly KafkaRecord[]): Promise<void> {
    const partitionLimit = new PartitionLimit();
    let waiting: PartitionIntake[] = [];
    for (const [key, ofPartition] of byPartition(records)) {
      const { topic, partition } = ofPartition[0]!;
      if (!this.#partitions.has(key)) {
        const intake = new PartitionIntake(this.#stager, this.#ports, await this.#termsOf({ topic, partition }));
        this.#partitions.set(key, { topic, partition, intake, delivered: 0 });
      }
      const known = this.#partitions.get(key)!;
      known.delivered += ofPartition.length;
      known.intake.deliver(inOffsetOrder(ofPartition), this.#stager.slicer(partitionLimit));
      waiting.push(known.intake);
    }
    for (let isFirst = true; (waiting = waiting.filter(({ isWaiting }) => isWaiting)).length > 0; isFirst = false) {
      if (!isFirst) await this.#put();
      await this.#advance(waiting.filter(({ isWaiting }) => isWaiting));
    }
  }

  async close(): Promise<PartitionOutcome[]> {
    await this.#put();
    return [...this.#partitions.values()].map(({ intake: { report, failure, hasLostRace }, ...partition }) => ({
      ...partition,
      report,
      failure,
      hasLostRace,
    }));
  }

  async #advance(partitions: PartitionIntake[]): Promise<void> {
    const { sliceBytes } = this.#stager;
    const staging = (this.#staging ??= new Staging(this.#ports, this.#stager));
    const budget = new Budget(sliceBytes, Math.min(partitions.length, PARTITION_CONCURRENCY));
    const isOpen = () => staging.files.heldBytes < sliceBytes * MOST_SHARE;
    const advance = (partition: PartitionIntake) =>
      budget.spend(async (allowance) => {
        if (partitions.length === 1) await allowance.enlarge();
        if (isOpen()) await partition.advance({ staging, allowance, isOpen });
      });
    await pMap(
      partitions,
      (partition) => advance(partition).catch((error: unknown) => void (partition.failure = { error })),
      { concurrency: PARTITION_CONCURRENCY },
    );
  }

  async #put(): Promise<void> {
    const staging = this.#staging;
    this.#staging = undefined;
    const outcomes = await staging?.close();
    this.#hasPut = true;
    for (const { intake } of this.#partitions.values()) intake.settle(outcomes?.get(intake.key));
  }
}

function byPartition(records: readonly KafkaRecord[]): Map<string, KafkaRecord[]> {
  const partitions = new Map<string, KafkaRecord[]>();
  let current: KafkaRecord[] = [];
  for (const record of records) {
    if (record.partition !== current[0]?.partition || record.topic !== current[0].topic) {
      current = partitions.get(partitionKey(record)) ?? [];
      partitions.set(partitionKey(record), current);
    }
    current.push(record);
  }
  return partitions;
}

function inOffsetOrder(records: KafkaRecord[]): KafkaRecord[] {
  if (records.every((record, index) => index === 0 || record.offset > records[index - 1]!.offset)) return records;
  const sorted = records.toSorted((a, b) => a.offset - b.offset);
  return sorted.filter((record, index) => record.offset !== sorted[index - 1]?.offset);
}
