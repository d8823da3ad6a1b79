// The distinct values of one column chunk.
import { type LeafColumn, startOf, valueCountOf } from './columns.ts';

const MIN_VALUES = 256;
const SAMPLED_VALUES = 128;
const FIRST_SLOTS = 256;
const FIRST_BYTES = 2048;

/** FNV-1a. */
function hashOf(bytes: Uint8Array, start: number, end: number): number {
  let hash = 0x811c9dc5;
  for (let at = start; at < end; at++) hash = Math.imul(hash ^ bytes[at]!, 0x01000193);
  return hash ^ (hash >>> 15);
}

/** A dictionary costs a hash of every value, so it is built only where there was one, or a sample shows many repeats. */
export function isRepetitive(columns: readonly LeafColumn[]): boolean {
  const total = columns.reduce((sum, column) => sum + valueCountOf(column), 0);
  if (total < MIN_VALUES) return false;
  const repeated = columns.filter((column) => column.values.count * 2 < valueCountOf(column));
  if (repeated.reduce((sum, column) => sum + valueCountOf(column), 0) * 2 > total) return true;
  const hashes = new Set<number>();
  let next = 0;
  for (const column of columns) {
    const { values, indexes } = column;
    for (; next < valueCountOf(column); next += total / SAMPLED_VALUES) {
      const index = indexes ? indexes[Math.floor(next)]! : Math.floor(next);
      hashes.add(hashOf(values.bytes, startOf(values, index), startOf(values, index + 1)));
    }
    next -= valueCountOf(column);
  }
  return hashes.size * 2 < SAMPLED_VALUES;
}

export class Dictionary {
  readonly #mostBytes: number;
  #bytes = Buffer.allocUnsafe(FIRST_BYTES);
  /** Where each value begins, and the last ends. */
  readonly #offsets = [0];
  /** By hash, a value's number and one more. */
  #slots = new Int32Array(FIRST_SLOTS);
  #isClosed = false;

  constructor(mostBytes: number) {
    this.#mostBytes = mostBytes;
  }

  get count(): number {
    return this.#offsets.length - 1;
  }

  get plainBytes(): Buffer {
    return this.#bytes.subarray(0, this.#offsets.at(-1));
  }

  /** The number of each of the column's values. Undefined if they do not fit, and for all columns from then on. */
  add(column: LeafColumn): Uint32Array | undefined {
    if (this.#isClosed) return undefined;
    const { values, indexes } = column;
    const countBefore = this.count;
    const numbers = new Uint32Array(valueCountOf(column));
    const known = values.count < numbers.length ? new Int32Array(values.count).fill(-1) : undefined;
    for (let i = 0; i < numbers.length; i++) {
      const index = indexes ? indexes[i]! : i;
      let number = known ? known[index]! : -1;
      if (number < 0) number = this.#numberOf(values.bytes, startOf(values, index), startOf(values, index + 1));
      if (number < 0) {
        this.#isClosed = true;
        this.#offsets.length = countBefore + 1;
        return undefined;
      }
      if (known) known[index] = number;
      numbers[i] = number;
    }
    return numbers;
  }

  /** -1 if there is no room for a new one. */
  #numberOf(bytes: Buffer, start: number, end: number): number {
    const slot = this.#slotOf(bytes, start, end);
    if (this.#slots[slot] !== 0) return this.#slots[slot]! - 1;
    const at = this.#offsets.at(-1)!;
    const until = at + end - start;
    if (until > this.#mostBytes) return -1;
    if (until > this.#bytes.length) this.#bytes = Buffer.concat([this.plainBytes], 2 * until);
    bytes.copy(this.#bytes, at, start, end);
    this.#offsets.push(until);
    this.#slots[slot] = this.count;
    if (this.count * 2 > this.#slots.length) this.#grow();
    return this.count - 1;
  }

  /** The value's own, or the free one that it would take. */
  #slotOf(bytes: Buffer, start: number, end: number): number {
    const [slots, offsets, own] = [this.#slots, this.#offsets, this.#bytes];
    const mask = slots.length - 1;
    for (let slot = hashOf(bytes, start, end) & mask; ; slot = (slot + 1) & mask) {
      const held = slots[slot]!;
      if (held === 0) return slot;
      const shift = offsets[held - 1]! - start;
      if (offsets[held]! - shift !== end) continue;
      let at = start;
      while (at < end && bytes[at] === own[at + shift]) at++;
      if (at === end) return slot;
    }
  }

  #grow(): void {
    this.#slots = new Int32Array(4 * this.#slots.length);
    for (let held = 1; held <= this.count; held++) {
      this.#slots[this.#slotOf(this.#bytes, this.#offsets[held - 1]!, this.#offsets[held]!)] = held;
    }
  }
}
