// Another engine at work on the same tables. It keeps Iceberg's rules, and each of its commits is atomic.
import { randomId } from '../../lib/host.ts';
import { planScan } from '../../lib/iceberg/scan/plan.ts';
import { readRows } from '../../lib/iceberg/scan/read-file.ts';
import { TaskReader } from '../../lib/iceberg/scan/task-reader.ts';
import { ensureUnpartitionedSpec } from '../../lib/iceberg/transaction/evolve.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { writeEqualityDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { RowDeleter } from '../../lib/iceberg/row-deleter.ts';
import { ancestorsOf, branchHead, layoutOf, specOf } from '../../lib/spec/table.ts';
import { branchesOf, firstNameOf, rowsOf } from './tables.ts';

const newName = ({ host }) => `other-${randomId(host)}`;
const tasksOf = (table, branch) => planScan(table, branchHead(table.metadata, branch));
const update = ({ catalog }, table, ...updates) => catalog.commit(table.name, { requirements: [], updates });

async function write(sim, table, rows) {
  return (await writeDataFiles(table.store, layoutOf(table.metadata), rows, newName(sim))).map(({ file }) => file);
}

async function commit(sim, table, plan) {
  const change = await prepareSnapshot(table, sim.host, plan);
  change.updates[0].snapshot.summary['engine-name'] = 'other';
  return sim.catalog.commit(table.name, change);
}

async function rewrite(sim, table, branch, tasks, operation, change) {
  const batches = await Array.fromAsync(new TaskReader(table, layoutOf(table.metadata).schema).readAll(tasks));
  const add = await write(sim, table, change(batches.flat()));
  return commit(sim, table, { branch, operation, add, remove: tasks.map(({ entry }) => entry.file) });
}

/** Each gives the table as it left it, or nothing if it found nothing to do. */
export const FOREIGN_ACTIONS = {
  append: {
    addsRows: true,
    async run(sim, table, branch) {
      if (table.name === 'db.errors') return;
      const id = newName(sim);
      const row = layoutOf(table.metadata).schema.fields.map(({ type, name }) =>
        name === 'amount' ? null : type === 'int' ? 1 : id,
      );
      return commit(sim, table, { branch, operation: 'append', add: await write(sim, table, [row]) });
    },
  },
  deleteByPosition: {
    removesRows: true,
    async run(sim, table, branch) {
      const { entry, deletes } = sim.random.pick(await tasksOf(table, branch)) ?? {};
      if (!entry) return;
      const positions = [sim.random.int(0, entry.file.recordCount - 1)];
      const deleter = new RowDeleter({ newName: () => newName(sim), mayMerge: () => false, mostFiles: Infinity });
      const change = await deleter.delete(table, [
        { file: entry.file, positions, former: deletes.positionsFor(entry) },
      ]);
      return commit(sim, table, { branch, operation: 'delete', ...change });
    },
  },
  deleteByEquality: {
    removesRows: true,
    async run(sim, loaded, branch) {
      const file = sim.random.pick(await tasksOf(loaded, branch))?.entry.file;
      if (!file) return;
      const { table, specId } = await ensureUnpartitionedSpec(sim.catalog, loaded);
      const layout = { ...layoutOf(table.metadata), spec: specOf(table.metadata, specId) };
      const fields = layout.schema.fields.slice(0, 1);
      const ids = (await Array.fromAsync(readRows(table.store, file, { type: 'struct', fields }))).flat();
      const deletes = await writeEqualityDeletes(table.store, layout, fields, [sim.random.pick(ids)], newName(sim));
      return commit(sim, table, { branch, operation: 'delete', add: [deletes] });
    },
  },
  deleteByRewrite: {
    removesRows: true,
    async run(sim, table, branch) {
      const task = sim.random.pick(await tasksOf(table, branch));
      return task && rewrite(sim, table, branch, [task], 'overwrite', (rows) => rows.slice(1));
    },
  },
  rollBack: {
    // It often finds no history to go back to.
    weight: 4,
    removesRows: true,
    async run(sim, table, branch) {
      const target = sim.random.pick(ancestorsOf(table.metadata, branchHead(table.metadata, branch)).slice(1, 4));
      const ref = { 'ref-name': branch, type: 'branch', 'snapshot-id': target?.['snapshot-id'] };
      return target && update(sim, table, { action: 'set-snapshot-ref', ...ref });
    },
  },
  compact: {
    async run(sim, table, branch) {
      const tasks = (await tasksOf(table, branch)).filter(() => sim.random.chance(0.7));
      return tasks.length > 0 && rewrite(sim, table, branch, tasks, 'replace', (rows) => rows);
    },
  },
  tag: {
    async run(sim, table, branch) {
      const target = sim.random.pick(ancestorsOf(table.metadata, branchHead(table.metadata, branch)));
      const ref = { 'ref-name': 'kept', type: 'tag', 'snapshot-id': target['snapshot-id'] };
      return update(sim, table, { action: 'set-snapshot-ref', ...ref });
    },
  },
  expire: {
    async run(sim, table) {
      const heads = Object.values(table.metadata.refs).map((ref) => ref['snapshot-id']);
      const ids = table.metadata.snapshots.map((each) => each['snapshot-id']).filter((id) => !heads.includes(id));
      if (ids.length === 0) return;
      const after = await update(sim, table, { action: 'remove-snapshots', 'snapshot-ids': ids });
      const freed = sim.auditor.filesHeldBy(table).difference(sim.auditor.filesHeldBy(after));
      await table.store.delete([...freed].filter((location) => !location.endsWith('.metadata.json')));
      return after;
    },
  },
};

export class ForeignEngine {
  #sim;

  constructor(sim) {
    this.#sim = sim;
  }

  async act(name, kind = this.#sim.random.weighted(this.#sim.plan.foreign)) {
    const { catalog, model, owner, plan, random, timeline } = this.#sim;
    name ??= owner.names[random.pick([...plan.tables, ...plan.tables, 'errors'])];
    const table = owner.isInUse(name) && catalog.tables.get(name);
    const branch = table && random.pick(branchesOf(table));
    if (!branch) return;
    const { run, addsRows, removesRows } = FOREIGN_ACTIONS[kind];
    const changesRows = addsRows || removesRows;
    const before = changesRows && (await rowsOf(table, { branch }));
    const after = await run(this.#sim, table, branch);
    if (!after) return;
    timeline.note(`another engine: ${kind} on ${table.name}@${branch}`);
    timeline.count(`foreign.${kind}`);
    if (changesRows)
      model.changedFromOutside(`${firstNameOf(table.name)}@${branch}`, before, await rowsOf(after, { branch }));
    if (removesRows) model.hasLostRowsToOthers = true;
  }
}
