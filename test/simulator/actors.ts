// Who runs the real code, and when: Lambda's poller, the schedules, and the commands.
import { commitPipeline } from '../../lib/commit/commit.ts';
import { commitOnSchedule } from '../../lib/commit/schedule.ts';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { replayDiverted, replayErrorRows } from '../../lib/ingest/replay.ts';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { SHARES } from '../../lib/maintain/deletes/retirable.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { Puller } from '../../lib/pull/puller.ts';
import { recordsOfEvent } from '../../lib/source/event.ts';
import { stringifyJson } from '../../lib/spec/json.ts';
import { eventOf } from '../support/world.ts';
import { LAMBDA_LIFE_MS, Process } from './faults.ts';
import { Group } from './group.ts';
import { pipelineOf } from './pipeline.ts';
import { brokersOf, DIVERTED_LOCATION, portsOf } from './ports.ts';
import { LAST_VERSION } from './topic.ts';

const CHORES = [
  'filesCompacted',
  'deleteFilesRemoved',
  'manifestsMerged',
  'snapshotsExpired',
  'expiredFilesDeleted',
  'metadataFilesDeleted',
  'orphansDeleted',
  'receiptsDeleted',
];

export class Actors {
  deployment;
  running = new Set();
  #sim;
  #pipelines = new Map();
  #warm = [];
  #started = 0;
  #divertedCount = 0;

  constructor(sim) {
    this.#sim = sim;
    this.deployment = { version: 0, generation: 1, names: sim.owner.names };
  }

  #container(job) {
    const { plan, random, timeline } = this.#sim;
    // A call that an invocation left behind may have crashed its process since.
    this.#warm = this.#warm.filter(({ process }) => process.isAlive);
    const warm = this.#warm.findIndex((each) => each.job === job && each.deployment === this.deployment);
    if (warm >= 0 && random.chance(0.8)) return this.#warm.splice(warm, 1)[0];
    const isServiceDown = () => {
      const isDown = this.#sim.hasFaults && random.chance(3 * plan.faults.throttle);
      if (isDown) timeline.count('step.transient');
      return isDown;
    };
    const { deployment } = this;
    if (!this.#pipelines.has(deployment)) this.#pipelines.set(deployment, pipelineOf(plan, deployment, isServiceDown));
    const pipeline = this.#pipelines.get(deployment);
    const process = new Process(this.#sim, job, `${job}-${++this.#started}`);
    const ports = portsOf(this.#sim, process, deployment);
    const ingester = new Ingester(pipeline, ports, { sliceBytes: plan.sliceBytes });
    return { job, deployment, process, pipeline, ports, ingester };
  }

  /** Gives what the work returned, or nothing if it threw or its process died. */
  async invoke(job, work, failuresOf = () => []) {
    const { auditor, timeline } = this.#sim;
    const container = this.#container(job);
    const { process } = container;
    timeline.note(`${process.name} begins`);
    if ([...this.running].some((other) => other.job === job)) timeline.count(`overlap.${job}`);
    process.beginInvocation();
    this.running.add(container);
    const { report, error } = await work({ ...container, brokers: brokersOf(this.#sim, process) }).then(
      (report) => ({ report }),
      (error) => ({ error }),
    );
    this.running.delete(container);
    if (!process.isAlive) return undefined;
    this.#warm.push(container);
    auditor.checkOutput(process.name, error ? error.stack : stringifyJson(report));
    for (const failure of error ? [error] : failuresOf(report)) auditor.checkFailure(process.name, failure);
    timeline.note(`${process.name} ${error ? `throws at ${error.name}` : 'ends'}`);
    return report;
  }

  /** Sometimes so near that the work must be left half done. */
  #deadlineMs({ host }) {
    const { random, hasFaults } = this.#sim;
    return host.nowMs() + (hasFaults && random.chance(0.25) ? random.scale(300, 10_000) : LAMBDA_LIFE_MS - 10_000);
  }

  /** Cut anew each time, so a retry seldom has the bounds of the try before. */
  #batch(startOf) {
    const { topic, random, timeline, plan } = this.#sim;
    const first = random.int(0, topic.partitions.length - 1);
    return topic.partitions.flatMap((state, partition) => {
      if (partition !== first && !random.chance(plan.spreadShare)) return [];
      const [from, count] = [startOf(state), random.int(1, 6)];
      if (from < state.messages.length && from + count !== state.messages.length) timeline.count('kafka.recut');
      return { state, until: from + count, messages: topic.read(partition, from, count) };
    });
  }

  #pass(batch) {
    for (const { state, until, messages } of batch) {
      state.position = Math.max(state.position, until);
      for (const message of messages) message.isPassed = true;
    }
  }

  #eventOf(batch) {
    return eventOf(batch.flatMap(({ messages }) => messages.map(({ record }) => record)));
  }

