import { Duration } from 'aws-cdk-lib';
import {
  type Alarm,
  AlarmStatusWidget,
  Dashboard,
  GraphWidget,
  type IMetric,
  LogQueryWidget,
} from 'aws-cdk-lib/aws-cloudwatch';
import type { Construct } from 'constructs';
import type { MetricName } from '../telemetry/metrics.ts';
import { jobsOf, offsetLagMetric, pipelineMetric, type Watched } from './alarm-rules.ts';

const FULL_WIDTH = 24;

export function createDashboard(scope: Construct, watched: Watched, alarms: Alarm[]): void {
  const period = Duration.minutes(1);
  const jobs = jobsOf(watched);
  const graph = (title: string, left: IMetric[]) => new GraphWidget({ title, left, width: FULL_WIDTH / 3 });
  const own = (statistic: string, ...names: MetricName[]) =>
    names.map((name) => pipelineMetric(watched, name, statistic, period));
  const perFunction = (name: string, statistic: string) =>
    jobs.map((job) => job.function.metric(name, { statistic, period, label: `${job.node.id} ${name}` }));

  new Dashboard(scope, 'Dashboard', {
    widgets: [
      [new AlarmStatusWidget({ title: watched.pipeline.name, alarms, width: FULL_WIDTH, height: 4 })],
      [
        graph('Offset lag', [offsetLagMetric(watched, period)]),
        graph(
          'Records',
          own('Sum', 'RecordsRead', 'RecordsFiltered', 'RecordsRedelivered', 'RecordsSkipped', 'OffsetGaps'),
        ),
        graph('Rows', own('Sum', 'RowsStaged', 'RowsCommitted', 'ErrorRows', 'UnknownFieldValues')),
      ],
      [
        graph(
          'Age at ingest, and of the oldest uncommitted entry',
          own('Maximum', 'RecordAge', 'OldestUncommittedAge'),
        ),
        graph('Commits', [
          ...own('Sum', 'CommitRuns', 'CommitFailures', 'Stops'),
          ...own('Maximum', 'StoppedMappings'),
        ]),
        graph('Diverted batches', [
          ...own('Maximum', 'DivertedBatchesWaiting'),
          ...own('Sum', 'DivertedBatchesReplayed'),
        ]),
      ],
      [
        graph('Errors and throttles', [...perFunction('Errors', 'Sum'), ...perFunction('Throttles', 'Sum')]),
        graph('Duration', perFunction('Duration', 'p99')),
        graph('Maintenance', own('Sum', 'MaintenanceRuns', 'MaintenanceUnfinished')),
      ],
      [
        graph('Largest table metadata', own('Maximum', 'MetadataBytes')),
        new LogQueryWidget({
          title: 'Warnings and errors',
          logGroupNames: jobs.map((job) => job.logs.logGroupName),
          queryLines: [
            'fields @timestamp, job, message, table, error.message, error.errorMessage',
            // Provisioned pollers write to ingest's log, in a form of their own.
            "filter level in ['WARN', 'ERROR'] or logLevel = 'WARN'",
            'sort @timestamp desc',
            'limit 50',
          ],
          width: (2 * FULL_WIDTH) / 3,
        }),
      ],
    ],
  });
}
