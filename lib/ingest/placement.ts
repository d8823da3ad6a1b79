// Which epoch new records belong to. That decides their order in upserts, and never whether they land.
import { newEpoch, nextGeneration, type Epoch } from '../log/epoch.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { wasReplaced, type Coverage, type Delivery } from './coverage.ts';
import type { Matches } from './matches.ts';

/** How far ahead of ours a producer's clock is taken to be, at most. */
const CLOCK_SLACK_MS = 5 * 60_000;

/** The records for the next entry. Any others belong to another epoch. */
export interface Run {
  epochs: Epoch[];
  epoch: number;
  records: readonly KafkaRecord[];
  /** They begin an epoch, because Kafka has reused offsets. */
  hasDiverged?: boolean;
}

/**
 * An upsert must give way to any later record of its key. Where pruned entries could hold one, a record that is known
 * never to have landed is still too old.
 */
export function withoutUnordered(coverage: Coverage, delivery: Delivery): Coverage {
  if (coverage.oldestPosition === 1) return coverage;
  const { epochs, horizons, oldestPosition, doubts } = coverage;
  // Whatever generation it is given, a record that Kafka has before a pruned one is the earlier.
  const standing = (record: KafkaRecord) => doubts.get(record)?.find((index) => !wasReplaced(epochs[index]!, delivery));
  const pruned = coverage.tooOld.findLast((record) => standing(record) !== undefined);
  const isUnordered = (record: KafkaRecord) => {
    if (pruned && record.offset < pruned.offset && !cameAfter(record, epochs[standing(pruned)!]!, delivery))
      return true;
    const index = ownerOf(record, epochs, delivery);
    const epoch = epochs[index]!;
    const hasLostSuccessors = (epochs[index + 1]?.firstPosition ?? Infinity) < oldestPosition;
    if (record.offset > (horizons[index] ?? -1) && !hasLostSuccessors) return false;
    return !wasReplaced(epoch, delivery) && !cameAfter(record, epoch, delivery);
  };
  const unordered = new Set(coverage.fresh.filter(isUnordered));
  const fresh = coverage.fresh.filter((record) => !unordered.has(record));
  return { ...coverage, fresh, tooOld: [...coverage.tooOld, ...unordered] };
}

/** There must be a fresh record. `position` is that of the entry to come. */
export function nextRun(coverage: Coverage, delivery: Delivery, position: number, nowMs: number): Run {
  const { epochs, fresh, matches } = coverage;
  const epoch = ownerOf(fresh[0]!, epochs, delivery);
  const end = epoch === epochs.length - 1 ? -1 : fresh.findIndex((each) => ownerOf(each, epochs, delivery) !== epoch);
  const records = end === -1 ? fresh : fresh.slice(0, end);

  // Kafka loses only the end of a partition, so all that lies below a record of the epoch is the epoch's too.
  const shared = matches[epoch] && delivery.records.findLast((each) => isLandedIn(coverage, epoch, each));
  const clash = records.find((record) => {
    if (!hasRoom(coverage, epoch, record) || wasReplaced(epochs[epoch]!, delivery)) return true;
    const isHole = record.offset < epochs[epoch]!.highWater && record.offset > (shared?.offset ?? -1);
    return isHole && !delivery.isDiverted && cameAfter(record, epochs[epoch]!, delivery);
  });
  if (!clash) return { epochs, epoch, records };
  const lastShared = delivery.records.findLast(
    (each) => each.offset < clash.offset && isLandedIn(coverage, epoch, each),
  );
  const before = records.filter(({ offset }) => offset < (lastShared?.offset ?? -1));
  if (before.length > 0) return { epochs, epoch, records: before };

  const from = records[0]!.offset;
  // What a diverted batch shows, live ingest may have found out since.
  const since = delivery.isDiverted
    ? epochs.findIndex(
        ({ startedAtMs }, index) =>
          index > epoch && startedAtMs > delivery.atMs && records.every((record) => hasRoom(coverage, index, record)),
      )
    : -1;
  if (since !== -1) {
    const widened = { ...epochs[since]!, from: Math.min(from, epochs[since]!.from) };
    return { epochs: epochs.with(since, widened), epoch: since, records };
  }
  const next = newEpoch(nextGeneration(epochs.at(-1)!), from, position, nowMs);
  // A record that merely fills a pruned hole needs an epoch too, since its own can no longer show where it has holes.
  const isStranger = (record: KafkaRecord) =>
    matches[epoch]?.has(record) || cameAfter(record, epochs[epoch]!, delivery);
  const hasDiverged = wasReplaced(epochs[epoch]!, delivery) || records.some(isStranger);
  return { epochs: [...epochs, next], epoch: epochs.length, records: fresh, hasDiverged };
}

