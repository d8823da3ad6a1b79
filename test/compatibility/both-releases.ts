// The first release and today's code over one log, warehouse, Kafka and clock, all in memory.
import * as calve from 'calve';
import { KafkaWorld, DAY_MS } from '../support/kafka-world.ts';
import { NamingCatalog } from '../support/owner.ts';
import { release } from './release.ts';

const { World } = release.load('./test/support/world.ts');
const { maintainPipeline } = release.load('./lib/maintain/maintain.ts');
const { recoverTable } = release.load('./lib/commit/recover.ts');

function pipelineOf({ definePipeline, json, table }, { generation = 1, name = 'db.events', ...options }) {
  const events = table(name, { columns: { id: 'int', note: 'string' }, ...options });
  return definePipeline({
    name: 'events',
    source: { topics: ['in'], decoder: json(), generation },
    flow: (values) => values.toTable(events),
    errors: { table: 'db.errors' },
  });
}

/** Each has a store of its own over the same objects, because each knows only its own error classes. */
class ReleaseWorld extends World {
  share({ host, items, store, catalog, kafka }) {
    Object.assign(this, { host, items, kafka, store: new this.store.constructor(host) });
    this.store.objects = store.objects;
    const withOwnStore = (table) => table && { ...table, store: this.store };
    const forward = (call) => [call, async (...args) => withOwnStore(await catalog[call](...args))];
    this.catalog = Object.fromEntries(['loadTable', 'createTable', 'commit'].map(forward));
  }

  add(values, options) {
    return this.land(this.kafka.produce(values, options));
  }

  stage(values, options) {
    return this.ingest(this.kafka.produce(values, options));
  }

  maintainAfter(days, options) {
    this.host.timeMs += days * DAY_MS;
    return maintainPipeline(this.pipeline, this.ports, { deadlineMs: Infinity, ...options });
  }

  recover(table) {
    return recoverTable(this.pipeline, this.ports, { table });
  }
}

/** `options` are those of the table db.events, with the source's `generation` and the table's `name`. */
export function bothReleases({ partitions = 1, ...options } = {}) {
  const today = new KafkaWorld(pipelineOf(calve, options));
  today.catalog = new NamingCatalog(today);
  today.kafka.recreate(partitions);
  const old = new ReleaseWorld(pipelineOf(release.load('./lib/index.ts'), options));
  old.share(today);
  const deployOld = (changes = {}) =>
    old.deploy(pipelineOf(release.load('./lib/index.ts'), { ...options, ...changes }));
  const deployToday = (changes = {}) => today.deploy(pipelineOf(calve, { ...options, ...changes }));
  deployOld();
  deployToday();
  const ids = (table = 'db.events') => today.column(table, 'id');
  return { old, today, deployOld, deployToday, ids, kafka: today.kafka, catalog: today.catalog };
}
