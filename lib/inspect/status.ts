// How far each table has come, and what it consists of. It reads no entry but the ends of each backlog.
import pMap from 'p-map';
import { firstWaiting, type Standing } from '../commit/lanes.ts';
import { notedCursor, viewOf, type LogView } from '../commit/log-view.ts';
import { standingOf } from '../commit/proven-cursor.ts';
import { messageOf } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { liveEntries } from '../iceberg/transaction/manifest-files.ts';
import { SMALL_FILE_SHARE, targetFileBytesOf } from '../iceberg/write/file-plan.ts';
import { latestMark, NO_COUNTS, type ChainId, type Counts } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { waitingBatches, type Diverted } from '../source/diverted.ts';
import { ancestorsOf, layoutOf } from '../spec/table.ts';
import { despiteExpiry, headOrMain } from './branch.ts';
import { isCommitOf } from './changes.ts';
import { inChainOrder } from './file-lineage.ts';
import { loadTargets, TABLES_AT_ONCE, type LoadedTarget } from './targets.ts';

export interface TableContents {
  dataFiles: number;
  smallFiles: number;
  deleteFiles: number;
  /** Of data and delete files. */
  bytes: number;
  /** In the data files, before deletes. */
  rows: number;
  /** Of the whole table, on any branch. */
  snapshots: number;
}

export interface TableStatus extends Target, Pick<LoadedTarget, 'failure'> {
  backlog: { rows: number; oldestStagedAtMs?: number };
  commits: number;
  lastCommitAtMs?: number;
  lastSnapshotId?: bigint;
  watermarkMs?: number;
  /** Of all writers. Missing if the table is not there, or cannot be read. */
  contents?: TableContents;
}

export interface ChainStatus extends ChainId {
  highWater: number;
  lastStagedAtMs?: number;
  totals: Counts;
}

export interface StatusReport {
  atMs: number;
  tables: TableStatus[];
  chains: ChainStatus[];
  diverted?: Diverted;
}

export async function pipelineStatus(pipeline: Pipeline, ports: Ports): Promise<StatusReport> {
  const loaded = await loadTargets(pipeline, ports);
  const [view, diverted] = await Promise.all([viewOf({ ...ports, pipeline }), waitingBatches(ports)]);
  const tables = await pMap(loaded, (each) => tableStatus(pipeline, ports, view, each), {
    concurrency: TABLES_AT_ONCE,
  });
  const chains = view.heads.map(({ chain: { generation, topic, partition }, head }) => ({
    generation: head?.epochs.at(-1)!.generation ?? generation,
    topic,
    partition,
    highWater: head?.epochs.at(-1)!.highWater ?? -1,
    lastStagedAtMs: head?.stagedAtMs,
    totals: head?.totals ?? NO_COUNTS,
  }));
  return { atMs: view.readAtMs, tables, chains: chains.sort(inChainOrder), diverted };
}

async function tableStatus(
  pipeline: Pipeline,
  { catalog }: Ports,
  view: LogView,
  { target, table, failure }: LoadedTarget,
): Promise<TableStatus> {
  // While the table has stopped or the catalog is down, the committer's last note stands in for its cursor.
  const note = view.notes.get(targetKey(target));
  const standing =
    table && !failure
      ? standingOf(view, table, target.branch)
      : { target, tableUuid: note?.tableUuid, cursor: notedCursor(view, target) };
  const { cursor } = standing;
  const stop = note?.cursor.commits === cursor.commits ? note.stop : undefined;
  const status: TableStatus = {
    ...target,
    failure: failure ?? (stop && { message: stop.message, stop: stop.reason }),
    backlog: await backlogOf(view, standing),
    commits: cursor.commits,
    lastCommitAtMs: cursor.committedAtMs,
    watermarkMs: cursor.watermarkMs,
  };
  if (!table) return status;
  try {
    const history = ancestorsOf(table.metadata, headOrMain(table.metadata, target.branch));
    status.lastSnapshotId = history.find((each) => isCommitOf(each, pipeline.name, target.branch))?.['snapshot-id'];
    status.contents = await despiteExpiry(catalog, table, (current) => contentsOf(current, target.branch));
  } catch (error) {
    status.failure ??= { message: messageOf(error) };
  }
  return status;
}

async function backlogOf(view: LogView, standing: Standing): Promise<TableStatus['backlog']> {
  const backlog: TableStatus['backlog'] = { rows: 0 };
  for (const { lane, entry } of await firstWaiting(view, standing)) {
    const key = targetKey(lane.source);
    backlog.rows += latestMark(lane.head!, key)!.totalRows - (entry.earlier[key]?.totalRows ?? 0);
    backlog.oldestStagedAtMs = Math.min(backlog.oldestStagedAtMs ?? Infinity, entry.stagedAtMs);
  }
  return backlog;
}

async function contentsOf(table: Table, branch: string): Promise<TableContents> {
  const { metadata } = table;
  const smallBelowBytes = SMALL_FILE_SHARE * targetFileBytesOf(layoutOf(metadata));
  const contents = {
    dataFiles: 0,
    smallFiles: 0,
    deleteFiles: 0,
    bytes: 0,
    rows: 0,
    snapshots: metadata.snapshots.length,
  };
  const head = headOrMain(metadata, branch);
  for await (const { file } of head ? liveEntries(table, head) : []) {
    contents.bytes += file.sizeBytes;
    if (file.content !== 'data') {
      contents.deleteFiles++;
      continue;
    }
    contents.dataFiles++;
    contents.rows += file.recordCount;
    if (file.sizeBytes < smallBelowBytes) contents.smallFiles++;
  }
  return contents;
}
