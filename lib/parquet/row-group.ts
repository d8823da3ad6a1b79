// One row group: parquet-wasm encodes the pages, and they are lifted out of the file that it makes.
import { brotliCompressSync, constants, gzipSync, zstdCompressSync } from 'node:zlib';
import { type Codec, CODEC_IDS } from '../spec/codecs.ts';
import { chunkStart, type ColumnMeta, decodeFooter, movedChunk, PAGE_HEADER } from './format.ts';
import { encodeThrift, ThriftReader } from './thrift.ts';
import { parquetWasm } from './wasm.ts';

export interface PageOptions {
  codec: Codec;
  compressionLevel?: number;
  pageBytes: number;
  dictionaryBytes: number;
}

export interface EncodedGroup {
  pieces: Uint8Array[];
  chunks: ColumnMeta[];
  createdBy?: string;
}

type Compress = (page: Uint8Array) => Uint8Array;

const MAX_ROWS_PER_GROUP = 2 ** 30;
const MAX_STORED_PAGE_BYTES = 255;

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

/** Node's codecs are faster than those in the WASM, and they take a level. */
function nativeCompressor({ codec, compressionLevel: level }: PageOptions): Compress | undefined {
  // With room for the worst case, zstd compresses straight from page to output, and Node has no pieces to join.
  const chunkSize = (page: Uint8Array) => page.length + (page.length >> 8) + 128;
  switch (codec) {
    case 'zstd': {
      const params = { [constants.ZSTD_c_compressionLevel]: level ?? 1 };
      return (page) =>
        page.length <= MAX_STORED_PAGE_BYTES
          ? storedZstdFrame(page)
          : zstdCompressSync(page, { params, pledgedSrcSize: page.length, chunkSize: chunkSize(page) });
    }
    case 'gzip':
      return (page) => gzipSync(page, { level, chunkSize: chunkSize(page) });
    case 'brotli': {
      const params = { [constants.BROTLI_PARAM_QUALITY]: level ?? 1 };
      return (page) => brotliCompressSync(page, { params, chunkSize: chunkSize(page) });
    }
    default:
      return undefined;
  }
}

function writeWithWasm(arrowStream: Uint8Array, options: PageOptions, dictionaryColumns: string[]): Uint8Array {
  const { Compression, EnabledStatistics, Table, WriterPropertiesBuilder, WriterVersion, writeParquet } = parquetWasm();
  const codecs: Partial<Record<Codec, number>> = { snappy: Compression.SNAPPY, lz4: Compression.LZ4_RAW };
  // Each call below frees the WASM objects that it takes, so nothing is left to free here.
  const table = Table.fromIPCStream(arrowStream);
  let properties = new WriterPropertiesBuilder()
    .setWriterVersion(WriterVersion.V1)
    .setCompression(codecs[options.codec] ?? Compression.UNCOMPRESSED)
    .setStatisticsEnabled(EnabledStatistics.Chunk)
    .setMaxRowGroupSize(MAX_ROWS_PER_GROUP)
    .setDataPageSizeLimit(options.pageBytes)
    .setDictionaryPageSizeLimit(options.dictionaryBytes)
    .setDictionaryEnabled(false);
  for (const name of dictionaryColumns) properties = properties.setColumnDictionaryEnabled(name, true);
  return writeParquet(table, properties.build());
}

/** `start` is where the group will lie in its file. */
export function encodeRowGroup(
  arrowStream: Uint8Array,
  options: PageOptions,
  dictionaryColumns: string[],
  start: number,
): EncodedGroup {
  const file = writeWithWasm(arrowStream, options, dictionaryColumns);
  const { rowGroups, createdBy } = decodeFooter(file);
  const compress = nativeCompressor(options);
  const pieces: Uint8Array[] = [];
  let position = start;
  const chunks = rowGroups[0]!.columns.map(({ meta }) => {
    const pages = file.subarray(chunkStart(meta), chunkStart(meta) + meta.compressedBytes);
    const chunk = movedChunk(meta, position);
    if (compress) {
      chunk.codec = CODEC_IDS[options.codec];
      compressPages(pages, compress, chunk, pieces);
    } else {
      pieces.push(pages);
    }
    position += chunk.compressedBytes;
    return chunk;
  });
  return { pieces, chunks, createdBy };
}

/** Adds the compressed pages to `pieces`, and brings the chunk's sizes and data offset up to date. */
function compressPages(pages: Uint8Array, compress: Compress, chunk: ColumnMeta, pieces: Uint8Array[]): void {
  const start = chunkStart(chunk);
  const reader = new ThriftReader(pages);
  chunk.compressedBytes = chunk.uncompressedBytes = 0;
  while (reader.position < pages.length) {
    const header = reader.read(PAGE_HEADER);
    const body = compress(pages.subarray(reader.position, reader.position + header.compressedBytes));
    reader.position += header.compressedBytes;
    header.compressedBytes = body.length;
    const headerBytes = encodeThrift(PAGE_HEADER, header);
    pieces.push(headerBytes, body);
    chunk.compressedBytes += headerBytes.length + body.length;
    chunk.uncompressedBytes += headerBytes.length + header.uncompressedBytes;
    if (header.dictionary) chunk.dataOffset = start + chunk.compressedBytes;
  }
}
