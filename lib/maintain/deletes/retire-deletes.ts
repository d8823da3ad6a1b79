// Turns equality deletes, which every reader must join against every older file, into position deletes for just the
// files that hold their keys. The oldest batch is checked against the data files in their order of arrival, and is
// dropped once the last of them has been checked. Those of it that may hit a file which calve cannot read stay.
import { pMapIterable } from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { positionsReader } from '../../iceberg/scan/positions.ts';
import { RowDeleter, type RowsOfFile } from '../../iceberg/row-deleter.ts';
import { stringifyVersioned } from '../../log/codec.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import { onlyTarget, unionOf } from '../../spec/position-deletes.ts';
import { commitSnapshot, descendsFrom } from '../commit-snapshot.ts';
import type { Start } from '../compact/compact.ts';
import { mayTouch, newFileName } from '../file-names.ts';
import { inOrderOfArrival, isReadable, type Arrival, type LiveFiles } from '../live-files.ts';
import { countsOf, Skip, type Deadline, type Run } from '../run.ts';
import { DeletedKeys } from './deleted-keys.ts';
import { equalityDeletesOf, isChecked, PROGRESS_KEY, type Progress, shareOf } from './retirable.ts';

const MAX_BATCH_KEYS = 1_000_000;
const MAX_BATCH_FILES = 2000;
const MAX_FILES_PER_COMMIT = 5000;
const FILES_AT_ONCE = 8;

interface Conversion {
  data: ManifestEntry;
  positions: number[];
}

/** One invocation's part of a batch. */
export interface RetiringShare {
  batchThrough: number;
  share: number;
}

/** A batch that has been begun is finished first. A new one ends at `through`, or where it is full. */
export function nextStep(
  saved: Progress | undefined,
  equalityDeletes: readonly ManifestEntry[],
  through?: number,
): Progress {
  const first = equalityDeletes[0]!.fileSequenceNumber;
  if (saved && saved.keptThrough !== saved.batchThrough && first <= saved.batchThrough) return saved;
  let keys = 0;
  const last = equalityDeletes.find(
    ({ file }, index) => (keys += file.recordCount) >= MAX_BATCH_KEYS || index + 1 === MAX_BATCH_FILES,
  );
  return {
    batchThrough: through ?? (last ?? equalityDeletes.at(-1)!).fileSequenceNumber,
    keptThrough: saved?.keptThrough,
  };
}

function rowsOf({ index }: LiveFiles, { data, positions }: Conversion): RowsOfFile {
  return { file: data.file, positions, former: index.positionsFor(data) };
}

/** Undefined if the file holds no deleted key, but for rows that are deleted by position already. */
async function conversionOf({ table, live }: Start, keys: DeletedKeys, data: ManifestEntry) {
  const found = new Set(await keys.positionsIn(data));
  const former = found.size > 0 ? live.index.positionsFor(data).map(({ file }) => file) : [];
  const own = former.filter((file) => onlyTarget(file) && isReadable(file));
  for (const position of unionOf(await positionsReader(table.store)(own, data.file))) found.delete(position);
  return found.size > 0 ? { data, positions: [...found] } : undefined;
}

/** Checks the files in order for as long as it may. A failure ends it, and is given back with what came before. */
async function check(
  start: Start,
  keys: DeletedKeys,
  deleter: RowDeleter,
  files: readonly ManifestEntry[],
  until: Deadline,
) {
  const conversions: Conversion[] = [];
  let checked = 0;
  const convertInTime = async (data: ManifestEntry) => {
    until.check();
    const conversion = await conversionOf(start, keys, data);
    // Now, so that the commit has little left to write, and so little time to lose a race in.
    if (conversion) await deleter.delete(start.table, [rowsOf(start.live, conversion)]);
    return conversion;
  };
  try {
    for await (const conversion of pMapIterable(files, convertInTime, { concurrency: FILES_AT_ONCE })) {
      checked++;
      if (conversion && conversions.push(conversion) === MAX_FILES_PER_COMMIT) break;
    }
    return { conversions, checked };
  } catch (failure) {
    return { conversions, checked, failure };
  }
}

/** Those of the batch that may remove rows of a file that calve cannot read. */
async function stillNeeded(table: Table, { data }: LiveFiles, batch: readonly ManifestEntry[], until: Deadline) {
  const unreadable = data.filter(({ file }) => !isReadable(file));
  const needed = new Set<DataFile>();
  for (const entry of unreadable.length > 0 ? batch : []) {
    const keys = new DeletedKeys(table, [entry], until);
    for (const each of unreadable) if (!needed.has(entry.file) && (await keys.mayHit(each))) needed.add(entry.file);
  }
  return needed;
}

