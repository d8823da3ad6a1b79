import zlib from 'node:zlib';
import snappy from 'snappyjs';
import { type Codec, CODEC_IDS } from '../spec/codecs.ts';
import { asBuffer } from '../spec/values.ts';
import { lz4Compress, lz4Decompress } from './lz4.ts';

const MAX_STORED_PAGE_BYTES = 255;
const MAX_PIECE_BYTES = 64 * 1024;

/** A frame of one uncompressed block (RFC 8878). Setting up a compressor costs far more than a tiny page can save. */
function storedZstdFrame(page: Uint8Array): Uint8Array {
  const singleSegment = 0x20;
  const lastRawBlock = (page.length << 3) | 1;
  const frame = Buffer.allocUnsafe(9 + page.length);
  frame.writeUInt32LE(0xfd2fb528);
  frame[4] = singleSegment;
  frame[5] = page.length;
  frame.writeUIntLE(lastRawBlock, 6, 3);
  frame.set(page, 9);
  return frame;
}

/** The result never shares memory with the page. */
export function compress(page: Buffer, codec: Codec, level: number | undefined): Uint8Array {
  // Node's engine keeps its last piece of output until a full garbage collection, so the pieces are small.
  const chunkSize = Math.min(page.length + 128, MAX_PIECE_BYTES);
  switch (codec) {
    case 'zstd': {
      if (page.length <= MAX_STORED_PAGE_BYTES) return storedZstdFrame(page);
      const params = { [zlib.constants.ZSTD_c_compressionLevel]: level ?? 1 };
      return zlib.zstdCompressSync(page, { params, pledgedSrcSize: page.length, chunkSize });
    }
    case 'gzip':
      return zlib.gzipSync(page, { level, chunkSize });
    case 'brotli':
      return zlib.brotliCompressSync(page, {
        params: { [zlib.constants.BROTLI_PARAM_QUALITY]: level ?? 1 },
        chunkSize,
      });
    case 'snappy':
      return snappy.compress(page);
    case 'lz4':
      return lz4Compress(page);
    case 'uncompressed':
      return Buffer.from(page);
  }
}

export function decompress(body: Buffer, codecId: number, sizeBytes: number): Buffer {
  const options = { chunkSize: sizeBytes + zlib.constants.Z_MIN_CHUNK };
  switch (codecId) {
    case CODEC_IDS.zstd:
      return zlib.zstdDecompressSync(body, options);
    case CODEC_IDS.gzip:
      return zlib.gunzipSync(body, options);
    case CODEC_IDS.brotli:
      return zlib.brotliDecompressSync(body, options);
    case CODEC_IDS.snappy:
      return asBuffer(snappy.uncompress(body));
    case CODEC_IDS.lz4:
      return lz4Decompress(body, sizeBytes);
    default:
      return body;
  }
}
