// What tells a record from another at the same offset: 32 bits of its timestamp, key, value and headers.
import { crc32 } from 'node:zlib';
import type { KafkaRecord } from '../pipeline/record.ts';

const BYTES = 4;
const frameBytes = new Uint8Array(16);
const frame = new DataView(frameBytes.buffer);
/** Up to this, a loop is faster than a call into Node. */
const SHORT_BYTES = 24;
const BYTE_CRCS = Int32Array.from({ length: 256 }, (_, byte) => ~crc32(Uint8Array.of(byte), 0xffffffff));

/** Sources differ on null against empty bytes, and promise no order of headers, so neither counts. */
export function fingerprintOf({ timestampMs, key, value, headers }: KafkaRecord): number {
  let ofHeaders = 0;
  for (const header of headers) ofHeaders += extend(crc32(`${header.name}\0`), header.value);
  frame.setFloat64(0, Math.max(-1, timestampMs), true);
  frame.setUint32(8, ofHeaders, true);
  frame.setUint32(12, key?.length ?? 0, true);
  return extend(extend(extend(0, frameBytes), key), value);
}

function extend(crc: number, bytes: Uint8Array | null): number {
  if (!bytes) return crc;
  if (bytes.length > SHORT_BYTES) return crc32(bytes, crc);
  let state = ~crc;
  for (let i = 0; i < bytes.length; i++) state = BYTE_CRCS[(state ^ bytes[i]!) & 0xff]! ^ (state >>> 8);
  return ~state >>> 0;
}

export function fingerprintsOf(records: readonly KafkaRecord[]): Uint8Array {
  const fingerprints = new DataView(new ArrayBuffer(BYTES * records.length));
  for (let i = 0; i < records.length; i++) fingerprints.setUint32(BYTES * i, fingerprintOf(records[i]!), true);
  return new Uint8Array(fingerprints.buffer);
}

export function encodeFingerprints(parts: readonly Uint8Array[]): string {
  return Buffer.concat(parts).toString('base64');
}

export function decodeFingerprints(text: string): number[] {
  const bytes = Buffer.from(text, 'base64');
  return Array.from({ length: bytes.length / BYTES }, (_, index) => bytes.readUInt32LE(BYTES * index));
}
