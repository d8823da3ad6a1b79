// XXH64 with seed 0, as Parquet's Bloom filters need it. The libraries for it load asynchronously, which a writer cannot
// wait for, and bigints are several times slower. So each 64-bit number is two 32-bit halves.

class Long {
  high = 0;
  low = 0;

  set(high: number, low: number): this {
    this.high = high | 0;
    this.low = low | 0;
    return this;
  }

  read(view: DataView, at: number): this {
    return this.set(view.getInt32(at + 4, true), view.getInt32(at, true));
  }

  copy({ high, low }: Long): this {
    return this.set(high, low);
  }

  add({ high, low }: Long): this {
    const sum = (this.low >>> 0) + (low >>> 0);
    return this.set(this.high + high + Number(sum > 0xffffffff), sum);
  }

  times({ high, low }: Long): this {
    const carry = highOfProduct(this.low, low);
    return this.set(carry + Math.imul(this.high, low) + Math.imul(this.low, high), Math.imul(this.low, low));
  }

  xor({ high, low }: Long): this {
    return this.set(this.high ^ high, this.low ^ low);
  }

  /** By 1 to 31 bits. */
  rotate(bits: number): this {
    const { high, low } = this;
    return this.set((high << bits) | (low >>> (32 - bits)), (low << bits) | (high >>> (32 - bits)));
  }
}

/** The upper half of the product of two unsigned 32-bit numbers. */
export function highOfProduct(a: number, b: number): number {
  const lower = Math.floor(((a >>> 0) * (b & 0xffff)) / 0x10000);
  return Math.floor(((a >>> 0) * (b >>> 16) + lower) / 0x10000);
}

const longOf = (value: bigint) =>
  new Long().set(Number(BigInt.asIntN(32, value >> 32n)), Number(BigInt.asIntN(32, value)));
const PRIMES = [
  0x9e3779b185ebca87n,
  0xc2b2ae3d27d4eb4fn,
  0x165667b19e3779f9n,
  0x85ebca77c2b2ae63n,
  0x27d4eb2f165667c5n,
] as const;
const [P1, P2, P3, P4, P5] = PRIMES.map(longOf) as [Long, Long, Long, Long, Long];
const FIRST_LANES = [PRIMES[0] + PRIMES[1], PRIMES[1], 0n, -PRIMES[0]].map(longOf);
const LANE_ROTATIONS = [1, 7, 12, 18];

const [hash, word] = [new Long(), new Long()];
const lanes = FIRST_LANES.map(() => new Long());
const scrambled = (input: Long) => input.times(P2).rotate(31).times(P1);

/** The result is valid until the next call. */
export function xxh64(view: DataView, start: number, end: number): { readonly high: number; readonly low: number } {
  let at = start;
  if (end - start < 32) hash.copy(P5);
  else {
    lanes.forEach((lane, index) => lane.copy(FIRST_LANES[index]!));
    while (at + 32 <= end) {
      for (const lane of lanes)
        lane
          .add(word.read(view, (at += 8) - 8).times(P2))
          .rotate(31)
          .times(P1);
    }
    hash.set(0, 0);
    lanes.forEach((lane, index) => hash.add(word.copy(lane).rotate(LANE_ROTATIONS[index]!)));
    for (const lane of lanes) hash.xor(scrambled(lane)).times(P1).add(P4);
  }
  hash.add(word.set(0, end - start));
  for (; at + 8 <= end; at += 8)
    hash
      .xor(scrambled(word.read(view, at)))
      .rotate(27)
      .times(P1)
      .add(P4);
  for (; at + 4 <= end; at += 4)
    hash
      .xor(word.set(0, view.getInt32(at, true)).times(P1))
      .rotate(23)
      .times(P2)
      .add(P3);
  for (; at < end; at++)
    hash
      .xor(word.set(0, view.getUint8(at)).times(P5))
      .rotate(11)
      .times(P1);
  hash.xor(word.set(0, hash.high >>> 1)).times(P2);
  hash.xor(word.set(hash.high >>> 29, (hash.low >>> 29) | (hash.high << 3))).times(P3);
  return hash.xor(word.set(0, hash.high));
}
