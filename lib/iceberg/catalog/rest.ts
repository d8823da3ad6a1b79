import { messageOf } from '../../errors.ts';
import { backOff, type Host, randomId } from '../../host.ts';
import { stringifyJson } from '../../spec/json.ts';
import { normaliseMetadata } from '../../spec/metadata-json.ts';
import type { NewTable, TableMetadata } from '../../spec/metadata.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import type { S3StoreOptions } from '../../storage/s3.ts';
import { type CatalogAuth, type Sender, senderFor } from './auth.ts';
import {
  type Catalog,
  CatalogError,
  type CreateOptions,
  type Table,
  type TableChange,
  TableNameError,
} from './catalog.ts';
import { headerValue, httpUrl, isSuccess, isTransient, type Reply, stringsOf, withDeadline } from './http.ts';
import { Renewable } from './renewable.ts';
import {
  failure,
  folderFailure,
  meansInvalidName,
  meansNameTaken,
  meansNoSuchTable,
  meansOverlap,
  meansView,
  nameFailure,
  refusedFolder,
} from './replies.ts';
import { namesMetadataTable, splitTableName } from './table-name.ts';
import { VendedStore } from './vended-store.ts';

export interface RestCatalogOptions {
  /** The part before `/v1`, such as `https://polaris.example.com/api/catalog`. */
  uri: string;
  warehouse?: string;
  host: Host;
  /** Reaches the tables' files, unless credentials are vended. */
  store: ObjectStore;
  auth: CatalogAuth;
  /** Sent as `Polaris-Realm`. */
  realm?: string;
  vendedCredentials?: boolean;
  /** Where vended keys are used, if the catalog does not say. */
  s3?: S3StoreOptions;
  /** Bounds each call, retries included. */
  timeoutMs?: number;
}

