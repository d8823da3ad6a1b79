// Entries of format 1, read as today's. One chain may hold both.
import type { Entry } from './entry.ts';

type Format1Entry = Omit<Entry, 'epochs' | 'epoch' | 'earlierFill' | 'earlierRetry'> & {
  greatestKafkaTimeMs: number;
  earlierRetry?: { position: number; highWater: number };
};

export type StoredEntry = Entry | Format1Entry;

export function upToDate(stored: StoredEntry, chain: string): Entry {
  if ('epochs' in stored) return stored;
  const { greatestKafkaTimeMs, earlierRetry, ...entry } = stored;
  const { position, highWater, stagedAtMs } = entry;
  const generation = chain.slice(0, chain.indexOf('/'));
  const whole = { generation, from: 0, startedAtMs: 0, firstPosition: 1, lastPosition: position };
  return {
    ...entry,
    epochs: [{ ...whole, lastStagedAtMs: stagedAtMs, highWater, greatestKafkaTimeMs }],
    epoch: 0,
    earlierRetry: earlierRetry && { position: earlierRetry.position, highWaters: [earlierRetry.highWater] },
    // Format 1 does not say which entries filled holes, so any may have.
    earlierFill: position - 1,
  };
}
