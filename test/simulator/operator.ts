// Follows docs/runbook.md: reads each stop's reason, and applies its remedy.
import { rebuildLostFiles } from '../../lib/commit/rebuild.ts';
import { recoverTable } from '../../lib/commit/recover.ts';
import { replayHoles } from '../../lib/ingest/replay-holes.ts';
import { firstNameOf } from './tables.ts';

const MAX_ROUNDS = 4;

export class Operator {
  #sim;
  #isAtWork = false;
  #recreationsSeen = 0;
  #forgotten = new Set();

  constructor(sim) {
    this.#sim = sim;
  }

  /** Whether records of a new topic are being read under the old one's generation. */
  get isOverdue() {
    const { topic } = this.#sim;
    return topic.recreations > this.#recreationsSeen && topic.produced.some(({ lostTo }) => !lostTo);
  }

  async act() {
    if (this.#isAtWork) return;
    this.#isAtWork = true;
    await this.mendTables();
    await this.mendTopic();
    this.#isAtWork = false;
  }

  /** Gives what the replay refused. */
  async mendTopic({ always = false } = {}) {
    const { actors, plan, random, timeline, topic } = this.#sim;
    if (!topic.hasReusedOffsets && !always) return [];
    const { recreations } = topic;
    const isMistake =
      recreations === this.#recreationsSeen && topic.hasReusedOffsets && random.chance(plan.mistakeShare);
    if (recreations > this.#recreationsSeen || isMistake) {
      timeline.count(isMistake ? 'remedy.raiseByMistake' : 'remedy.raise');
      actors.deploy({ generation: actors.deployment.generation + 1 });
    }
    const report = await actors.replay('replayHoles', ({ ingester, brokers }) =>
      replayHoles(ingester, { brokers, readsFromStart: true }),
    );
    if (report?.refused.length === 0) this.#recreationsSeen = Math.max(this.#recreationsSeen, recreations);
    return report?.refused ?? [];
  }

  async mendTables() {
    const { actors, owner } = this.#sim;
    if (!owner.hasActed) return;
    const mended = owner.onceMended();
    actors.deploy({ names: owner.names });
    const { names } = actors.deployment;
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const tables = await actors.commit({ isThorough: true });
      if (tables?.every(({ failure }) => !failure) && Object.values(names).every((name) => this.#isSound(name)))
        return mended();
      for (const { table, failure } of tables ?? []) if (failure?.stop) await this.#remedy(table, failure.stop);
    }
  }

  /** A dropped table for which nothing waits is no stop yet. */
  #isSound(name) {
    return !this.#sim.owner.explains(name, 'table-recreated') || this.#sim.catalog.tables.has(name);
  }

  async #remedy(table, stop) {
    const { actors, model, owner, random, timeline } = this.#sim;
    const target = `${firstNameOf(table)}@main`;
    const recover = async (remedy, options) => {
      timeline.count(`remedy.${remedy}`);
      await actors.invoke('recover', ({ pipeline, ports }) => recoverTable(pipeline, ports, { table, ...options }));
    };
    if (stop === 'file-lost') {
      const report = await actors.replay('rebuild', ({ ingester, brokers }) => rebuildLostFiles(ingester, brokers));
      if (!report?.refused.some(({ reason }) => reason.includes('cannot be made again'))) return;
      model.giveUpLost(
        target,
        owner.swept.filter((file) => `db.${file.key}@main` === target),
      );
      return recover('giveUpLost', { giveUpLost: true });
    }
    // The owner has acted again since the deploy.
    if (owner.retired.has(table) && Object.values(actors.deployment.names).includes(table)) return;
    if (!owner.retired.has(table)) return owner.isInUse(table) && recover(stop);
    if (!this.#forgotten.has(table) && random.chance(0.75))
      return recover('move', { to: actors.deployment.names[firstNameOf(table).slice('db.'.length)] });
    this.#forgotten.add(table);
    this.#sim.auditor.giveUp(table);
    return recover('forget', { keep: 'none' });
  }
}
