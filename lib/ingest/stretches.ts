import type { OffsetRange } from '../log/offsets.ts';

export interface Stretch {
  range: OffsetRange;
  records: number;
}

const MAX_STRETCHES = 10_000;

/** Runs of records that are next to one another in a partition, whatever gaps its offsets have. */
export class Stretches {
  readonly all: Stretch[] = [];
  /** Whether the last record belonged. */
  #isOpen = false;

  get records(): number {
    return this.all.reduce((sum, { records }) => sum + records, 0);
  }

  /**
   * Takes each record in turn. No stretch runs across `cutAfter`. Past a bound on memory, the last one takes in the
   * records between it and the next.
   */
  see(offset: number, belongs: boolean, cutAfter = Infinity): void {
    const last = this.all.at(-1);
    const isCut = last && last.range[1] <= cutAfter && offset > cutAfter;
    if (belongs && last && !isCut && (this.#isOpen || this.all.length >= MAX_STRETCHES)) {
      Object.assign(last, { range: [last.range[0], offset], records: last.records + 1 });
    } else if (belongs) this.all.push({ range: [offset, offset], records: 1 });
    this.#isOpen = belongs;
  }

  dropAfter(offset: number): void {
    while ((this.all.at(-1)?.range[0] ?? -1) > offset) this.all.pop();
  }
}
