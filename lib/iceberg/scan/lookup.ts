// Finds rows of a table by key, for enrichment.
import type { Lookup, LookupOptions, LookupRequest } from '../../flow/lookup.ts';
import type { Host } from '../../host.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import { type Accessor, accessorOf, tupleKey } from '../../spec/row-access.ts';
import type { Field, Row, Schema } from '../../spec/schema.ts';
import { currentSchema } from '../../spec/table.ts';
import { findField } from '../../spec/types.ts';
import { type Catalog, CatalogError, type Table } from '../catalog/catalog.ts';
import { columnNamed, ScanError } from './columns.ts';
import { EVERYTHING, type Filter, keyFilter } from './filter.ts';
import { ExpiredHistoryError, headOf, History } from './history.ts';
import { toPlainObject } from '../../convert/plain.ts';
import { planScan } from './plan.ts';
import { entryBytes, RowCache } from './row-cache.ts';
import { TaskReader } from './task-reader.ts';

/** An error stands for one key whose time lies in expired history. The other keys are still answered. */
export type LookupResult = Record<string, unknown> | null | ExpiredHistoryError;

/** The table as of its last load. */
interface View {
  table: Table;
  loadedMs: number;
  schema: Schema;
  keyFields: Field[];
  keyAccessors: Accessor[];
  head: Snapshot | undefined;
  history: History;
  cache: RowCache;
  /** Every row of the head, once a key has needed it and if they fit. */
  wholeTable: Map<string, Row> | 'too-large' | undefined;
}

const REFRESH_TIMEOUT_MS = 3000;
const OUTAGE_RETRY_MS = 15_000;
/** The rest of the memory bound is left for single keys of older snapshots. */
const WHOLE_TABLE_SHARE = 0.75;

export class TableLookup implements Lookup {
  readonly #catalog: Catalog;
  readonly #host: Host;
  readonly #options: LookupOptions;
  #view: View | undefined;
  #retryAtMs = -Infinity;
  #lastTurn: Promise<unknown> = Promise.resolve();

  constructor({ catalog, host }: { catalog: Catalog; host: Host }, options: LookupOptions) {
    this.#catalog = catalog;
    this.#host = host;
    this.#options = options;
  }

  /**
   * `keysFor` is called once, with the key columns as the table has them. An undefined request, or a key that holds a
   * null, has no match. Of rows with one key, the last committed is found.
   */
  find(keysFor: (keyFields: Field[]) => readonly (LookupRequest | undefined)[]): Promise<LookupResult[]> {
    // Calls take turns, so that partitions of one batch share a load and the memory bound holds.
    const results = this.#lastTurn.then(() => this.#find(keysFor));
    this.#lastTurn = results.catch(() => {});
    return results;
  }

  async #find(keysFor: (keyFields: Field[]) => readonly (LookupRequest | undefined)[]): Promise<LookupResult[]> {
    const startMs = this.#host.nowMs();
    let view = this.#view;
    if (!view || startMs - view.loadedMs >= this.#options.refreshMs) view = await this.#refresh();
    const requests = keysFor(view.keyFields);
    // What was current at a time after the last load, only the catalog knows.
    const { loadedMs } = view;
    if (loadedMs < startMs && requests.some((request) => (request?.asOfMs ?? -Infinity) > loadedMs)) {
      view = await this.#refresh();
    }

    const results: LookupResult[] = requests.map(() => null);
    const wanted = new Map<Snapshot, { index: number; key: Row }[]>();
    const expired = new ExpiredHistoryError(view.table.name);
    for (const [index, request] of requests.entries()) {
      if (!request || request.key.includes(null)) continue;
      const snapshot = request.asOfMs === undefined ? view.head : view.history.at(request.asOfMs);
      if (snapshot === 'expired') results[index] = expired;
      if (typeof snapshot !== 'object') continue;
      if (!wanted.has(snapshot)) wanted.set(snapshot, []);
      wanted.get(snapshot)!.push({ index, key: request.key });
    }
    for (const [snapshot, group] of wanted) {
      const keys = group.map(({ key }) => key);
      const rows = await this.#rowsOf(view, snapshot, keys);
      for (const { index, key } of group) {
        const row = rows.get(tupleKey(key));
        // Made anew for each record, since user code may change it.
        if (row) results[index] = toPlainObject(view.schema, row);
      }
    }
    return results;
  }

