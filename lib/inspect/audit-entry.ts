// What must hold within one entry, and between it and the one before. Each check yields what is wrong, in words.
import { isDeepStrictEqual } from 'node:util';
import { addCounts, latestMarks, latestRetry, NO_COUNTS, offsetsWritten, rowCountOf, rowsIn } from '../log/entry.ts';
import type { Entry, EntryDetails } from '../log/entry.ts';
import { decodeRanges, type OffsetRange } from '../log/offsets.ts';
import { merged, sizeOf } from '../log/ranges.ts';
import { targetKey } from '../pipeline/target.ts';

/** `previous` is missing for a chain's first entry. */
export function* linkFaults(entry: Entry, previous: Entry | undefined): Generator<string> {
  const highWater = previous?.epochs[entry.epoch]?.highWater ?? -1;
  if (entry.previousHighWater !== highWater) {
    yield `follows high-water offset ${entry.previousHighWater}, but the entry before it reached ${highWater}`;
  }
  const isLinked =
    isDeepStrictEqual(entry.earlier, previous ? latestMarks(previous) : {}) &&
    isDeepStrictEqual(entry.earlierRetry, previous && latestRetry(previous));
  if (!isLinked) yield 'does not link to the entry before it, so one of them was replaced';
}

export function* totalFaults(entry: Entry, previous: Entry | undefined): Generator<string> {
  if (!isDeepStrictEqual(entry.totals, addCounts(previous?.totals ?? NO_COUNTS, entry.counts))) {
    yield 'has totals that are not those before it plus its own counts';
  }
}

export function* countFaults(entry: Entry, covered: readonly OffsetRange[]): Generator<string> {
  const { read, written, filtered, failed, tombstones, late } = entry.counts;
  if (read !== sizeOf(covered)) yield `counts ${read} records, but covers ${sizeOf(covered)} offsets`;
  if (read !== written + filtered + failed + tombstones || late > read || Math.min(written, filtered, failed) < 0) {
    yield `read ${read} records, but ${written} were written, ${filtered} filtered, ${failed} failed and ${tombstones} tombstones`;
  }
  const highWater = Math.max(entry.previousHighWater, covered.at(-1)?.[1] ?? -1);
  if (entry.highWater !== highWater)
    yield `has high-water offset ${entry.highWater}, but its offsets reach ${highWater}`;
}

export function* writeFaults(entry: Entry, details: EntryDetails, covered: readonly OffsetRange[]): Generator<string> {
  const wrote = details.writes.map((write) => {
    const { tableUuid, files } = write;
    return [targetKey(write), { tableUuid, files: files.length, rows: rowsIn(write) }] as const;
  });
  if (!isDeepStrictEqual(Object.fromEntries(wrote), entry.wrote)) yield 'counts other files or rows than it lists';

  for (const staged of details.writes.flatMap(({ files }) => files)) {
    const { file, offsets, keys } = staged;
    const rows = sizeOf(decodeRanges(offsets));
    if (rows !== rowCountOf(staged) || rows !== (keys?.length ?? rows)) {
      yield `has offsets for ${rows} rows of ${file.path}, which holds ${rowCountOf(staged)}${staged.rows ? ' of its own' : ''}`;
    }
  }

  const used = merged(details.writes.flatMap(offsetsWritten));
  const own = details.retried ? merged(details.retried.map((key) => single(Number.parseInt(key, 10)))) : covered;
  const { read, filtered, failed } = entry.counts;
  if (sizeOf(merged([...own, ...used])) > sizeOf(own)) yield 'has rows of offsets that it does not cover';
  else if (!details.retried && (sizeOf(used) > read - filtered || sizeOf(used) < failed)) {
    yield `has rows of ${sizeOf(used)} records, though of the ${read} it read ${filtered} were filtered and ${failed} failed`;
  }
}

const single = (offset: number): OffsetRange => [offset, offset];
