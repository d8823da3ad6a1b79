// How far each table has come, and what it consists of. It reads no entry but the ends of each backlog.
import pMap from 'p-map';
import { viewOf, waitingChains, type LogView } from '../commit/backlog.ts';
import { messageOf } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { liveEntries } from '../iceberg/transaction/manifest-files.ts';
import { SMALL_FILE_SHARE, targetFileBytesOf } from '../iceberg/write/file-plan.ts';
import { LOG_READ_CONCURRENCY, type ChainHead } from '../log/commit-log.ts';
import { emptyCursor, readCursor, type Cursor } from '../log/cursor.ts';
import { latestMark, NO_COUNTS, type ChainId, type Counts } from '../log/entry.ts';
import type { CursorNote } from '../log/notes.ts';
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
  const [view, notes, diverted] = await Promise.all([viewOf(ports), ports.log.cursorNotes(), waitingBatches(ports)]);
  const tables = await pMap(
    loaded,
    (each) => tableStatus(pipeline, ports, view, each, notes.get(targetKey(each.target))),
    {
      concurrency: TABLES_AT_ONCE,
    },
  );
  const chains = view.heads.map(({ chain: { generation, topic, partition }, head }) => ({
    generation,
    topic,
    partition,
    highWater: head?.highWater ?? -1,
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
  note: CursorNote | undefined,
): Promise<TableStatus> {
  // While the table has stopped or the catalog is down, the committer's last note stands in for its cursor.
  const cursor: Cursor =
    table && !failure ? readCursor(table.metadata, pipeline.name, target.branch) : (note?.cursor ?? emptyCursor());
  const status: TableStatus = {
    ...target,
    failure,
    backlog: await backlogOf(view, target, cursor),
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

async function backlogOf({ heads, pending }: LogView, target: Target, cursor: Cursor): Promise<TableStatus['backlog']> {
  const key = targetKey(target);
  const backlog: TableStatus['backlog'] = { rows: 0 };
  const add = async ({ key: chain, head }: ChainHead) => {
    for await (const first of pending.after(chain, head, key, cursor.chains[chain]?.position ?? 0)) {
      backlog.rows += latestMark(head!, key)!.totalRows - (first.earlier[key]?.totalRows ?? 0);
      backlog.oldestStagedAtMs = Math.min(backlog.oldestStagedAtMs ?? Infinity, first.stagedAtMs);
      return;
    }
  };
  await pMap(waitingChains(heads, target, cursor), add, { concurrency: LOG_READ_CONCURRENCY });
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
