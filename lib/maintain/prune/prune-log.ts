// Removes settled log entries past their retention, and large entries' objects that no entry names.
import pMap from 'p-map';
import type { Standing } from '../../commit/lanes.ts';
import { isDeclared, isRetired, notedCursor, targetsOf, viewOf } from '../../commit/log-view.ts';
import { tableDropped } from '../../commit/stops.ts';
import type { ChainHead } from '../../log/commit-log.ts';
import { positionIn, type Cursor } from '../../log/cursor.ts';
import type { Entry } from '../../log/entry.ts';
import { declaredGeneration, type Epoch } from '../../log/epoch.ts';
import { lastStagedBefore } from '../../log/history.ts';
import { targetKey, targetOf } from '../../pipeline/target.ts';
import { baseName } from '../../storage/location.ts';
import { attempt, DAY_MS, findTable, REQUESTS_AT_ONCE, Skip, type Run } from '../run.ts';
import { provenStanding } from '../settled.ts';

const MAX_PRUNED_PER_CHAIN = 5000;
const STRAY_AGE_MS = 3 * DAY_MS;
const MAX_STRAYS = 1_000_000;

interface Settlement {
  heads: ChainHead[];
  /** By target key. A table that is stopped or out of reach has none. */
  proven: Map<string, Standing>;
  /** Of the tables that the pipeline does not name. They may be gone, so the log's note of their cursors must do. */
  noted: Map<string, Cursor>;
  isAllProven: boolean;
}

async function readSettlement(run: Run): Promise<Settlement> {
  const before = await viewOf(run);
  const loaded = await pMap(
    targetsOf(before).filter((target) => !isRetired(before, target)),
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
    const standing = await attempt(run, where, () => provenStanding(view, table, target.branch));
    if (standing) proven.set(targetKey(target), standing);
  }
  const undeclared = targetsOf(view).filter((target) => !isDeclared(view, target));
  const noted = new Map(undeclared.map((target) => [targetKey(target), notedCursor(view, target)]));
  return { heads: view.heads, proven, noted, isAllProven: proven.size === loaded.length };
}

function isSettled({ proven, noted }: Settlement, chain: string, entry: Entry): boolean {
  return Object.entries(entry.wrote).every(([target, wrote]) => {
    const { tableUuid, cursor } = proven.get(target) ?? {};
    const isForThisTable = wrote.tableUuid === tableUuid || cursor?.formerTables?.[wrote.tableUuid] !== undefined;
    const cursors = [isForThisTable ? cursor : undefined, noted.get(target)];
    return cursors.some((each) => each && entry.position <= positionIn(each, targetOf(target).table, chain));
  });
}

/**
 * Kafka may have taken the entry's offsets back, and only the entry can show that the records there are new. It is not
 * needed for that once the generation has been raised and Kafka has shown that the topic is another.
 */
function mayBeReused({ epochs }: Entry, { epoch }: Entry): boolean {
  const [own, last] = [epochs[epoch]!, epochs.at(-1)!];
  return last !== own && (own.replacedAtMs === undefined || declaredGeneration(last) === declaredGeneration(own));
}

const hasPassed = (epochs: readonly Epoch[], entry: Entry) =>
  epochs.some(({ highWater }) => highWater >= entry.highWater);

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
    const atCutoff = head && head.epochs.length > 1 ? await lastStagedBefore({ log, key, head }, cutoffMs) : undefined;
    for await (const entry of log.entries(key, { to: (head?.position ?? 0) - 1 })) {
      if (entry.stagedAtMs >= cutoffMs || !isSettled(settlement, key, entry)) return;
      if (mayBeReused(head!, entry)) {
        if (!hasPassed(head!.epochs.slice(-1), entry)) {
          throw new Skip(
            `${key} keeps its entries until the partition passes offset ${entry.highWater} again. If its topic was ` +
              'recreated, raise source.generation and run "calve replay --brokers".',
          );
        }
        // A batch that was diverted or passed over just then gets as long for its replay as any other.
        if (!hasPassed(atCutoff?.epochs.slice(entry.epoch + 1) ?? [], entry)) return;
      }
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

/** They are left by an ingest that lost its race or died, by a pruning that died, and by entries that shared one. */
export async function removeStrayDetails(run: Run): Promise<void> {
  const { log, store } = run;
  const cutoffMs = run.host.nowMs() - STRAY_AGE_MS;
  /** By the name of a details object, or the id that files are parked under. */
  const strays = new Map<string, string[]>();
  for await (const { location, modifiedMs } of store.list(log.detailsFolder)) {
    run.deadline.check();
    const name = location.slice(log.detailsFolder.length + 1);
    const key = /^[^/]+\.json\.gz$/.test(name) ? name : log.parkedBy(location);
    if (key && modifiedMs < cutoffMs) strays.set(key, [...(strays.get(key) ?? []), location]);
    if (strays.size === MAX_STRAYS) break;
  }
  if (strays.size === 0) return;
  // The objects may be those of the right log, while this one is a restored or empty stand-in.
  const { heads, proven, isAllProven } = await readSettlement(run);
  if (!isAllProven || proven.size === 0) throw new Skip("The log's objects are kept until every table agrees with it.");
  const keepNamed = async ({ key }: ChainHead) => {
    for await (const { id, details } of log.entries(key, { pageSize: 1000 })) {
      run.deadline.check();
      strays.delete(id);
      if (typeof details !== 'string') continue;
      strays.delete(baseName(details));
      strays.delete(baseName(details).replace('.json.gz', ''));
    }
  };
  await pMap(heads, keepNamed, { concurrency: REQUESTS_AT_ONCE });
  const locations = [...strays.values()].flat();
  if (!run.dryRun) await store.delete(locations);
  run.report.logObjectsDeleted += locations.length;
}
