// Avro's binary encoding, read strictly. avsc trusts the counts in a record, rounds longs and mends invalid UTF-8.
import { isUtf8 } from 'node:buffer';
import { LIMITS } from '../limits.ts';

export class AvroCursor {
  readonly payload: Buffer;
  position: number;
  /** The record fields around the value being read, outermost first. Left as it is by a failure. */
  readonly path: string[] = [];
  #depth = 0;
  #emptyItems = 0;

  constructor(payload: Buffer, position: number) {
    this.payload = payload;
    this.position = position;
  }

  boolean(): boolean {
    const byte = this.#byte();
    if (byte > 1) throw new Error('a boolean is neither 0 nor 1');
    return byte === 1;
  }

  int(): number {
    let zigzag = 0;
    for (let shift = 0; shift <= 28; shift += 7) {
      const byte = this.#byte();
      if (shift === 28 && byte > 0x0f) break;
      zigzag |= (byte & 0x7f) << shift;
      if (byte < 0x80) return (zigzag >>> 1) ^ -(zigzag & 1);
    }
    throw new Error('an int, length or count overflows');
  }

  long(): bigint {
    // The first seven bytes fit a double, which is much cheaper than a bigint.
    let low = 0;
    for (let weight = 1; weight < 2 ** 49; weight *= 0x80) {
      const byte = this.#byte();
      low += (byte & 0x7f) * weight;
      if (byte < 0x80) return BigInt(low % 2 === 0 ? low / 2 : -(low + 1) / 2);
    }
    let zigzag = BigInt(low);
    for (let shift = 49n; shift <= 63n; shift += 7n) {
      const byte = this.#byte();
      if (shift === 63n && byte > 1) break;
      zigzag |= BigInt(byte & 0x7f) << shift;
      if (byte < 0x80) return (zigzag >> 1n) ^ -(zigzag & 1n);
    }
    throw new Error('a long overflows');
  }

  float(): number {
    return this.payload.readFloatLE(this.advance(4));
  }

  double(): number {
    return this.payload.readDoubleLE(this.advance(8));
  }

  bytes(length = this.int()): Buffer {
    return this.payload.subarray(this.advance(length), this.position);
  }

  string(): string {
    const start = this.advance(this.int());
    const text = this.payload.toString('utf8', start, this.position);
    if (text.includes('\uFFFD') && !isUtf8(this.payload.subarray(start, this.position))) {
      throw new Error('a string is not valid UTF-8');
    }
    return text;
  }

  /** Calls `readItem` for each item of an array or map. Each uses up bytes or the allowance of empty items. */
  items(readItem: () => void): void {
    this.enter();
    for (let count = this.int(); count !== 0; count = this.int()) {
      // A negative count is followed by the block's size in bytes.
      if (count < 0) this.int();
      for (let left = Math.abs(count); left > 0; left--) {
        const start = this.position;
        readItem();
        if (this.position === start) this.countEmpty();
      }
    }
    this.leave();
  }

  countEmpty(): void {
    if (++this.#emptyItems > LIMITS.emptyItemsPerRecord) {
      throw new Error(`it holds more than the limit of ${LIMITS.emptyItemsPerRecord} empty items`);
    }
  }

  enter(): void {
    if (++this.#depth > LIMITS.nestingDepth) {
      throw new Error(`it is nested deeper than the limit of ${LIMITS.nestingDepth} levels`);
    }
  }

  leave(): void {
    this.#depth--;
  }

  #byte(): number {
    const byte = this.payload[this.position++];
    if (byte === undefined) throw new Error('it ends too early');
    return byte;
  }

  /** Returns the position before. */
  advance(length: number): number {
    if (length < 0) throw new Error('a length is negative');
    if (length > this.payload.length - this.position) throw new Error('it ends too early');
    return (this.position += length) - length;
  }
}
