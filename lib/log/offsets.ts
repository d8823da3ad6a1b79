// Sequences of offsets as short text: base64 of varint pairs, each a run of consecutive offsets given as its
// distance from the end of the run before, and its length and direction. A whole batch is usually one pair.

/** Both ends inclusive. */
export type OffsetRange = [first: number, last: number];

/** A sequence that is made an offset at a time, in as little memory as its text takes. */
export class OffsetRuns {
  readonly #bytes: number[] = [];
  #previousEnd = 0;
  #first = NaN;
  #last = NaN;

  add(offset: number): void {
    if (offset !== this.#last + 1) {
      this.#writeRun(this.#bytes);
      this.#previousEnd = this.#last || 0;
      this.#first = offset;
    }
    this.#last = offset;
  }

  encode(): string {
    return Buffer.from(this.#writeRun([...this.#bytes])).toString('base64');
  }

  #writeRun(bytes: number[]): number[] {
    if (Number.isNaN(this.#first)) return bytes;
    // The sign has its own bit of the length, since doubling a distance could pass 2^53.
    writeVarint(bytes, Math.abs(this.#first - this.#previousEnd));
    writeVarint(bytes, (this.#last - this.#first) * 2 + (this.#first < this.#previousEnd ? 1 : 0));
    return bytes;
  }
}

export function encodeOffsets(offsets: Iterable<number>): string {
  const runs = new OffsetRuns();
  for (const offset of offsets) runs.add(offset);
  return runs.encode();
}

export function decodeRanges(text: string): OffsetRange[] {
  const ranges: OffsetRange[] = [];
  let previousEnd = 0;
  let distance: number | undefined;
  for (const number of readVarints(Buffer.from(text, 'base64'))) {
    if (distance === undefined) {
      distance = number;
      continue;
    }
    const first = number % 2 === 1 ? previousEnd - distance : previousEnd + distance;
    previousEnd = first + Math.floor(number / 2);
    ranges.push([first, previousEnd]);
    distance = undefined;
  }
  return ranges;
}

export function decodeOffsets(text: string): number[] {
  const offsets: number[] = [];
  for (const [first, last] of decodeRanges(text)) {
    for (let offset = first; offset <= last; offset++) offsets.push(offset);
  }
  return offsets;
}

/** The runs of consecutive offsets, in the order given. */
export function rangesOf(offsets: Iterable<number>): OffsetRange[] {
  const ranges: OffsetRange[] = [];
  let run: OffsetRange | undefined;
  for (const offset of offsets) {
    if (run && offset === run[1] + 1) run[1] = offset;
    else ranges.push((run = [offset, offset]));
  }
  return ranges;
}

// Arithmetic rather than shifts, which stop at 32 bits.
function writeVarint(bytes: number[], number: number): void {
  let rest = number;
  for (; rest >= 128; rest = Math.floor(rest / 128)) bytes.push((rest % 128) + 128);
  bytes.push(rest);
}

function* readVarints(bytes: Uint8Array): Generator<number> {
  let number = 0;
  let weight = 1;
  for (const byte of bytes) {
    number += (byte % 128) * weight;
    weight *= 128;
    if (byte < 128) {
      yield number;
      [number, weight] = [0, 1];
    }
  }
}
