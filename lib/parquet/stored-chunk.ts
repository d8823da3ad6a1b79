// A column chunk of a file that calve wrote. Its pages can be copied into another file unread, or decoded.
import { joinColumns, type LeafColumn, LENGTH_BYTES, type Values } from './columns.ts';
import { decompress } from './compression.ts';
import type { Leaf } from './file-schema.ts';
import { type ColumnMeta, Encoding, PAGE_HEADER, type PageHeader, pageHeaderOf, Physical } from './format.ts';
import { bitWidthOf, decodeHybrid } from './rle.ts';
import { encodeThrift, ThriftReader } from './thrift.ts';

export type StoredLeaf = Pick<Leaf, 'definition' | 'repetition' | 'physical' | 'width'>;

const INDEX_BYTES = 4;

export class StoredChunk {
  readonly meta: ColumnMeta;
  /** With their headers. */
  readonly bytes: Buffer;
  readonly #leaf: StoredLeaf;
  readonly #pages: { header: PageHeader; body: Buffer }[] = [];

  /** Checks each page, since a damaged one that was copied would spoil a whole large file. */
  constructor(leaf: StoredLeaf, meta: ColumnMeta, bytes: Buffer) {
    [this.#leaf, this.meta, this.bytes] = [leaf, meta, bytes];
    const reader = new ThriftReader(bytes);
    let [entries, uncompressedBytes] = [0, bytes.length];
    // A page's checksum leaves out its header. The footer says what that must hold, and has a checksum of its own.
    for (const { pageType, encoding, count } of meta.encodingStats!) {
      for (let page = 0; page < count; page++) {
        const start = reader.position;
        const read = reader.read(PAGE_HEADER);
        const stated = bytes.subarray(start, reader.position);
        const body = bytes.subarray(reader.position, (reader.position += read.compressedBytes));
        const valueCount = (read.data ?? read.dictionary)?.valueCount ?? 0;
        const header = pageHeaderOf(pageType, encoding, valueCount, read.uncompressedBytes, body);
        if (!encodeThrift(PAGE_HEADER, header).equals(stated)) throw new Error('a page does not match its checksum');
        entries += header.data ? valueCount : 0;
        uncompressedBytes += header.uncompressedBytes - body.length;
        this.#pages.push({ header, body });
      }
    }
    if (entries !== meta.valueCount || uncompressedBytes !== meta.uncompressedBytes) {
      throw new Error('its pages disagree with its footer');
    }
  }

  get length(): number {
    return this.meta.valueCount;
  }

  get pageCount(): number {
    return this.#pages.length;
  }

  get hasDictionary(): boolean {
    return this.#pages[0]?.header.dictionary !== undefined;
  }

  /** About what it takes once decoded. */
  get weight(): number {
    return this.meta.uncompressedBytes + this.length * (this.hasDictionary ? 1 + INDEX_BYTES : 1);
  }

  decode(): LeafColumn {
    let dictionary: Values | undefined;
    const columns: LeafColumn[] = [];
    for (const { header, body } of this.#pages) {
      const page = decompress(body, this.meta.codec, header.uncompressedBytes);
      if (header.dictionary) dictionary = this.#dictionaryOf(page);
      else columns.push(this.#decodePage(page, header.data!, dictionary));
    }
    return joinColumns(columns);
  }

  #decodePage(
    page: Buffer,
    { valueCount: length, encoding }: PageHeader['data'] & {},
    dictionary?: Values,
  ): LeafColumn {
    const { definition: defined, repetition } = this.#leaf;
    let rest = page;
    const readLevels = (greatest: number) => {
      if (greatest === 0) return undefined;
      const levels = decodeHybrid(rest.subarray(LENGTH_BYTES), bitWidthOf(greatest), new Uint8Array(length));
      rest = rest.subarray(LENGTH_BYTES + rest.readUInt32LE());
      return levels;
    };
    const repetitions = readLevels(repetition);
    const definitions = readLevels(defined);
    let count = length;
    if (definitions) for (let i = 0; i < length; i++) if (definitions[i] !== defined) count--;
    const levels = { length, defined, definitions: count < length ? definitions : undefined, repetitions };
    if (encoding === Encoding.plain) return { ...levels, values: this.#plainValues(rest, count) };
    return {
      ...levels,
      values: dictionary!,
      indexes: decodeHybrid(rest.subarray(1), rest[0]!, new Uint32Array(count)),
    };
  }

  /** Counted, since nothing vouches for the count in its header. */
  #dictionaryOf(page: Buffer): Values {
    const { width } = this.#leaf;
    let count = 0;
    for (let at = 0; at < page.length; count++) at += width || LENGTH_BYTES + page.readUInt32LE(at);
    return this.#plainValues(page, count);
  }

  #plainValues(bytes: Buffer, count: number): Values {
    const { physical, width } = this.#leaf;
    if (physical === Physical.boolean) {
      return { bytes: Buffer.alloc(count).map((_, i) => (bytes[i >> 3]! >> (i & 7)) & 1) as Buffer, count, width };
    }
    if (physical !== Physical.bytes) return { bytes, count, width };
    const offsets = new Uint32Array(count + 1);
    for (let i = 0; i < count; i++) offsets[i + 1] = offsets[i]! + LENGTH_BYTES + bytes.readUInt32LE(offsets[i]);
    // The writer leaves out the bounds of such text.
    return { bytes, count, width, offsets, mayBeInvalidText: !this.meta.statistics?.min };
  }
}
