import { expect } from 'vitest';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writePositionDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { branchHead, layoutOf } from '../../lib/spec/table.ts';
import { records, World } from '../support/world.ts';

export const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
export const NAME = 'db.t';
export const FOLDER = 's3://warehouse/db/t';
export const range = (count, from = 0) => Array.from({ length: count }, (_, index) => from + index);

export function pipelineOf(tableOptions = {}, options = {}) {
  const target = table(NAME, { columns: { id: 'int', part: 'string', text: 'string' }, ...tableOptions });
  const source = { topics: ['in'], decoder: json() };
  return definePipeline({ name: 'p', source, flow: (values) => values.toTable(target), ...options });
}

/** A world with one table, and the means to watch and disturb its maintenance. */
export class Lake extends World {
  #offsets = new Map();

  constructor(tableOptions = {}, options = {}) {
    super(pipelineOf(tableOptions, options));
  }

  /** Numbers stand for rows with that id. */
  batch(values, partition = 0) {
    const from = this.#offsets.get(partition) ?? 0;
    this.#offsets.set(partition, from + values.length);
    const rows = values.map((value) => (typeof value === 'number' ? { id: value } : value));
    return records(rows, { from, partition });
  }

  add(...values) {
    return this.land(this.batch(values));
  }

  /** A commit for each. */
  async addEach(values) {
    for (const value of values) await this.add(value);
  }

  run(options = {}) {
    return maintainPipeline(this.pipeline, this.ports, { deadlineMs: Infinity, ...options });
  }

  /** Expects no failure, and gives the table's counts along with the report. */
  async maintain(options = {}) {
    const report = await this.run(options);
    expect(report.failures).toEqual([]);
    return { ...report, ...report.tables.find(({ table }) => table === NAME) };
  }

  ids(options = {}) {
    return this.column(NAME, 'id', options);
  }

  table() {
    return this.catalog.loadTable(NAME);
  }

  async snapshotIds() {
    return (await this.table()).metadata.snapshots.map((snapshot) => snapshot['snapshot-id']);
  }

  async files(content = 'data', branch = 'main') {
    const table = await this.table();
    const entries = await Array.fromAsync(liveEntries(table, branchHead(table.metadata, branch)));
    return entries.map(({ file }) => file).filter((file) => file.content.includes(content));
  }

  paths(pattern) {
    return [...this.store.objects.keys()].filter((path) => pattern.test(path));
  }

  update(...updates) {
    return this.catalog.commit(NAME, { requirements: [], updates });
  }

  setRef(name, snapshotId, ref = {}) {
    return this.update({
      action: 'set-snapshot-ref',
      'ref-name': name,
      type: 'branch',
      'snapshot-id': snapshotId,
      ...ref,
    });
  }

  /** As another engine would. */
  async snapshot(plan) {
    const change = await prepareSnapshot(await this.table(), this.host, { branch: 'main', add: [], ...plan });
    change.updates[0].snapshot.summary['engine-name'] = 'other';
    return this.catalog.commit(NAME, change);
  }

  async deleteRows(file, positions) {
    const layout = layoutOf((await this.table()).metadata);
    const deletes = await writePositionDeletes(
      this.store,
      layout,
      file,
      positions,
      this.host.randomBytes(6).toString('hex'),
    );
    await this.snapshot({ operation: 'delete', add: [deletes] });
  }
}

/** Replaces the first call whose arguments match. `instead` is given the real call, to make or not. */
export function intercept(object, method, matches, instead) {
  const real = object[method];
  object[method] = function (...args) {
    if (!matches(...args)) return real.apply(this, args);
    object[method] = real;
    return instead(() => real.apply(this, args));
  };
}

export function before(object, method, matches, action) {
  intercept(object, method, matches, async (call) => (await action(), call()));
}

export const always = () => true;

/** The first argument of each call from now on. */
export function watch(object, method) {
  const calls = [];
  const real = object[method];
  object[method] = function (...args) {
    calls.push(args[0]);
    return real.apply(this, args);
  };
  return calls;
}

export function seeded(seed) {
  let state = seed;
  return (below) => (state = (state * 48271) % 2147483647) % below;
}
