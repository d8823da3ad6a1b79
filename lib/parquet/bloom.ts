// Parquet's split block Bloom filters. A value sets one bit in each of the eight words of one block.
import { type LeafColumn, LENGTH_BYTES, startOf, valueCountOf, type Values, viewOf } from './columns.ts';
import { BLOOM_HEADER } from './format.ts';
import { encodeThrift, ThriftReader } from './thrift.ts';
import { highOfProduct, xxh64 } from './xxhash.ts';

export interface BloomOptions {
  falsePositives: number;
  mostBytes: number;
}

const BLOCK_BYTES = 32;
const SALTS = Int32Array.of(
  0x47b6137b,
  0x44974d91,
  0x8824ad5b,
  0xa2b7289d,
  0x705495c7,
  0x2df1424b,
  0x9efc4947,
  0x5c6bfb31,
);

const blockOf = (high: number, bytes: number) => highOfProduct(high, bytes / BLOCK_BYTES) * BLOCK_BYTES;
const bitOf = (low: number, word: number) => 1 << (Math.imul(low, SALTS[word]!) >>> 27);

function hashAt(values: Values, view: DataView, index: number) {
  return xxh64(view, startOf(values, index) + (values.offsets ? LENGTH_BYTES : 0), startOf(values, index + 1));
}

/** Sized for the values at hand. Some readers take only a power of two. */
export function encodeBloom(columns: readonly LeafColumn[], { falsePositives, mostBytes }: BloomOptions): Uint8Array[] {
  const mostDistinct = columns.reduce((sum, column) => sum + Math.min(column.values.count, valueCountOf(column)), 0);
  const wantedBytes = mostDistinct / -Math.log(1 - falsePositives ** (1 / 8));
  const sizeBytes = Math.max(
    BLOCK_BYTES,
    2 ** Math.min(Math.ceil(Math.log2(wantedBytes)), Math.floor(Math.log2(mostBytes))),
  );
  const bits = new Int32Array(sizeBytes / 4);
  for (const column of columns) {
    const { values, indexes } = column;
    const view = viewOf(values.bytes);
    for (let i = 0, count = valueCountOf(column); i < count; i++) {
      const { high, low } = hashAt(values, view, indexes ? indexes[i]! : i);
      const first = blockOf(high, sizeBytes) / 4;
      for (let word = 0; word < SALTS.length; word++) bits[first + word]! |= bitOf(low, word);
    }
  }
  const usual = { usual: {} };
  const header = encodeThrift(BLOOM_HEADER, { sizeBytes, algorithm: usual, hash: usual, compression: usual });
  return [header, new Uint8Array(bits.buffer)];
}

/** The upper and the lower half of each value's hash. */
export function bloomHashesOf(values: Values): Int32Array {
  const [hashes, view] = [new Int32Array(2 * values.count), viewOf(values.bytes)];
  for (let index = 0; index < values.count; index++) {
    ({ high: hashes[2 * index], low: hashes[2 * index + 1] } = hashAt(values, view, index));
  }
  return hashes;
}

/** `stored` is a filter with its header. The test is for the value of an index among the hashes. */
export function bloomTest(stored: Uint8Array, hashes: Int32Array): (index: number) => boolean {
  const reader = new ThriftReader(stored);
  const { sizeBytes, algorithm, hash, compression } = reader.read(BLOOM_HEADER);
  const bits = viewOf(stored.subarray(reader.position));
  const isKnown = algorithm.usual && hash.usual && compression.usual;
  if (!isKnown || bits.byteLength !== sizeBytes || sizeBytes % BLOCK_BYTES !== 0) return () => true;
  return (index) => {
    const [block, low] = [blockOf(hashes[2 * index]!, sizeBytes), hashes[2 * index + 1]!];
    let word = 0;
    while (word < SALTS.length && bits.getInt32(block + 4 * word, true) & bitOf(low, word)) word++;
    return word === SALTS.length;
  };
}
