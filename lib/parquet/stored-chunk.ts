// A column chunk of a file that calve wrote. Its pages can be copied into another file unread, or decoded.
import { joinColumns, type LeafColumn } from './columns.ts';
import { type ColumnMeta, PAGE_HEADER, type PageHeader, pageHeaderOf } from './format.ts';
import { PageDecoder, type StoredLeaf } from './page-decoder.ts';
import { encodeThrift, ThriftReader } from './thrift.ts';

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
    const decoder = new PageDecoder(this.#leaf, this.meta);
    return joinColumns(this.#pages.flatMap(({ header, body }) => decoder.decode(header, body) ?? []));
  }
}
