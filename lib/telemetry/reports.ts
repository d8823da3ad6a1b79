import type { CommitReport } from '../commit/report.ts';
import type { ReplayReport } from '../ingest/replay-report.ts';
import type { MaintainReport } from '../maintain/report.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { lagOf, type Located } from '../source/group.ts';
import type { IngestReport } from '../stage/report.ts';
import type { Telemetry } from './telemetry.ts';

const MAX_LINES_OF_A_KIND = 10;

/** Each partition counts by its newest record, so that one producer with a slow clock does not pass for a delay. */
export function recordDelivery(telemetry: Telemetry, records: readonly KafkaRecord[], nowMs: number): void {
  // A batch has one topic, so the number tells partitions apart.
  const newestMs = new Map<number, number>();
  for (const { partition, timestampMs } of records) {
    if (timestampMs > (newestMs.get(partition) ?? 0)) newestMs.set(partition, timestampMs);
  }
  if (newestMs.size === 0) return;
  telemetry.emit({ RecordAge: Math.round((nowMs - Math.min(nowMs, ...newestMs.values())) / 1000) });
}

export function recordLag(telemetry: Telemetry, positions: readonly Located[]): void {
  const losses = positions.filter(({ expired }) => expired > 0);
  for (const { topic, partition, next, expired } of losses.slice(0, MAX_LINES_OF_A_KIND)) {
    telemetry.logger.error('Offsets expired', { topic, partition, fromOffset: next - expired, untilOffset: next });
  }
  telemetry.emit({
    OffsetLag: lagOf(positions),
    ...(losses.length > 0 && { OffsetsExpired: sum(losses.map(({ expired }) => expired)) }),
  });
}

export function recordIngest(telemetry: Telemetry, report: IngestReport): void {
  // The names of unknown fields, and of computed tables, come from the records.
  const { unknownFields, rows, reused, ...counts } = report;
  const unknownFieldValues = sum(Object.values(unknownFields).flatMap((fields) => Object.values(fields)));
  const stagedRows = sum(Object.values(rows));
  telemetry.emit({
    RecordsRead: report.read,
    RecordsFiltered: report.filtered,
    RecordsRedelivered: report.duplicates,
    RecordsSkipped: report.tooOld,
    OffsetsReused: reused.length,
    OffsetGaps: report.gapOffsets,
    RowsStaged: stagedRows,
    ErrorRows: report.errorRows,
    UnknownFieldValues: unknownFieldValues,
    ...(report.read > 0 && { ErrorRowPercent: (100 * report.errorRows) / report.read }),
  });
  for (const partition of reused) telemetry.logger.warn('Offsets reused', { ...partition });
  const level = report.tooOld > 0 || report.staleLayouts > 0 ? 'warn' : 'info';
  telemetry.logger[level]('Staged', { ...counts, stagedRows, unknownFieldValues });
}

export function recordCommit(telemetry: Telemetry, { tables }: CommitReport, nowMs: number): void {
  for (const { failure, ...table } of tables) {
    if (failure) {
      telemetry.logger.error('Commit failed', { ...table, error: { message: failure.message }, stop: failure.stop });
    } else if (table.snapshots > 0 || table.skippedRows > 0) {
      telemetry.logger[table.skippedRows > 0 ? 'warn' : 'info']('Committed', table);
    }
  }
  const oldestMs = tables.reduce((oldest, table) => Math.min(oldest, table.oldestPendingMs ?? nowMs), nowMs);
  telemetry.emit({
    RowsCommitted: sum(tables.map(({ rows }) => rows)),
    CommitFailures: tables.filter(({ failure }) => failure).length,
    Stops: tables.filter(({ failure }) => failure?.stop).length,
    OldestUncommittedAge: Math.round((nowMs - oldestMs) / 1000),
  });
}

/** `allowedMs` is what a table can take without falling behind. */
export function recordUpsertLoad(telemetry: Telemetry, { tables }: CommitReport, allowedMs: number): void {
  const busiestMs = tables.reduce((most, { upsertMs = 0 }) => Math.max(most, upsertMs), 0);
  if (busiestMs > 0) telemetry.emit({ UpsertCommitLoad: Math.round((100 * busiestMs) / allowedMs) });
}

export function recordReplay(telemetry: Telemetry, { replayed, refused, isolated, ingest }: ReplayReport): void {
  for (const { source, reason } of refused.slice(0, MAX_LINES_OF_A_KIND)) {
    telemetry.logger.error('Replay refused', { source, error: { message: reason } });
  }
  telemetry.emit({ DivertedBatchesReplayed: replayed, RecordsIsolated: isolated });
  if (isolated > 0) telemetry.logger.warn('Records that kept failing alone became error rows', { isolated });
  if (replayed > 0 || ingest.read > 0) recordIngest(telemetry, ingest);
}

export function recordMaintenance(telemetry: Telemetry, report: MaintainReport): void {
  const { tables, failures, skipped, ...totals } = report;
  for (const { message, ...where } of failures) {
    telemetry.logger.error('Maintenance failed', { ...where, error: { message } });
  }
  for (const { message, ...where } of skipped) telemetry.logger.info('Maintenance skipped', { ...where, why: message });
  for (const table of tables) telemetry.logger.info('Maintained', { ...table });
  telemetry.logger[report.isUnfinished ? 'warn' : 'info']('Maintenance ended', totals);
  telemetry.emit({
    MaintenanceUnfinished: failures.length + Number(report.isUnfinished),
    ...(report.retiringShare && { UpsertRetireLoad: Math.round(100 * report.retiringShare) }),
    ...(report.largestMetadata && { MetadataBytes: report.largestMetadata.bytes }),
  });
}

function sum(values: number[]): number {
  return values.reduce((total, value) => total + value, 0);
}
