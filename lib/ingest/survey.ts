// Reads a partition from Kafka and asks the log about each record, as ingest would. Kafka gives no record for an offset
// that was compacted, aborted or a transaction's marker, so what is left uncovered is a real hole.
import { landedThrough } from '../log/cursor.ts';
import { chainKey, type Entry } from '../log/entry.ts';
import { sentinelOf, type Epoch } from '../log/epoch.ts';
import { fingerprintOf } from '../log/fingerprint.ts';
import { lastStagedBefore, type History } from '../log/history.ts';
import { decodeRanges, type OffsetRange } from '../log/offsets.ts';
import type { TopicPartition } from '../log/partitions.ts';
import { generationOf, type Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Brokers, HeldPartition } from '../source/brokers.ts';
import { coverageOf, isRaisedAbove, needsRaise, type Coverage, type Delivery } from './coverage.ts';
import type { Ingester } from './ingest.ts';
import { matchesIn } from './matches.ts';
import { Stretches } from './stretches.ts';

export interface BrokerCheck {
  brokers: Brokers;
  /** Only what follows the last record that was staged before this time. */
  sinceMs?: number;
  /** The pipeline was to read its topics from their start, so records before its first are holes too. */
  readsFromStart?: boolean;
  onProgress?: (partition: HeldPartition, offset: number) => void;
}

export interface Survey {
  /** Records that have landed, and how many of them an entry of format 1 vouches for by their timestamps alone. */
  landed: number;
  landedByTime: number;
  /** Older than the retained log, or than the pipeline's first record. */
  tooOld: number;
  earlier: number;
  holes: Stretches;
  /** Those of the holes where the log has another record. */
  replaced: Stretches;
  twice: Stretches;
  /** The chain's, as Kafka shows them. */
  epochs: Epoch[];
  /** Ascending: for each epoch of which Kafka still has records, the offset of the first. */
  firstHeld: number[];
  /** Some of the records that are too old seem to be those of a new topic, and the generation has not been raised. */
  needsGeneration: boolean;
}

/** What the whole partition shows of one epoch. */
interface Sighting {
  held?: OffsetRange;
  /** False if another record stands in its place. */
  hasSentinel?: boolean;
  isContradicted?: boolean;
}

