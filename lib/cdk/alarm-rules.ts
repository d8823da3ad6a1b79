import { Duration, Stack } from 'aws-cdk-lib';
import { type IMetric, Metric, TreatMissingData } from 'aws-cdk-lib/aws-cloudwatch';
import type { CfnEventSourceMapping } from 'aws-cdk-lib/aws-lambda';
import { hasUpserts, type Pipeline } from '../pipeline/definition.ts';
import { dimensionsOf, METRIC_NAMESPACE, type MetricName } from '../telemetry/metrics.ts';
import type { JobFunction } from './job-function.ts';
import type { KafkaProps, KafkaToIcebergProps } from './props.ts';

export interface Watched {
  pipeline: Pipeline;
  ingest: JobFunction;
  commit: JobFunction;
  maintenance?: { job: JobFunction; every: Duration };
  /** In the order of the pipeline's topics. */
  mappings: CfnEventSourceMapping[];
  isPulled: boolean;
}

type Thresholds = NonNullable<KafkaToIcebergProps['alarmThresholds']>;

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

const BUSY_RECORDS_PER_SECOND = 25_000;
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

export function offsetLagMetric(watched: Watched, period = FIVE_MINUTES): Metric {
  if (watched.isPulled) return pipelineMetric(watched, 'OffsetLag', 'Maximum', period);
  return watched.ingest.function.metric('OffsetLag', { statistic: 'Maximum', period });
}

export function jobsOf({ ingest, commit, maintenance }: Watched): JobFunction[] {
  return maintenance ? [ingest, commit, maintenance.job] : [ingest, commit];
}

/**
 * What missing data means is decided by who emits the metric. Ingest is silent on an idle topic, so its silence is
 * fine. The scheduled functions always speak: one heartbeat each treats silence as a breach, and their other alarms
 * keep their state through it, so that a dying committer does not read as a recovery.
 */