/** The run, with what the delivery shows of earlier epochs' records that follow it. */
export function withFollowers({ matches, landed }: Coverage, run: Run): Run {
  const { epochs, epoch, records } = run;
  const shown = [...epochs];
  const note = (followed: number, following: number, offset: number) => {
    const { followedBy } = shown[followed]!;
    const from = Math.min(offset, followedBy?.[following] ?? Infinity);
    shown[followed] = { ...shown[followed]!, followedBy: { ...followedBy, [following]: from } };
  };
  let from = Infinity;
  for (const [index, ofEpoch] of matches.slice(0, epoch).entries()) {
    const witness = witnessAmong(ofEpoch, records[0]!.offset, landed);
    if (witness) from = Math.min(from, witness.offset);
    // Kafka still has the witness, so it follows whatever any epoch has below it.
    for (let between = index + 1; witness && between < epoch; between++) {
      if (epochs[between]!.from <= witness.offset) note(between, index, witness.offset);
    }
    // What follows the witness in the epochs after its own follows these records too.
    if (from < Infinity) note(epoch, index, from);
  }
  return { ...run, epochs: shown };
}

/**
 * An epoch's first record after the offset that Kafka certainly still has. A record can equal the one that it replaced
 * by chance, so no stranger may come before it in its entry, nor after it unless another epoch explains that one.
 */
function witnessAmong(ofEpoch: Matches, after: number, landed: Coverage['landed']): KafkaRecord | undefined {
  const spoilt = new Set<number>();
  let witness: KafkaRecord | undefined;
  for (const [record, { kind, position }] of [...ofEpoch].sort(([a], [b]) => a.offset - b.offset)) {
    if (kind === 'other') {
      spoilt.add(position);
      if (!landed.has(record)) witness = undefined;
    } else if (kind === 'same' && record.offset > after && !spoilt.has(position)) witness ??= record;
  }
  return witness;
}

/** The last epoch that reaches down to the record, among those that had begun when it left Kafka. */
function ownerOf({ offset }: KafkaRecord, epochs: readonly Epoch[], { atMs, isDiverted }: Delivery): number {
  const index = epochs.findLastIndex(({ from, startedAtMs }) => from <= offset && (!isDiverted || startedAtMs <= atMs));
  return Math.max(0, index);
}

function hasRoom({ matches, horizons }: Coverage, epoch: number, record: KafkaRecord): boolean {
  return record.offset > (horizons[epoch] ?? -1) && !matches[epoch]?.has(record);
}

function isLandedIn({ matches, landed }: Coverage, epoch: number, record: KafkaRecord): boolean {
  const match = matches[epoch]?.get(record);
  return !!match && !!landed.get(record)?.includes(match);
}

/** Whether a believable timestamp says that the record was produced after all of the epoch had been read. */
function cameAfter({ timestampMs }: KafkaRecord, epoch: Epoch, { atMs }: Delivery): boolean {
  const { greatestKafkaTimeMs, lastStagedAtMs } = epoch;
  return timestampMs > greatestKafkaTimeMs && timestampMs >= lastStagedAtMs && timestampMs <= atMs + CLOCK_SLACK_MS;
}
