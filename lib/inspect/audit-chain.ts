// Checks one chain of the log as it streams past.
import { pMapIterable } from 'p-map';
import type { ChainHead, CommitLog } from '../log/commit-log.ts';
import { highWaterBefore, NO_COUNTS, type Counts, type Entry, type EntryDetails } from '../log/entry.ts';
import { decodeRanges, type OffsetRange } from '../log/offsets.ts';
import { Gaps, rangesText, sizeOf } from '../log/ranges.ts';
import { countFaults, linkFaults, totalFaults, writeFaults } from './audit-entry.ts';
import { findDetails } from './entries.ts';
import type { DiscrepancyKind, Findings } from './findings.ts';

const DETAILS_AT_ONCE = 8;
const MAX_LISTED_RANGES = 10;

export interface ChainAudit {
  chain: string;
  /** The retained entries, which are the ones checked. */
  entries: number;
  /** Entries up to this position have been pruned. */
  prunedThrough: number;
  highWater: number;
  /** Of the whole chain, pruned entries included. */
  totals: Counts;
  /** Offsets below the high-water offset that no entry covers, as far back as the log can tell. */
  uncovered: { offsets: number; ranges: number; largest: OffsetRange[] };
}

export type EntryVisitor = (entry: Entry, details: EntryDetails) => Promise<unknown>;

export async function auditChain(
  log: CommitLog,
  { key: chain, head }: ChainHead,
  findings: Findings,
  visit: EntryVisitor,
): Promise<ChainAudit> {
  const gaps = (head?.epochs ?? []).map(() => new Gaps());
  const retried = new Set<string>();
  let [entries, prunedThrough] = [0, 0];
  /** The first entry after those that were pruned. */
  let oldest: Entry | undefined;
  let previous: Entry | undefined;

  const withDetails = async (entry: Entry) => ({ entry, details: await findDetails(log, entry) });
  const retained = log.entries(chain, { to: head?.position ?? 0 });
  for await (const { entry, details } of pMapIterable(retained, withDetails, { concurrency: DETAILS_AT_ONCE })) {
    const report = (kind: DiscrepancyKind, faults: Iterable<string>) => {
      for (const fault of faults) findings.add(kind, chain, `Entry ${entry.position} ${fault}.`);
    };
    if (entry.position === (previous?.position ?? 0) + 1) {
      report('broken-chain', linkFaults(entry, previous));
      report('wrong-count', totalFaults(entry, previous));
    } else if (previous && (await log.has(chain, previous))) {
      // Pruning takes the oldest first, so it cannot have made this hole.
      report('broken-chain', [`follows entry ${previous.position}: those between them are gone`]);
    } else [prunedThrough, oldest] = [entry.position - 1, entry];
    previous = entry;
    entries++;

    const covered = decodeRanges(entry.offsets);
    const twice = covered.flatMap((range) => (gaps[entry.epoch] ??= new Gaps()).cover(range));
    if (twice.length > 0) {
      report('covered-twice', [`covers offsets ${rangesText(twice, MAX_LISTED_RANGES)}, as an earlier entry does`]);
    }
    report('wrong-count', countFaults(entry, covered));

    if (details) {
      report('wrong-count', writeFaults(entry, details, covered));
      const again =
        details.retried?.filter(
          (key) => retried.has(`${entry.epoch} ${key}`) || !retried.add(`${entry.epoch} ${key}`),
        ) ?? [];
      if (again.length > 0) {
        report('covered-twice', [`replays the error row of offset ${Number.parseInt(again[0]!, 10)} a second time`]);
      }
      await visit(entry, details);
    } else if (await log.has(chain, entry)) {
      report('missing-object', [`keeps its file list in ${entry.details as string}, which is gone`]);
    } else prunedThrough = entry.position;
  }

  // Even the last entry can go, once a later one has been added.
  const isHeadPruned = head && previous?.position !== head.position;
  if (isHeadPruned) prunedThrough = head.position;
  const { epochs = [], totals = NO_COUNTS } = head ?? {};
  const offsets = epochs.reduce((sum, { highWater }) => sum + highWater + 1, 0);
  if (totals.read > offsets) {
    findings.add('wrong-count', chain, `It has read ${totals.read} records from offsets 0-${offsets - 1}.`);
  }
  // Each epoch answers for the offsets that no later one has taken back.
  const uncovered = (isHeadPruned ? [] : epochs).flatMap(({ from, highWater }, epoch) => {
    const first = Math.max(from, oldest ? highWaterBefore(oldest, epoch) + 1 : 0);
    const takenBack = Math.min(...epochs.slice(epoch + 1).map((later) => later.from));
    return [...gaps[epoch]!.within(first, Math.min(highWater, takenBack - 1))];
  });
  const highWater = epochs.at(-1)?.highWater ?? -1;
  return { chain, entries, prunedThrough, highWater, totals, uncovered: summarise(uncovered) };
}

function summarise(gaps: Iterable<OffsetRange>): ChainAudit['uncovered'] {
  const uncovered = { offsets: 0, ranges: 0, largest: [] as OffsetRange[] };
  const { largest } = uncovered;
  for (const gap of gaps) {
    uncovered.offsets += sizeOf([gap]);
    uncovered.ranges++;
    largest.splice(largest.findLastIndex((other) => sizeOf([other]) >= sizeOf([gap])) + 1, 0, gap);
    largest.splice(MAX_LISTED_RANGES);
  }
  largest.sort((a, b) => a[0] - b[0]);
  return uncovered;
}