  /** Now and then it does not wait for the invocation before, whose batch it delivers again, as after a rebalance. */
  poll() {
    const isBusy = [...this.running].some(({ job }) => job === 'ingest');
    if (isBusy && this.#sim.random.chance(0.7)) this.#sim.timeline.after(700, () => this.poll());
    else void this.deliver();
  }

  async deliver(batch = this.#batch(({ position }) => position)) {
    const { random, timeline, plan } = this.#sim;
    const report = await this.invoke('ingest', ({ ingester }) => ingester.ingest(recordsOfEvent(this.#eventOf(batch))));
    if (report) {
      this.#pass(batch);
      if (report.tooOld > 0) for (const { messages } of batch) for (const message of messages) message.maySkip = true;
      timeline.count('ingest.reused', report.reused.length);
      timeline.count('ingest.duplicates', report.duplicates);
      timeline.count('ingest.tooOld', report.tooOld);
      timeline.count('ingest.staleLayouts', report.staleLayouts);
    } else if (plan.actions.divert && random.chance(0.3)) await this.divert(batch);
  }

  /** Runs overlap one another, and the poller's batches. Half of them ignore each other's claims. */
  async pull() {
    const { plan, random, timeline } = this.#sim;
    const pull = ({ pipeline, ports, process }) => {
      const group = new Group(this.#sim, process);
      const puller = new Puller(pipeline, ports, group, random.chance(0.5) ? { diverts: true } : undefined, plan);
      const onStaged = ({ read, entries, tooOld }) => {
        if (tooOld > 0) for (const message of group.fetched) message.maySkip = true;
        if (read > entries * plan.batchSize) timeline.count('pull.entryOfSeveralBatches');
      };
      return puller.pull({ deadlineMs: this.#deadlineMs(ports), onStaged });
    };
    const report = await this.invoke('ingest-pull', pull, ({ failures }) => failures);
    timeline.count('pull.diverted', report?.divertedRecords);
  }

  /** As when the consumer group is moved back. */
  redeliver() {
    return this.deliver(this.#batch(({ position }) => this.#sim.random.int(0, position)));
  }

  /** From before whatever has been pruned. */
  redeliverTheFirst() {
    const state = this.#sim.topic.partitions.find(({ messages }) => messages.length > 0);
    return state && this.deliver([{ state, until: 0, messages: state.messages.slice(0, 8) }]);
  }

  deliverTheRest() {
    const batch = this.#sim.topic.partitions
      .map((state) => ({ state, until: state.messages.length, messages: state.messages.slice(state.position) }))
      .filter(({ messages }) => messages.length > 0);
    return batch.length > 0 && this.deliver(batch);
  }

  async divert(batch = this.#batch(({ position }) => position)) {
    const { store, timeline } = this.#sim;
    const location = `${DIVERTED_LOCATION}/mapping/${this.#divertedCount++}`;
    const failure = {
      timestamp: new Date(timeline.nowMs).toISOString(),
      payload: JSON.stringify(this.#eventOf(batch)),
    };
    const messages = batch.flatMap((each) => each.messages);
    this.#pass(batch);
    timeline.note(`Lambda diverts ${messages.map(({ id }) => id)}`);
    timeline.count('kafka.diverted');
    await store.put(location, Buffer.from(JSON.stringify(failure)));
  }

  async commit({ isThorough = false } = {}) {
    const { random, timeline, hasFaults } = this.#sim;
    const commit = async ({ pipeline, ports }) => {
      const deadlineMs = isThorough ? Infinity : this.#deadlineMs(ports);
      if (isThorough || !hasFaults || random.chance(0.85))
        return (await commitPipeline(pipeline, ports, { deadlineMs })).tables;
      const tables = [];
      await commitOnSchedule(pipeline, ports, { deadlineMs, onCycle: (report) => void tables.push(...report.tables) });
      return tables;
    };
    const tables = await this.invoke('commit', commit, (all) =>
      all.flatMap(({ table, failure }) => (failure ? { table, ...failure } : [])),
    );
    for (const { retries } of tables ?? []) timeline.count('commit.retries', retries);
    return tables;
  }

  async replay(job, work) {
    const report = await this.invoke(job, work, ({ refused }) => refused.map(({ reason }) => ({ message: reason })));
    this.#sim.timeline.count(`replay.${job}`, report?.replayed);
    return report;
  }

  replayDiverted() {
    return this.replay('replayDiverted', ({ ingester, ports }) =>
      replayDiverted(ingester, { deadlineMs: this.#deadlineMs(ports) }),
    );
  }

  replayErrors() {
    return this.replay('replayErrors', ({ ingester }) => replayErrorRows(ingester));
  }

  /** Tables this small are never worth fanning out, so the task that a larger one would cause is made here. */
  compactTask() {
    const { catalog, plan, random, timeline } = this.#sim;
    const table = this.deployment.names[random.pick(plan.tables)];
    const snapshotId = catalog.tables.get(table)?.metadata['current-snapshot-id']?.toString();
    if (!snapshotId) return;
    const rules = { full: true, targetFileBytes: 2 ** 27, coldThrough: 0, maxGroupMs: LAMBDA_LIFE_MS };
    const notAfterMs = timeline.nowMs + LAMBDA_LIFE_MS;
    const task = { version: 1, table, branch: 'main', snapshotId, rules, share: 0, shares: 1, notAfterMs };
    timeline.count('maintain.task');
    timeline.after(random.scale(100, 60_000), () => void this.maintain({ task }));
  }

  /** As after a run that was out of time. Some of the tasks never arrive. */
  retireTasks() {
    const { catalog, random, timeline } = this.#sim;
    const table = this.deployment.names.state;
    const batchThrough = catalog.tables.get(table)?.metadata['last-sequence-number'];
    const notAfterMs = timeline.nowMs + LAMBDA_LIFE_MS;
    for (let share = 0; batchThrough && this.#sim.plan.tables.includes('state') && share < SHARES; share++) {
      if (random.chance(0.1)) continue;
      const task = { version: 1, table, branch: 'main', isGuest: false, batchThrough, share, notAfterMs };
      timeline.count('maintain.retiringTask');
      timeline.after(random.scale(100, 3000), () => void this.maintain({ task }));
    }
  }

  async maintain(options = { full: this.#sim.random.chance(0.25), sweep: this.#sim.random.chance(0.3) }) {
    const { timeline } = this.#sim;
    const report = await this.invoke(
      'maintain',
      ({ pipeline, ports }) => maintainPipeline(pipeline, ports, { ...options, deadlineMs: this.#deadlineMs(ports) }),
      ({ failures }) => failures,
    );
    if (!report) return;
    for (const counts of report.tables) for (const chore of CHORES) timeline.count(`maintain.${chore}`, counts[chore]);
    for (const name of ['logEntriesPruned', 'logObjectsDeleted', 'isUnfinished']) {
      timeline.count(`maintain.${name}`, Number(report[name]));
    }
  }

  async audit({ asksKafka = this.#sim.random.chance(0.5) } = {}) {
    const holes = this.#sim.model.holes();
    const report = await this.invoke('audit', ({ pipeline, ports, brokers }) =>
      auditPipeline(pipeline, ports, asksKafka ? { brokers, readsFromStart: true } : undefined),
    );
    if (report) this.#sim.auditor.checkAudit(report.discrepancies, asksKafka && holes);
  }

  /** While a call is stalled, the jobs that could pull the ground from under it run to their end. */
  async overtake() {
    this.#sim.timeline.count('overtake');
    if (this.#sim.random.chance(0.5)) await this.deliver();
    await this.commit();
    await this.maintain();
  }

  /** Invocations of the version before run on. */
  deploy(changes = { version: Math.min(LAST_VERSION, this.deployment.version + 1) }) {
    if (Object.entries(changes).every(([name, value]) => this.deployment[name] === value)) return;
    this.deployment = { ...this.deployment, ...changes };
    this.#sim.timeline.note(`${JSON.stringify(changes)} is deployed`);
  }

  outage() {
    const { random, timeline, downUntilMs } = this.#sim;
    const service = random.pick(['catalog', 'catalog', 'log', 'store', 'producer']);
    downUntilMs[service] = timeline.nowMs + random.scale(1000, service === 'catalog' ? 4e8 : 10_000);
  }
}