export async function surveyPartition(ingester: Ingester, id: TopicPartition, check: BrokerCheck): Promise<Survey> {
  const { log, host } = ingester.ports;
  const { key, closed, generation, head: logged } = await chainOf(ingester, id);
  let head = logged;
  const [holes, replaced, twice] = [new Stretches(), new Stretches(), new Stretches()];
  const counts = { landed: 0, landedByTime: 0, tooOld: 0, earlier: 0 };
  if (!head) return { ...counts, holes, replaced, twice, epochs: [], firstHeld: [], needsGeneration: false };

  // After the log, or the partition could seem to end before records that the log has.
  const held = (await check.brokers.partitionsOf(id.topic))[id.partition] ?? { ...id, start: 0, end: 0 };
  const { epochs } = head;
  const from = Math.max(
    held.start,
    check.sinceMs === undefined ? 0 : await offsetSince({ log, key, head }, check.sinceMs),
  );
  const until = Math.min(held.end, endOf(head));
  const first = check.readsFromStart ? 0 : await firstOffset({ log, key, head });
  const inLostLog = await lostLogHorizon({ log, key, head });
  const sightings: Sighting[] = epochs.map(() => ({}));
  let lastLanded = -1;
  // Ingest may not have come to what lies past its last record yet, though an earlier epoch had those offsets.
  const reached = epochs.findLast(({ highWater }) => highWater >= 0)?.highWater ?? -1;
  /** For each set of epochs in doubt, its first and last offsets, which speak for those between. */
  const doubts = new Map<string, { among: number[]; ends: OffsetRange }>();

  for await (const records of check.brokers.read(held, from, until)) {
    const delivery: Delivery = { records, generation, closed, atMs: host.nowMs() };
    const coverage = await coverageOf({ log, key, head }, delivery, host.nowMs());
    // Later records must be judged by what these have shown.
    head = { ...head, epochs: coverage.epochs.slice(0, epochs.length) } satisfies Entry;
    coverage.epochs
      .slice(0, epochs.length)
      .forEach((epoch, index) => note(sightings[index]!, epoch, index, records, coverage));
    const copies = await copiesOf(log, delivery, coverage);
    for (const [{ offset }, among] of coverage.doubts)
      doubts.set(String(among), { among, ends: [doubts.get(String(among))?.ends[0] ?? offset, offset] });
    const tooOld = new Set(coverage.tooOld);
    const isWhollyNew = head.epochs.some(({ replacedAtMs }) => replacedAtMs !== undefined);
    for (const record of records) {
      const { offset } = record;
      const matches = coverage.landed.get(record);
      const isOpen = !matches && !tooOld.has(record) && offset > inLostLog && (offset >= first || isWhollyNew);
      if (matches) {
        counts.landed++;
        if (matches.every(({ kind }) => kind === 'alike')) counts.landedByTime++;
        lastLanded = offset;
      } else if (tooOld.has(record) || offset <= inLostLog) {
        counts.tooOld++;
      } else if (!isOpen) counts.earlier++;
      holes.see(offset, isOpen, reached);
      replaced.see(offset, isOpen && coverage.matches.some((ofEpoch) => ofEpoch.has(record)), reached);
      twice.see(offset, (copies.get(record) ?? 0) > 1);
    }
    check.onProgress?.(held, records.at(-1)!.offset);
  }

  for (const stretches of [holes, replaced]) stretches.dropAfter(Math.max(reached, lastLanded));
  const isWhole = from === held.start;
  const isCleared = (epoch: Epoch) => counts.tooOld === 0 && isRaisedAbove(epoch, { generation });
  const shown = head.epochs.map((epoch, index) =>
    isWhole ? asShown(epoch, sightings[index]!, held, isCleared(epoch), host.nowMs()) : epoch,
  );
  const needsGeneration = [...doubts.values()].some(({ among, ends }) =>
    ends.some((offset) => needsRaise(offset, among, shown, { generation, closed, atMs: 0 })),
  );
  const firstHeld = [...new Set(sightings.flatMap(({ held: range }) => range?.[0] ?? []))].sort((a, b) => a - b);
  return { ...counts, holes, replaced, twice, epochs: shown, firstHeld, needsGeneration };
}

/**
 * Records after a hole that show ingest where it stands among upserts. One is the first that may have landed, which is
 * looked for afresh, as it may have landed since the survey. Past that, other epochs may have records too.
 */
export async function followersOf(
  ingester: Ingester,
  held: HeldPartition,
  brokers: Brokers,
  offset: number,
  { firstHeld }: Survey,
) {
  const { log, host } = ingester.ports;
  const { key, closed, generation, head } = await chainOf(ingester, held);
  for await (const records of brokers.read(held, offset + 1, endOf(head!))) {
    const delivery = { records, generation, closed, atMs: host.nowMs() };
    const fresh = new Set((await coverageOf({ log, key, head }, delivery, host.nowMs())).fresh);
    const follower = records.find((record) => !fresh.has(record));
    if (!follower) continue;
    const followers = [follower];
    for (const first of firstHeld.filter((each) => each > follower.offset)) {
      for await (const found of brokers.read(held, first, first + 1)) followers.push(...found);
    }
    return followers;
  }
  return [];
}

async function chainOf(ingester: Ingester, id: TopicPartition) {
  const { open, closed, generation } = await ingester.chainsOf(id);
  const key = chainKey(open);
  return { key, closed, generation, head: await ingester.ports.log.head(key) };
}

const endOf = ({ epochs }: Entry) => Math.max(...epochs.map(({ highWater }) => highWater)) + 1;

