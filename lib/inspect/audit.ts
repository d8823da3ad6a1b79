// Reconciles the log with the tables. It only reads, and may run beside ingest, commit and maintenance.
import pMap from 'p-map';
import { oldestPendingMs } from '../commit/lanes.ts';
import { viewOf, type LogView } from '../commit/log-view.ts';
import { messageOf, StopError } from '../errors.ts';
import type { BrokerCheck } from '../ingest/survey.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Ports } from '../ports.ts';
import { waitingBatches, type Diverted } from '../source/diverted.ts';
import { auditChain, type ChainAudit } from './audit-chain.ts';
import { TableAuditor, type TableAudit } from './audit-table.ts';
import { auditTopics, type PartitionAudit } from './audit-topics.ts';
import { branchFor, openBranch, type Branch } from './branch.ts';
import { Findings, type Discrepancy } from './findings.ts';
import { loadTargets, TABLES_AT_ONCE, targetName } from './targets.ts';

const CHAINS_AT_ONCE = 4;
/** On top of the commit interval. */
const STUCK_AFTER_MS = 15 * 60_000;

export interface AuditReport {
  /** Empty if the audit is clean. */
  discrepancies: Discrepancy[];
  /** Further ones, past a thousand of a kind. */
  unlisted: number;
  /** What expired history leaves open. These are not failures. */
  unverified: Findings['unverified'];
  chains: ChainAudit[];
  /** Those that could be read and have not stopped. */
  tables: TableAudit[];
  diverted?: Diverted;
  /** If Kafka was asked. */
  partitions?: PartitionAudit[];
}

export async function auditPipeline(pipeline: Pipeline, ports: Ports, kafka?: BrokerCheck): Promise<AuditReport> {
  const findings = new Findings();
  // As of the start, since what was waiting then may be committed while a long audit runs.
  const stuckBeforeMs = ports.host.nowMs() - STUCK_AFTER_MS - pipeline.commitEverySeconds * 1000;
  const branches = await openBranches(pipeline, ports, findings);
  const auditors = new Map(
    branches.map((branch) => [branch, new TableAuditor(pipeline.name, ports, branch, findings)]),
  );

  // After the tables, so that it has every entry that their cursors name.
  const view = await viewOf({ ...ports, pipeline });
  const chains = await pMap(
    view.heads,
    (head) =>
      auditChain(ports.log, head, findings, async (entry, { writes }) => {
        for (const write of writes) {
          const branch = branchFor(branches, head.key, entry, write);
          if (branch) await auditors.get(branch)!.checkWrite(head.key, entry, write);
        }
      }),
    { concurrency: CHAINS_AT_ONCE },
  );

  const pruned = new Map<number, number>();
  view.heads.forEach(({ chain: { partition } }, index) => {
    pruned.set(partition, Math.max(pruned.get(partition) ?? 0, chains[index]!.prunedThrough));
  });
  const tables = await pMap(auditors.values(), (auditor) => auditor.finish((partition) => pruned.get(partition) ?? 0), {
    concurrency: TABLES_AT_ONCE,
  });
  for (const branch of branches) await checkBacklog(view, branch, stuckBeforeMs, findings);

  const diverted = await waitingBatches(ports);
  if (diverted?.oldest && diverted.oldest.divertedAtMs < stuckBeforeMs) {
    const since = new Date(diverted.oldest.divertedAtMs).toISOString();
    const message = `This diverted batch has waited since ${since}, the longest of ${diverted.batches}. Run "calve replay".`;
    findings.add('stuck', diverted.oldest.location, message);
  }
  const partitions = kafka?.brokers && (await auditTopics(pipeline, ports, kafka, findings));
  const { listed, unlisted, unverified } = findings;
  return { discrepancies: listed, unlisted, unverified, chains, tables, diverted, partitions };
}

async function openBranches(pipeline: Pipeline, ports: Ports, findings: Findings): Promise<Branch[]> {
  const view = await viewOf({ ...ports, pipeline });
  const opened = await pMap(
    await loadTargets(pipeline, ports),
    async ({ target, table, failure }) => {
      if (failure) return findings.add(failure.stop ? 'stopped' : 'unreadable', targetName(target), failure.message);
      try {
        return table && (await openBranch(ports.catalog, table, view, target.branch));
      } catch (error) {
        return findings.add(
          error instanceof StopError ? 'stopped' : 'unreadable',
          targetName(target),
          messageOf(error),
        );
      }
    },
    { concurrency: TABLES_AT_ONCE },
  );
  return opened.filter((branch) => branch !== undefined);
}

async function checkBacklog(
  view: LogView,
  { target, table, cursor }: Branch,
  stuckBeforeMs: number,
  findings: Findings,
) {
  const oldestMs = await oldestPendingMs(view, { target, tableUuid: table.metadata['table-uuid'], cursor });
  if (oldestMs === undefined || oldestMs >= stuckBeforeMs) return;
  findings.add('stuck', targetName(target), `Rows have waited for a commit since ${new Date(oldestMs).toISOString()}.`);
}
