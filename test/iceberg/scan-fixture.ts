// A table in memory, with a clock that the test moves.
import { randomBytes } from 'node:crypto';
import { DirectoryCatalog } from '../../lib/iceberg/catalog/directory.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { ensureUnpartitionedSpec, schemaChange } from '../../lib/iceberg/transaction/evolve.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { writeEqualityDeletes, writePositionDeletes } from '../../lib/iceberg/write/delete-files.ts';
import { currentSchema, layoutOf } from '../../lib/spec/table.ts';
import { collect, layoutFor } from '../parquet/values.ts';
import { MemoryStore } from '../support/memory-store.ts';

/** Remembers what was fetched. */
export class WatchedStore extends MemoryStore {
  reads = [];

  async get(location, range) {
    const bytes = await super.get(location, range);
    this.reads.push({ location, sizeBytes: bytes.length });
    return bytes;
  }

  takeReads(pattern) {
    return this.reads.splice(0).filter(({ location }) => pattern.test(location));
  }
}

export async function createTable(schema, options = {}) {
  const host = { timeMs: 1_000_000, nowMs: () => host.timeMs, sleep: async () => {}, randomBytes };
  const store = new WatchedStore(host);
  const catalog = new DirectoryCatalog({ warehouse: 's3://bucket/warehouse', store, host });
  const name = 'db.items';
  let fileCount = 0;
  const fileName = () => `file${fileCount++}`;

  const fixture = {
    host,
    store,
    catalog,
    table: await catalog.createTable(name, layoutFor(schema, options)),

    async update(...updates) {
      fixture.table = await catalog.commit(name, { requirements: [], updates });
    },
    /** A second later than the last commit. Returns the new snapshot's id. */
    async commit(change) {
      host.timeMs += 1000;
      const prepared = await prepareSnapshot(fixture.table, host, { branch: 'main', operation: 'append', ...change });
      fixture.table = await catalog.commit(name, prepared);
      return fixture.table.metadata.refs[change.branch ?? 'main']['snapshot-id'];
    },
    async evolve(changeFields) {
      const current = currentSchema(fixture.table.metadata);
      const next = { ...current, fields: changeFields(current.fields) };
      fixture.table = await catalog.commit(name, schemaChange(fixture.table.metadata, next));
    },
    async write(rows) {
      return (await writeDataFiles(store, layoutOf(fixture.table.metadata), rows, fileName())).map(({ file }) => file);
    },
    append: async (rows, branch = 'main') => fixture.commit({ add: await fixture.write(rows), branch }),
    positionDeletes: (file, positions) =>
      writePositionDeletes(store, layoutOf(fixture.table.metadata), file, [positions], fileName()),
    async equalityDeletes(columns, keys) {
      const { table, specId } = await ensureUnpartitionedSpec(catalog, fixture.table);
      fixture.table = table;
      const layout = { ...layoutOf(table.metadata), spec: { 'spec-id': specId, fields: [] } };
      const fields = columns.map((column) => layout.schema.fields.find((field) => field.name === column));
      return writeEqualityDeletes(store, layout, fields, keys, fileName());
    },
    scan: async (scanOptions = {}) => collect(scanTable(fixture.table, scanOptions).batches),
    /** The first column's values, ascending. */
    ids: async (scanOptions = {}) => (await fixture.scan(scanOptions)).map(([id]) => Number(id)).sort((a, b) => a - b),
  };
  return fixture;
}
