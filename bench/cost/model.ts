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
/** Two are never sent in mapping mode, and two seldom or never in pull mode. */
const METRICS = Object.keys(METRIC_UNITS).length - 2;
const PULL_EVERY_SECONDS = 60;
/** As many as 12 MiB hold, and as many partitions as ingest stages at once. */
const [PULLED_BATCH_RECORDS, PARTITIONS_AT_ONCE] = [27_000, 8];
/** Compaction leaves a file alone from this size. Short of it, a day's rows are rewritten at these ages. */
const LARGE_FILE_BYTES = 0.75 * 128 * 2 ** 20;
const REWRITE_AFTER_SECONDS = [MAINTAIN_EVERY_SECONDS, 6 * 3600];

export interface Load {
  bytesPerSecond: number;
  partitions: number;
  /** The mapping's. Without one, it is pull mode. */
  windowSeconds?: number;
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

/** Of one partition's records: between the two nearest sizes that were measured, or on from the two largest. */
function batchWork(batches: Batch[], records: number): Work {
  const sizes = batches.filter(({ partitions }) => partitions === 1);
  const above = sizes.findIndex(
    (batch, index) => index > 0 && (batch.records >= records || index === sizes.length - 1),
  );
  const [smaller, larger] = [sizes[above - 1]!, sizes[above]!];
  const share = (records - smaller.records) / (larger.records - smaller.records);
  const work = weighted([1 - share, smaller.work], [share, larger.work]);
  // A larger batch makes no more requests than a full event.
  return share > 1 ? { ...larger.work, cpuMs: work.cpuMs, s3PutBytes: work.s3PutBytes } : work;
}

/** Each second: how many entries ingest stages, the work of one, and what ingest costs for them. */
function mappedIngest(measured: Measurements, recordsPerSecond: number, partitions: number, windowSeconds: number) {
  const records = Math.min(fullBatchOf(measured).records, Math.max(1, (recordsPerSecond * windowSeconds) / partitions));
  const entries = recordsPerSecond / records;
  const work = batchWork(measured.batches, records);
  const { durationMs, lambda, requests } = ingestCost(work);
  return {
    entries,
    work,
    busyMs: entries * durationMs,
    lambda: entries * lambda,
    requests: entries * requests,
    logs: entries * logsDollars(work),
  };
}

/** The same in pull mode. Reading Kafka is taken to cost the CPU that the event and its base64 do. */
function pulledIngest(measured: Measurements, recordsPerSecond: number, partitions: number) {
  const records = Math.min(PULLED_BATCH_RECORDS, Math.max(1, (recordsPerSecond * PULL_EVERY_SECONDS) / partitions));
  const [entries, runs] = [recordsPerSecond / records, 1 / PULL_EVERY_SECONDS];
  const batches = recordsPerSecond > 0 ? Math.max(runs, recordsPerSecond / PULLED_BATCH_RECORDS) : 0;
  const work = batchWork(measured.batches, records);
  const turns = Math.max(batches, entries / PARTITIONS_AT_ONCE);
  const waitMs =
    runs * ASSUMED.locateMs +
    batches * (ASSUMED.pulledBatchMs + ASSUMED.logRequestMs) +
    turns * (2 * ASSUMED.logRequestMs + ASSUMED.s3PutMs);
  const busyMs = billedMs(weighted([entries, work], [runs, measured.batches[0]!.work]), waitMs, ONE_CORE_MB);
  const lambda = lambdaDollars(busyMs, ONE_CORE_MB) - (1 - runs) * PRICES.lambdaInvocation;
  const requests = entries * requestDollars(work) + batches * PRICES.logWriteUnit;
  return { entries, work, busyMs, lambda, requests, logs: (runs + batches) * logsDollars(work) };
}

/** Dollars a month to carry the mapping's events from a cluster in a VPC to Lambda. Pull mode has no such path. */
export function networkMonth(measured: Measurements, bytesPerSecond: number) {
  const { eventBytes, valueBytes } = fullBatchOf(measured);
  const gigabytes = (bytesPerSecond * MONTH_SECONDS * eventBytes) / valueBytes / 2 ** 30;
  const endpoints = ASSUMED.pollerEndpointZones * PRICES.endpointZoneHour * MONTH_HOURS;
  return { nat: gigabytes * PRICES.natGb, endpoints: endpoints + gigabytes * PRICES.endpointGb };
}

function watchingDollars(metrics: number, warmInstances: number): number {
  const { alarmMonth, metricMonth, dashboardMonth, secretMonth, secretCall } = UNVERIFIED_PRICES;
  const secretCalls = (warmInstances * MONTH_SECONDS) / SECRET_MAX_AGE_SECONDS;
  const secrets = ASSUMED.secrets * secretMonth + secretCalls * secretCall;
  return ALARMS * alarmMonth + metrics * metricMonth + dashboardMonth + secrets;
}

/** Dollars a month, by part, with no network. The load is even, and each of the mapping's events holds one partition. */
export function calveMonth(measured: Measurements, { bytesPerSecond, partitions, windowSeconds }: Load) {
  const { commit, maintain } = measured;
  const everyRun = (seconds: number, work: Work) => (MONTH_SECONDS / seconds) * scheduledDollars(work);
  const full = fullBatchOf(measured);
  const recordsPerSecond = (bytesPerSecond * full.records) / full.valueBytes;
  const ingest =
    windowSeconds === undefined
      ? pulledIngest(measured, recordsPerSecond, partitions)
      : mappedIngest(measured, recordsPerSecond, partitions, windowSeconds);
  const { entries: entriesPerSecond, work } = ingest;
  const ofIngest = { ingestLambda: MONTH_SECONDS * ingest.lambda, ingestRequests: MONTH_SECONDS * ingest.requests };
  const watching = (metrics: number) =>
    watchingDollars(metrics, 2 + Math.ceil(ingest.busyMs / 1000)) + MONTH_SECONDS * ingest.logs;
  if (bytesPerSecond === 0) {
    return {
      ...ofIngest,
      commit: everyRun(COMMIT_EVERY_SECONDS, commit.idle),
      maintain: everyRun(MAINTAIN_EVERY_SECONDS, maintain.idle),
      watching: watching(measured.idleMetrics),
    };
  }

  const parquetPerSecond = entriesPerSecond * work.s3PutBytes;
  const rewrites = 1 + REWRITE_AFTER_SECONDS.filter((seconds) => parquetPerSecond * seconds < LARGE_FILE_BYTES).length;
  // Pruning reads each entry and deletes it, which takes the units and requests that staging it took.
  const { logRequests, logReadUnits, logWriteUnits } = work;
  const pruning = { ...weighted(), logRequests, logReadUnits, logWriteUnits };
  const maintenance = weighted(
    [1, maintain.run],
    [MAINTAIN_EVERY_SECONDS * entriesPerSecond, weighted([1, maintain.entry], [1, pruning])],
    [MAINTAIN_EVERY_SECONDS * recordsPerSecond * rewrites, maintain.record],
  );
  const committing = weighted([1, commit.run], [COMMIT_EVERY_SECONDS * entriesPerSecond, commit.entry]);
  return {
    ...ofIngest,
    commit: everyRun(COMMIT_EVERY_SECONDS, committing),
    maintain: everyRun(MAINTAIN_EVERY_SECONDS, maintenance),
    watching: watching(METRICS),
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
    mskDelivery: ((bytesPerSecond * MONTH_SECONDS) / 1e12) * UNVERIFIED_PRICES.mskDeliveryTb,
  };
}
