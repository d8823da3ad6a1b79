// Staged files that something else has deleted. Another engine's orphan removal cannot know that they are waiting.
import pMap from 'p-map';
import type { CommitLog } from '../log/commit-log.ts';
import type { Repair, StagedFile } from '../log/entry.ts';
import { decodeOffsets } from '../log/offsets.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import type { Taken } from './backlog.ts';

const STATS_AT_ONCE = 8;

export interface Loss {
  files: Set<StagedFile>;
  /** Without a write whose own files have been deleted in turn. */
  repair: Repair | undefined;
  /** Ascending, the records with rows in those files that the repair does not have. */
  offsets: number[];
}

async function missingOf(store: ObjectStore, files: readonly StagedFile[]): Promise<StagedFile[]> {
  const found = await pMap(files, ({ file }) => store.stat(file.path), { concurrency: STATS_AT_ONCE });
  return files.filter((_, index) => !found[index]);
}

/** Undefined if all the write's files are there. Offsets up to `landedThrough` are not needed. */
export async function lossOf(
  log: CommitLog,
  store: ObjectStore,
  { entry, write }: Taken,
  landedThrough: number,
): Promise<Loss | undefined> {
  const files = await missingOf(store, write.files);
  if (files.length === 0) return undefined;
  let repair = await log.repairOf(entry, write);
  if (repair?.write && (await missingOf(store, repair.write.files)).length > 0) repair = { offsets: '' };
  const repaired = new Set(decodeOffsets(repair?.offsets ?? ''));
  const offsets = [...new Set(files.flatMap((file) => decodeOffsets(file.offsets)))]
    .filter((offset) => offset > landedThrough && !repaired.has(offset))
    .sort((a, b) => a - b);
  return { files: new Set(files), repair, offsets };
}