function note(sighting: Sighting, epoch: Epoch, index: number, records: KafkaRecord[], { matches }: Coverage) {
  const sentinel = sentinelOf(epoch);
  const inItsPlace = sentinel && records.find(({ offset }) => offset === sentinel[0]);
  if (inItsPlace) sighting.hasSentinel = fingerprintOf(inItsPlace) === sentinel[1];
  const hold = (from: number, to = from) => {
    const [least, greatest] = sighting.held ?? [from, to];
    sighting.held = [Math.min(least, from), Math.max(greatest, to)];
  };
  for (const [{ offset }, { kind, isTelling }] of matches[index] ?? []) {
    if (kind === 'other') sighting.isContradicted = true;
    else if (kind === 'same' || isTelling) hold(offset);
  }
  // Once their entries are pruned, the first of the diverted records below the sentinel speaks for them all.
  const { lowest, lowestLive } = epoch;
  if (!lowest || !lowestLive) return;
  const inLowestPlace = records.find(({ offset }) => offset === lowest[0]);
  if (inLowestPlace && !matches[index]?.has(inLowestPlace) && fingerprintOf(inLowestPlace) === lowest[1])
    hold(lowest[0], lowestLive[0] - 1);
}

/**
 * A batch can only show what stands at its own offsets. The whole partition also shows what is missing. A missing first
 * record may only have been compacted, so it counts only if `isCleared`: the user says that the topic is new, and the
 * log could judge every record.
 */
function asShown(
  epoch: Epoch,
  { held, hasSentinel, isContradicted }: Sighting,
  { start, end }: HeldPartition,
  isCleared: boolean,
  nowMs: number,
): Epoch {
  const { replacedAtMs, holdsSuccessors, ...rest } = epoch;
  if (hasSentinel) return rest;
  const first = sentinelOf(epoch)?.[0];
  const isFirstMissing = first !== undefined && start <= first && first < end;
  const isGone = held
    ? isCleared && isFirstMissing
    : start <= (first ?? 0) && (isContradicted || end <= epoch.highWater);
  if (replacedAtMs === undefined && hasSentinel === undefined && !isGone) return epoch;
  const replaced = { ...epoch, replacedAtMs: replacedAtMs ?? nowMs };
  if (!held) return replaced;
  const [least, greatest] = holdsSuccessors ?? held;
  return { ...replaced, holdsSuccessors: [Math.min(least, held[0]), Math.max(greatest, held[1])] };
}

/** How many entries certainly have each record. A chain that is closed has only timestamps to go by. */
async function copiesOf(log: History['log'], { closed, records }: Delivery, { matches }: Coverage) {
  const all = [...matches];
  for (const key of closed.map(chainKey)) {
    const head = await log.head(key);
    if (head) all.push(await matchesIn({ log, key, head }, 0, records));
  }
  const copies = new Map<KafkaRecord, number>();
  for (const [record, { kind, isTelling }] of all.flatMap((each) => [...each])) {
    if (kind === 'same' || isTelling) copies.set(record, (copies.get(record) ?? 0) + 1);
  }
  return copies;
}

/** By when entries were staged, since records' own timestamps can be anything. */
async function offsetSince(history: History, sinceMs: number): Promise<number> {
  const before = await lastStagedBefore(history, sinceMs);
  if (!before) return 0;
  const begunSince = history.head!.epochs.slice(before.epochs.length).map(({ from }) => from);
  return Math.min(before.epochs.at(-1)!.highWater + 1, ...begunSince);
}

async function firstOffset({ log, key, head }: History): Promise<number> {
  const [original, ...later] = head!.epochs;
  const opening = original!.lowest ? undefined : await log.first(key, { to: 1 });
  const first = original!.lowest?.[0] ?? (opening && decodeRanges(opening.offsets)[0]?.[0]) ?? 0;
  return Math.min(first, ...later.map(({ lowest }) => lowest?.[0] ?? Infinity));
}

/** Offsets up to this one landed in every table that `calve recover` has pointed at this log. */
async function lostLogHorizon({ log, key, head }: History): Promise<number> {
  const cursors = [...(await log.cursorNotes()).values()].map(({ cursor }) => cursor);
  const horizons = cursors
    .map((cursor) => landedThrough(cursor, key, head!.epochs.length - 1))
    .filter((offset) => offset >= 0);
  return horizons.length > 0 ? Math.min(...horizons) : -1;
}

export function needsGenerationMessage(pipeline: Pipeline, topic: string): string {
  return (
    'Kafka has none of the records that calve first read here, and the log is too short to tell whether those in ' +
    `their place are new. If the topic was deleted and created again, set source.generation to ` +
    `{ "${topic}": ${generationOf(pipeline, topic) + 1} }, deploy, and run "calve replay --brokers".`
  );
}