interface Routes {
  namespaces: string;
  /** Percent-encoded already. */
  namespaceSeparator: string;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const READ_ATTEMPTS = 4;

function baseOf(uri: string): string {
  const url = httpUrl(uri, 'catalog URI');
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** A client of the Iceberg REST protocol. It calls nothing until it is used. */
export class RestCatalog implements Catalog {
  readonly #options: RestCatalogOptions;
  readonly #uri: string;
  readonly #timeoutMs: number;
  readonly #headers: Record<string, string>;
  readonly #send: Sender;
  readonly #routes: Renewable<Routes>;
  readonly #vended = new Map<string, { uuid: string; store: VendedStore }>();

  constructor(options: RestCatalogOptions) {
    const { host, realm } = options;
    this.#options = options;
    this.#uri = baseOf(options.uri);
    this.#timeoutMs = options.timeoutMs ?? DEFAULT_TIMEOUT_MS;
    this.#headers = {
      accept: 'application/json',
      'user-agent': 'calve',
      ...(realm && { 'polaris-realm': headerValue(realm, 'Polaris realm') }),
    };
    this.#send = senderFor(options.auth, { host, uri: this.#uri, headers: this.#headers, timeoutMs: this.#timeoutMs });
    this.#routes = new Renewable(host, async () => ({ value: await this.#fetchRoutes(), expiresAtMs: Infinity }));
  }

  close(): void {
    for (const { store } of this.#vended.values()) store.close();
  }

  async loadTable(name: string, options?: { timeoutMs?: number }): Promise<Table | undefined> {
    const reply = await this.#load(name, options?.timeoutMs);
    return reply && this.#tableIn(reply, name, `load table ${name}`);
  }

  async createTable(name: string, table: NewTable, { inheritsFiles = false }: CreateOptions = {}): Promise<Table> {
    const action = `create table ${name}`;
    const create = async (location?: string): Promise<Table | Reply> => {
      const reply = await this.#create(name, table, { location });
      if (isSuccess(reply)) return this.#tableIn(reply, name, action);
      // Catalogs answer a rival's creation with 409, with 403 for the overlapping location, or with a database error.
      const existing = await this.loadTable(name).catch((error: unknown) => {
        throw reply.status === 409 || error instanceof TableNameError ? error : failure(action, reply);
      });
      return existing ?? reply;
    };
    const first = await create();
    if ('metadata' in first) return first;

    let last: Table | Reply = first;
    const folder = refusedFolder(first);
    // The name may have been that of a table which has just been dropped.
    if (meansNameTaken(first)) last = await create();
    // A renamed table keeps its folder. In another one, vended keys would not reach the files that wait in that.
    else if (meansOverlap(first) && folder && !(inheritsFiles && this.#options.vendedCredentials)) {
      last = await create(`${folder}-${randomId(this.#options.host).slice(0, 8)}`);
    }
    if ('metadata' in last) return last;

    if (meansOverlap(first) && (last.status === 400 || meansOverlap(last))) throw folderFailure(action, first);
    if (meansNameTaken(last) || meansInvalidName(last)) throw nameFailure(action, last);
    if (await this.#failsOnName(name, table, last)) {
      throw new TableNameError(`Could not ${action}: the catalog keeps that name for Iceberg's metadata tables`);
    }
    throw failure(action, last, last.status === 409 ? 'conflict' : undefined);
  }

  async commit(name: string, change: TableChange): Promise<Table> {
    const action = `commit to ${name}`;
    const { namespace, table } = splitTableName(name);
    const body = { identifier: { namespace, name: table }, requirements: change.requirements, updates: change.updates };
    const reply = await withDeadline(action, this.#timeoutMs, async (signal) =>
      this.#request(await this.#tableUrl(name), signal, body),
    );
    if (isSuccess(reply)) return this.#tableIn(reply, name, action);
    if (reply.status === 409 || meansNoSuchTable(reply)) throw failure(action, reply, 'conflict');
    // Polaris answers 400 both for a stale sequence number and when it does not know whether the commit landed.
    throw failure(action, reply, reply.status === 400 || reply.status === 404 ? 'unknown' : undefined);
  }

  vendedStore(name: string, tableUuid: string): VendedStore | undefined {
    if (!this.#options.vendedCredentials) return undefined;
    // One for each table, so that its connections are reused.
    const known = this.#vended.get(name);
    if (known?.uuid === tableUuid) return known.store;
    const reload = async (): Promise<Record<string, unknown>> => {
      const reply = await this.#load(name);
      if (!reply) throw new CatalogError('conflict', `Cannot get credentials for ${name}: it no longer exists`);
      return reply.json ?? {};
    };
    const { host, s3 = {} } = this.#options;
    const store = new VendedStore({ tableName: name, host, defaults: s3, reload });
    this.#vended.set(name, { uuid: tableUuid, store });
    return store;
  }

  hasView(name: string): Promise<boolean> {
    const { namespace, table } = splitTableName(name);
    return withDeadline(`look for a view ${name}`, this.#timeoutMs, async (signal) =>
      meansView(await this.#read(`${await this.#namespaceUrl(namespace)}/views/${encodeURIComponent(table)}`, signal)),
    );
  }

  /** A staged creation is checked like any other, and stores nothing. */
  #create(
    name: string,
    table: NewTable,
    { location, isStaged = false }: { location?: string; isStaged?: boolean },
  ): Promise<Reply> {
    const levels = splitTableName(name);
    return withDeadline(`create table ${name}`, this.#timeoutMs, async (signal) => {
      const url = `${await this.#namespaceUrl(levels.namespace)}/tables`;
      const body = {
        name: levels.table,
        location: location ?? (await this.#locationForGlue(name, signal)),
        schema: table.schema,
        'partition-spec': table.spec,
        'write-order': table.sortOrder,
        properties: { 'format-version': '2', ...table.properties },
        'stage-create': isStaged,
      };
      // The table first: a principal may be allowed to create tables but not namespaces.
      const first = await this.#request(url, signal, body, { wantsKeys: !isStaged });
      if (first.status !== 404 || isTransient(first)) return first;
      await this.#createNamespace(levels.namespace, signal);
      return this.#request(url, signal, body, { wantsKeys: !isStaged });
    });
  }

  /**
   * Polaris answers 500 for the name of a metadata table, as any catalog may in an outage. It is the name only if a
   * trial under another name passes, and the same trial under this one then fails.
   */
  async #failsOnName(name: string, table: NewTable, reply: Reply): Promise<boolean> {
    if (reply.status !== 500 || !namesMetadataTable(name)) return false;
    const trial = (tried: string) => this.#create(tried, table, { isStaged: true });
    return isSuccess(await trial(`${name}_${randomId(this.#options.host)}`)) && (await trial(name)).status === 500;
  }

  async #load(name: string, timeoutMs = this.#timeoutMs): Promise<Reply | undefined> {
    const action = `load table ${name}`;
    const reply = await withDeadline(action, timeoutMs, async (signal) =>
      this.#read(await this.#tableUrl(name), signal, { wantsKeys: true }),
    );
    if (isSuccess(reply)) return reply;
    if (meansNoSuchTable(reply)) return undefined;
    if (meansInvalidName(reply)) throw nameFailure(action, reply);
    throw failure(action, reply, reply.status === 404 && !reply.json ? 'unknown' : undefined);
  }

  /** Other catalogs choose a new table's location. Glue must be told, so it goes under its database's. */
  async #locationForGlue(name: string, signal: AbortSignal): Promise<string | undefined> {
    const { auth, warehouse } = this.#options;
    // S3 Tables chooses, also when it is reached through Glue.
    if (auth.type !== 'sigv4' || auth.service !== 'glue' || warehouse?.includes('s3tablescatalog')) return undefined;
    const { namespace, table } = splitTableName(name);
    const reply = await this.#read(await this.#namespaceUrl(namespace), signal);
    if (!isSuccess(reply) && reply.status !== 404) throw failure(`create table ${name}`, reply);
    const { location } = stringsOf(reply.json?.properties);
    if (location) return `${location.replace(/\/+$/, '')}/${encodeURIComponent(table)}`;
    const remedy = `create the Glue database ${namespace.join('.')} with an S3 location first`;
    throw new CatalogError('refused', `Could not create table ${name}: ${remedy}`);
  }

  async #createNamespace(namespace: string[], signal: AbortSignal): Promise<void> {
    const { namespaces } = await this.#routes.get();
    for (let depth = 1; depth <= namespace.length; depth++) {
      const reply = await this.#request(namespaces, signal, { namespace: namespace.slice(0, depth), properties: {} });
      // An outer level may exist and be none of our business. If it is missing, the innermost fails too.
      if (depth === namespace.length && !isSuccess(reply) && reply.status !== 409) {
        const action = `create namespace ${namespace.join('.')}`;
        throw meansInvalidName(reply) || meansOverlap(reply) ? nameFailure(action, reply) : failure(action, reply);
      }
    }
  }

