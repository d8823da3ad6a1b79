// Rewrites groups of files, and swaps the new files in if nothing has happened to the old ones meanwhile.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { RowDeleter, type RowsOfFile } from '../../iceberg/row-deleter.ts';
import { saveRewrites } from '../../log/rewrites.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import { DELETED_PATH_ID } from '../../spec/position-deletes.ts';
import { asBuffer } from '../../spec/values.ts';
import { commitSnapshot, descendsFrom, headOf } from '../commit-snapshot.ts';
import { mayTouch, newFileName } from '../file-names.ts';
import { unlessExpired } from '../held-files.ts';
import { deletesFor, isReadable, type LiveFileReader, type LiveFiles } from '../live-files.ts';
import { attempt, countsOf, MINUTE_MS, reload, Skip, type Deadline, type Run } from '../run.ts';
import type { Group } from './compaction-plan.ts';
import { rewriteReadable, type Rewritten } from './rewrite-readable.ts';

/** A branch as it was when the work was planned. */
export interface Start {
  table: Table;
  branch: string;
  /** Only files that calve wrote may be touched. */
  isGuest: boolean;
  reader: LiveFileReader;
  live: LiveFiles;
}

// Groups share a commit until it is this old or large.
const MAX_BATCH_MS = MINUTE_MS;
const MAX_BATCH_FILES = 10_000;

/** The same branch as it is now. */
export async function restart(run: Run, { table: loaded, branch, isGuest, reader }: Start): Promise<Start> {
  const table = await reload(run, loaded);
  const head = headOf(table, branch);
  if (!head) throw new Skip(`The branch ${branch} was removed meanwhile.`);
  return { table, branch, isGuest, reader, live: await reader.read(table, head) };
}

const sumOfBytes = (files: readonly DataFile[]) => files.reduce((sum, file) => sum + file.sizeBytes, 0);

function mayName({ columns }: DataFile, { path }: DataFile): boolean {
  const { lowerBound, upperBound } = columns.find(({ fieldId }) => fieldId === DELETED_PATH_ID) ?? {};
  if (!lowerBound || !upperBound) return true;
  const bytes = Buffer.from(path);
  return asBuffer(lowerBound).compare(bytes) <= 0 && asBuffer(upperBound).compare(bytes) >= 0;
}

/** The position deletes that its inputs have got since they were read. */
function missedBy({ inputs }: Rewritten, start: LiveFiles, now: LiveFiles): DataFile[] {
  return [...deletesFor(now.index, inputs)]
    .map(({ file }) => file)
    .filter((file) => file.content === 'position-deletes' && !start.entryOf(file))
    .filter((file) => inputs.some((input) => mayName(file, input.file)));
}

/** Whether the outputs can be given the same live rows as the inputs have now, with the same ids. */
function isStillRight(rewritten: Rewritten, start: LiveFiles, now: LiveFiles, isDescendant: boolean): boolean {
  const { inputs, origins } = rewritten;
  const isUnchanged = ({ file, sequenceNumber, firstRowId }: ManifestEntry) =>
    now.entryOf(file)?.sequenceNumber === sequenceNumber && now.entryOf(file)!.firstRowId === firstRowId;
  if (!inputs.every(isUnchanged)) return false;
  if (!missedBy(rewritten, start, now).every((file) => origins && isReadable(file))) return false;
  // The outputs take the starting sequence number, so later equality deletes reach them. Had one been retired since,
  // an input that held one of its keys would be gone or have a new position delete.
  const isOutOfReach = ({ file, sequenceNumber }: ManifestEntry) =>
    file.content === 'equality-deletes' && !start.entryOf(file) && sequenceNumber <= start.snapshot['sequence-number'];
  if ([...deletesFor(now.index, inputs)].some(isOutOfReach)) return false;
  // A rollback may have undone deletes that were applied.
  return isDescendant || [...deletesFor(start.index, inputs)].every(({ file }) => now.entryOf(file));
}

async function carriedDeletes(run: Run, table: Table, start: LiveFiles, now: LiveFiles, batch: readonly Rewritten[]) {
  const rows: RowsOfFile[] = [];
  for (const each of batch.filter((rewritten) => missedBy(rewritten, start, now).length > 0)) {
    rows.push(...(await each.origins!.deletedIn(table, now, each.outputs)));
  }
  const newName = () => newFileName(table.metadata, run.host, 'carried');
  return (await new RowDeleter({ newName, mayMerge: () => false, mostFiles: 1 }).delete(table, rows)).add;
}

