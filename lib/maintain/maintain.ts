import type { Table } from '../iceberg/catalog/catalog.ts';
import { writersOf } from '../log/cursor.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Maintenance } from '../pipeline/maintenance.ts';
import type { Ports } from '../ports.ts';
import { booleanProperty } from '../spec/table.ts';
import { isFollower } from './commit-snapshot.ts';
import { compactBranch, runTask } from './compact/compact-branch.ts';
import { mergeManifests } from './compact/merge-manifests.ts';
import { expireSnapshots, RefLostError } from './expire/expire-snapshots.ts';
import { deleteOldMetadata, deletesOldMetadata } from './expire/old-metadata.ts';
import { removeOrphans } from './expire/remove-orphans.ts';
import { addsSchemas, removeSchemas } from './expire/remove-schemas.ts';
import { unlessExpired } from './held-files.ts';
import { measureMetadata } from './metadata-size.ts';
import { ownershipOf, type Ownership } from './ownership.ts';
import { pruneLog, removeStrayDetails } from './prune/prune-log.ts';
import { pruneReceipts } from './prune/prune-receipts.ts';
import { emptyReport, type Chore, type MaintainReport } from './report.ts';
import { attempt, countsOf, DAY_MS, Deadline, findTable, type Run } from './run.ts';
import { maintainedTables, type MaintainedTable } from './targets.ts';
import type { Dispatch } from './task.ts';
import { isPutOff, putOff } from './turns.ts';

export type { MaintainTask } from './task.ts';

export interface MaintainOptions {
  /** It stops cleanly before then, and the next run goes on. */
  deadlineMs: number;
  /** Writes and deletes nothing, and reports what it would do. */
  dryRun?: boolean;
  /** Compacts into the fewest files, and leaves no delete file. */
  full?: boolean;
  /** Looks for orphans even if that was done within the last day. */
  sweep?: boolean;
  /** What `dispatch` was given in another invocation. Only that is done. */
  task?: unknown;
  /** Starts another invocation with the task, and does not wait for it. */
  dispatch?: Dispatch;
}

// Shares of the time that is left when each stage begins, so that a backlog in one starves none of the later ones.
const COMPACTION_SHARE = 0.7;
const EXPIRY_SHARE = 0.5;
const PRUNING_SHARE = 0.5;
/** Listing costs money, and orphans are in no hurry. */
const SWEEP_EVERY_MS = DAY_MS;

const sweepOf = (table: string) => `sweep ${table}`;
const hasTask = ({ takeOver, ...tasks }: Maintenance) =>
  tasks.deleteOldMetadata !== false || Object.values(tasks).some(Boolean);
const isOn = ({ settings, branches }: MaintainedTable) => [settings, ...branches.values()].some(hasTask);

/** On the table as it is now. One that does not exist needs nothing. */
function onTable(
  run: Run,
  maintained: MaintainedTable,
  chore: Chore,
  work: (table: Table, ownership: Ownership) => Promise<void>,
): Promise<void> {
  return attempt(run, { table: maintained.name, chore }, async () => {
    const table = await findTable(run, maintained.name);
    if (!table) return;
    await unlessExpired(run, table, async () => {
      const ownership = await ownershipOf(run, table, maintained);
      countsOf(run, table.name).isGuest = ownership !== 'owner';
      await work(table, ownership);
    });
  });
}

/** Until calve has added to a table's history, none of it is calve's to trim. */
const isUntouched = ({ metadata }: Table, ownership: Ownership) =>
  ownership !== 'owner' && writersOf(metadata).length === 0;

function mayDelete({ report }: Run, { name, metadata }: Table, ownership: Ownership, chore: Chore): boolean {
  const refuse = (message: string) => (report.skipped.push({ table: name, chore, message }), false);
  if (ownership === 'copy') return refuse('It is a registered copy, and shares its files with the original.');
  return booleanProperty(metadata, 'gc.enabled', true) || refuse('The property gc.enabled is false.');
}

async function compactAll(run: Run, tables: readonly MaintainedTable[], dispatch: Dispatch | undefined): Promise<void> {
  const until = run.deadline.share(COMPACTION_SHARE);
  const targets = tables.flatMap((maintained) =>
    [...maintained.branches].map(([branch, on]) => ({ maintained, branch, on })),
  );
  for (const [index, { maintained, branch, on }] of targets.entries()) {
    if (until.leftMs <= 0) return void (run.report.isUnfinished = true);
    const turn = { until, dispatch, fairMs: until.leftMs / (targets.length - index) };
    const onBranch = (chore: Chore, work: (table: Table, isGuest: boolean) => Promise<void>) =>
      onTable(run, maintained, chore, async (table, ownership) => {
        if (!isFollower(table, branch)) await work(table, ownership !== 'owner');
      });
    if (on.compact) await onBranch('compact', (table, isGuest) => compactBranch(run, { table, branch, isGuest }, turn));
    if (on.mergeManifests)
      await onBranch('mergeManifests', (table, isGuest) => mergeManifests(run, table, branch, isGuest));
  }
}

