// The ports of one process. Every method is a call that can go wrong, and the auditor sees every write as it lands.
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { CommitLog } from '../../lib/log/commit-log.ts';
import { PIPELINE_NAME } from './pipeline.ts';

export const DIVERTED_LOCATION = 's3://own/aws/lambda';

const short = (location) => location.replace('s3://warehouse/', '');

/** Pages are cut short only while there are faults, and never are all of them empty. */
function pageSize({ random, timeline, hasFaults }, service, fullSize) {
  if (!hasFaults || !random.chance(0.1)) return fullSize;
  const size = Math.min(fullSize, random.int(0, 3));
  if (size < fullSize) timeline.count(`${service}.${size === 0 ? 'emptyPage' : 'shortPage'}`);
  return size;
}

function storeOf(sim, process) {
  const { store, auditor, random } = sim;
  const call = (text, effect, more) => process.call({ service: 'store', text, effect, ...more });
  const put = (location, bytes) => call(`put ${short(location)}`, () => store.put(location, bytes), { isWrite: true });
  const remove = (locations) => {
    auditor.beforeFilesDeleted(locations);
    return store.delete(locations);
  };
  const page = async (folder, after) => {
    const size = pageSize(sim, 'store', 1000);
    const found = [...store.objects.keys()].filter((each) => each.startsWith(`${folder}/`) && each > after).sort();
    const objects = await Promise.all(found.slice(0, size).map((location) => store.stat(location)));
    return { objects, isLast: found.length <= size };
  };
  return {
    get: (location, range) => call(`get ${short(location)}`, () => store.get(location, range)),
    stat: (location) => call(`stat ${short(location)}`, () => store.stat(location)),
    put,
    putStream: async (location, chunks) =>
      put(location, Buffer.concat(await Array.fromAsync(chunks, (chunk) => Buffer.from(chunk)))),
    async *list(folder) {
      for (let after = '', isLast = false; !isLast;) {
        const reply = await call(`list ${short(folder)}`, () => page(folder, after));
        yield* reply.objects;
        [after, isLast] = [reply.objects.at(-1)?.location ?? after, reply.isLast];
      }
    },
    async delete(locations) {
      if (locations.length === 0) return;
      const partially = () => remove(locations.filter(() => random.chance(0.5)));
      await call(`delete ${locations.map(short).join(' ')}`, () => remove(locations), { isWrite: true, partially });
    },
  };
}

function itemsOf(sim, process, deployment) {
  const { items, auditor } = sim;
  const call = (text, effect, more) => process.call({ service: 'log', text, effect, ...more });
  const query = async (asked) => {
    const limit = pageSize(sim, 'log', asked.limit);
    if (limit > 0) return items.query({ ...asked, limit });
    return { items: [], resumeAfter: asked.resumeAfter ?? (asked.descending ? `${asked.to}~` : '') };
  };
  const write = (method, partitionKey, item, more) => {
    const effect = async () => {
      const result = await items[method](partitionKey, item);
      if (result !== false) await auditor.afterItemPut(partitionKey, item, { ...deployment, job: process.job });
      return result;
    };
    return call(`${method} ${partitionKey} ${item.sortKey}`, effect, { isWrite: true, ...more });
  };
  return {
    query: (asked) => call(`query ${asked.partitionKey} ${asked.descending ? 'last' : asked.from}`, () => query(asked)),
    put(partitionKey, item) {
      const { lostNoteShare } = sim.plan;
      const isLost =
        lostNoteShare && sim.hasFaults && partitionKey.endsWith('#cursors') && sim.random.chance(lostNoteShare);
      return isLost
        ? Promise.reject(new Error('The simulated log failed: throttle'))
        : write('put', partitionKey, item);
    },
    // The client's own retry finds the key taken by its first try.
    putIfAbsent: (partitionKey, item) =>
      write('putIfAbsent', partitionKey, item, { isDecisive: true, falseReply: () => ({ value: false }) }),
    delete(partitionKey, sortKey) {
      const effect = () => {
        auditor.beforeItemDeleted(partitionKey, sortKey);
        return items.delete(partitionKey, sortKey);
      };
      return call(`delete ${partitionKey} ${sortKey}`, effect, { isWrite: true });
    },
  };
}

function catalogOf(sim, process, store) {
  const { catalog, random, timeline, plan } = sim;
  const call = async (text, effect, more) => {
    const table = await process.call({ service: 'catalog', text, effect, ...more });
    return table && { ...table, store };
  };
  const falseReply = () => {
    const status = random.pick([409, 400, 503]);
    timeline.count(`catalog.false${status}`);
    return { error: new CatalogError(status === 409 ? 'conflict' : 'unknown', `The simulated catalog said ${status}`) };
  };
  return {
    loadTable: (name) => call(`load ${name}`, () => catalog.loadTable(name)),
    createTable: (name, table) => call(`create ${name}`, () => catalog.createTable(name, table), { isWrite: true }),
    commit(name, change) {
      const effect = async () => {
        const isAmbushed = sim.hasFaults && random.chance(plan.ambushShare);
        for (let left = isAmbushed ? random.int(1, 2) : 0; left > 0; left--) await sim.foreign.act(name);
        if (sim.hasFaults && plan.actions.owner && random.chance(0.04)) await sim.owner.act(name);
        return catalog.commit(name, change);
      };
      const updates = change.updates.map(({ action, snapshot }) => snapshot?.summary.operation ?? action);
      return call(`commit ${name} ${[...new Set(updates)]}`, effect, { isWrite: true, isDecisive: true, falseReply });
    },
  };
}

function producerOf({ model, random }, process) {
  const publish = async (messages) => messages.forEach(({ value }) => model.published.add(String(value)));
  return {
    send: (messages) =>
      process.call({
        service: 'producer',
        text: `send ${messages.length}`,
        effect: () => publish(messages),
        partially: () => publish(messages.filter(() => random.chance(0.5))),
        isWrite: true,
        isDecisive: true,
      }),
  };
}

export function brokersOf({ topic }, process) {
  const call = (text, effect) => process.call({ service: 'brokers', text, effect: async () => effect() });
  const endOf = ({ messages }) => (messages.at(-1)?.record.offset ?? -1) + 1;
  let seen;
  return {
    partitionsOf: (name) =>
      call('list', () =>
        (seen = [...topic.partitions]).map((state, partition) => ({
          topic: name,
          partition,
          start: 0,
          end: endOf(state),
        })),
      ),
    async *read({ partition }, from, until) {
      const state = seen?.[partition] ?? topic.partitions[partition];
      for (let next = from; ;) {
        const records = await call(`fetch ${partition} ${next}`, () => {
          if (state !== topic.partitions[partition]) throw new Error('The simulated partition has changed meanwhile');
          return state.messages
            .map(({ record }) => record)
            .filter(({ offset }) => offset >= next && offset < until)
            .slice(0, 8);
        });
        if (records.length === 0) return;
        yield records;
        next = records.at(-1).offset + 1;
      }
    },
  };
}

export function portsOf(sim, process, deployment) {
  const store = storeOf(sim, process);
  const whole = { items: itemsOf(sim, process, deployment), catalog: catalogOf(sim, process, store) };
  const { items, catalog } = { ...whole, ...sim.sabotage?.(whole) };
  return {
    host: process.host,
    store,
    catalog,
    log: new CommitLog({ items, store, location: 's3://own/log', pipeline: PIPELINE_NAME }),
    producer: producerOf(sim, process),
    divertedLocation: DIVERTED_LOCATION,
    settings: {},
  };
}
