import { createHash } from 'node:crypto';
import { DirectoryCatalog } from '../../../lib/iceberg/catalog/directory.ts';
import { liveEntries, readManifestList } from '../../../lib/iceberg/transaction/manifest-files.ts';
import { prepareSnapshot } from '../../../lib/iceberg/transaction/snapshot.ts';
import { branchHead } from '../../../lib/spec/table.ts';
import { MemoryStore } from '../../support/memory-store.ts';

/** A clock that moves only when told to, and repeatable random bytes. */
export function manualHost() {
  let draws = 0;
  const host = {
    timeMs: 1_750_000_000_000,
    nowMs: () => host.timeMs,
    sleep: async (ms) => void (host.timeMs += ms),
    randomBytes: (count) => createHash('shake128', { outputLength: count }).update(String(draws++)).digest(),
  };
  return host;
}

/** `columns` maps names to types, with ids from 1. Each partition field is [name, source column, transform]. */
export function tableOf(columns = { id: 'long' }, partitionBy = [], properties = {}) {
  const names = Object.keys(columns);
  return {
    schema: {
      type: 'struct',
      'schema-id': 0,
      fields: names.map((name, index) => ({ id: index + 1, name, required: false, type: columns[name] })),
    },
    spec: {
      'spec-id': 0,
      fields: partitionBy.map(([name, source, transform], index) => ({
        name,
        transform,
        'source-id': names.indexOf(source) + 1,
        'field-id': 1000 + index,
      })),
    },
    sortOrder: { 'order-id': 0, fields: [] },
    properties,
  };
}

export function fileNamed(name, overrides = {}) {
  return {
    content: 'data',
    path: `s3://lake/data/${name}`,
    format: 'PARQUET',
    specId: 0,
    partition: [],
    recordCount: 10,
    sizeBytes: 1000,
    columns: [],
    ...overrides,
  };
}

/** One table in memory. `table` follows the commits made through the other members. */
export async function lakeWith(newTable = tableOf()) {
  const host = manualHost();
  const store = new MemoryStore(host);
  const catalog = new DirectoryCatalog({ warehouse: 's3://lake', store, host });
  const lake = {
    host,
    store,
    catalog,
    table: await catalog.createTable('db.t', newTable),
    prepare: (plan) => prepareSnapshot(lake.table, host, { branch: 'main', operation: 'append', add: [], ...plan }),
    send: async (change) => (lake.table = await catalog.commit('db.t', change)),
    update: (...updates) => lake.send({ requirements: [], updates }),
    commit: async (plan) => (await lake.send(await lake.prepare(plan))).metadata.snapshots.at(-1),
    head: (branch = 'main') => branchHead(lake.table.metadata, branch),
    manifests: () => readManifestList(store, lake.head()),
    entries: (branch?) => Array.fromAsync(liveEntries(lake.table, lake.head(branch))),
    names: async (branch?) => (await lake.entries(branch)).map(({ file }) => file.path.split('/').pop()).sort(),
  };
  return lake;
}
