// Staged files that something else has deleted. Another engine's orphan removal cannot know that they are waiting.
import pMap from 'p-map';
import type { Table } from '../iceberg/catalog/catalog.ts';
import type { CommitLog } from '../log/commit-log.ts';
import type { Repair, StagedFile, Write } from '../log/entry.ts';
import { decodeOffsets } from '../log/offsets.ts';
import type { Ports } from '../ports.ts';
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

export type StoreFinder = (write: Write) => Promise<ObjectStore>;

/** Gives what reaches a write's files. A catalog vends credentials for one table at a time. */
export function storeFinder({ catalog, log }: Ports, table: Table): StoreFinder {
  const tables = new Map<string, Promise<Table | undefined>>();
  return async ({ table: name, tableUuid, files }) => {
    if (files[0] && log.parkedBy(files[0].file.path)) return log.store;
    if (name === table.name || tableUuid === table.metadata['table-uuid']) return table.store;
    if (!tables.has(name)) tables.set(name, catalog.loadTable(name));
    return ((await tables.get(name)) ?? table).store;
  };
}

async function missingOf(storeOf: StoreFinder, write: Write): Promise<StagedFile[]> {
  const [store, files] = [await storeOf(write), write.files];
  const found = await pMap(files, ({ file }) => store.stat(file.path), { concurrency: STATS_AT_ONCE });
  return files.filter((_, index) => !found[index]);
}

/** Undefined if all the write's files are there. Offsets up to `landedThrough` are not needed. */
export async function lossOf(
  log: CommitLog,
  storeOf: StoreFinder,
  { entry, write }: Taken,
  landedThrough: number,
): Promise<Loss | undefined> {
  const files = await missingOf(storeOf, write);
  if (files.length === 0) return undefined;
  let repair = await log.repairOf(entry, write);
  if (repair?.write && (await missingOf(storeOf, repair.write)).length > 0) repair = { offsets: '' };
  const repaired = new Set(decodeOffsets(repair?.offsets ?? ''));
  const offsets = [...new Set(files.flatMap((file) => decodeOffsets(file.offsets)))]
    .filter((offset) => offset > landedThrough && !repaired.has(offset))
    .sort((a, b) => a - b);
  return { files: new Set(files), repair, offsets };
}
