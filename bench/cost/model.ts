// Turns measured work into dollars.
import { SECRET_MAX_AGE_SECONDS } from '../../lib/runtime/secrets.ts';
import { METRIC_UNITS } from '../../lib/telemetry/metrics.ts';
import { MOST_PARTITIONS, SOME_PARTITIONS, weighted, type Batch, type Measurements, type Work } from './measure.ts';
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
/** A batch uploads a file for each. Any further upload is of its entries' details. */
const TABLES = 2;
/** Pull mode's fetches, and the size and age at which it uploads its files. */
const [FETCH_BYTES, PULLED_FILE_BYTES, PULLED_FILE_MS] = [4 * 2 ** 20, 32 * 2 ** 20, 5000];
/** How many of the log's last entries ingest reads at once, and how many entries it puts. */
const [READS_AT_ONCE, PUTS_AT_ONCE] = [16, 32];
/** Compaction leaves a file alone from this size. Short of it, a day's rows are rewritten at these ages. */
const LARGE_FILE_BYTES = 0.75 * 128 * 2 ** 20;
const REWRITE_AFTER_SECONDS = [MAINTAIN_EVERY_SECONDS, 6 * 3600];

export interface Load {
  bytesPerSecond: number;
  partitions: number;
  mode: Mapping | Pull;
}

interface Mapping {
  windowSeconds: number;
  /** An event holds records of all the partitions that its poller reads, and not of one. */
  isMixed?: boolean;
}

interface Pull {
  /** How much less CPU a record takes than in one of the mapping's full events. */
  savedMsPerRecord: number;
}

/** Each second: the batches that ingest uploads and the entries for them, and what that takes and costs. */
interface Ingest {
  batches: number;
  entries: number;
  work: Work;
  busyMs: number;
  invocations: number;
}

function requestDollars(work: Work): number {
  const s3 = work.s3Puts * PRICES.s3Put + work.s3Gets * PRICES.s3Get;
  return s3 + work.logWriteUnits * PRICES.logWriteUnit + work.logReadUnits * PRICES.logReadUnit;
}

function billedMs(work: Work, waitMs: number, memoryMb: number): number {
  return work.cpuMs * ASSUMED.arm64Seconds * Math.max(1, ONE_CORE_MB / memoryMb) + waitMs;
}

function lambdaDollars(durationMs: number, memoryMb: number, invocations = 1): number {
  return invocations * PRICES.lambdaInvocation + (durationMs / 1000) * (memoryMb / 1024) * PRICES.lambdaGbSecond;
}

const logsDollars = (work: Work) => (work.loggedBytes / 2 ** 30) * UNVERIFIED_PRICES.logsGb;
const transferMs = (work: Work) => (work.s3PutBytes + work.s3GetBytes) / ASSUMED.bytesPerMs;

/** A batch waits for reads of the log, its files together, the details that its entries leave in S3, and their puts. */
function stagingWaitMs(work: Work, entries: number): number {
  const logTurns = Math.ceil(entries / READS_AT_ONCE) + Math.ceil(entries / PUTS_AT_ONCE);
  const uploadTurns = entries > 1 || work.s3Puts > TABLES ? 2 : 1;
  return logTurns * ASSUMED.logRequestMs + uploadTurns * ASSUMED.s3PutMs + transferMs(work);
}

/** One invocation by the mapping. */
export function ingestCost({ work, partitions }: Pick<Batch, 'work' | 'partitions'>, memoryMb = ONE_CORE_MB) {
  const durationMs = billedMs(work, stagingWaitMs(work, partitions), memoryMb);
  return { durationMs, total: lambdaDollars(durationMs, memoryMb) + requestDollars(work) + logsDollars(work) };
}

/** As if no two of its requests overlapped, which overstates the wait. */
function scheduledDollars(work: Work): number {
  const waitMs =
    work.logRequests * ASSUMED.logRequestMs +
    work.s3Puts * ASSUMED.s3PutMs +
    work.s3Gets * ASSUMED.s3GetMs +
    work.catalogRequests * ASSUMED.catalogRequestMs +
    work.otherRequests * ASSUMED.otherRequestMs +
    transferMs(work);
  return lambdaDollars(billedMs(work, waitMs, ONE_CORE_MB), ONE_CORE_MB) + requestDollars(work) + logsDollars(work);
}

export const fullBatchOf = ({ batches }: Measurements, partitions = 1) =>
  batches.findLast((batch) => batch.partitions === partitions)!;

/** Between the two nearest sizes that were measured, or on from the two largest. */
function interpolated(sizes: Batch[], records: number): Work {
  const above = sizes.findIndex(
    (batch, index) => index > 0 && (batch.records >= records || index === sizes.length - 1),
  );
  const [smaller, larger] = [sizes[above - 1]!, sizes[above]!];
  const share = Math.max(0, (records - smaller.records) / (larger.records - smaller.records));
  if (share <= 1) return weighted([1 - share, smaller.work], [share, larger.work]);
  // A larger batch makes no more requests than a full event.
  const times = records / larger.records;
  return { ...larger.work, cpuMs: larger.work.cpuMs * times, s3PutBytes: larger.work.s3PutBytes * times };
}

function batchWork(measured: Measurements, records: number, partitions: number): Work {
  const ofPartitions = (count: number) =>
    interpolated(
      measured.batches.filter((batch) => batch.partitions === count),
      records,
    );
  if (partitions <= SOME_PARTITIONS) {
    const share = (partitions - 1) / (SOME_PARTITIONS - 1);
    return weighted([1 - share, ofPartitions(1)], [share, ofPartitions(SOME_PARTITIONS)]);
  }
  const share = (partitions - SOME_PARTITIONS) / (MOST_PARTITIONS - SOME_PARTITIONS);
  const [some, most] = [fullBatchOf(measured, SOME_PARTITIONS), fullBatchOf(measured, MOST_PARTITIONS)];
  return weighted([1, ofPartitions(SOME_PARTITIONS)], [share, most.work], [-share, some.work]);
}

