// What became of a staged file, by the table's cursor, files and history.
import { landedThrough, positionIn } from '../log/cursor.ts';
import type { Entry, StagedFile, Write } from '../log/entry.ts';
import { decodeOffsets, decodeRanges, encodeOffsets } from '../log/offsets.ts';
import { receiptPathOf, wholePathOf } from '../log/rewrites.ts';
import { canonicalLocation } from '../storage/location.ts';
import type { Branch } from './branch.ts';
import type { Trace } from './file-tracer.ts';

/** How far the clocks of ingest and of a table's writers are taken to differ, at most. */
const CLOCK_SLACK_MS = 10 * 60_000;

export type Fate =
  | Exclude<Trace, { state: 'untraced' }>
  /** Staged, and past the table's cursor. */
  | { state: 'pending' }
  /** Staged for a former table of this name, and not copied from it. */
  | { state: 'former-table' }
  /** Its offsets had landed already, through a log that has since been replaced. */
  | { state: 'landed-earlier' }
  /** Not in the table, though the history since it was staged is all there and shows no removal. */
  | { state: 'missing'; file: string }
  /** Not in the table, and the snapshots that could tell whether it was compacted or removed have expired. */
  | { state: 'unknown'; file: string };

export interface Staging {
  chain: string;
  entry: Entry;
  write: Write;
  staged: StagedFile;
  /** If only some of its rows are meant. */
  offsets?: string;
}

/** A copy may have left out some of a file's rows, as having landed through an earlier log. Those have their own fate. */
export function byFate(branch: Branch | undefined, staging: Staging): Staging[] {
  const through = branch ? landedThrough(branch.cursor, staging.chain, staging.entry.epoch) : -1;
  if (through < 0 || !branch!.tracer.wasRestaged(tracedPathOf(branch!, staging))) return [staging];
  const parts = Map.groupBy(decodeOffsets(staging.staged.offsets), (offset) => offset <= through);
  return [...parts.values()].map((offsets) => ({ ...staging, offsets: encodeOffsets(offsets) }));
}

/** What the branch knows the entry's rows of the file by. */
export function tracedPathOf({ tracer }: Branch, { entry, staged }: Staging): string {
  return tracer.partOrWhole(canonicalLocation(receiptPathOf(entry, staged)));
}

export function fateOf(branch: Branch, staging: Staging): Fate {
  const { table, cursor, tracer, ancestors } = branch;
  const { chain, entry, write, staged } = staging;
  const isForFormer = write.tableUuid !== table.metadata['table-uuid'];
  const formerFate = cursor.formerTables?.[write.tableUuid];
  if (entry.position > positionIn(cursor, write.table, chain)) {
    return { state: formerFate === 'skip' ? 'former-table' : 'pending' };
  }
  const path = tracedPathOf(branch, staging);
  const trace = tracer.trace(path);
  const offsets = decodeRanges(staging.offsets ?? staged.offsets);
  const hadLanded = offsets.every(([, last]) => last <= landedThrough(cursor, chain, entry.epoch));
  const isLeftOut =
    (trace.state === 'rewritten' && trace.by === 'recover' && trace.heldBy.length === 0) ||
    (hadLanded && tracer.wasRestaged(path));
  if (trace.state !== 'untraced' && !isLeftOut) return trace;

  if (isForFormer && (formerFate === 'skip' || hadLanded || !tracer.wasRestaged(path)))
    return { state: 'former-table' };
  if (hadLanded) return { state: 'landed-earlier' };
  if (trace.state !== 'untraced') return trace;

  const oldest = ancestors.at(-1);
  const isWitnessed =
    oldest?.['parent-snapshot-id'] === undefined || oldest['timestamp-ms'] < entry.stagedAtMs - CLOCK_SLACK_MS;
  return { state: isWitnessed ? 'missing' : 'unknown', file: wholePathOf(trace.file) };
}

/** For a fate in which rows were lost, or may have been: what happened, with the file as its subject. */
export function describeLoss(fate: Fate): string | undefined {
  switch (fate.state) {
    case 'removed':
      return `was removed by snapshot ${fate.snapshotId} (${fate.operation})`;
    case 'rolled-back':
      return `was added by snapshot ${fate.snapshotId} and undone by a rollback${fate.backTo === undefined ? '' : ` to snapshot ${fate.backTo}`}`;
    case 'missing':
      return 'is not in the table, though the cursor has passed it and no snapshot removed it';
    case 'unknown':
      return 'is not in the table, and the snapshots that would show whether it was compacted or removed have expired';
    default:
      return undefined;
  }
}
