import type { CommitLog } from './commit-log.ts';
import type { ChainId, Entry } from './entry.ts';

/** A chain as one attempt to add an entry found it. */
export interface ChainState {
  log: CommitLog;
  chain: ChainId;
  key: string;
  head: Entry | undefined;
  /** Of the entry being made. */
  position: number;
  entryId: string;
  /** In a replay of upserts beside other generations: by offset, when each record was first staged. */
  firstStagedAtMs?: ReadonlyMap<number, number>;
}