function mappedIngest(measured: Measurements, recordsPerSecond: number, partitions: number, mode: Mapping): Ingest {
  const full = fullBatchOf(measured);
  const pollers = Math.ceil((recordsPerSecond * full.valueBytes) / full.records / ASSUMED.pollerBytesPerSecond);
  const streams = mode.isMixed ? Math.min(partitions, Math.max(1, pollers)) : partitions;
  const records = Math.min(full.records, Math.max(1, (recordsPerSecond * mode.windowSeconds) / streams));
  const [batches, entries] = [recordsPerSecond / records, Math.min(records, partitions / streams)];
  const work = batchWork(measured, records, entries);
  const busyMs = batches * ingestCost({ work, partitions: entries }).durationMs;
  return { batches, entries: batches * entries, work: weighted([batches, work]), busyMs, invocations: batches };
}

/** A run reads each partition to its end in turn, so a partition has one entry, and one more where a file ends. */
function pulledIngest(measured: Measurements, recordsPerSecond: number, partitions: number, mode: Pull): Ingest {
  const full = fullBatchOf(measured);
  const inRun = recordsPerSecond * PULL_EVERY_SECONDS;
  const fetchedBytes = (inRun * full.valueBytes) / full.records;
  const readingMs = Math.ceil(fetchedBytes / FETCH_BYTES) * ASSUMED.kafkaRequestMs + fetchedBytes / ASSUMED.bytesPerMs;
  const savedMs = inRun * mode.savedMsPerRecord;
  const whole = batchWork(measured, inRun, 1);
  const byAge = billedMs({ ...whole, cpuMs: whole.cpuMs - savedMs }, readingMs, ONE_CORE_MB) / PULLED_FILE_MS;
  const batches = inRun > 0 ? Math.ceil(Math.max(whole.s3PutBytes / PULLED_FILE_BYTES, byAge)) : 0;
  const entries = inRun > 0 ? Math.min(inRun, partitions) + batches - 1 : 0;
  const sharers = Math.max(1, entries / Math.max(1, batches));
  const ofBatch = batchWork(measured, inRun / Math.max(1, batches), sharers);
  // A note is put whenever a fetch brings another partition into the batch.
  const notes = Math.min(entries, batches + fetchedBytes / FETCH_BYTES);
  const own = {
    cpuMs: measured.batches[0]!.work.cpuMs - savedMs,
    logWriteUnits: notes,
    logReadUnits: Math.sign(inRun),
  };
  const work = weighted([batches, ofBatch], [1, { ...weighted(), ...own }]);
  const waitMs =
    ASSUMED.locateMs +
    readingMs +
    notes * ASSUMED.logRequestMs +
    batches * (stagingWaitMs(ofBatch, sharers) + ASSUMED.kafkaRequestMs);
  const busyMs = billedMs(work, waitMs, ONE_CORE_MB);
  const runs = 1 / PULL_EVERY_SECONDS;
  return {
    batches: runs * batches,
    entries: runs * entries,
    work: weighted([runs, work]),
    busyMs: runs * busyMs,
    invocations: runs * Math.ceil(busyMs / 1000 / PULL_EVERY_SECONDS),
  };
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

/** Dollars a month, by part, with no network. The load is even. */
export function calveMonth(measured: Measurements, { bytesPerSecond, partitions, mode }: Load) {
  const { commit, maintain } = measured;
  const everyRun = (seconds: number, work: Work) => (MONTH_SECONDS / seconds) * scheduledDollars(work);
  const full = fullBatchOf(measured);
  const recordsPerSecond = (bytesPerSecond * full.records) / full.valueBytes;
  const { batches, entries, work, busyMs, invocations } =
    'windowSeconds' in mode
      ? mappedIngest(measured, recordsPerSecond, partitions, mode)
      : pulledIngest(measured, recordsPerSecond, partitions, mode);
  const ofIngest = {
    ingestLambda: MONTH_SECONDS * lambdaDollars(busyMs, ONE_CORE_MB, invocations),
    ingestRequests: MONTH_SECONDS * requestDollars(work),
  };
  const watching = (metrics: number) =>
    watchingDollars(metrics, 2 + Math.ceil(busyMs / 1000)) + MONTH_SECONDS * logsDollars(work);
  if (bytesPerSecond === 0) {
    return {
      ...ofIngest,
      commit: everyRun(COMMIT_EVERY_SECONDS, commit.idle),
      maintain: everyRun(MAINTAIN_EVERY_SECONDS, maintain.idle),
      watching: watching(measured.idleMetrics),
    };
  }

  const rewrites = 1 + REWRITE_AFTER_SECONDS.filter((seconds) => work.s3PutBytes * seconds < LARGE_FILE_BYTES).length;
  const perSecond = (job: typeof commit, timesRead: number) =>
    weighted(
      [batches, job.batch],
      [Math.max(0, work.s3Puts - TABLES * batches), job.details],
      [entries - batches, job.entry],
      [recordsPerSecond * timesRead, job.record],
    );
  // Pruning reads each entry and deletes it, which takes the units and requests that staging it took.
  const { logRequests, logReadUnits, logWriteUnits } = work;
  const pruning = { ...weighted(), logRequests, logReadUnits, logWriteUnits };
  const maintenance = weighted(
    [1, maintain.run],
    [MAINTAIN_EVERY_SECONDS, weighted([1, perSecond(maintain, rewrites)], [1, pruning])],
  );
  const committing = weighted([1, commit.run], [COMMIT_EVERY_SECONDS, perSecond(commit, 1)]);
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
