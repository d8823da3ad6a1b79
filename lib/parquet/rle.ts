// Parquet's hybrid of run lengths and bit packing, which holds levels and dictionary indexes of up to 24 bits.

type Integers = Uint8Array | Uint32Array;

const GROUP = 8;
/** So that the header of a packed run is one byte. */
const MAX_GROUPS = 63;
const MAX_HEADER_BYTES = 5;

export const bitWidthOf = (greatest: number) => 32 - Math.clz32(greatest);

function writeRun(out: Buffer, start: number, value: number, count: number, bitWidth: number): number {
  let at = start;
  let header = count * 2;
  for (; header > 127; header >>>= 7) out[at++] = header | 128;
  out[at++] = header;
  for (let shift = 0; shift < bitWidth; shift += 8) out[at++] = value >>> shift;
  return at;
}

export function encodeRun(value: number, count: number, bitWidth: number): Buffer {
  const out = Buffer.allocUnsafe(2 * MAX_HEADER_BYTES);
  return out.subarray(0, writeRun(out, 0, value, count, bitWidth));
}

export function encodeHybrid(values: Integers, bitWidth: number): Buffer {
  const { length } = values;
  const out = Buffer.allocUnsafe(Math.ceil(length / GROUP) * (bitWidth + MAX_HEADER_BYTES));
  let at = 0;
  let packedHeader = -1;
  for (let start = 0; start < length;) {
    let end = start + 1;
    while (end < length && values[end] === values[start]) end++;
    if (end - start >= GROUP || end === length) {
      at = writeRun(out, at, values[start]!, end - start, bitWidth);
      packedHeader = -1;
      start = end;
      continue;
    }
    if (packedHeader < 0 || out[packedHeader]! >> 1 === MAX_GROUPS) out[(packedHeader = at++)] = 1;
    out[packedHeader]! += 2;
    for (let i = 0, bits = 0, bitCount = 0; i < GROUP; i++, start++) {
      if (start < length) bits |= values[start]! << bitCount;
      for (bitCount += bitWidth; bitCount >= 8; bitCount -= 8, bits >>>= 8) out[at++] = bits;
    }
  }
  return out.subarray(0, at);
}

/** Fills `values`. */
export function decodeHybrid<T extends Integers>(bytes: Uint8Array, bitWidth: number, values: T): T {
  const mask = (1 << bitWidth) - 1;
  let at = 0;
  for (let start = 0; start < values.length;) {
    let header = 0;
    for (let shift = 0, byte = 128; byte >= 128; shift += 7) header |= ((byte = bytes[at++]!) & 127) << shift;
    const end = Math.min(values.length, start + (header >>> 1) * (header & 1 ? GROUP : 1));
    if (end === start) throw new RangeError('A page holds fewer values than its header says');
    let bits = 0;
    if (header & 1) {
      for (let bitCount = 0; start < end; start++, bitCount -= bitWidth, bits >>>= bitWidth) {
        for (; bitCount < bitWidth; bitCount += 8) bits |= bytes[at++]! << bitCount;
        values[start] = bits & mask;
      }
    } else {
      for (let shift = 0; shift < bitWidth; shift += 8) bits |= bytes[at++]! << shift;
      values.fill(bits, start, end);
      start = end;
    }
  }
  return values;
}
