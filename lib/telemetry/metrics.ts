export type Job = 'ingest' | 'commit' | 'maintain';

export const METRIC_NAMESPACE = 'Calve';

/** Every metric and its unit. Handlers emit by these names and alarms watch by them. */
export const METRIC_UNITS = {
  RecordsRead: 'Count',
  RecordsFiltered: 'Count',
  RecordsRedelivered: 'Count',
  RecordsSkipped: 'Count',
  RecordsIsolated: 'Count',
  OffsetsReused: 'Count',
  OffsetGaps: 'Count',
  OffsetLag: 'Count',
  OffsetsExpired: 'Count',
  RecordAge: 'Seconds',
  RowsStaged: 'Count',
  ErrorRows: 'Count',
  ErrorRowPercent: 'Percent',
  UnknownFieldValues: 'Count',
  Stops: 'Count',
  CommitRuns: 'Count',
  RowsCommitted: 'Count',
  CommitFailures: 'Count',
  UpsertCommitLoad: 'Percent',
  UpsertRetireLoad: 'Percent',
  OldestUncommittedAge: 'Seconds',
  DivertedBatchesReplayed: 'Count',
  DivertedBatchesWaiting: 'Count',
  StoppedMappings: 'Count',
  MaintenanceRuns: 'Count',
  MaintenanceUnfinished: 'Count',
  MetadataBytes: 'Bytes',
} as const;

export type MetricName = keyof typeof METRIC_UNITS;

/** The stack is among them because one account may run the same pipeline twice, as staging and production. */
export function dimensionsOf(stack: string, pipeline: string): { stack: string; service: string } {
  return { stack, service: pipeline };
}
