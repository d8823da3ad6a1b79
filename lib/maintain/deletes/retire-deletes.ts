// Turns equality deletes, which every reader must join against every older file, into position deletes for just the
// files that hold their keys. The oldest batch is checked against the data files in their order of arrival, and is
// dropped once the last of them has been checked. Those of it that may hit a file which calve cannot read stay.
import { pMapIterable } from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { readRows } from '../../iceberg/scan/read-file.ts';
import { writePositionDeletes } from '../../iceberg/write/delete-files.ts';
import { stringifyVersioned } from '../../log/codec.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import { POSITION_DELETE_SCHEMA } from '../../spec/position-deletes.ts';
import { layoutOf } from '../../spec/table.ts';
import { commitSnapshot, descendsFrom } from '../commit-snapshot.ts';
import type { Start } from '../compact/compact.ts';
import { mayTouch, newFileName } from '../file-names.ts';
import { applicable, inOrderOfArrival, isReadable, type Arrival, type LiveFiles } from '../live-files.ts';
import { countsOf, Skip, type Deadline, type Run } from '../run.ts';
import { DeletedKeys } from './deleted-keys.ts';
import { equalityDeletesOf, PROGRESS_KEY, type Progress } from './retirable.ts';

const MAX_BATCH_KEYS = 1_000_000;
const MAX_BATCH_FILES = 2000;
const MAX_FILES_PER_COMMIT = 5000;
const FILES_AT_ONCE = 4;

interface Conversion {
  data: ManifestEntry;
  added: DataFile;
  /** The data file's former position deletes, which the added file includes. */
  superseded: DataFile[];
}

function nextStep(saved: Progress | undefined, equalityDeletes: readonly ManifestEntry[]): Progress {
  const first = equalityDeletes[0]!.fileSequenceNumber;
  if (saved && saved.keptThrough !== saved.batchThrough && first <= saved.batchThrough) return saved;
  let keys = 0;
  const last = equalityDeletes.find(
    ({ file }, index) => (keys += file.recordCount) >= MAX_BATCH_KEYS || index + 1 === MAX_BATCH_FILES,
  );
  return { batchThrough: (last ?? equalityDeletes.at(-1)!).fileSequenceNumber, keptThrough: saved?.keptThrough };
}

async function positionsOf(table: Table, deletes: readonly DataFile[]): Promise<Set<number>> {
  const positions = new Set<number>();
  for (const file of deletes) {
    for await (const rows of readRows(table.store, file, POSITION_DELETE_SCHEMA)) {
      for (const [, position] of rows) positions.add(Number(position));
    }
  }
  return positions;
}

async function convert(
  run: Run,
  start: Start,
  keys: DeletedKeys,
  data: ManifestEntry,
): Promise<Conversion | undefined> {
  const { table, live } = start;
  const found = await keys.positionsIn(data);
  if (found.length === 0) return undefined;
  const own = live.index.groupsFor(data).filter(({ isForOneFile }) => isForOneFile);
  const readable = own
    .flatMap((group) => applicable(group, data))
    .map(({ file }) => file)
    .filter(isReadable);
  const former = await positionsOf(table, readable);
  if (found.every((position) => former.has(position))) return undefined;
  const fileName = newFileName(table.metadata, run.host, 'retired');
  const layout = layoutOf(table.metadata);
  const added = await writePositionDeletes(table.store, layout, data.file, [...former, ...found], fileName);
  return { data, added, superseded: readable.filter(({ path }) => mayTouch(start.isGuest, path)) };
}

/** Checks the files in order for as long as it may. A failure ends it, and is given back with what came before. */
async function check(run: Run, start: Start, keys: DeletedKeys, files: readonly ManifestEntry[], until: Deadline) {
  const conversions: Conversion[] = [];
  let checked = 0;
  const convertInTime = (data: ManifestEntry) => {
    until.check();
    return convert(run, start, keys, data);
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

/** Makes one commit, which drops the oldest batch or records how far it got. */
export async function retireBatch(run: Run, start: Start, until: Deadline): Promise<void> {
  const { table, live } = start;
  const writingSinceMs = run.host.nowMs();
  const { retirable: equalityDeletes, progress: saved } = equalityDeletesOf(start);
  const { batchThrough, keptThrough, checkedThrough: before } = nextStep(saved, equalityDeletes);
  const batch = equalityDeletes.filter(({ fileSequenceNumber }) => fileSequenceNumber <= batchThrough);
  const keys = new DeletedKeys(table, batch, until);
  const uncheckedIn = ({ data }: LiveFiles, through: Arrival | undefined) =>
    data.filter(
      (each) =>
        isReadable(each.file) &&
        (!through || inOrderOfArrival(each, through) > 0) &&
        keys.index.groupsFor(each).length > 0,
    );

  const unchecked = uncheckedIn(live, before);
  const { conversions, checked, ...outcome } = await check(run, start, keys, unchecked, until);
  if ('failure' in outcome && checked === 0) throw outcome.failure;
  const last = unchecked[checked - 1];
  const checkedThrough = last
    ? { fileSequenceNumber: last.fileSequenceNumber, file: { path: last.file.path } }
    : before;

  const landed = await commitSnapshot(run, { ...start, writingSinceMs }, async (current, head) => {
    const now = await start.reader.read(current, head);
    const isLive = ({ path }: DataFile) => now.byPath.has(path);
    const left = batch.filter(({ file }) => isLive(file));
    if (!descendsFrom(current, head, live.snapshot) || left.length === 0) return undefined;
    // A file that has been rewritten meanwhile had the batch applied, or has a successor that is yet to be checked.
    const wanted = conversions.filter(({ data }) => isLive(data.file));
    const isDone = uncheckedIn(now, checkedThrough).length === 0;
    const needed = await stillNeeded(current, now, isDone ? left : [], run.deadline);
    const retired = isDone ? left.map(({ file }) => file).filter((file) => !needed.has(file)) : [];
    const progress: Progress = isDone
      ? { batchThrough, keptThrough: batchThrough }
      : { batchThrough, keptThrough, checkedThrough };
    return {
      // Java looks for deletes that race its own compaction only in `delete` and `overwrite` snapshots.
      operation: wanted.length > 0 ? ('delete' as const) : ('replace' as const),
      add: wanted.map(({ added }) => added),
      remove: [...wanted.flatMap(({ superseded }) => superseded).filter(isLive), ...retired],
      summary:
        isDone && needed.size === 0 && keptThrough === undefined
          ? undefined
          : { [PROGRESS_KEY]: stringifyVersioned({ ...progress, isGuest: start.isGuest }) },
    };
  });
  if (!landed) throw new Skip('Another writer changed the equality deletes. A later run tries again.');
  countsOf(run, table.name).deleteFilesRemoved += landed.remove.length;
  if ('failure' in outcome) throw outcome.failure;
}
