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
const ROUNDS = 40;
/** Expiry keeps this many by default, and each load of a table reads them all. */
const SNAPSHOTS = 300;
const BACKLOG_ENTRIES = 60;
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
  for (const shape of [...BATCH_RECORDS.map((records) => ({ records, partitions: 1 })), { partitions: 8 }]) {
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
  const [small, full] = [writeEvent({ records: 100 }), [1, 2, 3, 4].map((seed) => writeEvent({ seed }))];
  const stage = async (events: EventFile[], entries: number) => {
    for (let entry = 0; entry < entries; entry++) await ingest.call('ingest', events[entry % events.length]);
  };
  const commits = (rounds: number, entries: number) =>
    workOf(deployment, commit, { job: 'commit', rounds, prepare: () => stage([small], entries) });
  const maintenance = (rounds: number, events: EventFile[], entries: number) =>
    workOf(deployment, maintain, {
      job: 'maintain',
      rounds,
      prepare: () => stage(events, entries).then(() => commit.call('commit')),
    });

  await commits(SNAPSHOTS, 1);
  const [commitIdle, commitOne, commitMany] = [
    await commits(ROUNDS, 0),
    await commits(ROUNDS, 1),
    await commits(3, BACKLOG_ENTRIES + 1),
  ];
  await maintenance(1, [], 0);
  const [maintainIdle, maintainFew, maintainSmall, maintainFull] = [
    await maintenance(3, [], 0),
    await maintenance(3, [small], 5),
    await maintenance(3, [small], 5 + BACKLOG_ENTRIES),
    await maintenance(2, full, 5 + BACKLOG_ENTRIES),
  ];
  assertCount('committed rows', commit.metric('RowsCommitted'), ingest.metric('RowsStaged'));
  assertCount('unfinished maintenance runs', maintain.metric('MaintenanceUnfinished'), 0);
  const idleLogs = commit.logText() + maintain.logText();
  for (const running of [ingest, commit, maintain, deployment]) running.stop();

  const each = (count: number, more: Work, less: Work) => weighted([1 / count, more], [-1 / count, less]);
  const moreRecords = (5 + BACKLOG_ENTRIES) * (mean(full.map(({ records }) => records)) - small.records);
  return {
    idleMetrics: Object.keys(METRIC_UNITS).filter((name) => idleLogs.includes(name)).length,
    commit: { idle: commitIdle, run: commitOne, entry: each(BACKLOG_ENTRIES, commitMany, commitOne) },
    maintain: {
      idle: maintainIdle,
      run: maintainFew,
      entry: each(BACKLOG_ENTRIES, maintainSmall, maintainFew),
      record: each(moreRecords, maintainFull, maintainSmall),
    },
  };
}

export async function measureAll() {
  return { batches: await measureIngest(), ...(await measureScheduled()) };
}
