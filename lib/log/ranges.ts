import type { OffsetRange } from './offsets.ts';

export const sizeOf = (ranges: readonly OffsetRange[]) =>
  ranges.reduce((sum, [first, last]) => sum + last - first + 1, 0);

export const includes = (ranges: readonly OffsetRange[], offset: number) =>
  ranges.some(([first, last]) => first <= offset && offset <= last);

/** The same offsets, each once, in ascending runs. */
export function merged(ranges: readonly OffsetRange[]): OffsetRange[] {
  const runs: OffsetRange[] = [];
  for (const [first, last] of ranges.toSorted((a, b) => a[0] - b[0])) {
    const run = runs.at(-1);
    if (run && first <= run[1] + 1) run[1] = Math.max(run[1], last);
    else runs.push([first, last]);
  }
  return runs;
}

/** As in `0-99, 120`. */
export function rangesText(ranges: readonly OffsetRange[], maxShown = Infinity): string {
  const shown = ranges.slice(0, maxShown).map(([first, last]) => (first === last ? `${first}` : `${first}-${last}`));
  return shown.join(', ') + (ranges.length > maxShown ? ', …' : '');
}

/** The offsets that nothing has covered yet. It holds two numbers a gap, however many entries there are. */
export class Gaps {
  readonly #firsts = [0];
  readonly #lasts = [Infinity];

  /** Gives back the parts of the range that were covered already. */
  cover([first, last]: OffsetRange): OffsetRange[] {
    const twice: OffsetRange[] = [];
    const start = this.#firstReaching(first);
    let [end, next] = [start, first];
    for (; end < this.#firsts.length && this.#firsts[end]! <= last; end++) {
      if (this.#firsts[end]! > next) twice.push([next, this.#firsts[end]! - 1]);
      next = this.#lasts[end]! + 1;
    }
    if (next <= last) twice.push([next, last]);
    if (end === start) return twice;
    const sides: OffsetRange[] = [
      [this.#firsts[start]!, first - 1],
      [last + 1, this.#lasts[end - 1]!],
    ];
    const left = sides.filter(([from, to]) => from <= to);
    this.#firsts.splice(start, end - start, ...left.map(([from]) => from));
    this.#lasts.splice(start, end - start, ...left.map(([, to]) => to));
    return twice;
  }

  *within(first: number, last: number): Generator<OffsetRange> {
    for (let index = this.#firstReaching(first); index < this.#firsts.length; index++) {
      const gap: OffsetRange = [Math.max(first, this.#firsts[index]!), Math.min(last, this.#lasts[index]!)];
      if (gap[0] > gap[1]) return;
      yield gap;
    }
  }

  #firstReaching(offset: number): number {
    let [low, high] = [0, this.#lasts.length - 1];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.#lasts[middle]! < offset) low = middle + 1;
      else high = middle;
    }
    return low;
  }
}
