import { maintainPipeline } from '../../maintain/maintain.ts';
import type { MaintainReport, Remark, TableMaintainReport } from '../../maintain/report.ts';
import type { Context, ExitCode } from '../context.ts';
import { counted } from '../format/terminal.ts';
import { withPipeline } from '../session.ts';

export function maintain(
  context: Context,
  file: string,
  { dryRun = false, full = false }: { dryRun?: boolean; full?: boolean },
): Promise<ExitCode> {
  return withPipeline(context, file, async ({ pipeline, ports }) => {
    const report = await maintainPipeline(pipeline, ports, { deadlineMs: Infinity, dryRun, full, sweep: true });
    await context.result({ dryRun, ...report }, () => describe(report, dryRun));
    for (const remark of report.skipped) context.note(`skipped: ${describeRemark(remark)}`);
    for (const remark of report.failures) context.note(`error: ${describeRemark(remark)}`);
    if (report.isUnfinished) context.note('There was more than one run takes on. Run this again.');
    return report.failures.length > 0 ? 1 : 0;
  });
}

const describeRemark = ({ table = 'the log', chore, message }: Remark) => `${table} (${chore}): ${message}`;

const ifAny = (amount: number, verb: string, noun: string, plural?: string) =>
  amount > 0 ? [`${verb} ${counted(amount, noun, plural)}`] : [];

function describeTable(table: TableMaintainReport, dryRun: boolean): string[] {
  const into = dryRun ? '' : ` into ${counted(table.filesWritten, 'file')}`;
  return [
    ...ifAny(table.filesCompacted, 'compacted', 'data file').map((text) => text + into),
    ...ifAny(table.deleteFilesRemoved, 'removed', 'delete file'),
    ...ifAny(table.manifestsMerged, 'merged', 'manifest'),
    ...ifAny(table.snapshotsExpired, 'expired', 'snapshot'),
    ...ifAny(table.expiredFilesDeleted, 'deleted', 'expired file'),
    ...ifAny(table.schemasRemoved, 'removed', 'unused schema'),
    ...ifAny(table.metadataFilesDeleted, 'deleted', 'old metadata file'),
    ...ifAny(table.orphansDeleted, 'deleted', 'orphan'),
    ...ifAny(table.receiptsDeleted, 'deleted', 'receipt'),
  ];
}

function describe(report: MaintainReport, dryRun: boolean): string[] {
  const line = (subject: string, done: string[]) => `${subject}: ${done.join(', ') || 'nothing to do'}`;
  return [
    ...(dryRun ? ['Dry run: nothing was changed. A real run would have done this.'] : []),
    ...report.tables.map((table) =>
      line(table.table + (table.isGuest ? " (calve's own files only)" : ''), describeTable(table, dryRun)),
    ),
    line('log', [
      ...ifAny(report.logEntriesPruned, 'pruned', 'entry', 'entries'),
      ...ifAny(report.logObjectsDeleted, 'deleted', 'stray object'),
    ]),
  ];
}
