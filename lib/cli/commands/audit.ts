import type { ChainAudit } from '../../inspect/audit-chain.ts';
import type { TableAudit } from '../../inspect/audit-table.ts';
import type { PartitionAudit } from '../../inspect/audit-topics.ts';
import { auditPipeline, type AuditReport } from '../../inspect/audit.ts';
import { targetName } from '../../inspect/targets.ts';
import { rangesText } from '../../log/ranges.ts';
import { type BrokerOptions, withKafka } from '../brokers.ts';
import type { Context, ExitCode } from '../context.ts';
import { shortHashes } from '../format/quantities.ts';
import { count, counted } from '../format/terminal.ts';

export function audit(context: Context, file: string, options: BrokerOptions): Promise<ExitCode> {
  return withKafka(context, file, options, async ({ pipeline, ports }, kafka) => {
    const report = await auditPipeline(pipeline, ports, kafka);
    await context.result(report, () => describe(report));
    return report.discrepancies.length > 0 ? 1 : 0;
  });
}

function describe(report: AuditReport): string[] {
  const { chains, tables, partitions, diverted, unverified, discrepancies, unlisted } = report;
  const sumOf = (amountOf: (chain: ChainAudit) => number) => chains.reduce((sum, chain) => sum + amountOf(chain), 0);
  const entries = counted(
    sumOf(({ entries }) => entries),
    'entry',
    'entries',
  );
  const records = counted(
    sumOf(({ totals }) => totals.read),
    'record',
  );
  const pruned = sumOf(({ prunedThrough }) => prunedThrough);
  const found = discrepancies.length + unlisted;
  const caveat = unverified.length > 0 ? ', but some files could not be traced' : '';
  return [
    `log: ${entries} in ${counted(chains.length, 'chain')}, ${records} read`,
    ...(pruned > 0 ? [`log: ${counted(pruned, 'older entry', 'older entries')} pruned, and not checked`] : []),
    ...tables.map(describeTable),
    // Kafka has said which of those offsets were records.
    ...(partitions?.map(describePartition) ??
      chains.filter(({ uncovered }) => uncovered.ranges > 0).map(describeUncovered)),
    ...(diverted?.batches ? [`diverted: ${counted(diverted.batches, 'batch', 'batches')} waiting for replay`] : []),
    ...unverified.map(({ subject, message }) => `unverified: ${subject}: ${message}`),
    ...discrepancies.map(({ kind, subject, message }) => `${kind}: ${subject}: ${message}`),
    ...(unlisted > 0 ? [`… and ${count(unlisted)} more of these kinds`] : []),
    found > 0 ? `${counted(found, 'discrepancy', 'discrepancies')}.` : `No discrepancies${caveat}.`,
  ];
}

function describeTable({ stagedFiles, liveFiles, ...target }: TableAudit): string {
  const total = Object.values(stagedFiles).reduce((sum, files) => sum + files, 0);
  const states = Object.entries(stagedFiles).map(([state, files]) => `${count(files)} ${state}`);
  const byState = states.length > 0 ? ` (${states.sort().join(', ')})` : '';
  return `${targetName(target)}: ${counted(total, 'staged file')}${byState}, ${counted(liveFiles, 'object')} checked`;
}

function describeUncovered({ chain, uncovered: { offsets, ranges, largest } }: ChainAudit): string {
  const which = ranges > largest.length ? ` in ${count(ranges)} ranges, the largest` : '';
  return `uncovered: ${shortHashes(chain)}: ${counted(offsets, 'offset')}${which}: ${rangesText(largest)}`;
}

function describePartition({
  topic,
  partition,
  landed,
  landedByTime,
  missing,
  tooOld,
  earlier,
}: PartitionAudit): string {
  const parts = [
    `${counted(landed, 'record')} in the log`,
    landedByTime > 0 && `${count(landedByTime)} of them known by timestamp alone`,
    missing > 0 && `${count(missing)} missing`,
    tooOld > 0 && `${count(tooOld)} older than the log and not checked`,
    earlier > 0 && `${count(earlier)} from before the pipeline began`,
  ];
  return `kafka: ${topic}/${partition}: ${parts.filter(Boolean).join(', ')}`;
}
