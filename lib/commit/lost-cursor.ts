// Works out where a table stands after its cursor property was removed or set back.
import type { Table } from '../iceberg/catalog/catalog.ts';
import { readMetadataFile } from '../iceberg/catalog/metadata-file.ts';
import { openManifests, readManifestList } from '../iceberg/transaction/manifest-files.ts';
import { cursorPlace, readCursor, type Cursor } from '../log/cursor.ts';
import { writeTo } from '../log/entry.ts';
import { readRewrites, receiptPathOf } from '../log/rewrites.ts';
import { targetKey } from '../pipeline/target.ts';
import type { ManifestFile } from '../spec/data-file.ts';
import { baseName } from '../storage/location.ts';
import { commitsInHistory } from './cursor-commit.ts';
import { entriesOf, waitingLanes, type Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';
import { latestNote, standingOf } from './proven-cursor.ts';

export async function restoredStanding(view: LogView, table: Table, branch: string): Promise<Standing> {
  const { metadata } = table;
  const pipeline = view.pipeline.name;
  const note = latestNote(view, metadata['table-uuid'], branch);
  let cursor = note ? { table: note.table, ...note.cursor } : readCursor(metadata, pipeline, branch);
  const inHistory = commitsInHistory(metadata, pipeline, branch);
  const former = await formerCursor(table, pipeline, branch, Math.max(inHistory, cursor.commits));
  cursor = structuredClone(former ?? cursor);
  const standing = standingOf(view, table, branch, cursor);
  if (!former && note?.sequenceNumber !== metadata['last-sequence-number']) await passCommitted(view, table, standing);
  standing.cursor.commits = Math.max(standing.cursor.commits, inHistory);
  return standing;
}

/** From the newest metadata file that has it, which is the last cursor that was committed. */
async function formerCursor({ store, metadata }: Table, pipeline: string, branch: string, leastCommits: number) {
  for (const { 'metadata-file': location } of metadata['metadata-log'].toReversed()) {
    const version = await readMetadataFile(store, location);
    if (version?.['table-uuid'] !== metadata['table-uuid']) break;
    const cursor: Cursor = readCursor(version, pipeline, branch);
    if (cursor.commits >= leastCommits) return cursor;
  }
  return undefined;
}

/** The log's copy is put after each commit, so it may lack the last few. Their files show which those were. */
async function passCommitted(view: LogView, table: Table, standing: Standing): Promise<void> {
  const { cursor, target } = standing;
  const committed = await namesEverHeld(table);
  for (const lane of waitingLanes(view, standing)) {
    const { chains } = lane.source === target ? cursor : cursor.adopted![lane.source.table]!;
    for await (const entry of entriesOf(view, lane)) {
      const [staged] = writeTo(await view.log.detailsOf(entry), targetKey(lane.source)).files;
      // A file that no snapshot holds any more has been deleted.
      if (
        staged &&
        ([staged.file.path, receiptPathOf(entry, staged)].some((path) => committed.has(baseName(path))) ||
          !(await (view.log.parkedBy(staged.file.path) ? view.log : table).store.stat(staged.file.path)))
      ) {
        chains[lane.chain] = cursorPlace(lane.chain, entry, entry);
      }
    }
  }
}

async function namesEverHeld(table: Table): Promise<Set<string>> {
  const manifests = new Map<string, ManifestFile>();
  for (const snapshot of table.metadata.snapshots) {
    for (const manifest of await readManifestList(table.store, snapshot)) manifests.set(manifest.path, manifest);
  }
  const names = new Set<string>();
  for await (const { liveEntries } of openManifests(table, [...manifests.values()])) {
    for (const { file } of liveEntries()) names.add(baseName(file.path));
  }
  // Newest first. A compaction's inputs were in the table, and a copied file's rows if a copy was.
  for (const { inputs, outputs } of (await Array.fromAsync(readRewrites(table))).reverse()) {
    const hasLanded = outputs.some((path) => names.has(baseName(path)));
    for (const { path, snapshotId } of inputs) if (hasLanded || snapshotId !== undefined) names.add(baseName(path));
  }
  return names;
}
