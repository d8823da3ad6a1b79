// The catalog server, and reading its tables from outside the simulation.
import { TableNameError } from '../../lib/iceberg/catalog/catalog.ts';
import { toPlainObject } from '../../lib/convert/plain.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { NamingCatalog } from '../support/owner.ts';

/** As behind a REST endpoint, each request is atomic. */
export class CatalogServer extends NamingCatalog {
  #sim;

  constructor(sim) {
    super(sim);
    this.#sim = sim;
  }

  /** As Polaris does. Elsewhere a creation that was under way during a rename makes a second table. */
  async createTable(name, definition) {
    const isFolderTaken = [...this.tables.values()].some(
      (table) => table.name !== name && table.metadata.location.endsWith(`/${name.replace('.', '/')}`),
    );
    if (isFolderTaken) throw new TableNameError(`The simulated catalog has another table in the folder of ${name}`);
    return super.createTable(name, definition);
  }

  async commit(name, change) {
    const before = this.tables.get(name);
    const after = await super.commit(name, change);
    await this.#sim.auditor.afterCommit(before, after);
    return after;
  }
}

/** `db.events` for `db.events_2`: the model follows a table through its names and its successors. */
export const firstNameOf = (name) => name.replace(/_\d+/, '');

export function branchesOf({ metadata }) {
  return Object.keys(metadata.refs).filter((name) => metadata.refs[name].type === 'branch');
}

/** `where` is a branch or a snapshot, as `scanTable` takes them. */
export async function rowsOf(table, where) {
  const columns = table.name === 'db.errors' ? ['error_id'] : undefined;
  const { schema, batches } = scanTable(table, { ...where, columns });
  return (await Array.fromAsync(batches)).flat().map((row) => toPlainObject(schema, row));
}
