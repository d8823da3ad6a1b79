// LZ4's block format. Node has no LZ4, and the packages for it are native, or know only its frames.

const MIN_MATCH = 4;
/** The format wants the last match to begin this far from the end, and to end that far from it. */
const [LAST_MATCH_START, LAST_LITERALS] = [12, 5];
const MAX_DISTANCE = 0xffff;
const HASH_BITS = 14;
const LONG = 15;

export function lz4Compress(input: Buffer): Buffer {
  const out = Buffer.allocUnsafe(input.length + (input.length >> 7) + 16);
  const lastSeen = new Int32Array(1 << HASH_BITS).fill(-MAX_DISTANCE - 1);
  let [at, literalsStart] = [0, 0];
  const writeRest = (length: number) => {
    for (let rest = length - LONG; rest >= 0; rest -= 255) out[at++] = Math.min(rest, 255);
  };
  const writeLiterals = (end: number, matchCode: number) => {
    out[at++] = (Math.min(end - literalsStart, LONG) << 4) | Math.min(matchCode, LONG);
    writeRest(end - literalsStart);
    at += input.copy(out, at, literalsStart, end);
  };
  for (let start = 0; start < input.length - LAST_MATCH_START; start++) {
    const word = input.readInt32LE(start);
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
    const distance = start - lastSeen[slot]!;
    lastSeen[slot] = start;
    if (distance > MAX_DISTANCE || input.readInt32LE(start - distance) !== word) continue;
    let end = start + MIN_MATCH;
    while (end < input.length - LAST_LITERALS && input[end] === input[end - distance]) end++;
    writeLiterals(start, end - start - MIN_MATCH);
    at = out.writeUInt16LE(distance, at);
    writeRest(end - start - MIN_MATCH);
    literalsStart = end;
    start = end - 1;
  }
  writeLiterals(input.length, 0);
  return out.subarray(0, at);
}

export function lz4Decompress(input: Buffer, sizeBytes: number): Buffer {
  const out = Buffer.alloc(sizeBytes);
  let [from, at] = [0, 0];
  const readLength = (code: number) => {
    let length = code;
    for (let byte = code === LONG ? 255 : 0; byte === 255; length += byte) byte = input.readUInt8(from++);
    return length;
  };
  for (;;) {
    const token = input.readUInt8(from++);
    const literals = readLength(token >> 4);
    at += input.copy(out, at, from, (from += literals));
    if (from >= input.length) return out;
    const distance = input.readUInt16LE(from);
    from += 2;
    for (const end = at + MIN_MATCH + readLength(token & LONG); at < end; at++) out[at] = out[at - distance]!;
  }
}
