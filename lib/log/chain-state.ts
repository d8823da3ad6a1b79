import type { ChainId } from './entry.ts';
import type { History } from './history.ts';

/** A chain as one attempt to add an entry found it. */
export interface ChainState extends History {
  chain: ChainId;
  /** Of the entry being made. */
  position: number;
  entryId: string;
}

/** The same, once it is known where the records belong. `chain` then has the generation of their epoch. */
export interface Placement extends ChainState {
  epoch: number;
  /** By earlier epoch, the offset from which its records are known to follow these in Kafka. */
  followedFrom?: ReadonlyMap<number, number>;
  /** In a replay of upserts beside other generations: by offset, when each record was first staged. */
  firstStagedAtMs?: ReadonlyMap<number, number>;
}
