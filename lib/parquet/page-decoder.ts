// Decodes the pages of a column chunk that calve wrote.
import { type LeafColumn, LENGTH_BYTES, type Values } from './columns.ts';
import { decompress } from './compression.ts';
import type { Leaf } from './file-schema.ts';
import { type ColumnMeta, Encoding, type PageHeader, Physical } from './format.ts';
import { bitWidthOf, decodeHybrid } from './rle.ts';

export type StoredLeaf = Pick<Leaf, 'definition' | 'repetition' | 'physical' | 'width'>;

export class PageDecoder {
  readonly #leaf: StoredLeaf;
  readonly #meta: ColumnMeta;
  #dictionary: Values | undefined;

  constructor(leaf: StoredLeaf, meta: ColumnMeta) {
    this.#leaf = leaf;
    this.#meta = meta;
  }

  /** Undefined for the dictionary, which must come first. */
  decode({ data, uncompressedBytes }: PageHeader, body: Buffer): LeafColumn | undefined {
    const page = decompress(body, this.#meta.codec, uncompressedBytes);
    if (data) return this.#decodePage(page, data);
    this.#dictionary = this.#dictionaryOf(page);
    return undefined;
  }

  #decodePage(page: Buffer, { valueCount: length, encoding }: PageHeader['data'] & {}): LeafColumn {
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
      values: this.#dictionary!,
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
    return { bytes, count, width, offsets, mayBeInvalidText: !this.#meta.statistics?.min };
  }
}