  async #fetchRoutes(): Promise<Routes> {
    const { warehouse } = this.#options;
    const action = `read the configuration of ${warehouse ? `warehouse ${warehouse} at ` : ''}${this.#uri}`;
    const url = `${this.#uri}/v1/config${warehouse ? `?warehouse=${encodeURIComponent(warehouse)}` : ''}`;
    const reply = await withDeadline(action, this.#timeoutMs, (signal) => this.#read(url, signal));
    if (!isSuccess(reply)) throw failure(action, reply);
    if (!reply.json) throw new CatalogError('unknown', `Could not ${action}: the reply is not a JSON object`);
    // An overriding `uri` is not followed: credentials go only where the user said.
    const config = { ...stringsOf(reply.json.defaults), ...stringsOf(reply.json.overrides) };
    // The prefix comes encoded, and may span several segments.
    const prefix = config.prefix?.replace(/^\/+|\/+$/g, '').replace(/[?#]/g, encodeURIComponent);
    return {
      namespaces: `${this.#uri}/v1/${prefix ? `${prefix}/` : ''}namespaces`,
      namespaceSeparator: config['namespace-separator'] || '%1F',
    };
  }

  async #namespaceUrl(namespace: string[]): Promise<string> {
    const { namespaces, namespaceSeparator } = await this.#routes.get();
    return `${namespaces}/${namespace.map(encodeURIComponent).join(namespaceSeparator)}`;
  }

  async #tableUrl(name: string): Promise<string> {
    const { namespace, table } = splitTableName(name);
    return `${await this.#namespaceUrl(namespace)}/tables/${encodeURIComponent(table)}`;
  }

  /** A POST if there is a body. */
  #request(url: string, signal: AbortSignal, body?: object, { wantsKeys = false } = {}): Promise<Reply> {
    const headers = {
      ...this.#headers,
      ...(body && { 'content-type': 'application/json' }),
      ...(wantsKeys && this.#options.vendedCredentials && { 'x-iceberg-access-delegation': 'vended-credentials' }),
    };
    const method = body ? 'POST' : 'GET';
    return this.#send({ method, url: new URL(url), headers, body: body && stringifyJson(body) }, signal);
  }

  async #read(url: string, signal: AbortSignal, options?: { wantsKeys: boolean }): Promise<Reply> {
    for (let attempt = 1; ; attempt++) {
      const isLast = (): boolean => attempt === READ_ATTEMPTS || signal.aborted;
      try {
        const reply = await this.#request(url, signal, undefined, options);
        if (isLast() || !(isTransient(reply) || (isSuccess(reply) && !reply.json))) return reply;
      } catch (error) {
        if (isLast() || !(error instanceof CatalogError) || error.kind !== 'unknown') throw error;
      }
      await backOff(this.#options.host, attempt);
    }
  }

  #tableIn({ json = {} }: Reply, name: string, action: string): Table {
    let metadata: TableMetadata;
    try {
      metadata = normaliseMetadata(json.metadata);
    } catch (error) {
      throw new CatalogError('unknown', `Could not ${action}: in the catalog's reply, ${messageOf(error)}`);
    }
    const vended = this.vendedStore(name, metadata['table-uuid']);
    vended?.accept(json);
    const metadataLocation = stringsOf(json)['metadata-location'] ?? '';
    return { name, metadata, metadataLocation, store: vended ?? this.#options.store };
  }
}
