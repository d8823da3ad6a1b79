// Deletion vectors, and the Puffin files that hold them.
import { crc32 } from 'node:zlib';
import { decodeRoaring, encodeRoaring } from './roaring.ts';
import { ROW_POSITION } from './row-metadata.ts';
import { asBuffer } from './values.ts';

const PUFFIN_MAGIC = Buffer.from('PFA1');
const VECTOR_MAGIC = Buffer.from('d1d33964', 'hex');

function uint32(value: number, order: 'BE' | 'LE'): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes[`writeUInt32${order}`](value);
  return bytes;
}

/** A vector has a bitmap for each 2^32 positions. No file that calve can read has rows past the first. */
function encodeVector(ascending: Uint32Array): Buffer {
  const oneBitmapWithKeyZero = Buffer.concat([uint32(1, 'LE')], 12);
  const body = Buffer.concat([VECTOR_MAGIC, oneBitmapWithKeyZero, encodeRoaring(ascending)]);
  return Buffer.concat([uint32(body.length, 'BE'), body, uint32(crc32(body), 'BE')]);
}

/** The positions, ascending. */
export function decodeVector(blob: Uint8Array): Uint32Array {
  const body = asBuffer(blob.subarray(4, -4));
  if (!body.subarray(0, 4).equals(VECTOR_MAGIC) || !uint32(crc32(body), 'BE').equals(blob.subarray(-4))) {
    throw new Error('a deletion vector does not match its checksum');
  }
  const isEmpty = body.readUInt32LE(4) === 0 || body.readUInt32LE(12) !== 0;
  return isEmpty ? new Uint32Array() : decodeRoaring(body.subarray(16));
}

/** A Puffin file with one vector. Where a file has several, DuckDB 1.5.5 can take one for another. */
export function encodePuffin(dataPath: string, ascending: Uint32Array) {
  const [offset, blob] = [PUFFIN_MAGIC.length, encodeVector(ascending)];
  const described = {
    type: 'deletion-vector-v1',
    fields: [ROW_POSITION.id],
    'snapshot-id': -1,
    'sequence-number': -1,
    offset,
    length: blob.length,
    properties: { 'referenced-data-file': dataPath, cardinality: String(ascending.length) },
  };
  const footer = Buffer.from(JSON.stringify({ blobs: [described], properties: { 'created-by': 'calve' } }));
  const noFlags = uint32(0, 'LE');
  const bytes = Buffer.concat([
    PUFFIN_MAGIC,
    blob,
    PUFFIN_MAGIC,
    footer,
    uint32(footer.length, 'LE'),
    noFlags,
    PUFFIN_MAGIC,
  ]);
  return { bytes, vector: { offset, sizeBytes: blob.length } };
}
