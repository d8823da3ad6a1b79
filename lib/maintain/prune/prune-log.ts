// Removes settled log entries past their retention, and large entries' objects that no entry names.
import pMap from 'p-map';
import { targetsOf, viewOf } from '../../commit/backlog.ts';
import { tableDropped } from '../../commit/stops.ts';
import type { ChainHead } from '../../log/commit-log.ts';
import type { Cursor } from '../../log/cursor.ts';
import type { Entry } from '../../log/entry.ts';
import { targetKey } from '../../pipeline/target.ts';
import { baseName } from '../../storage/location.ts';
import { attempt, DAY_MS, findTable, REQUESTS_AT_ONCE, Skip, type Run } from '../run.ts';
import { provenCursor } from '../settled.ts';

const MAX_PRUNED_PER_CHAIN = 5000;
const STRAY_AGE_MS = 3 * DAY_MS;
const MAX_STRAYS = 1_000_000;

interface Settlement {
  heads: ChainHead[];
  /** By target key. A table that is stopped or out of reach has none. */
  proven: Map<string, { tableUuid: string; cursor: Cursor }>;
  isAllProven: boolean;
}

async function readSettlement(run: Run): Promise<Settlement> {
  const loaded = await pMap(
    targetsOf(await viewOf(run)),
    async (target) => {
      const table = await attempt(run, { table: target.table, chore: 'pruneLog' }, async () => {
        const found = await findTable(run, target.table);
        if (!found) throw new Skip(tableDropped(target).message);
        return found;
      });
      return { target, table };
    },
    { concurrency: REQUESTS_AT_ONCE },
  );
  const view = await viewOf(run);
  const proven: Settlement['proven'] = new Map();
  for (const { target, table } of loaded) {
    if (!table) continue;
    const where = { table: target.table, chore: 'pruneLog' } as const;
    const cursor = await attempt(run, where, () => provenCursor(run, view, table, target.branch));
    if (cursor) proven.set(targetKey(target), { tableUuid: table.metadata['table-uuid'], cursor });
  }
  return { heads: view.heads, proven, isAllProven: proven.size === loaded.length };
}

function isSettled({ proven }: Settlement, chain: string, entry: Entry): boolean {
  return Object.entries(entry.wrote).every(([target, wrote]) => {
    const { tableUuid, cursor } = proven.get(target) ?? {};
    const isForThisTable = wrote.tableUuid === tableUuid || cursor?.formerTables?.[wrote.tableUuid] !== undefined;
    return isForThisTable && entry.position <= (cursor?.chains[chain]?.position ?? 0);
  });
}

export async function pruneLog(run: Run): Promise<void> {
  const { log, pipeline, report } = run;
  if (pipeline.logRetentionDays === false) return;
  const cutoffMs = run.host.nowMs() - pipeline.logRetentionDays * DAY_MS;
  const hasOldEntry = async ({ key, head }: ChainHead) => {
    const first = head && (await log.first(key, { to: head.position - 1 }));
    return first !== undefined && first.stagedAtMs < cutoffMs;
  };
  if (!(await pMap(await log.heads(), hasOldEntry, { concurrency: REQUESTS_AT_ONCE })).includes(true)) return;

  const settlement = await readSettlement(run);
  const pruneChain = async ({ key, head }: ChainHead) => {
    let pruned = 0;
    for await (const entry of log.entries(key, { to: (head?.position ?? 0) - 1 })) {
      if (entry.stagedAtMs >= cutoffMs || !isSettled(settlement, key, entry)) return;
      if (pruned++ === MAX_PRUNED_PER_CHAIN) return void (report.isUnfinished = true);
      run.deadline.check();
      if (!run.dryRun) await log.remove(key, entry);
      report.logEntriesPruned++;
    }
  };
  await pMap(settlement.heads, (chain) => attempt(run, { chore: 'pruneLog' }, () => pruneChain(chain)), {
    concurrency: REQUESTS_AT_ONCE,
  });
}

/** They are left by an ingest that lost its race or died, and by a pruning that died. */
export async function removeStrayDetails(run: Run): Promise<void> {
  const { log, store } = run;
  const cutoffMs = run.host.nowMs() - STRAY_AGE_MS;
  const strays = new Map<string, string>();
  for await (const { location, modifiedMs } of store.list(log.detailsFolder)) {
    run.deadline.check();
    const name = location.slice(log.detailsFolder.length + 1);
    if (modifiedMs < cutoffMs && /^[^/]+\.json\.gz$/.test(name)) strays.set(name, location);
    if (strays.size === MAX_STRAYS) break;
  }
  if (strays.size === 0) return;
  // The objects may be those of the right log, while this one is a restored or empty stand-in.
  const { heads, proven, isAllProven } = await readSettlement(run);
  if (!isAllProven || proven.size === 0) throw new Skip("The log's objects are kept until every table agrees with it.");
  const keepNamed = async ({ key }: ChainHead) => {
    for await (const { details } of log.entries(key, { pageSize: 1000 })) {
      run.deadline.check();
      if (typeof details === 'string') strays.delete(baseName(details));
    }
  };
  await pMap(heads, keepNamed, { concurrency: REQUESTS_AT_ONCE });
  if (!run.dryRun) await store.delete([...strays.values()]);
  run.report.logObjectsDeleted += strays.size;
}
