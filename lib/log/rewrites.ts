// Receipts for rewritten files. Snapshots expire sooner than the log is pruned, so only these can tell audit and
// lineage where a staged file's rows went. They lie with the table, where every pipeline that shares it finds them.
import { pMapIterable } from 'p-map';
import { randomId, type Host } from '../host.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { metadataFolder } from '../spec/table.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import { decodeStored, encodeStored } from './codec.ts';
import type { Entry, StagedFile } from './entry.ts';

/** Written before its commit, so a receipt counts only if its outputs reached the table. */
export interface Rewrite {
  branch: string;
  /** `snapshotId` is the snapshot that added the file, in decimal. A staged file that was copied has none. */
  inputs: { path: string; snapshotId?: string }[];
  /** Empty if no row was left. */
  outputs: string[];
}

const READS_AT_ONCE = 16;

/** Entries that share a file may be copied at different times, so a receipt names an entry's part of it. */
export function receiptPathOf({ id }: Pick<Entry, 'id'>, { file, rows }: StagedFile): string {
  return rows === undefined ? file.path : `${file.path}#${id}`;
}

/** The file, if the path is that of a part. */
export const wholePathOf = (path: string) => path.replace(/(?<=\.parquet)#[0-9a-f]+$/, '');

/** By UUID, because tables may share a metadata folder. */
export function rewritesFolder({ metadata }: Table): string {
  return `${metadataFolder(metadata)}/calve-rewrites/${metadata['table-uuid']}`;
}

export function saveRewrites(table: Table, host: Host, rewrites: Rewrite[]): Promise<void> {
  const location = `${rewritesFolder(table)}/${Math.floor(host.nowMs())}-${randomId(host)}.json.gz`;
  return table.store.put(location, encodeStored({ rewrites }));
}

/** Oldest first. */
export async function listReceipts(table: Table): Promise<{ location: string; savedAtMs: number }[]> {
  const receipts = [];
  for await (const { location } of table.store.list(rewritesFolder(table))) {
    const savedAt = /\/(\d+)-\w+\.json\.gz$/.exec(location)?.[1];
    if (savedAt) receipts.push({ location, savedAtMs: Number(savedAt) });
  }
  return receipts.sort((a, b) => a.savedAtMs - b.savedAtMs);
}

/** Empty if it has been pruned since it was listed. */
export async function readReceipt(table: Table, location: string): Promise<Rewrite[]> {
  try {
    return decodeStored<{ rewrites: Rewrite[] }>(await table.store.get(location), `The receipt ${location}`).rewrites;
  } catch (error) {
    if (error instanceof ObjectNotFoundError) return [];
    throw error;
  }
}

/** Oldest first. */
export async function* readRewrites(table: Table): AsyncGenerator<Rewrite> {
  const read = ({ location }: { location: string }) => readReceipt(table, location);
  const receipts = pMapIterable(await listReceipts(table), read, { concurrency: READS_AT_ONCE });
  for await (const rewrites of receipts) yield* rewrites;
}