/** What the branch's head knows of the batch, with what this invocation has checked. */
function progressAfter(
  step: Progress,
  saved: Progress | undefined,
  last: Arrival | undefined,
  share?: number,
): Progress {
  const known = saved?.batchThrough === step.batchThrough ? saved : step;
  const { batchThrough, keptThrough, checkedThrough, checkedInShare } = known;
  const furthest = (mark: Arrival | undefined) =>
    last && (!mark || inOrderOfArrival(mark, last) < 0)
      ? { fileSequenceNumber: last.fileSequenceNumber, file: { path: last.file.path } }
      : mark;
  return share === undefined || !last
    ? { batchThrough, keptThrough, checkedThrough: furthest(checkedThrough), checkedInShare }
    : {
        batchThrough,
        keptThrough,
        checkedThrough,
        checkedInShare: { ...checkedInShare, [share]: furthest(checkedInShare?.[share])! },
      };
}

/** Makes one commit, which drops the oldest batch or records how far it got. False if there was nothing to do. */
export async function retireBatch(run: Run, start: Start, until: Deadline, part?: RetiringShare): Promise<boolean> {
  const { table, live } = start;
  const writingSinceMs = run.host.nowMs();
  const { retirable: equalityDeletes, progress: saved } = equalityDeletesOf(start);
  if (equalityDeletes.length === 0) return false;
  const step = nextStep(saved, equalityDeletes, part?.batchThrough);
  const { batchThrough, keptThrough } = step;
  const batch = equalityDeletes.filter(({ fileSequenceNumber }) => fileSequenceNumber <= batchThrough);
  const keys = new DeletedKeys(table, batch, until);
  const uncheckedIn = ({ data }: LiveFiles, progress: Progress) =>
    data.filter((each) => isReadable(each.file) && !isChecked(progress, each) && keys.index.groupsFor(each).length > 0);
  const deleter = new RowDeleter({
    newName: () => newFileName(table.metadata, run.host, 'retired'),
    mayMerge: (file) => isReadable(file) && mayTouch(start.isGuest, file.path),
    mostFiles: 1,
  });

  const unchecked = uncheckedIn(live, step).filter((each) => !part || shareOf(each) === part.share);
  if (part && (unchecked.length === 0 || batchThrough !== part.batchThrough)) return false;
  const { conversions, checked, ...outcome } = await check(start, keys, deleter, unchecked, until);
  if ('failure' in outcome && checked === 0) throw outcome.failure;

  const landed = await commitSnapshot(run, { ...start, writingSinceMs }, async (current, head) => {
    const now = await start.reader.read(current, head);
    const left = batch.filter(({ file }) => now.entryOf(file));
    if (!descendsFrom(current, head, live.snapshot) || left.length === 0) return undefined;
    // A file that has been rewritten meanwhile had the batch applied, or has a successor that is yet to be checked.
    const wanted = conversions.filter(({ data }) => now.entryOf(data.file));
    const { add, remove } = await deleter.delete(
      current,
      wanted.map((conversion) => rowsOf(now, conversion)),
    );
    const ofOthers = part && equalityDeletesOf({ ...start, table: current, live: now }).progress;
    const reached = progressAfter(step, ofOthers, unchecked[checked - 1], part?.share);
    const isDone = uncheckedIn(now, reached).length === 0;
    const needed = await stillNeeded(current, now, isDone ? left : [], run.deadline);
    const retired = isDone ? left.map(({ file }) => file).filter((file) => !needed.has(file)) : [];
    const progress: Progress = isDone ? { batchThrough, keptThrough: batchThrough } : reached;
    return {
      // Java looks for deletes that race its own compaction only in `delete` and `overwrite` snapshots.
      operation: wanted.length > 0 ? ('delete' as const) : ('replace' as const),
      add,
      remove: [...remove, ...retired],
      summary:
        isDone && needed.size === 0 && keptThrough === undefined
          ? undefined
          : { [PROGRESS_KEY]: stringifyVersioned({ ...progress, isGuest: start.isGuest }) },
    };
  });
  if (!landed) throw new Skip('Another writer changed the equality deletes. A later run tries again.');
  countsOf(run, table.name).deleteFilesRemoved += landed.remove.length;
  if ('failure' in outcome) throw outcome.failure;
  return true;
}
