// Tables in a directory, with the log in memory.
import type { Host } from '../../lib/host.ts';
import { DirectoryCatalog } from '../../lib/iceberg/catalog/directory.ts';
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { CommitLog } from '../../lib/log/commit-log.ts';
import type { Item, ItemQuery, ItemStore } from '../../lib/log/item-store.ts';
import { maintainPipeline } from '../../lib/maintain/maintain.ts';
import { assertPipeline, type Pipeline } from '../../lib/pipeline/definition.ts';
import type { Ports } from '../../lib/ports.ts';
import type { DataFile } from '../../lib/spec/data-file.ts';
import { branchHead } from '../../lib/spec/table.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import type { ChatMessage } from '../support/messages.ts';

/** Sorted, so that like DynamoDB it gets no slower as the log grows. */
class SortedItems implements ItemStore {
  readonly #partitions = new Map<string, Item[]>();

  query({ partitionKey, from, to, descending, limit, resumeAfter }: ItemQuery) {
    let { items, index: start } = this.#find(partitionKey, from);
    let end = this.#find(partitionKey, `${to}\0`).index;
    if (resumeAfter !== undefined && descending) end = this.#find(partitionKey, resumeAfter).index;
    else if (resumeAfter !== undefined) start = this.#find(partitionKey, `${resumeAfter}\0`).index;
    items = descending
      ? items.slice(Math.max(start, end - limit), end).reverse()
      : items.slice(start, Math.min(end, start + limit));
    return Promise.resolve({ items, resumeAfter: items.length === limit ? items.at(-1)?.sortKey : undefined });
  }

  async putIfAbsent(partitionKey: string, item: Item) {
    const { found } = this.#find(partitionKey, item.sortKey);
    if (!found) await this.put(partitionKey, item);
    return !found;
  }

  put(partitionKey: string, item: Item) {
    const { items, index, found } = this.#find(partitionKey, item.sortKey);
    return Promise.resolve(void items.splice(index, found, item));
  }

  delete(partitionKey: string, sortKey: string) {
    const { items, index, found } = this.#find(partitionKey, sortKey);
    return Promise.resolve(void items.splice(index, found));
  }

  #find(partitionKey: string, sortKey: string) {
    const items = this.#partitions.get(partitionKey) ?? [];
    this.#partitions.set(partitionKey, items);
    let [low, high] = [0, items.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (items[middle]!.sortKey < sortKey) low = middle + 1;
      else high = middle;
    }
    return { items, index: low, found: Number(items[low]?.sortKey === sortKey) };
  }
}

const columns = {
  account_id: 'string',
  message_id: 'string',
  message_body: 'string',
  correlation_id: 'string',
  message_status: 'string',
  timestamp: 'timestamptz',
} as const;

export interface Lake {
  name: string;
  pipeline: Pipeline;
  ports: Ports;
}

export function openLake(warehouse: string, host: Host, tableName: string, options: object): Lake {
  const name = `bench.${tableName}`;
  const messages = table(name, { columns, ...options });
  const source = { topics: ['chat'], decoder: json<ChatMessage>() };
  const defined = definePipeline({ name: tableName, source, flow: (values) => values.toTable(messages) });
  const store = new DirectoryStore();
  const ports: Ports = {
    host,
    store,
    catalog: new DirectoryCatalog({ warehouse, store, host }),
    log: new CommitLog({ items: new SortedItems(), store, location: `${warehouse}/log`, pipeline: tableName }),
    producer: { send: () => Promise.reject(new Error('The pipeline has no output topic')) },
    settings: {},
  };
  return { name, pipeline: assertPipeline(defined, 'the benchmark'), ports };
}

export async function maintain({ pipeline, ports }: Lake, full = false): Promise<void> {
  const [failure] = (await maintainPipeline(pipeline, ports, { deadlineMs: Infinity, full })).failures;
  if (failure) throw new Error(failure.message);
}

export async function liveFiles({ name, ports }: Lake): Promise<DataFile[]> {
  const loaded = (await ports.catalog.loadTable(name))!;
  const files = [];
  for await (const { file } of liveEntries(loaded, branchHead(loaded.metadata, 'main')!)) files.push(file);
  return files;
}

export async function cpuMsOf(work: () => Promise<unknown>): Promise<number> {
  const before = process.cpuUsage();
  await work();
  const { user, system } = process.cpuUsage(before);
  return (user + system) / 1000;
}

export const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1]!;
