// Reads entries with their details, beside a maintenance that may be pruning them.
import { pMapIterable } from 'p-map';
import type { CommitLog, EntryRange } from '../log/commit-log.ts';
import type { Entry, EntryDetails } from '../log/entry.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';

const DETAILS_AT_ONCE = 8;

/** Undefined if their object is gone. */
export async function findDetails(log: CommitLog, entry: Entry): Promise<EntryDetails | undefined> {
  try {
    return await log.detailsOf(entry);
  } catch (error) {
    if (error instanceof ObjectNotFoundError) return undefined;
    throw error;
  }
}

/** Undefined if the entry has been pruned since it was read. */
export async function detailsUnlessPruned(log: CommitLog, chain: string, entry: Entry) {
  const details = await findDetails(log, entry);
  if (details || !(await log.has(chain, entry))) return details;
  throw new Error(`The file list of entry ${entry.position} of ${chain} is gone. "calve audit" names what is missing.`);
}

/** In order. Only entries that `wants` picks have their details fetched. */
export async function* detailedEntries(
  log: CommitLog,
  chain: string,
  range: EntryRange,
  wants: (entry: Entry) => boolean = () => true,
): AsyncGenerator<{ entry: Entry; details: EntryDetails }> {
  const read = async (entry: Entry) => ({
    entry,
    details: wants(entry) && (await detailsUnlessPruned(log, chain, entry)),
  });
  for await (const { entry, details } of pMapIterable(log.entries(chain, range), read, {
    concurrency: DETAILS_AT_ONCE,
  })) {
    if (details) yield { entry, details };
  }
}
