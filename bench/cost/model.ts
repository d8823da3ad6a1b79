// Turns measured work into dollars.
import { SECRET_MAX_AGE_SECONDS } from '../../lib/runtime/secrets.ts';
import { METRIC_UNITS } from '../../lib/telemetry/metrics.ts';
import { weighted, type Batch, type Measurements, type Work } from './measure.ts';
import { ASSUMED, PRICES, UNVERIFIED_PRICES } from './prices.ts';

export const ONE_CORE_MB = 1769;
const MONTH_HOURS = 730;
export const MONTH_SECONDS = MONTH_HOURS * 3600;
const COMMIT_EVERY_SECONDS = 60;
const MAINTAIN_EVERY_SECONDS = 15 * 60;
/** As lib/cdk/alarms.ts makes them, with maintenance on. */
const ALARMS = 22;
/** Compaction leaves a file alone from this size. Short of it, a day's rows are rewritten at these ages. */
const LARGE_FILE_BYTES = 0.75 * 512 * 2 ** 20;
const REWRITE_AFTER_SECONDS = [MAINTAIN_EVERY_SECONDS, 6 * 3600];

export interface Load {
  bytesPerSecond: number;
  partitions: number;
  windowSeconds: number;
}

function requestDollars(work: Work): number {
  const s3 = work.s3Puts * PRICES.s3Put + work.s3Gets * PRICES.s3Get;
  return s3 + work.logWriteUnits * PRICES.logWriteUnit + work.logReadUnits * PRICES.logReadUnit;
}

function billedMs(work: Work, waitMs: number, memoryMb: number): number {
  return work.cpuMs * ASSUMED.arm64Seconds * Math.max(1, ONE_CORE_MB / memoryMb) + waitMs;
}

function lambdaDollars(durationMs: number, memoryMb: number): number {
  return PRICES.lambdaInvocation + (durationMs / 1000) * (memoryMb / 1024) * PRICES.lambdaGbSecond;
}

const logsDollars = (work: Work) => (work.loggedBytes / 2 ** 30) * UNVERIFIED_PRICES.logsGb;

/** One invocation. It waits for a read of the log, its uploads together, and a write of the log. */
export function ingestCost(work: Work, memoryMb = ONE_CORE_MB) {
  const durationMs = billedMs(work, 2 * ASSUMED.logRequestMs + ASSUMED.s3PutMs, memoryMb);
  const [lambda, requests] = [lambdaDollars(durationMs, memoryMb), requestDollars(work)];
  return { durationMs, lambda, requests, total: lambda + requests + logsDollars(work) };
}

/** As if no two of its requests overlapped, which overstates the wait. */
function scheduledDollars(work: Work): number {
  const waitMs =
    work.logRequests * ASSUMED.logRequestMs +
    work.s3Puts * ASSUMED.s3PutMs +
    work.s3Gets * ASSUMED.s3GetMs +
    work.catalogRequests * ASSUMED.catalogRequestMs +
    work.otherRequests * ASSUMED.otherRequestMs;
  return lambdaDollars(billedMs(work, waitMs, ONE_CORE_MB), ONE_CORE_MB) + requestDollars(work) + logsDollars(work);
}

export const fullBatchOf = ({ batches }: Measurements) => batches.findLast(({ partitions }) => partitions === 1)!;

/** Between the two nearest sizes that were measured. */
function batchWork(batches: Batch[], records: number): Work {
  const above = batches.findIndex((batch, index) => index > 0 && batch.records >= records);
  const [smaller, larger] = [batches[above - 1]!, batches[above]!];
  const share = (records - smaller.records) / (larger.records - smaller.records);
  return weighted([1 - share, smaller.work], [share, larger.work]);
}

