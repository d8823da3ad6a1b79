// What a table's owner does to it. Each action leaves word of the stops that it may rightly cause.
import { decodeStored } from '../../lib/log/codec.ts';
import { cursorProperty } from '../../lib/log/cursor.ts';
import { retyped } from '../support/owner.ts';
import { PIPELINE_NAME } from './pipeline.ts';
import { branchesOf, firstNameOf, rowsOf } from './tables.ts';
import { MINUTE_MS } from './timeline.ts';

const AMOUNT_TYPES = ['decimal(10,2)', 'decimal(12,4)', 'decimal(20,3)'];

async function loseRows({ model }, table, options) {
  const rows = table.metadata.refs.main ? await rowsOf(table, { branch: 'main' }) : [];
  model.changedFromOutside(`${firstNameOf(table.name)}@main`, rows, [], options);
  model.hasLostRowsToOthers = true;
}

/** With no copy of the cursor in the log, and its commits expired, nothing could show that there had been one. */
function isNoted({ items }, { name, metadata }) {
  const body = items.partitions.get(`${PIPELINE_NAME}#cursors`)?.get(`${name}@main`);
  const note = body && decodeStored(body, 'A note');
  return note?.tableUuid === metadata['table-uuid'] && note.cursor.commits > 0;
}

/** Each takes the table and its key in `names`. False means that it found nothing to do. */
export const OWNER_ACTIONS = {
  async replace(sim, table) {
    // A commit that was made for an empty table can stall, and land after a rival's rows have been replaced.
    await loseRows(sim, table, { mayReturn: true });
    await sim.catalog.replace(table.name, retyped('amount', sim.random.pick(AMOUNT_TYPES)));
  },
  async rename({ catalog, owner }, table, key) {
    catalog.rename(table.name, owner.giveNewName(key));
    owner.mayStop(key, 'table-recreated');
  },
  async drop(sim, table, key) {
    await loseRows(sim, table, { mayReturn: true });
    sim.catalog.drop(table.name);
    // The note may be behind, and name files that have since been compacted away.
    sim.owner.mayStop(key, 'table-recreated', 'file-lost');
  },
  async retire(sim, table, key) {
    await OWNER_ACTIONS.drop(sim, table, key);
    sim.owner.retired.add(table.name);
    sim.owner.giveNewName(key);
  },
  /** To a format that calve does not write. */
  async outgrow(sim, table, key) {
    await loseRows(sim, table);
    await sim.catalog.edit(table.name, () => ({ 'format-version': 4 }));
    sim.owner.retired.add(table.name);
    sim.owner.giveNewName(key);
    sim.owner.mayStop(key, 'unsupported-format');
  },
  async removeCursor(sim, table, key) {
    const { catalog, foreign, owner, random } = sim;
    if (!isNoted(sim, table)) return false;
    if (random.chance(0.7)) for (const kind of ['append', 'expire']) await foreign.act(table.name, kind);
    await catalog.update(table.name, {
      action: 'remove-properties',
      removals: [cursorProperty(PIPELINE_NAME, 'main')],
    });
    if (random.chance(0.5)) await catalog.edit(table.name, () => ({ 'metadata-log': [] }));
    owner.mayStop(key, 'log-mismatch');
  },
};

/** Until then, a name that the catalog lacks is a new table to ingest, which rightly creates it. */
function isKnownToIngest({ items }, { name }) {
  const notes = items.partitions.get(`${PIPELINE_NAME}#layouts`)?.keys() ?? [];
  return [...notes].some((sortKey) => sortKey.startsWith(`${name}@main#`));
}

export class Owner {
  /** The names that the pipeline ought to use. A deployment has those of its time. */
  names = { events: 'db.events', state: 'db.state', items: 'db.items', errors: 'db.errors' };
  /** Names whose tables have a successor, which is another table. */
  retired = new Set();
  /** The messages that had rows in the files that were swept. */
  swept = [];
  hasReplaced = false;
  #sim;
  #stops = new Set();
  /** Tables on which the operator has yet to act. One misfortune at a time is enough for each. */
  #troubled = new Set();
  #named = 1;

  constructor(sim) {
    this.#sim = sim;
  }

  get hasActed() {
    return this.#stops.size > 0;
  }

  isInUse(name) {
    return Object.values(this.names).includes(name);
  }

  giveNewName(key) {
    this.names = { ...this.names, [key]: `db.${key}_${++this.#named}` };
    return this.names[key];
  }

  mayStop(key, ...reasons) {
    for (const reason of reasons) this.#stops.add(`db.${key} ${reason}`);
    this.#troubled.add(key);
  }

  explains(table, reason) {
    return this.#stops.has(`${firstNameOf(table)} ${reason}`);
  }

  /** Gives a function to call once no table is stopped. */
  onceMended() {
    const keys = [...this.#troubled];
    return () => keys.forEach((key) => this.#troubled.delete(key));
  }

  async act(only) {
    const { catalog, plan, random, timeline } = this.#sim;
    const key = only ? firstNameOf(only).slice('db.'.length) : random.pick(plan.tables);
    const table = catalog.tables.get(this.names[key]);
    if (!table || !['events', 'state'].includes(key) || this.#troubled.has(key)) return;
    if (!isKnownToIngest(this.#sim, table)) return;
    const kind = random.weighted(plan.owner);
    if (kind !== 'replace' && branchesOf(table).length === 0) return;
    this.hasReplaced ||= kind === 'replace';
    timeline.note(`the owner: ${kind} on ${table.name}`);
    if ((await OWNER_ACTIONS[kind](this.#sim, table, key)) !== false) timeline.count(`owner.${kind}`);
  }

  /** To version 3, which nobody has to be told of. */
  async upgrade() {
    const { catalog, plan, random, timeline } = this.#sim;
    const table = catalog.tables.get(this.names[random.pick([...plan.tables, ...plan.tables, 'errors'])]);
    if (table?.metadata['format-version'] !== 2) return;
    timeline.note(`the owner: upgrade on ${table.name}`);
    timeline.count('owner.upgrade');
    await catalog.upgrade(table.name);
  }

  /** As another engine's orphan removal does, long after the last commit was tried. */
  async sweep() {
    const { auditor, random, store, timeline } = this.#sim;
    const isDue = ({ key, stagedAtMs }) =>
      ['events', 'state'].includes(key) && !this.#troubled.has(key) && timeline.nowMs - stagedAtMs > 65 * MINUTE_MS;
    const file = random.pick(auditor.waitingFiles().filter(isDue));
    if (!file) return;
    timeline.note(`something else deletes ${file.path}`);
    timeline.count('owner.sweep');
    await store.delete([file.path]);
    this.swept.push(...auditor.waitingFiles().filter(({ path }) => path === file.path));
    this.mayStop(file.key, 'file-lost');
  }
}
