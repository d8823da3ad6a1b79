import pMap from 'p-map';
import { StopError } from '../errors.ts';
import type { Item } from '../flow/item.ts';
import { backOff, randomId } from '../host.ts';
import type { ChainState } from '../log/chain-state.ts';
import { chainKey, type ChainId, type Counts } from '../log/entry.ts';
import { generationOf, type Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { addIngestReports, emptyIngestReport, type IngestReport } from '../stage/report.ts';
import { Stager, type Transformed } from '../stage/stager.ts';
import { coverageOf } from './coverage.ts';
import { nextEntry, type EntryContent } from './next-entry.ts';

const PARTITION_CONCURRENCY = 8;
const MAX_ATTEMPTS = 10;
const REOPEN_TABLES_MS = 60_000;
// Pruning frees positions and orphan removal takes unlogged files, each after a day at the soonest. No Lambda lives
// this long, but a laptop can sleep.
const MAX_ATTEMPT_AGE_MS = 60 * 60 * 1000;

/** Stages Kafka records exactly once. Keep one for a process: it caches table layouts and lookups. */
export class Ingester {
  readonly pipeline: Pipeline;
  readonly ports: Ports;
  readonly stager: Stager;
  #openTablesAtMs = -Infinity;

  constructor(pipeline: Pipeline, ports: Ports) {
    this.pipeline = pipeline;
    this.ports = ports;
    this.stager = new Stager(pipeline, ports);
  }

  /** If this throws, deliver the records again, cut in any way. */
  async ingest(records: readonly KafkaRecord[], options: { generation?: string } = {}): Promise<IngestReport> {
    if (this.ports.host.nowMs() >= this.#openTablesAtMs) {
      const opened = await this.stager.openDeclaredTables();
      this.#openTablesAtMs = opened ? Infinity : this.ports.host.nowMs() + REOPEN_TABLES_MS;
    }
    const failures: unknown[] = [];
    // One partition's failure lets the others finish, so that the retry has less to do.
    const reports = await pMap(
      byPartition(records),
      (partition) => this.#ingestPartition(partition, options.generation).catch((error) => void failures.push(error)),
      { concurrency: PARTITION_CONCURRENCY },
    );
    if (failures.length > 0) throw failures.find((error) => error instanceof StopError) ?? failures[0];
    return reports.reduce<IngestReport>((total, report) => addIngestReports(total, report!), emptyIngestReport());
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

  #ingestPartition(delivered: KafkaRecord[], givenGeneration: string | undefined): Promise<IngestReport> {
    const { topic, partition } = delivered[0]!;
    const generation = givenGeneration ?? String(generationOf(this.pipeline, topic));
    const records = inOffsetOrder(delivered);
    return this.extendChain({ generation, topic, partition }, async (state) => {
      const { uncovered, tooOld } = await coverageOf(state.log, state.chain, state.head, records);
      const skipped = { tooOld, duplicates: delivered.length - uncovered.length - tooOld };
      if (uncovered.length === 0) return { result: { ...emptyIngestReport(), ...skipped } };

      const batch = await this.stager.transform(uncovered, state);
      const failed = batch.roots.filter((root) => root.failure ?? root.children).flatMap((root) => root.failures());
      const staged = await this.stager.write(batch, (item) => !item.hasFailed, failed, state);
      const counts = countsOf(batch, new Set(failed.map((item) => item.root)));
      return {
        content: { records: uncovered, counts, eventTime: batch.eventTimes.range, details: { writes: staged.writes } },
        result: { ...staged.report, ...counts, ...skipped, untimed: batch.eventTimes.untimed, entries: 1 },
      };
    });
  }
}

export function byPartition(records: readonly KafkaRecord[]): KafkaRecord[][] {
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

function countsOf(batch: Transformed, failedRoots: Set<Item>): Counts {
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
