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

/** Reaches the staged files that wait for one table. A catalog vends credentials for one table at a time. */
export class WaitingFiles {
  readonly #ports: Ports;
  readonly #table: Table;
  readonly #tables = new Map<string, Promise<Table | undefined>>();
  /** By path, since many entries may share a file. */
  readonly #exists = new Map<string, Promise<boolean>>();

  constructor(ports: Ports, table: Table) {
    this.#ports = ports;
    this.#table = table;
  }

  async storeOf({ table: name, tableUuid, files }: Write): Promise<ObjectStore> {
    const { catalog, log } = this.#ports;
    const table = this.#table;
    if (files[0] && log.parkedBy(files[0].file.path)) return log.store;
    if (name === table.name || tableUuid === table.metadata['table-uuid']) return table.store;
    if (!this.#tables.has(name)) this.#tables.set(name, catalog.loadTable(name));
    return ((await this.#tables.get(name)) ?? table).store;
  }

  async missingOf(write: Write): Promise<StagedFile[]> {
    const store = await this.storeOf(write);
    const exists = ({ file: { path } }: StagedFile) => {
      if (!this.#exists.has(path)) this.#exists.set(path, store.stat(path).then(Boolean));
      return this.#exists.get(path)!;
    };
    const found = await pMap(write.files, exists, { concurrency: STATS_AT_ONCE });
    return write.files.filter((_, index) => !found[index]);
  }
}

/** Undefined if all the write's files are there. Offsets up to `landedThrough` are not needed. */
export async function lossOf(
  log: CommitLog,
  waiting: WaitingFiles,
  { entry, write }: Taken,
  landedThrough: number,
): Promise<Loss | undefined> {
  const files = await waiting.missingOf(write);
  if (files.length === 0) return undefined;
  let repair = await log.repairOf(entry, write);
  if (repair?.write && (await waiting.missingOf(repair.write)).length > 0) repair = { offsets: '' };
  const repaired = new Set(decodeOffsets(repair?.offsets ?? ''));
  const offsets = [...new Set(files.flatMap((file) => decodeOffsets(file.offsets)))]
    .filter((offset) => offset > landedThrough && !repaired.has(offset))
    .sort((a, b) => a - b);
  return { files: new Set(files), repair, offsets };
}
