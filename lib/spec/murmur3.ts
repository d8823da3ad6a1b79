const rotateLeft = (word: number, bits: number): number => (word << bits) | (word >>> (32 - bits));
const scramble = (word: number): number => Math.imul(rotateLeft(Math.imul(word, 0xcc9e2d51), 15), 0x1b873593);

/** Murmur3, x86 32-bit with seed 0: the hash of the bucket transform. */
export function murmur3(bytes: Uint8Array): number {
  let hash = 0;
  let word = 0;
  let shift = 0;
  for (const byte of bytes) {
    word |= byte << shift;
    shift += 8;
    if (shift === 32) {
      hash = (Math.imul(rotateLeft(hash ^ scramble(word), 13), 5) + 0xe6546b64) | 0;
      word = shift = 0;
    }
  }
  hash ^= scramble(word) ^ bytes.length;
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return hash ^ (hash >>> 16);
}
