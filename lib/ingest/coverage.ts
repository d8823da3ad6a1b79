// Step 1 of the protocol: which of the delivered records has the log not seen? A record has landed if an entry of any
// epoch has its offset and its fingerprint. Timestamps can show that a record is new, and never that it is not, except
// against entries of format 1, which have nothing else.
import { chainKey, type ChainId } from '../log/entry.ts';
import { declaredGeneration, isFileGeneration, newEpoch, sentinelOf, type Epoch } from '../log/epoch.ts';
import { fingerprintOf } from '../log/fingerprint.ts';
import { prunedThrough, type History } from '../log/history.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { matchesIn, type Match, type Matches } from './matches.ts';

/** How far the clocks of two functions are taken to differ, at most. */
const CLOCK_SKEW_MS = 10_000;

/** Records of one partition, in the order of their offsets. */
export interface Delivery {
  records: readonly KafkaRecord[];
  /** The generation that the pipeline names, or a file's. */
  generation: string;
  /** The partition's chains of earlier generations in format 1. */
  closed: readonly ChainId[];
  /** When they left Kafka. */
  atMs: number;
  /** They have waited since then, so Kafka may hold others at their offsets by now. */
  isDiverted?: boolean;
}

export interface Coverage {
  /** The chain's, with what the records show of them, and a new one if the generation has been raised. */
  epochs: Epoch[];
  /** By epoch. */
  matches: Matches[];
  /** By epoch, the greatest offset that pruned entries may have covered. Known only where it could matter. */
  horizons: number[];
  oldestPosition: number;
  /** For each record that has landed, where. */
  landed: Map<KafkaRecord, Match[]>;
  fresh: readonly KafkaRecord[];
  /** They may be in pruned entries. */
  tooOld: KafkaRecord[];
  /** For those, the epochs in whose pruned entries. */
  doubts: Map<KafkaRecord, number[]>;
}

export async function coverageOf(history: History, delivery: Delivery, nowMs: number): Promise<Coverage> {
  const { log, head } = history;
  const { records } = delivery;
  const logged = head?.epochs ?? [];
  const coverage: Coverage = {
    epochs: withGeneration(logged, delivery.generation, (head?.position ?? 0) + 1, nowMs),
    matches: [],
    horizons: [],
    oldestPosition: 1,
    landed: await landedInClosedChains(history, delivery),
    fresh: records,
    tooOld: [],
    doubts: new Map(),
  };
  const isAllAbove = logged.every(({ highWater }) => highWater < records[0]!.offset);
  if (isAllAbove && coverage.landed.size === 0 && !delivery.isDiverted) return coverage;

  for (const epoch of logged.keys()) coverage.matches.push(await matchesIn(history, epoch, records));
  const { offsets, oldestPosition } = await prunedThrough(history);
  Object.assign(coverage, { horizons: offsets, oldestPosition });
  for (const matches of coverage.matches) {
    for (const [record, match] of matches) if (match.kind === 'same') addLanded(coverage.landed, record, match);
  }
  for (const [index, matches] of coverage.matches.entries()) {
    const epoch = logged[index]!;
    if (showsReplaced(epoch, matches, coverage, delivery))
      coverage.epochs[index] = { ...epoch, replacedAtMs: delivery.atMs };
    const alike = [...matches].filter(([, { kind }]) => kind === 'alike');
    const mayBeOwn =
      !wasReplaced(coverage.epochs[index]!, delivery) ||
      (alike.length > 0 && (await holdsNewTopic(log, records[0]!, epoch)));
    for (const [record, match] of alike) if (mayBeOwn || match.isCertain) addLanded(coverage.landed, record, match);
  }

  const isOwn = coverage.epochs.map((epoch) => holdsSentinel(delivery, epoch));
  coverage.fresh = records.filter((record) => {
    if (coverage.landed.has(record)) return false;
    const doubts = coverage.epochs.flatMap((epoch, index) =>
      mayBePruned(record, index, coverage) && (isOwn[index] || !isRuledOut(record, epoch, coverage, delivery))
        ? index
        : [],
    );
    if (doubts.length > 0) {
      coverage.tooOld.push(record);
      coverage.doubts.set(record, doubts);
    }
    return doubts.length === 0;
  });
  return coverage;
}

function withGeneration(epochs: readonly Epoch[], generation: string, position: number, nowMs: number): Epoch[] {
  const last = epochs.at(-1);
  if (last && !isRaisedAbove(last, { generation })) return [...epochs];
  return [...epochs, newEpoch(generation, 0, position, nowMs)];
}

/** Whether raising the generation would clear a record's doubts, since all are with epochs that Kafka has replaced. */
export function needsRaise(
  offset: number,
  doubts: readonly number[],
  epochs: readonly Epoch[],
  delivery: Omit<Delivery, 'records'>,
): boolean {
  return doubts.every((index) => {
    const epoch = epochs[index]!;
    // An earlier record that still stands below it shows a truncation, and no new topic.
    const isTopicIntact = epochs
      .slice(0, index)
      .some((earlier) => lowestOffset(earlier) < lowestOffset(epoch) && !wasReplaced(earlier, delivery));
    return isLostTo(epoch, offset, epochs, delivery) && !isRaisedAbove(epoch, delivery) && !isTopicIntact;
  });
}

