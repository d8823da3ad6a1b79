// What each kind of invocation uses, measured on the bundled handlers.
import { METRIC_UNITS } from '../../lib/telemetry/metrics.ts';
import { Deployment, type Instance } from '../support/deployment.ts';
import { writeEvent, type EventFile } from '../support/events.ts';
import { assertCount, mean } from '../support/report.ts';
import type { Call } from '../support/runtime.ts';
import { NO_USAGE } from '../support/services/usage.ts';

/** Of one invocation. Its CPU includes the runtime's parse of the event. */
export type Work = typeof NO_WORK;
const NO_WORK = { ...NO_USAGE, cpuMs: 0, loggedBytes: 0 };

export interface Batch {
  records: number;
  partitions: number;
  valueBytes: number;
  eventBytes: number;
  work: Work;
}

export type Measurements = Awaited<ReturnType<typeof measureAll>>;

const BATCH_RECORDS = [1, 10, 100, 1000, 3000, undefined];
/** A batch of several partitions is measured with this many, and a full one also with the most. */
export const [SOME_PARTITIONS, MOST_PARTITIONS] = [8, 96];
const ROUNDS = 40;
/** Expiry keeps this many by default, and each load of a table reads them all. */
const SNAPSHOTS = 300;
const BACKLOG_BATCHES = 60;
/** The START, END and REPORT lines that Lambda adds. */
const PLATFORM_LOG_BYTES = 300;

/** The sum of the works, each times its weight. */
export function weighted(...terms: [weight: number, work: Work][]): Work {
  const total = { ...NO_WORK };
  for (const [weight, work] of terms) {
    for (const name of Object.keys(total) as (keyof Work)[]) total[name] += weight * work[name];
  }
  return total;
}

/** The mean of some calls. What `prepare` does before each is not counted. */
async function workOf(
  deployment: Deployment,
  instance: Instance,
  { job, event, rounds, prepare }: { job: Call['job']; event?: EventFile; rounds: number; prepare?: () => unknown },
): Promise<Work> {
  const works: [number, Work][] = [];
  for (let round = 0; round < rounds; round++) {
    await prepare?.();
    await deployment.takeUsage();
    const loggedBefore = instance.logText().length;
    const { cpuMs, eventCpuMs } = await instance.call(job, event);
    const loggedBytes = instance.logText().length - loggedBefore + PLATFORM_LOG_BYTES;
    works.push([1 / rounds, { ...(await deployment.takeUsage()), cpuMs: cpuMs + eventCpuMs, loggedBytes }]);
  }
  return weighted(...works);
}

async function measureIngest(): Promise<Batch[]> {
  const deployment = await Deployment.start();
  const ingest = await deployment.instance();
  const batches: Batch[] = [];
  await workOf(deployment, ingest, { job: 'ingest', event: writeEvent({ records: 1000 }), rounds: 5 * ROUNDS });
  const shapes = [1, SOME_PARTITIONS]
    .flatMap((partitions) => BATCH_RECORDS.map((records) => ({ records, partitions })))
    .filter(({ records = Infinity, partitions }) => records >= partitions);
  for (const shape of [...shapes, { partitions: MOST_PARTITIONS }]) {
    const event = writeEvent(shape);
    await workOf(deployment, ingest, { job: 'ingest', event, rounds: ROUNDS / 2 });
    const work = await workOf(deployment, ingest, { job: 'ingest', event, rounds: ROUNDS });
    batches.push({ ...event, partitions: shape.partitions, work });
  }
  ingest.stop();
  deployment.stop();
  return batches;
}

async function measureScheduled() {
  const deployment = await Deployment.start({ keepsParquet: true });
  const [ingest, commit, maintain] = [
    await deployment.instance(),
    await deployment.instance(),
    await deployment.instance(),
  ];
  const small = [writeEvent({ records: 100 })];
  const shared = [writeEvent({ records: 100, partitions: SOME_PARTITIONS })];
  const medium = [1, 2, 3, 4].map((seed) => writeEvent({ seed, records: 3000 }));
  const full = [1, 2, 3, 4].map((seed) => writeEvent({ seed }));
  const stage = async (events: EventFile[], batches: number) => {
    for (let batch = 0; batch < batches; batch++) await ingest.call('ingest', events[batch % events.length]);
  };
  const commits = (rounds: number, events: EventFile[], batches: number) =>
    workOf(deployment, commit, { job: 'commit', rounds, prepare: () => stage(events, batches) });
  /** Of committing so many batches, and then of maintenance. */
  const both = async (rounds: number, events: EventFile[], batches: number) => {
    const commitWorks: [number, Work][] = [];
    const prepare = async () => commitWorks.push([1 / rounds, await commits(1, events, batches)]);
    const ofMaintain = await workOf(deployment, maintain, { job: 'maintain', rounds, prepare });
    return { commit: weighted(...commitWorks), maintain: ofMaintain };
  };

  await commits(SNAPSHOTS, small, 1);
  const [commitIdle, commitOne] = [await commits(ROUNDS, small, 0), await commits(ROUNDS, small, 1)];
  await both(1, [], 0);
  const many = 5 + BACKLOG_BATCHES;
  const [ofNone, ofFew, ofSmall, ofShared, ofFull, ofMedium] = [
    await both(3, [], 0),
    await both(3, small, 5),
    await both(3, small, many),
    await both(3, shared, many),
    await both(2, full, many),
    await both(2, medium, many),
  ];
  assertCount('committed rows', commit.metric('RowsCommitted'), ingest.metric('RowsStaged'));
  assertCount('unfinished maintenance runs', maintain.metric('MaintenanceUnfinished'), 0);
  const idleLogs = commit.logText() + maintain.logText();
  for (const running of [ingest, commit, maintain, deployment]) running.stop();

  /** What each adds: a batch, its details being in S3, a further entry that shares its files, and a record. */
  const marginsOf = (job: 'commit' | 'maintain') => {
    const each = (count: number, more: Work, less: Work) => weighted([1 / count, more], [-1 / count, less]);
    const sizeOf = (events: EventFile[]) => mean(events.map(({ records }) => records));
    // Maintenance reads no details, and what it does for medium batches depends on the files that came before.
    const [base, ofBase] = job === 'commit' ? [medium, ofMedium] : [small, ofSmall];
    const record = each(many * (sizeOf(full) - sizeOf(base)), ofFull[job], ofBase[job]);
    const details = weighted([1, each(many, ofBase[job], ofSmall[job])], [sizeOf(small) - sizeOf(base), record]);
    return {
      batch: each(BACKLOG_BATCHES, ofSmall[job], ofFew[job]),
      details,
      entry: each(SOME_PARTITIONS - 1, each(many, ofShared[job], ofSmall[job]), details),
      record,
    };
  };
  return {
    idleMetrics: Object.keys(METRIC_UNITS).filter((name) => idleLogs.includes(name)).length,
    commit: { idle: commitIdle, run: commitOne, ...marginsOf('commit') },
    maintain: { idle: ofNone.maintain, run: ofFew.maintain, ...marginsOf('maintain') },
  };
}

export async function measureAll() {
  return { batches: await measureIngest(), ...(await measureScheduled()) };
}
