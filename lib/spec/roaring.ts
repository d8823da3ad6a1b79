// Roaring bitmaps of 32-bit numbers in their portable form. The libraries for it are native or WASM, for a page of work.
// Numbers are grouped by their upper 16 bits, and each group is a list, a bitset or a list of runs.

const [WITHOUT_RUNS, WITH_RUNS] = [12346, 12347];
const MAX_LISTED = 4096;
const BITSET_BYTES = 8192;
/** With runs, fewer groups than this have no table of offsets. */
const MIN_GROUPS_WITH_OFFSETS = 4;

/** No number may come twice. */
export function encodeRoaring(ascending: Uint32Array): Buffer {
  const groups: Uint32Array[] = [];
  for (let start = 0, end = 0; start < ascending.length; start = end) {
    while (end < ascending.length && ascending[end]! >>> 16 === ascending[start]! >>> 16) end++;
    groups.push(ascending.subarray(start, end));
  }
  const bytesOf = ({ length }: Uint32Array) => (length > MAX_LISTED ? BITSET_BYTES : 2 * length);
  let at = 8 + 8 * groups.length;
  const bytes = Buffer.alloc(groups.reduce((sum, group) => sum + bytesOf(group), at));
  bytes.writeUInt32LE(WITHOUT_RUNS);
  bytes.writeUInt32LE(groups.length, 4);
  for (const [index, group] of groups.entries()) {
    bytes.writeUInt16LE(group[0]! >>> 16, 8 + 4 * index);
    bytes.writeUInt16LE(group.length - 1, 10 + 4 * index);
    bytes.writeUInt32LE(at, 8 + 4 * (groups.length + index));
    if (group.length <= MAX_LISTED) bytes.set(new Uint8Array(new Uint16Array(group).buffer), at);
    else for (const number of group) bytes[at + ((number & 0xffff) >> 3)]! |= 1 << (number & 7);
    at += bytesOf(group);
  }
  return bytes;
}

/** Ascending. */
export function decodeRoaring(bytes: Buffer): Uint32Array {
  const hasRuns = bytes.readUInt16LE() === WITH_RUNS;
  if (!hasRuns && bytes.readUInt32LE() !== WITHOUT_RUNS) throw new Error('it holds no Roaring bitmap');
  const groupCount = hasRuns ? bytes.readUInt16LE(2) + 1 : bytes.readUInt32LE(4);
  const headers = hasRuns ? 4 + ((groupCount + 7) >> 3) : 8;
  const counts = Array.from({ length: groupCount }, (_, group) => bytes.readUInt16LE(headers + 4 * group + 2) + 1);
  const numbers = new Uint32Array(counts.reduce((sum, count) => sum + count, 0));
  let at = headers + groupCount * (hasRuns && groupCount < MIN_GROUPS_WITH_OFFSETS ? 4 : 8);
  let filled = 0;
  const next = () => bytes.readUInt16LE((at += 2) - 2);
  for (const [group, count] of counts.entries()) {
    const base = bytes.readUInt16LE(headers + 4 * group) * 0x10000;
    if (hasRuns && bytes[4 + (group >> 3)]! & (1 << (group & 7))) {
      for (let runs = next(); runs > 0; runs--) {
        for (let number = base + next(), last = number + next(); number <= last; number++) numbers[filled++] = number;
      }
    } else if (count <= MAX_LISTED) {
      for (let left = count; left > 0; left--) numbers[filled++] = base + next();
    } else {
      for (let first = base; first < base + 0x10000; first += 16) {
        for (let bits = next(); bits !== 0; bits &= bits - 1) numbers[filled++] = first + 31 - Math.clz32(bits & -bits);
      }
    }
  }
  if (filled !== numbers.length) throw new Error('its counts disagree');
  return numbers;
}