const lowestOffset = (epoch: Epoch) => sentinelOf(epoch)?.[0] ?? Infinity;

export function isRaisedAbove(epoch: Epoch, { generation }: Pick<Delivery, 'generation'>): boolean {
  return Number(generation) > Number(declaredGeneration(epoch));
}

export function wasReplaced({ replacedAtMs }: Epoch, { atMs, isDiverted }: Omit<Delivery, 'records'>): boolean {
  return replacedAtMs !== undefined && (!isDiverted || replacedAtMs <= atMs);
}

function addLanded(landed: Coverage['landed'], record: KafkaRecord, match: Match): void {
  landed.set(record, [...(landed.get(record) ?? []), match]);
}

/** Another record stands where the epoch began. Of an epoch begun in format 1, a raised generation has to say so. */
function showsReplaced(epoch: Epoch, matches: Matches, { landed }: Coverage, delivery: Delivery): boolean {
  const { records, atMs, isDiverted } = delivery;
  if (epoch.replacedAtMs !== undefined || epoch.highWater < 0 || isFileGeneration(epoch.generation)) return false;
  if (isDiverted && atMs < epoch.startedAtMs + CLOCK_SKEW_MS) return false;
  const sentinel = sentinelOf(epoch);
  if (sentinel) {
    const [offset, fingerprint] = sentinel;
    const record = records.find((each) => each.offset === offset);
    return !!record && !landed.has(record) && fingerprintOf(record) !== fingerprint;
  }
  const looksTheSame = [...matches.values()].some(({ kind, isTelling }) => kind === 'same' || isTelling);
  const first = records[0]!;
  // With its entry pruned, only the timestamp is left, and that of a new topic's first record is seldom an old one.
  const looksOld = !matches.has(first) && first.timestampMs >= 0 && first.timestampMs < epoch.lastStagedAtMs;
  return isRaisedAbove(epoch, delivery) && !isDiverted && first.offset === 0 && !looksTheSame && !looksOld;
}

function mayBePruned(record: KafkaRecord, index: number, { epochs, matches, horizons }: Coverage): boolean {
  const { lowest, greatestKafkaTimeMs } = epochs[index]!;
  const { offset, timestampMs } = record;
  if (offset > (horizons[index] ?? -1) || matches[index]!.has(record) || timestampMs > greatestKafkaTimeMs)
    return false;
  return !lowest || offset > lowest[0] || (offset === lowest[0] && fingerprintOf(record) === lowest[1]);
}

/** It takes both the user's word and the topic's, so that a generation raised by mistake doubles nothing. */
function isRuledOut({ offset }: KafkaRecord, epoch: Epoch, { epochs }: Coverage, delivery: Delivery): boolean {
  return isRaisedAbove(epoch, delivery) && isLostTo(epoch, offset, epochs, delivery);
}

/** Such a batch left Kafka before the epoch's topic was replaced, however late it was delivered. */
function holdsSentinel({ records }: Delivery, epoch: Epoch): boolean {
  const [offset, fingerprint] = sentinelOf(epoch) ?? [];
  return records.some((record) => record.offset === offset && fingerprintOf(record) === fingerprint);
}

/** Whether Kafka shows that what stands at the offset now cannot be the epoch's record. */
function isLostTo(epoch: Epoch, offset: number, epochs: readonly Epoch[], delivery: Omit<Delivery, 'records'>) {
  if (!wasReplaced(epoch, delivery)) return false;
  const [first, last] = epoch.holdsSuccessors ?? [Infinity, -1];
  const isRaisedSince = (later: Epoch) => isRaisedAbove(epoch, { generation: declaredGeneration(later) });
  // The topic whose records it holds may have been replaced in its turn.
  const showsThemGone = (later: Epoch) =>
    wasReplaced(later, delivery) &&
    (later.startedAtMs >= epoch.replacedAtMs! || (isRaisedSince(later) && later.replacedAtMs! > epoch.replacedAtMs!)) &&
    !later.isAllDiverted &&
    lowestOffset(later) <= offset;
  return offset < first || offset > last || epochs.some((later) => later !== epoch && showsThemGone(later));
}

/** Format 1 let a recreated topic's records land under the old generation until it noticed, and left a note then. */
async function holdsNewTopic(log: History['log'], { topic }: KafkaRecord, { generation }: Pick<Epoch, 'generation'>) {
  return (await log.recreationNotes()).some((note) => note.topic === topic && String(note.generation) === generation);
}

async function landedInClosedChains({ log }: History, { closed, records }: Delivery): Promise<Coverage['landed']> {
  const landed: Coverage['landed'] = new Map();
  for (const chain of closed) {
    const key = chainKey(chain);
    const head = await log.head(key);
    const matches = head ? [...(await matchesIn({ log, key, head }, 0, records))] : [];
    const held = matches.filter(([, { kind }]) => kind !== 'other');
    const mayBeOwn = held.length > 0 && (await holdsNewTopic(log, records[0]!, chain));
    for (const [record, match] of held) {
      if (mayBeOwn || match.kind === 'same' || match.isCertain) addLanded(landed, record, match);
    }
  }
  return landed;
}
