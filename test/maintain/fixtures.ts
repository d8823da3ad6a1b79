import { expect } from 'vitest';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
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
  #nextId = 1000;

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

  /** Another engine's data file with these ids, in a commit of its own. */
  async appendAsOther(ids, summary = {}) {
    const layout = layoutOf((await this.table()).metadata);
    const rows = ids.map((id) => [id, null, null]);
    const [{ file }] = await writeDataFiles(
      this.store,
      layout,
      rows,
      `other-${this.host.randomBytes(6).toString('hex')}`,
    );
    await this.snapshot({ operation: 'append', add: [file], summary });
    return file;
  }

  /** A long history in one commit, with `stepMs` passing after each snapshot. */
  async addEmptySnapshots(count, stepMs) {
    const { metadata } = await this.table();
    const head = branchHead(metadata, 'main');
    const list = await this.store.get(head['manifest-list']);
    const totals = Object.entries(head.summary).filter(([key]) => key.startsWith('total-'));
    const updates = [];
    let parentId = head['snapshot-id'];
    for (const number of range(count, metadata['last-sequence-number'] + 1)) {
      const snapshot = {
        ...head,
        'snapshot-id': BigInt(number),
        'parent-snapshot-id': parentId,
        'sequence-number': number,
        'timestamp-ms': this.host.timeMs,
        'manifest-list': `${FOLDER}/metadata/snap-${number}.avro`,
        summary: { operation: 'append', ...Object.fromEntries(totals) },
      };
      await this.store.put(snapshot['manifest-list'], list);
      parentId = snapshot['snapshot-id'];
      updates.push(
        { action: 'add-snapshot', snapshot },
        { action: 'set-snapshot-ref', 'ref-name': 'main', type: 'branch', 'snapshot-id': parentId },
      );
      this.host.timeMs += stepMs;
    }
    await this.update(...updates);
  }

  /** A commit each `stepMs`, and maintenance after every `perRun` of them. Gives the last report. */
  async runFor(commits, stepMs, perRun = 10) {
    let report;
    for (const count of range(commits, 1)) {
      this.host.timeMs += stepMs;
      await this.add(this.#nextId++);
      if (count % perRun === 0) report = await this.maintain();
    }
    return report;
  }

  async deleteRows(file, positions) {
    const layout = layoutOf((await this.table()).metadata);
    const deletes = await writePositionDeletes(
      this.store,
      layout,
      file,
      [positions],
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
