import type { TimeRange } from '../flow/event-time.ts';
import type { ChainState } from '../log/chain-state.ts';
import { addCounts, latestMarks, latestRetry, NO_COUNTS } from '../log/entry.ts';
import type { Counts, Entry, EntryDetails } from '../log/entry.ts';
import { isFileGeneration, sentinelOf, type Epoch, type Sample } from '../log/epoch.ts';
import { encodeFingerprints, fingerprintOf } from '../log/fingerprint.ts';
import { latestFill } from '../log/history.ts';
import { encodeOffsets } from '../log/offsets.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey } from '../pipeline/target.ts';

export interface EntryContent {
  /** The chain's epochs, with whatever has been learnt of them, and the index of the records' own. */
  epochs: Epoch[];
  epoch: number;
  /** The records that the entry covers, in the order of their offsets. */
  records: readonly KafkaRecord[];
  isDiverted?: boolean;
  counts: Counts;
  eventTime?: TimeRange;
  details: EntryDetails;
}

/** An entry that only keeps what has been learnt of the epochs. */
export function epochsAlone(epochs: Epoch[]): EntryContent {
  return { epochs, epoch: epochs.length - 1, records: [], counts: NO_COUNTS, details: { writes: [] } };
}

export function nextEntry(state: ChainState, content: EntryContent, nowMs: number): Entry & { details: EntryDetails } {
  const { head, position } = state;
  const { epochs, epoch, records, counts, eventTime, details } = content;
  const before = epochs[epoch]!;
  const kafkaTime = kafkaTimeOf(records);
  const after: Epoch = kafkaTime
    ? {
        ...before,
        lastPosition: position,
        lastStagedAtMs: nowMs,
        highWater: Math.max(before.highWater, records.at(-1)!.offset),
        greatestKafkaTimeMs: Math.max(before.greatestKafkaTimeMs, kafkaTime.maxMs),
        ...lowestWith(before, records[0]!, content.isDiverted),
      }
    : before;
  const greatestEventTimeMs = Math.max(head?.greatestEventTimeMs ?? -Infinity, eventTime?.maxMs ?? -Infinity);
  const wrote = details.writes.map((write) => {
    const rows = write.files.reduce((sum, { file }) => sum + file.recordCount, 0);
    return [targetKey(write), { tableUuid: write.tableUuid, files: write.files.length, rows }] as const;
  });
  const hasFingerprints = records.length > 0 && !isFileGeneration(before.generation);
  return {
    id: state.entryId,
    position,
    stagedAtMs: nowMs,
    epochs: epochs.with(epoch, after),
    epoch,
    offsets: encodeOffsets(records.map((record) => record.offset)),
    highWater: after.highWater,
    previousHighWater: before.highWater,
    counts,
    totals: addCounts(head?.totals ?? NO_COUNTS, counts),
    kafkaTime,
    eventTime,
    greatestEventTimeMs: Number.isFinite(greatestEventTimeMs) ? greatestEventTimeMs : undefined,
    wrote: Object.fromEntries(wrote),
    earlier: head ? latestMarks(head) : {},
    isRetry: details.retried && true,
    earlierRetry: head && latestRetry(head),
    earlierFill: head ? latestFill(head) : 0,
    details: hasFingerprints ? { ...details, fingerprints: encodeFingerprints(records) } : details,
  };
}

function lowestWith(epoch: Epoch, record: KafkaRecord, isDiverted = false): Pick<Epoch, 'lowest' | 'lowestLive'> {
  const { lowest, lowestLive, highWater } = epoch;
  const sample: Sample = [record.offset, fingerprintOf(record)];
  const isLower = lowest ? record.offset < lowest[0] : highWater < 0;
  if (isLower) return { lowest: sample, lowestLive: isDiverted ? sentinelOf(epoch) : undefined };
  return { lowest, lowestLive: lowestLive && !isDiverted && record.offset < lowestLive[0] ? sample : lowestLive };
}

function kafkaTimeOf(records: readonly KafkaRecord[]): TimeRange | undefined {
  let [minMs, maxMs] = [Infinity, -Infinity];
  for (const { timestampMs } of records) {
    if (timestampMs < minMs) minMs = timestampMs;
    if (timestampMs > maxMs) maxMs = timestampMs;
  }
  return records.length > 0 ? { minMs, maxMs } : undefined;
}
