import type { ChainId } from './entry.ts';
import type { Epoch } from './epoch.ts';
import type { History } from './history.ts';

/** A chain as one attempt to add an entry found it. */
export interface ChainState extends History {
  chain: ChainId;
  /** Of the entry being made. */
  position: number;
}

/** The same, once it is known where the records belong. `chain` then has the generation of their epoch. */
export interface Placement extends ChainState {
  epochs: Epoch[];
  epoch: number;
  /** In a replay of upserts beside other generations: by offset, when each record was first staged. */
  firstStagedAtMs?: ReadonlyMap<number, number>;
}
