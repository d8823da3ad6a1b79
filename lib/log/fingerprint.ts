// What tells a record from another at the same offset: 32 bits of its timestamp, key, value and headers.
import { crc32 } from 'node:zlib';
import type { KafkaRecord } from '../pipeline/record.ts';

const BYTES = 4;
const frame = Buffer.alloc(16);

/** Sources differ on null against empty bytes, and promise no order of headers, so neither counts. */
export function fingerprintOf({ timestampMs, key, value, headers }: KafkaRecord): number {
  let ofHeaders = 0;
  for (const header of headers) ofHeaders += extend(crc32(`${header.name}\0`), header.value);
  frame.writeDoubleLE(Math.max(-1, timestampMs), 0);
  frame.writeUInt32LE(ofHeaders >>> 0, 8);
  frame.writeUInt32LE(key?.length ?? 0, 12);
  return extend(extend(crc32(frame), key), value);
}

const extend = (crc: number, bytes: Buffer | null) => (bytes?.length ? crc32(bytes, crc) : crc);

export function encodeFingerprints(records: readonly KafkaRecord[]): string {
  const bytes = Buffer.allocUnsafe(BYTES * records.length);
  records.forEach((record, index) => bytes.writeUInt32LE(fingerprintOf(record), BYTES * index));
  return bytes.toString('base64');
}

export function decodeFingerprints(text: string): number[] {
  const bytes = Buffer.from(text, 'base64');
  return Array.from({ length: bytes.length / BYTES }, (_, index) => bytes.readUInt32LE(BYTES * index));
}
