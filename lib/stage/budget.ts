// The memory that the partitions of one batch share.

/** What a slice may take. An ordinary full event takes about a tenth of it. */
export const SLICE_BYTES = 128 * 1024 * 1024;

export interface Allowance {
  readonly bytes: number;
  /** Whether `bytes` is the whole budget. */
  readonly isWhole: boolean;
  /** Waits for the turn to use the whole budget, and keeps it to the end of the work. */
  enlarge(): Promise<void>;
}

/**
 * Each partition has an equal share. One that needs more waits for its turn at the whole, so that slices stay large
 * and only one partition at a time can hold a very large record. All of them together take at most twice the budget.
 */
export class Budget {
  readonly #bytes: number;
  readonly #sharers: number;
  #lastTurn: Promise<void> = Promise.resolve();

  constructor(bytes: number, sharers: number) {
    this.#bytes = bytes;
    this.#sharers = sharers;
  }

  async spend<T>(work: (allowance: Allowance) => Promise<T>): Promise<T> {
    const ended = Promise.withResolvers<void>();
    const allowance = {
      bytes: this.#bytes / this.#sharers,
      isWhole: false,
      enlarge: async () => {
        const earlier = this.#lastTurn;
        this.#lastTurn = ended.promise;
        await earlier;
        Object.assign(allowance, { bytes: this.#bytes, isWhole: true });
      },
    };
    try {
      return await work(allowance);
    } finally {
      ended.resolve();
    }
  }
}

/** For work that runs alone. */
export function wholeAllowance(bytes: number): Allowance {
  return { bytes, isWhole: true, enlarge: () => Promise.resolve() };
}