/** The delete files that apply to nothing once the inputs have given way to the outputs. */
function spentDeletes({ live, isGuest }: Start, now: LiveFiles, batch: readonly Rewritten[]): DataFile[] {
  const outputSequenceNumber = live.snapshot['sequence-number'];
  const replaced = new Set(batch.flatMap(({ inputs }) => inputs.map(({ file }) => file.path)));
  const needed = deletesFor(
    now.index,
    now.data.filter(({ file }) => !replaced.has(file.path)),
  );
  const outputs = batch.flatMap(({ inputs, outputs }) =>
    outputs.map((file) => ({ ...inputs[0]!, file, sequenceNumber: outputSequenceNumber })),
  );
  for (const entry of deletesFor(now.index, outputs)) if (entry.file.content === 'equality-deletes') needed.add(entry);
  // Iceberg wants a vector to go with its data file, whoever wrote it.
  const mayGo = ({ path, vector, referencedDataFile }: DataFile) =>
    mayTouch(isGuest, path) || (vector && replaced.has(referencedDataFile!));
  return now.deletes.filter((entry) => !needed.has(entry) && mayGo(entry.file)).map(({ file }) => file);
}

function count(run: Run, table: string, batch: readonly Rewritten[], spent: readonly DataFile[]): void {
  const counts = countsOf(run, table);
  for (const { inputs, outputs } of batch) {
    counts.filesCompacted += inputs.length;
    counts.bytesCompacted += sumOfBytes(inputs.map(({ file }) => file));
    counts.filesWritten += outputs.length;
    counts.bytesWritten += sumOfBytes(outputs);
  }
  counts.deleteFilesRemoved += spent.length;
}

async function replace(run: Run, start: Start, rewritten: readonly Rewritten[], writingSinceMs: number): Promise<void> {
  const { branch, live } = start;
  const dataSequenceNumber = live.snapshot['sequence-number'];
  let batch = rewritten;
  let offered: readonly Rewritten[] | undefined;
  const landed = await commitSnapshot(run, { ...start, writingSinceMs }, async (table, head) => {
    const now = await start.reader.read(table, head);
    const isDescendant = descendsFrom(table, head, live.snapshot);
    batch = batch.filter((each) => isStillRight(each, live, now, isDescendant));
    if (!offered && batch.length > 0) {
      const receipts = batch.map(({ inputs, outputs }) => ({
        branch,
        inputs: inputs.map(({ file, snapshotId }) => ({ path: file.path, snapshotId: String(snapshotId) })),
        outputs: outputs.map(({ path }) => path),
      }));
      await saveRewrites(table, run.host, receipts);
    }
    offered ??= batch;
    const spent = spentDeletes(start, now, batch);
    if (batch.length === 0 && spent.length === 0) return undefined;
    const add = [...batch.flatMap(({ outputs }) => outputs), ...(await carriedDeletes(run, table, live, now, batch))];
    const remove = [...batch.flatMap(({ inputs }) => inputs.map(({ file }) => file)), ...spent];
    return { operation: 'replace' as const, add, remove, dataSequenceNumber, batch, spent };
  });
  if (landed) count(run, start.table.name, landed.batch, landed.spent);

  const overtaken = rewritten.length - (landed?.batch.length ?? 0);
  if (overtaken === 0) return;
  const message = `Another writer changed the files of ${overtaken} of ${rewritten.length} groups. A later run tries again.`;
  run.report.skipped.push({ table: start.table.name, chore: 'compact', message });
  const neverOffered = rewritten.filter((each) => !offered?.includes(each));
  await start.table.store.delete(neverOffered.flatMap(({ outputs }) => outputs.map(({ path }) => path)));
}

/** No group is worked on past `until`. What was rewritten by then is still committed. */
export async function compactGroups(run: Run, start: Start, groups: readonly Group[], until: Deadline): Promise<void> {
  const { table, live } = start;
  const where = { table: table.name, chore: 'compact' } as const;
  if (run.dryRun || groups.length === 0) {
    const planned = groups.map(({ inputs }) => ({ inputs, outputs: [] }));
    const spent = spentDeletes(start, live, planned);
    // A dry run has counted the equality deletes as retired.
    const notRetired = spent.filter(({ content }) => content === 'position-deletes');
    if (run.dryRun) count(run, table.name, planned, notRetired);
    else if (spent.length > 0) await replace(run, start, [], run.host.nowMs());
    return;
  }

  let batch: Rewritten[] = [];
  let [batchFiles, sinceMs] = [0, run.host.nowMs()];
  const flush = async () => {
    if (batch.length > 0) await attempt(run, where, () => replace(run, start, batch, sinceMs));
    [batch, batchFiles, sinceMs] = [[], 0, run.host.nowMs()];
  };
  for (const { inputs, estimatedMs } of groups) {
    if (estimatedMs > until.leftMs) {
      run.report.isUnfinished = true;
      continue;
    }
    const rewrite = () => rewriteReadable(run, table, live.index, inputs, until);
    const rewritten = await attempt(run, where, () => unlessExpired(run, table, rewrite));
    if (!rewritten) continue;
    batch.push(rewritten);
    batchFiles += inputs.length;
    if (batchFiles >= MAX_BATCH_FILES || run.host.nowMs() - sinceMs >= MAX_BATCH_MS) await flush();
  }
  await flush();
}
