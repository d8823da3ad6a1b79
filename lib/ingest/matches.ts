// What one epoch of the log has at the offsets of some records.
import type { Entry } from '../log/entry.ts';
import { decodeFingerprints, fingerprintOf } from '../log/fingerprint.ts';
import { entriesCovering, type History } from '../log/history.ts';
import { decodeOffsets } from '../log/offsets.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';

export interface Match {
  /**
   * - `same`: this very record.
   * - `other`: another record.
   * - `alike`: the entry has no fingerprints, and the record's timestamp is among its own.
   */
  kind: 'same' | 'other' | 'alike';
  /** Of the entry that covers the offset. */
  position: number;
  /** An `alike` record has exactly the entry's least or greatest timestamp, which a stranger seldom has. */
  isTelling?: boolean;
  /** An `alike` record's entry is dated by the wall clock, so no record of a later topic can lie within it. */
  isCertain?: boolean;
}

/** How far from its staging an entry's timestamps may be, and still count as the wall clock's. */
const WALL_CLOCK_SLACK_MS = 60 * 60_000;

/** Has no match for a record whose offset no retained entry covers. */
export type Matches = Map<KafkaRecord, Match>;

/** The records must be in the order of their offsets. */
export async function matchesIn(history: History, epoch: number, records: readonly KafkaRecord[]): Promise<Matches> {
  const matches: Matches = new Map();
  const { highWater, lowest } = history.head!.epochs[epoch]!;
  const within = records.filter(({ offset }) => offset <= highWater && offset >= (lowest?.[0] ?? 0));
  if (within.length === 0) return matches;
  const open = new Map(within.map((record) => [record.offset, record]));
  for await (const entry of entriesCovering(history, epoch, [within[0]!.offset, within.at(-1)!.offset])) {
    const covered = decodeOffsets(entry.offsets).flatMap((offset, index) =>
      open.has(offset) ? { record: open.get(offset)!, index } : [],
    );
    const fingerprints = covered.length > 0 && (await fingerprintsOf(history, entry));
    if (fingerprints === false) continue;
    let hasDiverged = false;
    for (const { record, index } of covered) {
      open.delete(record.offset);
      const match: Match = fingerprints
        ? { kind: fingerprints[index] === fingerprintOf(record) ? 'same' : 'other', position: entry.position }
        : byTime(entry, record, hasDiverged);
      hasDiverged ||= match.kind === 'other';
      matches.set(record, match);
    }
    if (open.size === 0) break;
  }
  return matches;
}

/** An entry's records came from one topic, so after a stranger all are strangers. */
function byTime(entry: Entry, { timestampMs }: KafkaRecord, hasDiverged: boolean): Match {
  const { kafkaTime, position, stagedAtMs, counts } = entry;
  const { minMs, maxMs } = kafkaTime!;
  if (hasDiverged || timestampMs < minMs || timestampMs > maxMs) return { kind: 'other', position };
  const isNearStaging = Math.max(stagedAtMs - minMs, maxMs - stagedAtMs) <= WALL_CLOCK_SLACK_MS;
  const isCertain = isNearStaging && (minMs < maxMs || counts.read === 1);
  const isAtEnd = minMs < maxMs && (timestampMs === minMs || timestampMs === maxMs);
  return { kind: 'alike', position, isTelling: isCertain || isAtEnd, isCertain };
}

/** False if the entry has been pruned since it was read. */
async function fingerprintsOf({ log, key }: History, entry: Entry) {
  try {
    const { fingerprints } = await log.detailsOf(entry);
    return fingerprints === undefined ? undefined : decodeFingerprints(fingerprints);
  } catch (error) {
    if (error instanceof ObjectNotFoundError && !(await log.has(key, entry))) return false;
    throw error;
  }
}
