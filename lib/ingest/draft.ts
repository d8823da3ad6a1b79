// An entry that is being made. It keeps what the log needs of its records, and not the records.
import type { TimeRange } from '../flow/event-time.ts';
import type { Placement } from '../log/chain-state.ts';
import { addCounts, latestMarks, latestRetry, NO_COUNTS, rowsIn } from '../log/entry.ts';
import type { Counts, Entry, EntryDetails, Write } from '../log/entry.ts';
import { isFileGeneration, sentinelOf, type Epoch, type Sample } from '../log/epoch.ts';
import { encodeFingerprints, fingerprintOf, fingerprintsOf } from '../log/fingerprint.ts';
import { latestFill } from '../log/history.ts';
import { OffsetRuns } from '../log/offsets.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey } from '../pipeline/target.ts';

const spanOf = (a: TimeRange | undefined, b: TimeRange | undefined) =>
  a && b ? { minMs: Math.min(a.minMs, b.minMs), maxMs: Math.max(a.maxMs, b.maxMs) } : (a ?? b);

/** With no records and no error rows, the entry only keeps what has been learnt of the epochs. */
export class Draft {
  readonly state: Placement;
  /** The error rows that it replays. */
  retried: string[] | undefined;
  /** The greatest offset that it covers. */
  lastOffset = -1;
  readonly #isDiverted: boolean;
  readonly #offsets = new OffsetRuns();
  readonly #fingerprints: Uint8Array[] = [];
  #first: Sample | undefined;
  #counts: Counts = NO_COUNTS;
  #kafkaTime: TimeRange | undefined;
  #eventTime: TimeRange | undefined;

  constructor(state: Placement, { isDiverted = false } = {}) {
    this.state = state;
    this.#isDiverted = isDiverted;
  }

  get greatestEventTimeMs(): number | undefined {
    const greatestMs = Math.max(this.state.head?.greatestEventTimeMs ?? -Infinity, this.#eventTime?.maxMs ?? -Infinity);
    return Number.isFinite(greatestMs) ? greatestMs : undefined;
  }

  /** The records must follow those that it has, in the order of their offsets. */
  cover(records: readonly KafkaRecord[], counts: Counts, eventTime: TimeRange | undefined): void {
    let [minMs, maxMs] = [Infinity, -Infinity];
    for (const { offset, timestampMs } of records) {
      this.#offsets.add(offset);
      if (timestampMs < minMs) minMs = timestampMs;
      if (timestampMs > maxMs) maxMs = timestampMs;
    }
    this.#first ??= [records[0]!.offset, fingerprintOf(records[0]!)];
    this.lastOffset = records.at(-1)!.offset;
    if (!isFileGeneration(this.state.chain.generation)) this.#fingerprints.push(fingerprintsOf(records));
    this.#counts = addCounts(this.#counts, counts);
    this.#kafkaTime = spanOf(this.#kafkaTime, { minMs, maxMs });
    this.#eventTime = spanOf(this.#eventTime, eventTime);
  }

  details(writes: Write[]): EntryDetails {
    const fingerprints = this.#fingerprints.length > 0 ? encodeFingerprints(this.#fingerprints) : undefined;
    return { writes, retried: this.retried, fingerprints };
  }

  entry(id: string, details: EntryDetails, nowMs: number): Entry {
    const { head, position, epochs, epoch } = this.state;
    const before = epochs[epoch]!;
    const kafkaTime = this.#kafkaTime;
    const after: Epoch = kafkaTime
      ? {
          ...before,
          lastPosition: position,
          lastStagedAtMs: nowMs,
          highWater: Math.max(before.highWater, this.lastOffset),
          greatestKafkaTimeMs: Math.max(before.greatestKafkaTimeMs, kafkaTime.maxMs),
          ...lowestWith(before, this.#first!, this.#isDiverted),
        }
      : before;
    const wrote = details.writes.map((write) => {
      const { tableUuid, files } = write;
      return [targetKey(write), { tableUuid, files: files.length, rows: rowsIn(write) }] as const;
    });
    return {
      id,
      position,
      stagedAtMs: nowMs,
      epochs: epochs.with(epoch, after),
      epoch,
      offsets: this.#offsets.encode(),
      highWater: after.highWater,
      previousHighWater: before.highWater,
      counts: this.#counts,
      totals: addCounts(head?.totals ?? NO_COUNTS, this.#counts),
      kafkaTime,
      eventTime: this.#eventTime,
      greatestEventTimeMs: this.greatestEventTimeMs,
      wrote: Object.fromEntries(wrote),
      earlier: head ? latestMarks(head) : {},
      isRetry: this.retried && true,
      earlierRetry: head && latestRetry(head),
      earlierFill: head ? latestFill(head) : 0,
      details,
    };
  }
}

function lowestWith(epoch: Epoch, sample: Sample, isDiverted: boolean): Partial<Epoch> {
  const { lowest, lowestLive, highWater, isAllDiverted } = epoch;
  const [offset] = sample;
  if (highWater < 0) return { lowest: sample, isAllDiverted: isDiverted || undefined };
  const isLower = !!lowest && offset < lowest[0];
  if (isDiverted) return isLower ? { lowest: sample, lowestLive: isAllDiverted ? undefined : sentinelOf(epoch) } : {};
  if (isLower) return { lowest: sample, lowestLive: undefined, isAllDiverted: undefined };
  return isAllDiverted || offset < (lowestLive?.[0] ?? -1) ? { lowestLive: sample, isAllDiverted: undefined } : {};
}
