import { messageOf } from '../../errors.ts';
import type { Host } from '../../host.ts';
import { parseJson } from '../../spec/json.ts';
import { metadataToJson, normaliseMetadata } from '../../spec/metadata-json.ts';
import type { NewTable, TableMetadata } from '../../spec/metadata.ts';
import { assertWritable, booleanProperty } from '../../spec/table.ts';
import { canonicalLocation } from '../../storage/location.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { applyChange } from './apply-change.ts';
import { type Catalog, CatalogError, type Table, type TableChange, TableNameError } from './catalog.ts';
import { newMetadata } from './new-metadata.ts';
import { splitTableName } from './table-name.ts';
import { type Version, VersionFiles } from './version-files.ts';

const COMMIT_ATTEMPTS = 8;
const MAX_CACHED_TABLES = 256;

/** A failure of the store leaves the outcome open. */
async function unknownOnFailure<T>(action: string, work: Promise<T>): Promise<T> {
  try {
    return await work;
  } catch (error) {
    if (error instanceof CatalogError) throw error;
    throw new CatalogError('unknown', `Could not ${action}: ${messageOf(error)}`, { cause: error });
  }
}

/** Tables in folders, laid out as Java's Hadoop catalog has them. Several processes may share a warehouse. */
export class DirectoryCatalog implements Catalog {
  readonly #warehouse: string;
  readonly #store: ObjectStore;
  readonly #host: Host;
  /** Saves parsing. The bytes are read and compared on every load, so it is never stale. */
  readonly #parsed = new Map<string, { json: Buffer; metadata: TableMetadata }>();

  constructor(options: { warehouse: string; store: ObjectStore; host: Host }) {
    this.#warehouse = options.warehouse.replace(/\/+$/, '');
    this.#store = options.store;
    this.#host = options.host;
  }

  async loadTable(name: string): Promise<Table | undefined> {
    return (await this.#load(name))?.table;
  }

  async createTable(name: string, table: NewTable): Promise<Table> {
    const existing = await this.loadTable(name);
    if (existing) return existing;
    const metadata = newMetadata(this.#locationOf(name), table, this.#host);
    await unknownOnFailure(`create table ${name}`, this.#assertNoOverlap(name));
    let failure: unknown = new CatalogError('conflict', `Table ${name} was dropped while it was being created`);
    const created = await this.#publish(name, undefined, metadata).catch((error: unknown) => void (failure = error));
    const found = created?.table ?? (await this.loadTable(name));
    if (!found) throw failure;
    return found;
  }

  async commit(name: string, change: TableChange): Promise<Table> {
    // Like a server, this tries again after a lost race for as long as the requirements hold.
    for (let attempt = 0; attempt < COMMIT_ATTEMPTS; attempt++) {
      const base = await this.#load(name);
      if (!base) throw new CatalogError('conflict', `Table ${name} no longer exists`);
      assertWritable(name, base.table.metadata);
      const metadata = applyChange(base.table, change, this.#host.nowMs());
      const next = await this.#publish(name, base.version, metadata);
      if (!next) continue;
      if (booleanProperty(metadata, 'write.metadata.delete-after-commit.enabled', false)) {
        // The commit stands whatever happens here, and the next one deletes what this one could not.
        const oldestKept = next.version.number - metadata['metadata-log'].length;
        await this.#versionsOf(name)
          .deleteBefore(oldestKept)
          .catch(() => {});
      }
      return next.table;
    }
    throw new CatalogError('conflict', `Other writers got to ${name} first, ${COMMIT_ATTEMPTS} times running`);
  }

  #locationOf(name: string): string {
    // No level is empty or holds a dot, so only a separator could lead out of the warehouse.
    const { namespace, table } = splitTableName(name);
    if (/[/\\]/.test(name)) {
      throw new CatalogError('refused', `Table ${JSON.stringify(name)} cannot be a folder: its name holds a slash`);
    }
    return [this.#warehouse, ...namespace, table].join('/');
  }

  #versionsOf(name: string): VersionFiles {
    return new VersionFiles(this.#store, this.#locationOf(name));
  }

  async #load(name: string): Promise<{ table: Table; version: Version } | undefined> {
    const version = await unknownOnFailure(`load table ${name}`, this.#versionsOf(name).latest());
    if (!version) return undefined;
    const cached = this.#parsed.get(name);
    if (cached?.json.equals(version.json)) return this.#remember(name, version, cached.metadata);
    let metadata: TableMetadata;
    try {
      metadata = normaliseMetadata(parseJson(version.json.toString()));
    } catch (error) {
      throw new CatalogError('refused', `${version.location} is damaged: ${messageOf(error)}`, { cause: error });
    }
    await unknownOnFailure(`load table ${name}`, this.#assertNotMoved(name, version, metadata));
    return this.#remember(name, version, metadata);
  }

  async #publish(name: string, base: Version | undefined, metadata: TableMetadata) {
    const json = Buffer.from(metadataToJson(metadata));
    const version = await unknownOnFailure(`commit to ${name}`, this.#versionsOf(name).publish(base, json));
    return version && this.#remember(name, version, metadata);
  }

  #remember(name: string, version: Version, metadata: TableMetadata): { table: Table; version: Version } {
    if (this.#parsed.size >= MAX_CACHED_TABLES) this.#parsed.clear();
    this.#parsed.set(name, { json: version.json, metadata });
    return { version, table: { name, metadata, metadataLocation: version.location, store: this.#store } };
  }

  /** Metadata holds absolute paths, so work on a copied table would write to, and delete from, the original. */
  async #assertNotMoved(name: string, version: Version, metadata: TableMetadata): Promise<void> {
    const here = this.#locationOf(name);
    const there = metadata.location.replace(/\/+$/, '');
    if (canonicalLocation(there) === canonicalLocation(here)) return;
    // A symbolic link gives one folder two names.
    const ours = await this.#store.stat(version.location);
    const theirs = await this.#store.stat(there + version.location.slice(here.length));
    if (ours?.modifiedMs === theirs?.modifiedMs && ours?.sizeBytes === theirs?.sizeBytes) return;
    throw new CatalogError(
      'refused',
      `Table ${name} was created at ${there} and is now at ${here}. Iceberg records absolute paths: move it back`,
    );
  }

  /** To orphan removal, the files of a table nested in another's folder would look like litter. */
  async #assertNoOverlap(name: string): Promise<void> {
    const overlap = (other: string) => new TableNameError(`The folder of ${name} would overlap with ${other}`);
    const levels = name.split('.');
    for (let depth = 2; depth < levels.length; depth++) {
      const outer = levels.slice(0, depth).join('.');
      if (await this.#versionsOf(outer).exist()) throw overlap(`table ${outer}`);
    }
    const here = this.#locationOf(name);
    for await (const { location } of this.#store.list(here)) {
      const inner = /^(\/.+)\/metadata\/v\d+(\.gz)?\.metadata\.json$/.exec(location.slice(here.length))?.[1];
      if (inner) throw overlap(`table ${name}${inner.replaceAll('/', '.')}`);
    }
  }
}
