// One branch of a table at one moment: its files, its retained history and the receipts for rewritten files.
import pMap from 'p-map';
import type { LogView } from '../commit/log-view.ts';
import { intactStanding } from '../commit/proven-cursor.ts';
import type { Catalog, Table } from '../iceberg/catalog/catalog.ts';
import { openManifests, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import type { Cursor } from '../log/cursor.ts';
import type { Entry, Write } from '../log/entry.ts';
import { stagedPrefix } from '../log/file-owner.ts';
import { readRewrites, type Rewrite } from '../log/rewrites.ts';
import type { Target } from '../pipeline/target.ts';
import type { ManifestEntry, ManifestFile } from '../spec/data-file.ts';
import type { Snapshot, TableMetadata } from '../spec/metadata.ts';
import { ancestorsOf, branchHead } from '../spec/table.ts';
import { canonicalLocation } from '../storage/location.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import { changeOf, isCommitOf, mayRemoveData, type Change } from './changes.ts';
import { FileTracer } from './file-tracer.ts';

const SNAPSHOTS_AT_ONCE = 8;
const MAX_READS = 5;

export interface LiveFiles {
  /** By canonical path, each listing of the file. Data files come without their column metrics. */
  listings: Map<string, ManifestEntry[]>;
  /** What each manifest really holds, whatever the manifest list says of it. */
  manifests: { manifest: ManifestFile; files: number; rows: number }[];
}

export interface Branch {
  target: Target;
  table: Table;
  cursor: Cursor;
  /** How the names of the files that the pipeline stages for it begin, under each name that it has had. */
  ownPrefixes: string[];
  /** The head first. */
  ancestors: Snapshot[];
  live: LiveFiles;
  /** Those of the ancestors that may have removed data files, the newest first. */
  removals: Change[];
  tracer: FileTracer;
}

/** A branch that was merged and removed goes on from main, as it does in a commit. */
export function headOrMain(metadata: TableMetadata, branch: string): Snapshot | undefined {
  return branchHead(metadata, branch) ?? branchHead(metadata, 'main');
}

export async function readLiveFiles(table: Table, snapshot: Snapshot | undefined): Promise<LiveFiles> {
  const live: LiveFiles = { listings: new Map(), manifests: [] };
  const manifests = snapshot ? await readManifestList(table.store, snapshot) : [];
  for await (const { manifest, liveEntries } of openManifests(table, manifests)) {
    const held = { manifest, files: 0, rows: 0 };
    for (const entry of liveEntries()) {
      held.files++;
      held.rows += entry.file.recordCount;
      const slim = entry.file.content === 'data' ? { ...entry, file: { ...entry.file, columns: [] } } : entry;
      const path = canonicalLocation(entry.file.path);
      live.listings.set(path, [...(live.listings.get(path) ?? []), slim]);
    }
    live.manifests.push(held);
  }
  return live;
}

/** Starts again from the table as it is by then, if snapshots expire while `read` is reading them. */
export async function despiteExpiry<T>(catalog: Catalog, loaded: Table, read: (table: Table) => Promise<T>) {
  let table = loaded;
  for (let reads = 1; ; reads++) {
    try {
      return await read(table);
    } catch (error) {
      if (!(error instanceof ObjectNotFoundError) || reads === MAX_READS) throw error;
      const current = await catalog.loadTable(table.name);
      const retained = new Set(current?.metadata.snapshots.map((each) => each['snapshot-id']));
      if (!current || table.metadata.snapshots.every((each) => retained.has(each['snapshot-id']))) throw error;
      table = current;
    }
  }
}

/**
 * Read the log's entries only after this. A receipt is written before its commit and pruned after its entries, so in the order
 * table, receipts, log, nothing that runs meanwhile can hide one that is needed.
 */
export function openBranch(catalog: Catalog, loaded: Table, view: LogView, branch: string): Promise<Branch> {
  const pipeline = view.pipeline.name;
  return despiteExpiry(catalog, loaded, async (table) => {
    const { metadata } = table;
    const ancestors = ancestorsOf(metadata, headOrMain(metadata, branch));
    const receipts: Rewrite[] = [];
    for await (const rewrite of readRewrites(table)) receipts.push(rewrite);
    const live = await readLiveFiles(table, ancestors[0]);

    const changesOf = (snapshots: Snapshot[]) =>
      pMap(snapshots, (snapshot) => changeOf(table, snapshot), { concurrency: SNAPSHOTS_AT_ONCE });
    const removals = await changesOf(ancestors.filter(mayRemoveData));
    const abandoned = abandonedSnapshots(metadata, ancestors).filter(([each]) => isCommitOf(each, pipeline, branch));
    const undone = await changesOf(abandoned.map(([snapshot]) => snapshot));
    const rollbacks = undone.map((change, index) => ({ change, backTo: abandoned[index]![1] }));

    const tracer = new FileTracer({ branch, live: live.listings, receipts, removals, rollbacks });
    const { target, cursor } = intactStanding(view, table, branch);
    const names = [table.name, ...Object.keys(cursor.adopted ?? {})];
    const ownPrefixes = names.map((name) => stagedPrefix(pipeline, { table: name, branch }, metadata['table-uuid']));
    return { target, table, cursor, ownPrefixes, ancestors, live, removals, tracer };
  });
}

/** The snapshots that the branch has provably left behind, each with the last one that it shares with the branch. */
function abandonedSnapshots(metadata: TableMetadata, ancestors: readonly Snapshot[]): [Snapshot, bigint | undefined][] {
  const onBranch = new Set(ancestors);
  const oldest = ancestors.at(-1);
  // An older one that a tag keeps may be an ancestor all the same, with those between them expired.
  const fromSequence = oldest?.['parent-snapshot-id'] === undefined ? 0 : oldest['sequence-number'];
  const forks = new Map<bigint | undefined, bigint | undefined>(
    ancestors.map(({ 'snapshot-id': id }) => [id, id] as const),
  );
  return metadata.snapshots
    .filter((each) => !onBranch.has(each) && each['sequence-number'] > fromSequence)
    .sort((a, b) => a['sequence-number'] - b['sequence-number'])
    .map((each) => {
      const fork = forks.get(each['parent-snapshot-id']);
      forks.set(each['snapshot-id'], fork);
      return [each, fork];
    });
}

/** The branch that an entry's write is for: the one of that name, unless another table has taken the write over. */
export function branchFor(
  branches: Iterable<Branch>,
  chain: string,
  { position }: Entry,
  write: Write,
): Branch | undefined {
  const alike = [...branches].filter(({ target }) => target.branch === write.branch);
  const named = alike.find(({ target }) => target.table === write.table);
  if (named?.table.metadata['table-uuid'] === write.tableUuid) return named;
  const heir = alike.find(({ table, cursor }) => {
    const { chains, until } = cursor.adopted?.[write.table] ?? {};
    if (until) return position <= (until[chain]?.position ?? 0);
    return (
      chains &&
      (!named || (table.metadata['table-uuid'] === write.tableUuid && position <= (chains[chain]?.position ?? 0)))
    );
  });
  return heir ?? named;
}
