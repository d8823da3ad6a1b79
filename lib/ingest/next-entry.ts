import type { TimeRange } from '../flow/event-time.ts';
import type { ChainState } from '../log/chain-state.ts';
import { addCounts, latestMarks, latestRetry, NO_COUNTS } from '../log/entry.ts';
import type { Counts, Entry, EntryDetails } from '../log/entry.ts';
import { encodeOffsets } from '../log/offsets.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey } from '../pipeline/target.ts';

export interface EntryContent {
  /** The records that the entry covers, in the order of their offsets. */
  records: readonly KafkaRecord[];
  counts: Counts;
  eventTime?: TimeRange;
  details: EntryDetails;
}

export function nextEntry(state: ChainState, content: EntryContent, nowMs: number): Entry & { details: EntryDetails } {
  const { head } = state;
  const { records, counts, eventTime, details } = content;
  const previousHighWater = head?.highWater ?? -1;
  const kafkaTime = kafkaTimeOf(records);
  const greatestEventTimeMs = Math.max(head?.greatestEventTimeMs ?? -Infinity, eventTime?.maxMs ?? -Infinity);
  const wrote = details.writes.map((write) => {
    const rows = write.files.reduce((sum, { file }) => sum + file.recordCount, 0);
    return [targetKey(write), { tableUuid: write.tableUuid, files: write.files.length, rows }] as const;
  });
  return {
    id: state.entryId,
    position: state.position,
    stagedAtMs: nowMs,
    offsets: encodeOffsets(records.map((record) => record.offset)),
    highWater: Math.max(previousHighWater, records.at(-1)?.offset ?? -1),
    previousHighWater,
    counts,
    totals: addCounts(head?.totals ?? NO_COUNTS, counts),
    kafkaTime,
    greatestKafkaTimeMs: Math.max(head?.greatestKafkaTimeMs ?? -1, kafkaTime?.maxMs ?? -1),
    eventTime,
    greatestEventTimeMs: Number.isFinite(greatestEventTimeMs) ? greatestEventTimeMs : undefined,
    wrote: Object.fromEntries(wrote),
    earlier: head ? latestMarks(head) : {},
    isRetry: details.retried && true,
    earlierRetry: head && latestRetry(head),
    details,
  };
}

function kafkaTimeOf(records: readonly KafkaRecord[]): TimeRange | undefined {
  let [minMs, maxMs] = [Infinity, -Infinity];
  for (const { timestampMs } of records) {
    if (timestampMs < minMs) minMs = timestampMs;
    if (timestampMs > maxMs) maxMs = timestampMs;
  }
  return records.length > 0 ? { minMs, maxMs } : undefined;
}