export function rulesOf(
  watched: Watched,
  { kafka, alarmThresholds: thresholds = {} }: KafkaToIcebergProps,
): Record<string, Rule> {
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
    ...(watched.isPulled
      ? {
          PullSilent: {
            severity: 'critical',
            meaning: 'The ingest function has not reached Kafka for ten minutes.',
            metric: own('OffsetLag', 'SampleCount'),
            limit: { below: 1 },
            periods: 2,
            missing: BREACHING,
          },
        }
      : {
          MappingStopped: {
            severity: 'critical',
            meaning: 'Lambda is not reading a topic.',
            metric: own('StoppedMappings', 'Minimum'),
            limit: { above: 0 },
            periods: 2,
            missing: IGNORE,
          },
        }),
    DivertedBatches: {
      severity: 'critical',
      meaning: 'Batches were given up on, and replaying them has not worked.',
      metric: own('DivertedBatchesWaiting', 'Minimum'),
      limit: { above: 0 },
      periods: 2,
      missing: IGNORE,
    },
    ...lossRules(watched, kafka, thresholds),
    ...delayRules(watched, thresholds),
    CommitFailures: {
      severity: 'warning',
      meaning: 'Commits to a table keep failing.',
      metric: own('CommitFailures', 'Sum'),
      limit: { above: 0 },
      periods: 3,
      missing: IGNORE,
    },
    ...(hasUpserts(pipeline) && upsertRules(watched)),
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

/** The ways in which records are passed over without ingest ever seeing them. */
function lossRules(watched: Watched, kafka: KafkaProps, { offsetGaps = 0 }: Thresholds): Record<string, Rule> {
  const once = { periods: 3, breaches: 1, missing: NOT_BREACHING };
  const dropped = (meaning: string, metric: IMetric): Rule => {
    return { severity: 'critical', meaning, runbookEntry: 'RecordsDropped', metric, limit: { above: 0 }, ...once };
  };
  const rules: Record<string, Rule> = {};
  if (watched.isPulled) {
    rules.OffsetsExpired = {
      severity: 'critical',
      meaning: 'Kafka deleted records before ingest had read them.',
      metric: pipelineMetric(watched, 'OffsetsExpired', 'Sum'),
      limit: { above: 0 },
      ...once,
    };
  } else if (kafka.divertFailedBatches !== false) {
    rules.DiversionFailed = dropped(
      'Lambda gave up on a batch, could not write it to the bucket, and dropped it.',
      watched.ingest.function.metric('DestinationDeliveryFailures', { statistic: 'Sum' }),
    );
  }
  // Only provisioned pollers have metrics of their own.
  for (const [index, mapping] of (kafka.provisionedPollers ? watched.mappings : []).entries()) {
    rules[`RecordsDropped${index === 0 ? '' : index + 1}`] = dropped(
      `Lambda dropped records of the topic ${watched.pipeline.source.topics[index]}.`,
      new Metric({
        namespace: 'AWS/Lambda',
        metricName: 'DroppedEventCount',
        dimensionsMap: { EventSourceMappingUUID: mapping.ref },
        statistic: 'Sum',
      }),
    );
  }
  if (offsetGaps !== false) {
    rules.OffsetGaps = {
      severity: 'warning',
      meaning: "A partition's offsets jumped, so records may have been passed over.",
      metric: pipelineMetric(watched, 'OffsetGaps', 'Sum'),
      limit: { above: offsetGaps },
      ...once,
    };
  }
  return rules;
}

function delayRules(watched: Watched, thresholds: Thresholds): Record<string, Rule> {
  const batchWindowSeconds = watched.isPulled ? 60 : watched.pipeline.source.batchWindowSeconds;
  const {
    // A healthy topic always has a window's records waiting. On a quieter one, their age shows a delay sooner.
    offsetLag = 100_000 + BUSY_RECORDS_PER_SECOND * batchWindowSeconds,
    recordAgeSeconds = 600 + batchWindowSeconds,
    idleMinutes,
  } = thresholds;
  return {
    OffsetLag: {
      severity: 'warning',
      meaning: 'Ingest is falling behind a topic.',
      metric: offsetLagMetric(watched),
      limit: { above: offsetLag },
      periods: 3,
      missing: NOT_BREACHING,
    },
    ...(recordAgeSeconds !== false && {
      RecordAge: {
        severity: 'warning',
        meaning: 'Records are old by the time that they reach ingest.',
        metric: pipelineMetric(watched, 'RecordAge', 'Maximum'),
        limit: { above: recordAgeSeconds },
        periods: 3,
        breaches: 2,
        missing: NOT_BREACHING,
      },
    }),
    ...(idleMinutes !== undefined && {
      IngestSilent: {
        severity: 'critical',
        meaning: 'No batch has reached ingest, though its topics are never idle.',
        metric: pipelineMetric(watched, 'RecordsRead', 'SampleCount', Duration.minutes(1)),
        limit: { below: 1 },
        periods: idleMinutes,
        missing: BREACHING,
      },
    }),
  };
}

/** They fire while there is still time to spare. */
function upsertRules(watched: Watched): Record<string, Rule> {
  const { maintenance } = watched;
  const common = {
    severity: 'warning',
    runbookEntry: 'UpsertLoad',
    limit: { above: 70 },
    missing: NOT_BREACHING,
  } as const;
  return {
    UpsertCommitLoad: {
      ...common,
      meaning: 'Finding the rows that upserts replace takes most of the time that commits have.',
      metric: pipelineMetric(watched, 'UpsertCommitLoad', 'Average'),
      periods: 3,
    },
    ...(maintenance && {
      UpsertRetireLoad: {
        ...common,
        meaning: 'Retiring equality deletes takes most of the time that maintenance has for it.',
        metric: pipelineMetric(watched, 'UpsertRetireLoad', 'Maximum', maintenance.every),
        periods: 2,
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
