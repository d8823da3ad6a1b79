import { Duration, Stack } from 'aws-cdk-lib';
import { Alarm, ComparisonOperator, type IMetric, Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import { SnsAction } from 'aws-cdk-lib/aws-cloudwatch-actions';
import { PolicyStatement, ServicePrincipal } from 'aws-cdk-lib/aws-iam';
import type { IKey } from 'aws-cdk-lib/aws-kms';
import { type ITopic, Topic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import type { Pipeline } from '../pipeline/definition.ts';
import { dimensionsOf, METRIC_NAMESPACE, type MetricName } from '../telemetry/metrics.ts';
import type { JobFunction } from './job-function.ts';
import type { KafkaToIcebergProps } from './props.ts';

export interface Watched {
  pipeline: Pipeline;
  ingest: JobFunction;
  commit: JobFunction;
  maintenance?: { job: JobFunction; every: Duration };
}

interface Rule {
  severity: 'critical' | 'warning';
  meaning: string;
  /** Default: the alarm's name. */
  runbookEntry?: string;
  metric: IMetric;
  /** Breached above this, or for a heartbeat below it. */
  limit: { above: number } | { below: number };
  periods: number;
  /** Default: all of the periods. */
  breaches?: number;
  missing: TreatMissingData;
}

const FIVE_MINUTES = Duration.minutes(5);
const { BREACHING, IGNORE, NOT_BREACHING } = TreatMissingData;

export function pipelineMetric(
  watched: Watched,
  metricName: MetricName,
  statistic: string,
  period = FIVE_MINUTES,
): Metric {
  const dimensionsMap = dimensionsOf(Stack.of(watched.ingest).stackName, watched.pipeline.name);
  return new Metric({ namespace: METRIC_NAMESPACE, metricName, dimensionsMap, statistic, period });
}

export function jobsOf({ ingest, commit, maintenance }: Watched): JobFunction[] {
  return maintenance ? [ingest, commit, maintenance.job] : [ingest, commit];
}

/**
 * What missing data means is decided by who emits the metric. Ingest is silent on an idle topic, so its silence is
 * fine. The scheduled functions always speak: one heartbeat each treats silence as a breach, and their other alarms
 * keep their state through it, so that a dying committer does not read as a recovery.
 */
function rulesOf(watched: Watched, thresholds: KafkaToIcebergProps['alarmThresholds'] = {}): Record<string, Rule> {
  const { pipeline, ingest, commit, maintenance } = watched;
  const own = (name: MetricName, statistic: string, period?: Duration) =>
    pipelineMetric(watched, name, statistic, period);
  return {
    Stopped: {
      severity: 'critical',
      meaning: 'calve refuses to go on with a topic or table, because it would lose or double rows.',
      metric: own('Stops', 'Sum'),
      limit: { above: 0 },
      periods: 3,
      breaches: 1,
      missing: NOT_BREACHING,
    },
    CommitBacklog: {
      severity: 'critical',
      meaning: 'Staged rows have waited too long to appear in their table.',
      metric: own('OldestUncommittedAge', 'Maximum', Duration.minutes(1)),
      limit: { above: Math.max(600, 3 * pipeline.commitEverySeconds) },
      periods: 1,
      missing: IGNORE,
    },
    CommitterSilent: {
      severity: 'critical',
      meaning: 'The commit function has not finished a run for ten minutes.',
      metric: own('CommitRuns', 'Sum'),
      limit: { below: 1 },
      periods: 2,
      missing: BREACHING,
    },
    MappingStopped: {
      severity: 'critical',
      meaning: 'Lambda is not reading a topic.',
      metric: own('StoppedMappings', 'Minimum'),
      limit: { above: 0 },
      periods: 2,
      missing: IGNORE,
    },
    DivertedBatches: {
      severity: 'critical',
      meaning: 'Lambda gave up on batches, and replaying them has not worked.',
      metric: own('DivertedBatchesWaiting', 'Minimum'),
      limit: { above: 0 },
      periods: 2,
      missing: IGNORE,
    },
    OffsetLag: {
      severity: 'warning',
      meaning: 'Ingest is falling behind a topic.',
      metric: ingest.function.metric('OffsetLag', { statistic: 'Maximum' }),
      limit: { above: thresholds.offsetLag ?? 100_000 },
      periods: 3,
      missing: NOT_BREACHING,
    },
    CommitFailures: {
      severity: 'warning',
      meaning: 'Commits to a table keep failing.',
      metric: own('CommitFailures', 'Sum'),
      limit: { above: 0 },
      periods: 3,
      missing: IGNORE,
    },
    ...functionRules(ingest, FIVE_MINUTES),
    ...functionRules(commit, FIVE_MINUTES),
    ErrorRowRate: {
      severity: 'warning',
      meaning: 'Many records are going to the error table.',
      metric: own('ErrorRowPercent', 'Average'),
      limit: { above: thresholds.errorRowPercent ?? 5 },
      periods: 1,
      missing: NOT_BREACHING,
    },
    RecordsSkipped: {
      severity: 'warning',
      meaning: 'Records older than the log were delivered, and skipped because they may be in the tables already.',
      metric: own('RecordsSkipped', 'Sum'),
      limit: { above: 0 },
      periods: 1,
      missing: NOT_BREACHING,
    },
    OffsetsReused: {
      severity: 'warning',
      meaning: 'Kafka gave offsets that calve had read to other records.',
      metric: own('OffsetsReused', 'Sum'),
      limit: { above: 0 },
      periods: 1,
      missing: NOT_BREACHING,
    },
    ...(maintenance && {
      ...functionRules(maintenance.job, maintenance.every),
      MaintenanceBehind: {
        severity: 'warning',
        meaning: 'Maintenance failed or ran out of time in three runs out of four.',
        metric: own('MaintenanceUnfinished', 'Sum', maintenance.every),
        limit: { above: 0 },
        periods: 4,
        breaches: 3,
        missing: IGNORE,
      },
      MetadataLarge: {
        severity: 'warning',
        meaning: "Snapshot expiry is not keeping a table's metadata small.",
        metric: own('MetadataBytes', 'Maximum', maintenance.every),
        limit: { above: (thresholds.metadataMb ?? 10) * 1_000_000 },
        periods: 2,
        missing: IGNORE,
      },
      MaintenanceSilent: {
        severity: 'warning',
        meaning: 'The maintain function has missed three runs.',
        metric: own('MaintenanceRuns', 'Sum', maintenance.every),
        limit: { below: 1 },
        periods: 3,
        missing: BREACHING,
      },
    }),
  };
}

function functionRules(job: JobFunction, period: Duration): Record<string, Rule> {
  const rule = (metricName: string, meaning: string): Rule => ({
    severity: 'warning',
    meaning,
    runbookEntry: `Function${metricName}`,
    metric: job.function.metric(metricName, { statistic: 'Sum', period }),
    limit: { above: 0 },
    periods: 3,
    breaches: 2,
    missing: NOT_BREACHING,
  });
  return {
    [`${job.node.id}Errors`]: rule('Errors', 'Invocations keep failing or timing out.'),
    [`${job.node.id}Throttles`]: rule('Throttles', 'Lambda keeps refusing invocations for lack of concurrency.'),
  };
}

export function createAlarms(
  parent: Construct,
  watched: Watched,
  topic: ITopic,
  thresholds: KafkaToIcebergProps['alarmThresholds'],
): Alarm[] {
  const scope = new Construct(parent, 'Alarms');
  return Object.entries(rulesOf(watched, thresholds)).map(([name, rule]) => {
    const alarm = new Alarm(scope, name, {
      alarmName: `${Stack.of(scope).stackName}/${watched.pipeline.name}/${rule.severity}/${name}`,
      alarmDescription: `${rule.meaning} See calve's docs/runbook.md#${(rule.runbookEntry ?? name).toLowerCase()}`,
      metric: rule.metric,
      ...('above' in rule.limit
        ? { threshold: rule.limit.above, comparisonOperator: ComparisonOperator.GREATER_THAN_THRESHOLD }
        : { threshold: rule.limit.below, comparisonOperator: ComparisonOperator.LESS_THAN_THRESHOLD }),
      evaluationPeriods: rule.periods,
      datapointsToAlarm: rule.breaches,
      treatMissingData: rule.missing,
    });
    alarm.addAlarmAction(new SnsAction(topic));
    alarm.addOkAction(new SnsAction(topic));
    return alarm;
  });
}

export function createAlarmTopic(scope: Construct, key: IKey | undefined): ITopic {
  const topic = new Topic(scope, 'AlarmTopic', { enforceSSL: true, masterKey: key });
  const fromAlarms = {
    principals: [new ServicePrincipal('cloudwatch.amazonaws.com')],
    conditions: { StringEquals: { 'aws:SourceAccount': Stack.of(scope).account } },
  };
  // Enforcing TLS replaces the default policy, which is what lets alarms publish.
  topic.addToResourcePolicy(
    new PolicyStatement({ ...fromAlarms, actions: ['sns:Publish'], resources: [topic.topicArn] }),
  );
  key?.addToResourcePolicy(
    new PolicyStatement({ ...fromAlarms, actions: ['kms:Decrypt', 'kms:GenerateDataKey*'], resources: ['*'] }),
  );
  return topic;
}
