// One seed: bursts of work under faults, then a drain without them, then the verdict.
import { fingerprintOf } from '../../lib/log/fingerprint.ts';
import { parseDiverted } from '../../lib/source/diverted.ts';
import { MemoryItems } from '../support/memory-items.ts';
import { MemoryStore } from '../support/memory-store.ts';
import { Actors } from './actors.ts';
import { Auditor } from './auditor.ts';
import { ForeignEngine } from './foreign.ts';
import { Model } from './model.ts';
import { Operator } from './operator.ts';
import { Owner } from './owner.ts';
import { planOf } from './plan.ts';
import { Random } from './random.ts';
import { branchesOf, CatalogServer, firstNameOf, rowsOf } from './tables.ts';
import { DAY_MS, MINUTE_MS, Timeline } from './timeline.ts';
import { LAST_VERSION, Topic } from './topic.ts';

class Simulation {
  hasFaults = true;
  isDrained = false;
  /** By service. */
  downUntilMs = {};
  items = new MemoryItems();

  constructor(seed, { print, sabotage, plan }) {
    this.sabotage = sabotage;
    this.random = new Random(seed);
    const own = planOf(this.random, seed);
    this.plan = { ...own, ...plan, actions: { ...own.actions, ...plan?.actions } };
    this.overtakesLeft = this.plan.overtakes;
    this.timeline = new Timeline(print);
    this.host = { nowMs: () => this.timeline.nowMs, randomBytes: (count) => this.random.bytes(count) };
    this.store = new MemoryStore(this.host);
    this.catalog = new CatalogServer(this);
    this.topic = new Topic(this);
    this.model = new Model(this);
    this.auditor = new Auditor(this);
    this.foreign = new ForeignEngine(this);
    this.owner = new Owner(this);
    this.operator = new Operator(this);
    this.actors = new Actors(this);
  }

  async run() {
    const { timeline, actors } = this;
    timeline.note(JSON.stringify(this.plan));
    for (const [index, burst] of this.plan.bursts.entries())
      if (!timeline.violation) await this.#run(burst, index === 0);
    await timeline.run();
    if (actors.running.size > 0) timeline.violate('stuck', `${[...actors.running][0].process.name} never ends`);
    if (timeline.violation) return;

    timeline.note('the faults stop');
    this.hasFaults = false;
    let refused;
    const draining = this.#drain().then((result) => (refused = result));
    await timeline.run();
    if (!timeline.violation && !refused) await Promise.race([draining, timeline.violate('stuck', 'the drain hangs')]);
    if (!timeline.violation) this.model.check(await this.#allRows(), refused);
  }

  /** Ends with the burst's pause, when calls that it made may still be on their way. */
  async #run({ actions, pauseMs }, isFirst) {
    const { plan, random, timeline, actors, foreign, operator, owner, topic } = this;
    const others = {
      foreign: () => foreign.act(),
      owner: () => owner.act(),
      upgrade: () => owner.upgrade(),
      operator: () => void operator.act(),
      truncate: () => topic.truncate(),
      recreate: () => topic.recreate(),
    };
    let delayMs = 0;
    for (let count = 0; count < actions; count++) {
      const action = isFirst && count === 0 ? 'poll' : random.weighted(plan.actions);
      timeline.after(delayMs, others[action] ?? (() => void actors[action]()));
      delayMs += random.int(0, 2 * plan.spacingMs);
    }
    await timeline.run(delayMs + Math.min(pauseMs, 80 * MINUTE_MS));
    if (pauseMs <= 80 * MINUTE_MS) return;
    // The runbook asks for this before the log is pruned, which is a day at the least.
    if (operator.isOverdue) await this.#calmly(() => operator.mendTopic());
    await timeline.run(pauseMs - 80 * MINUTE_MS);
    if (random.chance(plan.sweepShare)) await owner.sweep();
  }

  async #calmly(work) {
    this.hasFaults = false;
    void work();
    await this.timeline.run();
    this.hasFaults = true;
  }

  /** One run of each job must be enough. */
  async #drain() {
    const { actors, operator, plan, random, timeline, topic } = this;
    // Long enough for a replay that died to have lost its claim on a batch.
    await new Promise((resolve) => timeline.after(2 * MINUTE_MS, resolve));
    await operator.mendTables();
    // Ingest cannot know of records that were passed over until it has read one after them.
    if (topic.hasReusedOffsets)
      topic.partitions.forEach(({ messages }, index) => topic.read(index, messages.length, 1));
    if (operator.isOverdue) await operator.mendTopic();
    await actors.deliverTheRest();
    if (topic.hasReusedOffsets || random.chance(0.2)) {
      await actors.audit({ asksKafka: true });
      await operator.mendTopic({ always: true });
    }
    const diverted = await actors.replayDiverted();
    const batches = await Promise.all(diverted?.refused.map(({ source }) => this.#messagesIn(source)) ?? []);
    if (plan.badShare > 0) await actors.commit();
    actors.deploy({ version: LAST_VERSION });
    const errors = plan.badShare > 0 ? await actors.replayErrors() : undefined;
    await operator.mendTables();
    const waiting = (await actors.commit())?.find(({ oldestPendingMs, failure }) => failure ?? oldestPendingMs);
    if (waiting) timeline.violate('stuck', `entries still wait for ${waiting.table}`);
    // The stray objects of oversize entries are removed only after three days.
    const waitMs = plan.hasHugeKey ? 3.5 * DAY_MS : random.pick([undefined, undefined, 0, 3.5 * DAY_MS]);
    if (waitMs !== undefined) {
      await new Promise((resolve) => timeline.after(waitMs, resolve));
      await actors.maintain();
      await actors.redeliverTheFirst();
      await actors.commit();
    }
    this.isDrained = true;
    await actors.audit();
    return {
      batches,
      errorRowsOf: new Set(errors?.refused.map(({ source }) => Number(source.split('/').at(-1)))),
    };
  }

  async #messagesIn(divertedBatch) {
    const { records } = parseDiverted(await this.store.get(divertedBatch));
    return records.map((record) => this.topic.find(record.partition, record.offset, fingerprintOf(record)));
  }

  async #allRows() {
    const rows = new Map();
    for (const table of this.catalog.tables.values()) {
      for (const branch of this.owner.isInUse(table.name) ? branchesOf(table) : []) {
        rows.set(`${firstNameOf(table.name)}@${branch}`, await rowsOf(table, { branch }));
      }
    }
    return rows;
  }
}

/** `print` takes each line of the trace. `sabotage` is one of SABOTAGE. `plan` overrides parts of the seed's. */
export async function simulate(seed, options = {}) {
  const simulation = new Simulation(seed, options);
  const { timeline } = simulation;
  await simulation.run().catch((error) => timeline.violate('unreadable', error.stack));
  return { violation: timeline.violation, counts: timeline.counts, traceHash: timeline.traceHash() };
}

export function addCounts(total, counts) {
  for (const [name, count] of Object.entries(counts)) total[name] = (total[name] ?? 0) + count;
}
