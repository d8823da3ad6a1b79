// Makes the pages of one column chunk. Those that another file has already are copied where that is as good.
import { type Codec, CODEC_IDS } from '../spec/codecs.ts';
import { type BatchColumn, decodedColumn } from './batch.ts';
import {
  joinedLevels,
  type LeafColumn,
  LENGTH_BYTES,
  plainBytes,
  rowCountOf,
  splitColumn,
  weightOf,
} from './columns.ts';
import { compress } from './compression.ts';
import { Dictionary, isRepetitive } from './dictionary.ts';
import type { Leaf } from './file-schema.ts';
import {
  type ColumnMeta,
  Encoding,
  PAGE_HEADER,
  pageHeaderOf,
  type PageLocation,
  PageType,
  Physical,
} from './format.ts';
import { bitWidthOf, encodeHybrid, encodeRun } from './rle.ts';
import { StoredChunk } from './stored-chunk.ts';
import { encodeThrift } from './thrift.ts';

export interface PageOptions {
  codec: Codec;
  compressionLevel?: number;
  pageBytes: number;
  dictionaryBytes: number;
  /** With a limit on the rows of a page, no page is copied, and each one's place is noted. */
  pageRows?: number;
}

export interface EncodedChunk {
  pieces: Uint8Array[];
  meta: ColumnMeta;
  /** With `pageRows`: where the pages lie, and unless there is a dictionary, what they hold. */
  locations: PageLocation[];
  plainPages: LeafColumn[][] | undefined;
}

/** Smaller pages compress badly and are slow to read, and making them again costs little. */
const MIN_COPIED_PAGE_BYTES = 8 * 1024;
const NUMBER_BYTES = Uint32Array.BYTES_PER_ELEMENT;

/** Holds any page of the usual size. A fresh buffer for each would cost page faults and garbage collections. */
const scratch = Buffer.allocUnsafeSlow(2 * 1024 * 1024);

const totalLength = (parts: readonly { length: number }[]) => parts.reduce((sum, { length }) => sum + length, 0);

/** `start` is where the chunk will lie in its file. Its statistics are left to the caller. */
export function encodeChunk(leaf: Leaf, columns: readonly BatchColumn[], options: PageOptions, start: number) {
  const chunk = new ChunkWriter(leaf, options, start);
  const canCopy = (column: BatchColumn): column is StoredChunk =>
    column instanceof StoredChunk &&
    !options.pageRows &&
    !column.hasDictionary &&
    column.meta.codec === CODEC_IDS[options.codec] &&
    column.meta.uncompressedBytes >= column.pageCount * Math.min(MIN_COPIED_PAGE_BYTES, options.pageBytes / 2);
  if (totalLength(columns.filter(canCopy)) * 2 >= totalLength(columns)) {
    for (const column of columns) {
      if (canCopy(column)) chunk.copy(column);
      else chunk.add(decodedColumn(column));
    }
  } else {
    const decoded = columns.map(decodedColumn);
    const rest = leaf.physical !== Physical.boolean && isRepetitive(decoded) ? chunk.addByDictionary(decoded) : decoded;
    for (const column of rest) chunk.add(column);
  }
  return chunk.finish();
}

class ChunkWriter {
  readonly #leaf: Leaf;
  readonly #options: PageOptions;
  readonly #meta: ColumnMeta;
  readonly #pieces: Uint8Array[] = [];
  /** Set while the pages hold numbers from the dictionary. */
  #numberBits: number | undefined;
  #page: LeafColumn[] = [];
  #pageWeight = 0;
  #pageRows = 0;
  #rows = 0;
  readonly #start: number;
  readonly #locations: PageLocation[] = [];
  readonly #plainPages: LeafColumn[][] = [];