function watchingDollars(metrics: number, warmInstances: number): number {
  const { alarmMonth, metricMonth, dashboardMonth, secretMonth, secretCall } = UNVERIFIED_PRICES;
  const secretCalls = (warmInstances * MONTH_SECONDS) / SECRET_MAX_AGE_SECONDS;
  const secrets = ASSUMED.secrets * secretMonth + secretCalls * secretCall;
  return ALARMS * alarmMonth + metrics * metricMonth + dashboardMonth + secrets;
}

/** Dollars a month, by part. Each invocation holds one partition, and the load is even. */
export function calveMonth(measured: Measurements, { bytesPerSecond, partitions, windowSeconds }: Load) {
  const { commit, maintain, batches } = measured;
  const everyRun = (seconds: number, work: Work) => (MONTH_SECONDS / seconds) * scheduledDollars(work);
  if (bytesPerSecond === 0) {
    return {
      ingestLambda: 0,
      ingestRequests: 0,
      commit: everyRun(COMMIT_EVERY_SECONDS, commit.idle),
      maintain: everyRun(MAINTAIN_EVERY_SECONDS, maintain.idle),
      watching: watchingDollars(measured.idleMetrics, 2),
    };
  }
  const full = fullBatchOf(measured);
  const recordsPerSecond = (bytesPerSecond * full.records) / full.valueBytes;
  const batchRecords = Math.min(full.records, Math.max(1, (recordsPerSecond * windowSeconds) / partitions));
  const batchesPerSecond = recordsPerSecond / batchRecords;
  const work = batchWork(batches, batchRecords);
  const ingest = ingestCost(work);
  const invocations = batchesPerSecond * MONTH_SECONDS;

  const parquetPerSecond = batchesPerSecond * work.s3PutBytes;
  const rewrites = 1 + REWRITE_AFTER_SECONDS.filter((seconds) => parquetPerSecond * seconds < LARGE_FILE_BYTES).length;
  // Pruning reads each entry and deletes it, which takes the units and requests that staging it took.
  const { logRequests, logReadUnits, logWriteUnits } = work;
  const pruning = { ...weighted(), logRequests, logReadUnits, logWriteUnits };
  const maintenance = weighted(
    [1, maintain.run],
    [MAINTAIN_EVERY_SECONDS * batchesPerSecond, weighted([1, maintain.entry], [1, pruning])],
    [MAINTAIN_EVERY_SECONDS * recordsPerSecond * rewrites, maintain.record],
  );
  const committing = weighted([1, commit.run], [COMMIT_EVERY_SECONDS * batchesPerSecond, commit.entry]);
  const warmInstances = 2 + Math.ceil((batchesPerSecond * ingest.durationMs) / 1000);
  return {
    ingestLambda: invocations * ingest.lambda,
    ingestRequests: invocations * ingest.requests,
    commit: everyRun(COMMIT_EVERY_SECONDS, committing),
    maintain: everyRun(MAINTAIN_EVERY_SECONDS, maintenance),
    watching: watchingDollars(Object.keys(METRIC_UNITS).length, warmInstances) + invocations * logsDollars(work),
  };
}

/** Dollars a month for the smallest cluster that keeps up, with no compaction, standby or alarms. */
export function othersMonth(measured: Measurements, bytesPerSecond: number, rates: { flink: number; connect: number }) {
  const full = fullBatchOf(measured);
  const recordsPerSecond = (bytesPerSecond * full.records) / full.valueBytes;
  const cores = (rate: number) => Math.max(1, Math.ceil(recordsPerSecond / (rate * ASSUMED.clusterUtilisation)));
  const kpus = cores(rates.flink);
  return {
    // One more KPU is billed for orchestration.
    flink: (kpus + 1) * PRICES.flinkKpuHour * MONTH_HOURS + kpus * UNVERIFIED_PRICES.flinkKpuStorageMonth,
    connect: cores(rates.connect) * UNVERIFIED_PRICES.connectMcuHour * MONTH_HOURS,
    firehose: ((bytesPerSecond * MONTH_SECONDS) / 2 ** 30) * UNVERIFIED_PRICES.firehoseGb,
  };
}
