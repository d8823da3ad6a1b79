// A pipeline's whole surroundings in memory, with a clock that moves only when told to.
import { createHash } from 'node:crypto';
import { commitPipeline } from '../../lib/commit/commit.ts';
import { systemHost } from '../../lib/host.ts';
import { DirectoryCatalog } from '../../lib/iceberg/catalog/directory.ts';
import { toPlainObject } from '../../lib/convert/plain.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { Ingester } from '../../lib/ingest/ingest.ts';
import { CommitLog } from '../../lib/log/commit-log.ts';
import { assertPipeline } from '../../lib/pipeline/definition.ts';
import { MemoryItems } from './memory-items.ts';
import { MemoryStore } from './memory-store.ts';

export const START_MS = Date.UTC(2025, 5, 1);

export function manualHost(seed = 'test') {
  let draws = 0;
  const host = {
    timeMs: START_MS,
    nowMs: () => host.timeMs,
    repeat: systemHost.repeat,
    sleep: async (ms) => void (host.timeMs += ms),
    randomBytes: (count) => createHash('shake128', { outputLength: count }).update(`${seed} ${draws++}`).digest(),
  };
  return host;
}

/** Records at consecutive offsets. A value that is not bytes, text or null is sent as JSON. */
export function records(values, { from = 0, partition = 0, topic = 'in', timeMs = START_MS - 1e6, ...rest } = {}) {
  return values.map((value, index) => ({
    topic,
    partition,
    offset: from + index,
    timestampMs: timeMs + from + index,
    key: null,
    value:
      value === null || Buffer.isBuffer(value)
        ? value
        : Buffer.from(typeof value === 'string' ? value : JSON.stringify(value)),
    headers: [],
    ...rest,
  }));
}

export class World {
  host = manualHost();
  store = new MemoryStore(this.host);
  items = new MemoryItems();
  catalog = new DirectoryCatalog({ warehouse: 's3://warehouse', store: this.store, host: this.host });
  produced = [];

  constructor(defined) {
    this.deploy(defined);
  }

  /** A cold start, perhaps of a changed pipeline, over the same log and tables. */
  deploy(defined = this.pipeline) {
    this.pipeline = assertPipeline(defined, 'the test');
    const { host, store, items, catalog } = this;
    this.log = new CommitLog({ items, store, location: 's3://own/log', pipeline: this.pipeline.name });
    const producer = { send: async (messages) => void this.produced.push(...messages) };
    this.ports = {
      host,
      store,
      catalog,
      producer,
      log: this.log,
      divertedLocation: 's3://own/aws/lambda',
      settings: {},
    };
    this.ingester = new Ingester(this.pipeline, this.ports);
  }

  ingest(batch) {
    return this.ingester.ingest(batch);
  }

  commit(options = {}) {
    return commitPipeline(this.pipeline, this.ports, { deadlineMs: Infinity, ...options });
  }

  /** Ingests and commits, and throws if any table failed. */
  async land(batch) {
    const report = await this.ingest(batch);
    const failure = (await this.commit()).tables.find((table) => table.failure)?.failure;
    if (failure) throw new Error(failure.message);
    return report;
  }

  async rows(name, options = {}) {
    const { schema, batches } = scanTable(await this.catalog.loadTable(name), options);
    const rows = [];
    for await (const batch of batches) for (const row of batch) rows.push(toPlainObject(schema, row));
    return rows;
  }

  /** One column's values, sorted. */
  async column(name, column, options = {}) {
    return (await this.rows(name, options)).map((row) => row[column]).sort((a, b) => (a < b ? -1 : a > b ? 1 : 0));
  }

  /** Drops a table without purging its data files. */
  async drop(name) {
    const folder = `s3://warehouse/${name.replaceAll('.', '/')}/metadata/`;
    await this.store.delete([...this.store.objects.keys()].filter((location) => location.startsWith(folder)));
  }

  /** Leaves a batch where Lambda leaves those it gives up on. */
  async divert(batch) {
    const location = `${this.ports.divertedLocation}/mapping/${this.host.randomBytes(8).toString('hex')}`;
    const failure = { timestamp: new Date(this.host.timeMs).toISOString(), payload: JSON.stringify(eventOf(batch)) };
    await this.store.put(location, Buffer.from(JSON.stringify(failure)));
    return location;
  }
}

export function eventOf(batch) {
  const delivered = batch.map(({ topic, partition, offset, timestampMs, key, value, headers }) => ({
    topic,
    partition,
    offset,
    timestamp: timestampMs,
    timestampType: 'CREATE_TIME',
    key: key?.toString('base64'),
    value: value?.toString('base64'),
    headers: headers.map(({ name, value }) => ({ [name]: [...new Int8Array(value)] })),
  }));
  return {
    eventSource: 'SelfManagedKafka',
    records: Object.groupBy(delivered, (each) => `${each.topic}-${each.partition}`),
  };
}