/** Gives the tables whose files must not be swept for now. */
async function expireAll(run: Run, tables: readonly MaintainedTable[]): Promise<Set<string>> {
  const unswept = new Set<string>();
  for (const maintained of tables) {
    const { name, settings } = maintained;
    const { expireSnapshots: expiry } = settings;
    if (expiry) {
      await onTable(run, maintained, 'expireSnapshots', async (table, ownership) => {
        if (isUntouched(table, ownership) || !mayDelete(run, table, ownership, 'expireSnapshots')) return;
        await expireSnapshots(run, table, { ...expiry, isGuest: ownership !== 'owner' }).catch(
          async (error: unknown) => {
            if (error instanceof RefLostError) {
              unswept.add(name);
              await putOff(run, sweepOf(name), run.host.nowMs() + SWEEP_EVERY_MS);
            }
            throw error;
          },
        );
      });
    }
    if (expiry && addsSchemas(maintained)) {
      await onTable(run, maintained, 'removeSchemas', async (table, ownership) => {
        if (!isUntouched(table, ownership)) await removeSchemas(run, table, maintained);
      });
    }
    if (settings.deleteOldMetadata !== false) {
      await onTable(run, maintained, 'deleteOldMetadata', async (table, ownership) => {
        const isWanted = deletesOldMetadata(table.metadata, settings.deleteOldMetadata, ownership !== 'owner');
        if (!isWanted || isUntouched(table, ownership)) return;
        if (mayDelete(run, table, ownership, 'deleteOldMetadata')) await deleteOldMetadata(run, table);
      });
    }
  }
  return unswept;
}

async function sweepTable(run: Run, table: Table, maintained: MaintainedTable): Promise<boolean> {
  const { removeOrphans: orphans } = maintained.settings;
  await pruneReceipts(run, table, maintained.stagedBranches, isOn(maintained));
  if (!orphans || !mayDelete(run, table, await ownershipOf(run, table, maintained), 'removeOrphans')) return true;
  return removeOrphans(run, table, maintained, orphans.afterDays);
}

async function sweepAll(run: Run, tables: readonly MaintainedTable[], isForced: boolean): Promise<void> {
  const daily = (work: string, table: string | undefined, sweep: () => Promise<boolean | void>) =>
    attempt(run, { table, chore: table ? 'removeOrphans' : 'pruneLog' }, async () => {
      if (!isForced && (await isPutOff(run, work, SWEEP_EVERY_MS))) return;
      const nextMs = run.host.nowMs() + SWEEP_EVERY_MS;
      if ((await sweep()) !== false) await putOff(run, work, nextMs);
    });
  for (const maintained of tables) {
    await daily(sweepOf(maintained.name), maintained.name, async () => {
      const table = await findTable(run, maintained.name);
      return table && sweepTable(run, table, maintained);
    });
  }
  await daily('sweep the log', undefined, () => removeStrayDetails(run));
}

/** Those that could be loaded, each run starting with another, so that the same one is not always last. */
async function reachable(run: Run, tables: readonly MaintainedTable[]): Promise<MaintainedTable[]> {
  const first = run.host.randomBytes(2).readUInt16BE() % Math.max(1, tables.length);
  const found: MaintainedTable[] = [];
  for (const table of [...tables.slice(first), ...tables.slice(0, first)]) {
    const where = { table: table.name, chore: 'load' } as const;
    if (!isOn(table) || (await attempt(run, where, () => findTable(run, table.name)))) found.push(table);
  }
  return found;
}

/** Runs may overlap with commits and with one another, and die at any point. Failures are in the report. */
export async function maintainPipeline(
  pipeline: Pipeline,
  { host, log, catalog, store }: Ports,
  { deadlineMs, dryRun = false, full = false, sweep = false, task, dispatch }: MaintainOptions,
): Promise<MaintainReport> {
  const report = emptyReport();
  const run: Run = {
    host,
    log,
    catalog,
    store,
    pipeline,
    deadline: new Deadline(host, deadlineMs),
    dryRun,
    full,
    report,
  };
  const declared = await attempt(run, { chore: 'load' }, () => maintainedTables(run));
  if (!declared) return report;
  if (task !== undefined) {
    await attempt(run, { chore: 'compact' }, () => runTask(run, declared, task));
    return report;
  }

  const tables = await reachable(run, declared);
  for (const table of declared) if (tables.includes(table) && isOn(table)) countsOf(run, table.name);
  const forShare = (share: number): Run => ({ ...run, deadline: run.deadline.share(share) });
  await compactAll(run, tables.filter(isOn), dispatch);
  const unswept = await expireAll(forShare(EXPIRY_SHARE), tables);
  for (const { name } of tables) await attempt(run, { table: name, chore: 'load' }, () => measureMetadata(run, name));
  await attempt(run, { chore: 'pruneLog' }, () => pruneLog(forShare(PRUNING_SHARE)));
  await sweepAll(
    run,
    tables.filter(({ name }) => !unswept.has(name)),
    full || sweep,
  );
  return report;
}
