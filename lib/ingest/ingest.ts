import { StopError } from '../errors.ts';
import { backOff } from '../host.ts';
import type { ChainState } from '../log/chain-state.ts';
import { chainKey, type ChainId } from '../log/entry.ts';
import { chainsOf, partitionKey, type TopicPartition } from '../log/partitions.ts';
import { generationOf, type Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { addIngestReports, emptyIngestReport, type IngestReport } from '../stage/report.ts';
import { Stager } from '../stage/stager.ts';
import { Intake, type PartitionOutcome } from './intake.ts';
import type { PartitionTerms } from './partition-intake.ts';
import { Staging } from './staging.ts';

const MAX_ATTEMPTS = 10;
const REOPEN_TABLES_MS = 60_000;

export interface IngestOptions extends Pick<PartitionTerms, 'divertedAtMs' | 'refusal'> {
  /** A file's. Kafka's records have the one that the pipeline names. */
  generation?: string;
}

const outrun = (chain: string) =>
  new Error(`Other writers took the next position of ${chain} ${MAX_ATTEMPTS} times in a row.`);

/** For a partition that neither failed nor lost a race. All else that it was given had landed before. */
export function withDuplicates({ report, delivered }: Pick<PartitionOutcome, 'report' | 'delivered'>): IngestReport {
  return { ...report, duplicates: delivered - report.read - report.tooOld };
}

/** Stages Kafka records exactly once. Keep one for a process: it caches table layouts and lookups. */
export class Ingester {
  readonly pipeline: Pipeline;
  readonly ports: Ports;
  readonly stager: Stager;
  #openTablesAtMs = -Infinity;
  /** Only format 1 made further chains for a partition, so one look will do. */
  #loggedChains: ChainId[] | undefined;

  /** `sliceBytes` is the memory that records may take on their way to columns. */
  constructor(pipeline: Pipeline, ports: Ports, { sliceBytes }: { sliceBytes?: number } = {}) {
    this.pipeline = pipeline;
    this.ports = ports;
    this.stager = new Stager(pipeline, ports, sliceBytes);
  }

  /** If this throws, deliver the records again, cut in any way. */
  async ingest(records: readonly KafkaRecord[], options: IngestOptions = {}): Promise<IngestReport> {
    let total = emptyIngestReport();
    const failures: unknown[] = [];
    for (let attempt = 1, left = records; ; attempt++) {
      const intake = await this.intake(options);
      await intake.add(left);
      const outcomes = await intake.close();
      // The next attempt meets the records that are too old again.
      for (const { report, hasLostRace } of outcomes) {
        total = addIngestReports(total, hasLostRace ? { ...report, tooOld: 0 } : report);
      }
      failures.push(...outcomes.flatMap(({ failure }) => (failure ? [failure.error] : [])));
      const lost = new Set(outcomes.filter(({ hasLostRace, failure }) => hasLostRace && !failure).map(partitionKey));
      if (lost.size > 0 && attempt === MAX_ATTEMPTS) failures.push(outrun([...lost][0]!));
      if (lost.size === 0 || attempt === MAX_ATTEMPTS) break;
      left = left.filter((record) => lost.has(partitionKey(record)));
      await backOff(this.ports.host, attempt);
    }
    if (failures.length > 0) throw failures.find((error) => error instanceof StopError) ?? failures[0];
    return withDuplicates({ report: total, delivered: records.length });
  }

  /** For a caller that has batch after batch, and can read them again. */
  async intake({ generation, divertedAtMs, refusal }: IngestOptions = {}): Promise<Intake> {
    if (this.ports.host.nowMs() >= this.#openTablesAtMs) {
      const opened = await this.stager.openDeclaredTables();
      this.#openTablesAtMs = opened ? Infinity : this.ports.host.nowMs() + REOPEN_TABLES_MS;
    }
    return new Intake(this.stager, this.ports, async (partition) => ({
      ...(generation ? { open: { generation, ...partition }, closed: [], generation } : await this.chainsOf(partition)),
      divertedAtMs,
      refusal,
    }));
  }

  /** Lets `stage` work out a chain's next entry, if any, until one is put. Its result comes with that entry's report. */
  async extendChain<Result>(chain: ChainId, stage: (state: ChainState, staging: Staging) => Promise<Result> | Result) {
    for (let attempt = 1; attempt <= MAX_ATTEMPTS; attempt++) {
      const staging = new Staging(this.ports, this.stager);
      const result = await stage(await staging.stateOf(chain), staging);
      const [{ report, failure } = { report: emptyIngestReport() }] = (await staging.close()).values();
      if (failure) throw failure.error;
      if (report) return { result, report };
      await backOff(this.ports.host, attempt);
    }
    throw outrun(chainKey(chain));
  }

  async chainsOf(partition: TopicPartition) {
    const generation = generationOf(this.pipeline, partition.topic);
    const logged = generation === 1 ? [] : (this.#loggedChains ??= await this.ports.log.chains());
    return { ...chainsOf(logged, partition, generation), generation: String(generation) };
  }
}
