// Kafka gives an offset to a second record when a partition is truncated or its topic recreated. A chain then begins a
// new epoch. Within one epoch each offset is covered once, and offsets give the order of the records.
import type { OffsetRange } from './offsets.ts';

export type Sample = [offset: number, fingerprint: number];

export interface Epoch {
  /** As users see it: the pipeline's `source.generation`, and after it `.1`, `.2`… for each reuse of offsets. */
  generation: string;
  /** Records below this offset are an earlier epoch's. */
  from: number;
  startedAtMs: number;
  /** Of the entry that began it, and of the last one that covered any of its offsets. */
  firstPosition: number;
  lastPosition: number;
  lastStagedAtMs: number;
  /** The greatest offset that it covers; -1 before the first. */
  highWater: number;
  greatestKafkaTimeMs: number;
  /** The lowest record that it covers, which outlives pruning. Missing if the epoch began in format 1. */
  lowest?: Sample;
  /** The lowest that came straight from Kafka, where a diverted one lies below it. Kafka may have lost that meanwhile. */
  lowestLive?: Sample;
  /** None has come straight from Kafka yet. */
  isAllDiverted?: true;
  /**
   * A consumer that misses a truncation reads on, so an earlier epoch can hold records that follow this one's in Kafka.
   * By that epoch's index, the offset from which it does.
   */
  followedBy?: Record<number, number>;
  /** When it was found that Kafka has none of its records any more, as after the topic was recreated. */
  replacedAtMs?: number;
  /** Where it holds records of the topic that replaced it, which landed before that was noticed. */
  holdsSuccessors?: OffsetRange;
}

export function newEpoch(generation: string, from: number, position: number, nowMs: number): Epoch {
  return {
    generation,
    from,
    startedAtMs: nowMs,
    firstPosition: position,
    lastPosition: position,
    lastStagedAtMs: nowMs,
    highWater: -1,
    greatestKafkaTimeMs: -1,
  };
}

/** The record that shows, for as long as Kafka has it, that the epoch's topic has not been replaced. */
export function sentinelOf({ lowest, lowestLive }: Epoch): Sample | undefined {
  return lowestLive ?? lowest;
}

/** The part that the user set: `2` of `2.1`. A file's generation has no other. */
export function declaredGeneration({ generation }: Pick<Epoch, 'generation'>): string {
  return generation.split('.')[0]!;
}

export function nextGeneration({ generation }: Epoch): string {
  const [declared, reuses = 0] = generation.split('.');
  return `${declared}.${Number(reuses) + 1}`;
}

/** A file run's, whose hash already says what each offset holds. */
export function isFileGeneration(generation: string): boolean {
  return generation.startsWith('file:');
}

type Version = readonly [epoch: number, offset: number];

/** Whether the first record came after the second, as far as is known. */
export function isLater(
  epochs: readonly Epoch[],
  [epoch, offset]: Version,
  [otherEpoch, otherOffset]: Version,
): boolean {
  if (epoch > otherEpoch) return !isLater(epochs, [otherEpoch, otherOffset], [epoch, offset]);
  if (epoch === otherEpoch || offset <= otherOffset) return offset > otherOffset;
  const followsFrom = (later: Epoch) => later.followedBy?.[epoch] ?? Infinity;
  const seenFrom = followsFrom(epochs[otherEpoch]!);
  // An epoch between the two may show that Kafka lost the record after all, and has the other in its place.
  const tookItBack = (between: Epoch) =>
    seenFrom < between.from && between.from <= otherOffset && offset < followsFrom(between);
  return offset >= seenFrom && !epochs.slice(epoch + 1, otherEpoch).some(tookItBack);
}