  constructor(leaf: Leaf, options: PageOptions, start: number) {
    this.#leaf = leaf;
    this.#options = options;
    this.#start = start;
    this.#meta = {
      physical: leaf.physical,
      encodings: [Encoding.plain, Encoding.rle],
      path: leaf.path,
      codec: CODEC_IDS[options.codec],
      valueCount: 0,
      uncompressedBytes: 0,
      compressedBytes: 0,
      dataOffset: start,
      encodingStats: [],
    };
  }

  /** Must come first. Gives the last columns if the dictionary had no room for them. */
  addByDictionary(columns: readonly LeafColumn[]): LeafColumn[] {
    const dictionary = new Dictionary(this.#options.dictionaryBytes);
    const numbered = columns.flatMap((column): LeafColumn | [] => {
      const numbers = dictionary.add(column);
      if (!numbers) return [];
      const values = { bytes: Buffer.from(numbers.buffer), count: numbers.length, width: NUMBER_BYTES };
      return { ...column, values, indexes: undefined };
    });
    if (dictionary.count === 0) return [...columns];
    const meta = this.#meta;
    this.#writePage(PageType.dictionary, Encoding.plain, dictionary.count, [dictionary.plainBytes]);
    meta.encodings.push(Encoding.dictionary);
    meta.dictionaryOffset = meta.dataOffset;
    meta.dataOffset += meta.compressedBytes;
    this.#numberBits = Math.max(1, bitWidthOf(dictionary.count - 1));
    for (const column of numbered) this.add(column);
    this.#closePage();
    this.#numberBits = undefined;
    return columns.slice(numbered.length);
  }

  /** Pages end between rows. */
  add(column: LeafColumn): void {
    const { pageBytes, pageRows = Infinity } = this.#options;
    const rowsIn = pageRows < Infinity ? rowCountOf : () => 0;
    let [rest, weight, rows] = [column, weightOf(column), rowsIn(column)];
    while (this.#pageWeight + weight > pageBytes || this.#pageRows + rows > pageRows) {
      const [first, second] = splitColumn(rest, pageRows - this.#pageRows, pageBytes - this.#pageWeight);
      if (first.length > 0) this.#page.push(first);
      this.#pageRows += rowsIn(first);
      this.#closePage();
      [rest, weight, rows] = [second, weight - weightOf(first), rows - rowsIn(first)];
    }
    if (rest.length > 0) this.#page.push(rest);
    this.#pageWeight += weight;
    this.#pageRows += rows;
  }

  copy({ bytes, meta, pageCount }: StoredChunk): void {
    this.#closePage();
    this.#pieces.push(bytes);
    this.#meta.valueCount += meta.valueCount;
    this.#meta.compressedBytes += bytes.length;
    this.#meta.uncompressedBytes += meta.uncompressedBytes;
    this.#countPages(PageType.data, Encoding.plain, pageCount);
  }

  finish(): EncodedChunk {
    this.#closePage();
    const plainPages = this.#plainPages.length === this.#locations.length ? this.#plainPages : undefined;
    return { pieces: this.#pieces, meta: this.#meta, locations: this.#locations, plainPages };
  }

  #closePage(): void {
    const columns = this.#page.splice(0);
    const [offset, firstRow] = [this.#start + this.#meta.compressedBytes, this.#rows];
    this.#rows += this.#pageRows;
    this.#pageWeight = this.#pageRows = 0;
    if (columns.length === 0) return;
    const { length, definitions, repetitions } = joinedLevels(columns);
    const parts = [
      ...levelParts(repetitions, this.#leaf.repetition, length),
      ...levelParts(definitions, this.#leaf.definition, length),
      ...this.#valueParts(columns.map(plainBytes)),
    ];
    this.#writePage(PageType.data, this.#numberBits ? Encoding.dictionary : Encoding.plain, length, parts);
    this.#meta.valueCount += length;
    if (!this.#options.pageRows) return;
    this.#locations.push({ offset, sizeBytes: this.#start + this.#meta.compressedBytes - offset, firstRow });
    if (!this.#numberBits) this.#plainPages.push(columns);
  }

  #valueParts(plain: Buffer[]): Uint8Array[] {
    if (this.#leaf.physical === Physical.boolean) return [packedBits(Buffer.concat(plain))];
    if (!this.#numberBits) return plain;
    const numbers = new Uint32Array(totalLength(plain) / NUMBER_BYTES);
    joinInto(Buffer.from(numbers.buffer), plain);
    return [Uint8Array.of(this.#numberBits), encodeHybrid(numbers, this.#numberBits)];
  }

  #writePage(pageType: number, encoding: number, valueCount: number, parts: Uint8Array[]): void {
    const uncompressedBytes = totalLength(parts);
    const page = uncompressedBytes > scratch.length ? Buffer.concat(parts) : joinInto(scratch, parts);
    const body = compress(page, this.#options.codec, this.#options.compressionLevel);
    const header = encodeThrift(PAGE_HEADER, pageHeaderOf(pageType, encoding, valueCount, uncompressedBytes, body));
    this.#countPages(pageType, encoding, 1);
    this.#pieces.push(header, body);
    this.#meta.compressedBytes += header.length + body.length;
    this.#meta.uncompressedBytes += header.length + uncompressedBytes;
  }

  /** Engines skip a chunk by its dictionary only if these show that no page does without it. */
  #countPages(pageType: number, encoding: number, count: number): void {
    const stats = this.#meta.encodingStats!;
    const last = stats.at(-1);
    if (last?.pageType === pageType && last.encoding === encoding) last.count += count;
    else stats.push({ pageType, encoding, count });
  }
}

function joinInto(target: Buffer, parts: readonly Uint8Array[]): Buffer {
  let end = 0;
  for (const part of parts) target.set(part, (end += part.length) - part.length);
  return target.subarray(0, end);
}

/** With no levels given, all are the greatest. */
function levelParts(levels: Uint8Array | undefined, greatest: number, length: number): Uint8Array[] {
  if (greatest === 0) return [];
  const bitWidth = bitWidthOf(greatest);
  const encoded = levels ? encodeHybrid(levels, bitWidth) : encodeRun(greatest, length, bitWidth);
  const prefix = Buffer.allocUnsafe(LENGTH_BYTES);
  prefix.writeUInt32LE(encoded.length);
  return [prefix, encoded];
}

function packedBits(flags: Uint8Array): Uint8Array {
  const bits = new Uint8Array((flags.length + 7) >> 3);
  for (let i = 0; i < flags.length; i++) bits[i >> 3]! |= flags[i]! << (i & 7);
  return bits;
}
