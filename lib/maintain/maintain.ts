import type { Table } from '../iceberg/catalog/catalog.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Ports } from '../ports.ts';
import { booleanProperty } from '../spec/table.ts';
import { compactBranch, runTask, type Dispatch } from './compact/compact-branch.ts';
import { mergeManifests } from './compact/merge-manifests.ts';
import { expireSnapshots, RefLostError } from './expire/expire-snapshots.ts';
import { deleteOldMetadata } from './expire/old-metadata.ts';
import { removeOrphans } from './expire/remove-orphans.ts';
import { unlessExpired } from './held-files.ts';
import { measureMetadata } from './metadata-size.ts';
import { pruneLog, removeStrayDetails } from './prune/prune-log.ts';
import { pruneReceipts } from './prune/prune-receipts.ts';
import { emptyReport, type Chore, type MaintainReport } from './report.ts';
import { attempt, countsOf, DAY_MS, Deadline, findTable, type Run } from './run.ts';
import { maintainedTables, type MaintainedTable } from './targets.ts';
import { isPutOff, putOff } from './turns.ts';

export type { MaintainTask } from './compact/compact-branch.ts';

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
const isOn = ({ settings, branches }: MaintainedTable) =>
  [settings, ...branches.values()].some((each) => Object.values(each).some(Boolean));

/** On the table as it is now. One that does not exist needs nothing. */
function onTable(run: Run, name: string, chore: Chore, work: (table: Table) => Promise<void>): Promise<void> {
  return attempt(run, { table: name, chore }, async () => {
    const table = await findTable(run, name);
    if (table) await unlessExpired(run, table, () => work(table));
  });
}

function mayDelete({ report }: Run, { name, metadata }: Table, chore: Chore): boolean {
  const isAllowed = booleanProperty(metadata, 'gc.enabled', true);
  if (!isAllowed) report.skipped.push({ table: name, chore, message: 'The property gc.enabled is false.' });
  return isAllowed;
}

async function compactAll(run: Run, tables: readonly MaintainedTable[], dispatch: Dispatch | undefined): Promise<void> {
  const until = run.deadline.share(COMPACTION_SHARE);
  const targets = tables.flatMap(({ name, branches }) => [...branches].map(([branch, on]) => ({ name, branch, on })));
  for (const [index, { name, branch, on }] of targets.entries()) {
    if (until.leftMs <= 0) return void (run.report.isUnfinished = true);
    const turn = { until, dispatch, fairMs: until.leftMs / (targets.length - index) };
    if (on.compact) await onTable(run, name, 'compact', (table) => compactBranch(run, table, branch, turn));
    if (on.mergeManifests) await onTable(run, name, 'mergeManifests', (table) => mergeManifests(run, table, branch));
  }
}

/** Gives the tables whose files must not be swept for now. */
async function expireAll(run: Run, tables: readonly MaintainedTable[]): Promise<Set<string>> {
  const unswept = new Set<string>();
  for (const { name, settings } of tables) {
    const { expireSnapshots: expiry } = settings;
    if (expiry) {
      await onTable(run, name, 'expireSnapshots', async (table) => {
        if (!mayDelete(run, table, 'expireSnapshots')) return;
        await expireSnapshots(run, table, expiry).catch(async (error: unknown) => {
          if (error instanceof RefLostError) {
            unswept.add(name);
            await putOff(run, sweepOf(name), run.host.nowMs() + SWEEP_EVERY_MS);
          }
          throw error;
        });
      });
    }
    if (settings.deleteOldMetadata) {
      await onTable(run, name, 'deleteOldMetadata', async (table) => {
        if (mayDelete(run, table, 'deleteOldMetadata')) await deleteOldMetadata(run, table);
      });
    }
  }
  return unswept;
}

async function sweepTable(run: Run, table: Table, maintained: MaintainedTable): Promise<boolean> {
  const { removeOrphans: orphans } = maintained.settings;
  await pruneReceipts(run, table, maintained.stagedBranches, isOn(maintained));
  return (
    !orphans || !mayDelete(run, table, 'removeOrphans') || removeOrphans(run, table, maintained, orphans.afterDays)
  );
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
