// Reads only some pages of column chunks that calve wrote. Without a page index, it is all of a chunk's or none.
import { crc32 } from 'node:zlib';
import type { LeafColumn } from './columns.ts';
import { chunkStart, COLUMN_INDEX, type ColumnChunk, OFFSET_INDEX, PAGE_HEADER } from './format.ts';
import { type ByteRange, getRanges, type OpenFile } from './open-file.ts';
import { PageDecoder, type StoredLeaf } from './page-decoder.ts';
import { ThriftReader } from './thrift.ts';

/** One page, or all of a chunk's. The bounds are missing if they are not known. */
export interface Span extends ByteRange {
  firstRow: number;
  endRow: number;
  min?: Uint8Array;
  max?: Uint8Array;
}

export interface Page {
  firstRow: number;
  column: LeafColumn;
}

/** For each chunk, its pages that `isWanted` chooses, decoded as they are asked for. No leaf may lie in a list or map. */
export async function chosenPages(
  open: OpenFile,
  chunks: readonly { leaf: StoredLeaf; chunk: ColumnChunk }[],
  isWanted: (span: Span) => boolean,
): Promise<Iterable<Page>[]> {
  const indexed = chunks.map(({ chunk }) => chunk).filter(({ offsetIndexOffset }) => offsetIndexOffset !== undefined);
  const indexes = await getRanges(open, indexed.map(indexRangeOf));
  const indexOf = new Map(indexed.map((chunk, at) => [chunk, indexes[at]!]));
  const chosen = chunks.map(({ chunk }) => {
    const spans = spansOf(chunk, indexOf.get(chunk)).filter(isWanted);
    const dictionary = { start: chunkStart(chunk.meta), end: chunk.meta.dataOffset, firstRow: 0, endRow: 0 };
    return spans.length > 0 && dictionary.start < dictionary.end ? [dictionary, ...spans] : spans;
  });
  const bytes = await getRanges(open, chosen.flat());
  return chunks.map(({ leaf, chunk }, at) => {
    const spans = chosen[at]!;
    return pagesIn(new PageDecoder(leaf, chunk.meta), spans, bytes.splice(0, spans.length));
  });
}

/** The offset index follows the column index. */
function indexRangeOf({ columnIndexOffset, offsetIndexOffset, offsetIndexBytes }: ColumnChunk): ByteRange {
  return { start: columnIndexOffset ?? offsetIndexOffset!, end: offsetIndexOffset! + offsetIndexBytes! };
}

function spansOf({ meta, columnIndexOffset }: ColumnChunk, indexes: Buffer | undefined): Span[] {
  const end = chunkStart(meta) + meta.compressedBytes;
  if (!indexes) return [{ start: meta.dataOffset, end, firstRow: 0, endRow: meta.valueCount }];
  const reader = new ThriftReader(indexes);
  const bounds = columnIndexOffset === undefined ? undefined : reader.read(COLUMN_INDEX);
  return reader.read(OFFSET_INDEX).pages.map(({ offset, sizeBytes, firstRow }, page, pages) => {
    const endRow = pages[page + 1]?.firstRow ?? meta.valueCount;
    const known = bounds?.nullCounts[page] === endRow - firstRow ? undefined : bounds;
    return {
      start: offset,
      end: offset + sizeBytes,
      firstRow,
      endRow,
      min: known?.mins[page],
      max: known?.maxes[page],
    };
  });
}

function* pagesIn(decoder: PageDecoder, spans: readonly Span[], bytesOfSpans: readonly Buffer[]): Generator<Page> {
  for (const [at, span] of spans.entries()) {
    const bytes = bytesOfSpans[at]!;
    let { firstRow } = span;
    for (const reader = new ThriftReader(bytes); reader.position < bytes.length;) {
      const header = reader.read(PAGE_HEADER);
      const body = bytes.subarray(reader.position, (reader.position += header.compressedBytes));
      if ((crc32(body) | 0) !== header.crc) throw new Error('a page does not match its checksum');
      const column = decoder.decode(header, body);
      if (column) yield { firstRow: (firstRow += column.length) - column.length, column };
    }
    if (firstRow !== span.endRow) throw new Error('its pages disagree with its footer');
  }
}