  async #refresh(): Promise<View> {
    const known = this.#view;
    const loadedMs = this.#host.nowMs();
    if (known && loadedMs < this.#retryAtMs) return known;
    let table: Table | undefined;
    try {
      table = await this.#catalog.loadTable(this.#options.table, known && { timeoutMs: REFRESH_TIMEOUT_MS });
    } catch (error) {
      if (!known || !(error instanceof CatalogError) || error.kind === 'refused') throw error;
      this.#retryAtMs = this.#host.nowMs() + OUTAGE_RETRY_MS;
      return known;
    }
    if (!table) throw new ScanError(`The lookup table ${this.#options.table} does not exist`);
    return (this.#view = this.#viewOf(table, loadedMs, known));
  }

  #viewOf(table: Table, loadedMs: number, former: View | undefined): View {
    const { keyColumns, branch, maxBytes } = this.#options;
    const schema = currentSchema(table.metadata);
    const keyFields = keyColumns.map((name) => columnNamed(schema, name));
    const head = headOf(table, branch);
    const hasSameRows =
      former?.table.metadata['table-uuid'] === table.metadata['table-uuid'] &&
      former.schema['schema-id'] === schema['schema-id'];
    const cache = hasSameRows ? former.cache : new RowCache(maxBytes);
    const isSameHead = hasSameRows && former.head?.['snapshot-id'] === head?.['snapshot-id'];
    const isStillTooLarge = hasSameRows && former.wholeTable === 'too-large' && rowCount(head) >= rowCount(former.head);
    if (!isSameHead) cache.reserve(0);
    return {
      table,
      loadedMs,
      schema,
      keyFields,
      keyAccessors: keyFields.map((field) => accessorOf(findField(schema, field.id)!.positions)),
      head,
      history: new History(table.metadata, branch),
      cache,
      wholeTable: isSameHead || isStillTooLarge ? former.wholeTable : undefined,
    };
  }

  async #rowsOf(view: View, snapshot: Snapshot, keys: Row[]): Promise<ReadonlyMap<string, Row | null>> {
    if (snapshot === view.head) {
      view.wholeTable ??= await this.#readWhole(view, snapshot);
      if (view.wholeTable !== 'too-large') return view.wholeTable;
    }
    const cacheKey = (key: string) => `${snapshot['snapshot-id']} ${key}`;
    const rows = new Map<string, Row | null>();
    const missing = new Map<string, Row>();
    for (const values of keys) {
      const key = tupleKey(values);
      const cached = view.cache.get(cacheKey(key));
      if (cached === undefined) missing.set(key, values);
      else rows.set(key, cached);
    }
    if (missing.size === 0) return rows;
    for await (const batch of readSnapshot(view, snapshot, keyFilter(view.keyFields, [...missing.values()]))) {
      for (const row of batch) {
        const key = keyOf(view, row);
        if (missing.has(key)) rows.set(key, row);
      }
    }
    for (const key of missing.keys()) view.cache.set(cacheKey(key), rows.get(key) ?? null);
    return rows;
  }

  async #readWhole(view: View, snapshot: Snapshot): Promise<Map<string, Row> | 'too-large'> {
    const limitBytes = this.#options.maxBytes * WHOLE_TABLE_SHARE;
    const leastRowBytes = entryBytes(
      '',
      view.schema.fields.map(() => null),
    );
    if (rowCount(snapshot) * leastRowBytes > limitBytes) return 'too-large';
    const rows = new Map<string, Row>();
    let bytes = 0;
    for await (const batch of readSnapshot(view, snapshot, EVERYTHING)) {
      for (const row of batch) {
        const key = keyOf(view, row);
        rows.set(key, row);
        bytes += entryBytes(key, row);
      }
      view.cache.reserve(bytes > limitBytes ? 0 : bytes);
      if (bytes > limitBytes) return 'too-large';
    }
    return rows;
  }
}

/** Deleted rows count until they are compacted away. */
function rowCount(snapshot: Snapshot | undefined): number {
  return Number(snapshot?.summary['total-records'] ?? 0);
}

function keyOf({ keyAccessors }: View, row: Row): string {
  return tupleKey(keyAccessors.map((get) => get(row)));
}

async function* readSnapshot({ table, schema }: View, snapshot: Snapshot, filter: Filter): AsyncGenerator<Row[]> {
  yield* new TaskReader(table, schema, { filter, isExact: false }).readAll(await planScan(table, snapshot, filter));
}
