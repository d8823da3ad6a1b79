// Which equality deletes are still to be retired, and which must stay for the sake of files that calve cannot read.
import { crc32 } from 'node:zlib';
import { parseVersioned } from '../../log/codec.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import { ancestorsOf } from '../../spec/table.ts';
import type { Start } from '../compact/compact.ts';
import { mayTouch } from '../file-names.ts';
import { deletesFor, inOrderOfArrival, isReadable, type Arrival } from '../live-files.ts';

/** Kept in a snapshot's summary, so that a rollback undoes it along with the position deletes that it vouches for. */
export interface Progress {
  /** The batch is the retirable deletes with a file sequence number up to this. */
  batchThrough: number;
  checkedThrough?: Arrival;
  /** By share of the data files, how much further the invocation that took it has got. */
  checkedInShare?: Record<number, Arrival>;
  /** The deletes up to this that are left have been checked against every file that calve can read. */
  keptThrough?: number;
  /** Other writers' deletes were left out. */
  isGuest?: boolean;
}

export const PROGRESS_KEY = 'calve.retiring';
export const SHARES = 8;

export const shareOf = ({ file }: Arrival) => crc32(file.path) % SHARES;

export function isChecked({ checkedThrough, checkedInShare }: Progress, entry: ManifestEntry): boolean {
  const marks = [checkedThrough, checkedInShare?.[shareOf(entry)]];
  return marks.some((mark) => mark && inOrderOfArrival(entry, mark) <= 0);
}

interface EqualityDeletes {
  /** In order of arrival. */
  retirable: ManifestEntry[];
  stuck: ManifestEntry[];
  progress: Progress | undefined;
}

export function equalityDeletesOf({ table, live, isGuest }: Start): EqualityDeletes {
  const all = live.deletes.filter(({ file }) => file.content === 'equality-deletes' && mayTouch(isGuest, file.path));
  const newest = ancestorsOf(table.metadata, live.snapshot).find(({ summary }) => summary[PROGRESS_KEY]);
  const saved = newest && parseVersioned<Progress>(newest.summary[PROGRESS_KEY]!, `The summary ${PROGRESS_KEY}`);
  const kept = all.filter((entry) => isReadable(entry.file) && entry.fileSequenceNumber <= (saved?.keptThrough ?? -1));
  const needed = deletesFor(
    live.index,
    live.data.filter(({ file }) => !isReadable(file)),
  );
  // Otherwise a delete would join a batch that is half done, and never be checked against the first half.
  const stillHolds = (saved?.isGuest ?? false) === isGuest && kept.every((entry) => needed.has(entry));
  const stuck = new Set([...(stillHolds ? kept : []), ...all.filter(({ file }) => !isReadable(file))]);
  const retirable = all.filter((entry) => !stuck.has(entry)).sort(inOrderOfArrival);
  return { retirable, stuck: [...stuck], progress: stillHolds ? saved : undefined };
}

const kindOf = ({ format, keyMetadata }: DataFile) => (keyMetadata ? 'encrypted' : `an ${format} file`);

/** Undefined if none is. They slow every read and keep some engines out, and only the user can mend that. */
export function describeStuck(start: Start): string | undefined {
  const { stuck } = equalityDeletesOf(start);
  const [first] = stuck;
  if (!first) return undefined;
  const { data, index } = start.live;
  const needsIt = (entry: ManifestEntry) => !isReadable(entry.file) && index.filesFor(entry).includes(first);
  const { file } = isReadable(first.file) ? data.find(needsIt)! : first;
  return (
    `Equality delete files stay (${stuck.length} now), because calve cannot read ${file.path}: it is ` +
    `${kindOf(file)}. Other files are maintained as usual. Have another engine compact the table into Parquet.`
  );
}
