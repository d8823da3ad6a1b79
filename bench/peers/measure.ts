// One contender's turn: warm up on one workload, land the other under the meter, and have the table checked.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Catalog } from '../../lib/iceberg/catalog/catalog.ts';
import { declaredSchema, defineTable, newTableOf } from '../../lib/pipeline/table.ts';
import { openRestCatalog } from '../../lib/runtime/catalog.ts';
import { Secrets } from '../../lib/runtime/secrets.ts';
import { readSettings } from '../../lib/runtime/settings.ts';
import { ancestorsOf, branchHead } from '../../lib/spec/table.ts';
import type { StackSettings } from '../../localstack/settings.ts';
import { type Child, Children, type Usage } from './children.ts';
import type { Arena, Contender } from './contender.ts';
import { TABLE_LAYOUT, TABLE_NAME } from './terms.ts';
import { release, withTopic } from './topic.ts';
import { verifyTable, type Workload } from './workload.ts';

const LONGEST_WAIT_MS = 15 * 60_000;
const POLL_MS = 500;

export interface Totals {
  rows: number;
  files: number;
  sizeBytes: number;
  /** Those that added rows. */
  commits: number;
}

export interface Result {
  title: string;
  core: Usage[];
  extras: Usage[];
  landed: Totals;
  compacted?: Totals;
}

export interface Turn {
  stack: StackSettings;
  namespace: string;
  warmUp: Workload;
  measured: Workload;
  signal: AbortSignal;
}

async function totalsOf(catalog: Catalog, table: string): Promise<Totals> {
  const { metadata } = (await catalog.loadTable(table))!;
  const head = branchHead(metadata, 'main');
  const total = (name: string) => Number(head?.summary?.[`total-${name}`] ?? 0);
  const appends = (head ? ancestorsOf(metadata, head) : []).filter(
    ({ summary }) => summary?.operation === 'append' && Number(summary['added-records']) > 0,
  );
  return {
    rows: total('records'),
    files: total('data-files'),
    sizeBytes: total('files-size'),
    commits: appends.length,
  };
}

const since = (before: Totals, now: Totals): Totals => ({
  rows: now.rows - before.rows,
  files: now.files - before.files,
  sizeBytes: now.sizeBytes - before.sizeBytes,
  commits: now.commits - before.commits,
});

async function landBoth(contender: Contender, arena: Arena, { warmUp, measured }: Turn, totals: () => Promise<Totals>) {
  const started = await contender.start(arena);
  const { core, extras = [] } = started;
  async function landUpTo(rows: number): Promise<Totals> {
    for (const deadlineMs = Date.now() + LONGEST_WAIT_MS; Date.now() < deadlineMs;) {
      await sleep(POLL_MS, undefined, { signal: arena.children.signal });
      const landed = await totals();
      if (landed.rows >= rows) return landed;
    }
    throw new Error(`${contender.title} did not land the messages in time. See ${arena.directory}`);
  }

  console.error(`${contender.title}: warming up`);
  await release(arena, warmUp, () => {});
  await landUpTo(warmUp.messages);
  await started.compact?.();
  const before = await totals();

  console.error(`${contender.title}: measuring`);
  const startMeters = (children: Child[]) => children.map((child) => child.startMeter());
  const meters = await release(arena, measured, () => ({ core: startMeters(core), extras: startMeters(extras) }));
  const landed = since(before, await landUpTo(warmUp.messages + measured.messages));
  const coreUsage = meters.core.map((read) => read());
  await started.compact?.();
  const compacted = started.compact && since(before, await totals());
  return { title: contender.title, core: coreUsage, extras: meters.extras.map((read) => read()), landed, compacted };
}

export async function measure(contender: Contender, turn: Turn): Promise<Result> {
  const { stack, namespace, warmUp, measured, signal } = turn;
  const table = `${namespace}.${TABLE_NAME}`;
  const settings = readSettings({ ...stack });
  const opened = openRestCatalog(settings, new Secrets(settings));
  const directory = mkdtempSync(join(tmpdir(), 'calve-peers-'));
  const children = new Children(directory);
  const arena = { stack, namespace, directory, children, topic: namespace };
  signal.addEventListener('abort', () => children.watch(Promise.reject(new Error('Interrupted'))));

  let result: Result;
  try {
    signal.throwIfAborted();
    const definition = defineTable(table, TABLE_LAYOUT);
    await opened.catalog.createTable(table, newTableOf(definition, declaredSchema(definition)));
    const totals = () => totalsOf(opened.catalog, table);
    result = await withTopic(arena, () =>
      Promise.race([landBoth(contender, arena, turn, totals), children.failure]).finally(() => children.stop()),
    );
  } finally {
    opened.close();
  }
  console.error(`${contender.title}: verifying ${table}`);
  await verifyTable(table, [warmUp, measured]);
  rmSync(directory, { recursive: true });
  return result;
}
