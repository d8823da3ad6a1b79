// The parts of parquet.thrift that calve reads or writes.
import { crc32 } from 'node:zlib';
import { encodeThrift, struct, ThriftReader } from './thrift.ts';

export const MAGIC = Buffer.from('PAR1');
/** The footer's length and the magic number end every file. */
export const TRAILER_BYTES = 8;

/** A file that names this writer has only the pages that stored-chunk.ts reads. Others must get another version. */
export const WRITER = 'calve version 1.0.0';

export const Physical = { boolean: 0, int32: 1, int64: 2, int96: 3, float: 4, double: 5, bytes: 6, fixed: 7 } as const;
export const Encoding = { plain: 0, rle: 3, dictionary: 8 } as const;
export const PageType = { data: 0, dictionary: 2 } as const;
export const Repetition = { required: 0, optional: 1, repeated: 2 } as const;

/** The annotations that came before logical types. Older readers and writers know only these. */
export const Converted = {
  utf8: 0,
  map: 1,
  mapKeyValue: 2,
  list: 3,
  decimal: 5,
  date: 6,
  timeMillis: 7,
  timeMicros: 8,
  timestampMillis: 9,
  timestampMicros: 10,
  uint32: 13,
  uint64: 14,
} as const;

type Empty = Record<never, never>;

interface TimeType {
  isUtc: boolean;
  unit: { millis?: Empty; micros?: Empty; nanos?: Empty };
}

interface LogicalType {
  string?: Empty;
  map?: Empty;
  list?: Empty;
  decimal?: { scale: number; precision: number };
  date?: Empty;
  time?: TimeType;
  timestamp?: TimeType;
  integer?: { bitWidth: number; isSigned: boolean };
  unknown?: Empty;
  uuid?: Empty;
  variant?: { version?: number };
}

export interface SchemaElement {
  physical?: number;
  length?: number;
  repetition?: number;
  name: string;
  childCount?: number;
  converted?: number;
  scale?: number;
  precision?: number;
  fieldId?: number;
  logical?: LogicalType;
}

export interface Statistics {
  nullCount?: number;
  max?: Uint8Array;
  min?: Uint8Array;
  isMaxExact?: boolean;
  isMinExact?: boolean;
}

export interface ColumnMeta {
  physical: number;
  encodings: number[];
  path: string[];
  codec: number;
  valueCount: number;
  uncompressedBytes: number;
  compressedBytes: number;
  dataOffset: number;
  dictionaryOffset?: number;
  statistics?: Statistics;
  encodingStats?: { pageType: number; encoding: number; count: number }[];
  bloomOffset?: number;
  bloomBytes?: number;
}

export interface ColumnChunk {
  fileOffset: number;
  meta: ColumnMeta;
  offsetIndexOffset?: number;
  offsetIndexBytes?: number;
  columnIndexOffset?: number;
  columnIndexBytes?: number;
}

/** Of a data page, with its header. */
export interface PageLocation {
  offset: number;
  sizeBytes: number;
  firstRow: number;
}

/** For each data page. The bounds of one with no values are empty. */
export interface ColumnIndex {
  nullPages: boolean[];
  mins: Uint8Array[];
  maxes: Uint8Array[];
  /** 0 claims no order among the bounds. */
  order: number;
  nullCounts: number[];
}

export interface RowGroup {
  columns: ColumnChunk[];
  uncompressedBytes: number;
  rowCount: number;
  fileOffset?: number;
  compressedBytes?: number;
}

export interface Footer {
  version: number;
  schema: SchemaElement[];
  rowCount: number;
  rowGroups: RowGroup[];
  createdBy?: string;
  columnOrders?: { typeDefined?: Empty }[];
}

export interface PageHeader {
  pageType: number;
  uncompressedBytes: number;
  compressedBytes: number;
  crc?: number;
  data?: { valueCount: number; encoding: number; definitionEncoding: number; repetitionEncoding: number };
  dictionary?: { valueCount: number; encoding: number };
}

const EMPTY = struct<Empty>({});

const TIME_TYPE = struct<TimeType>({
  isUtc: [1, 'bool'],
  unit: [2, struct({ millis: [1, EMPTY], micros: [2, EMPTY], nanos: [3, EMPTY] })],
});

const LOGICAL_TYPE = struct<LogicalType>({
  string: [1, EMPTY],
  map: [2, EMPTY],
  list: [3, EMPTY],
  decimal: [5, struct({ scale: [1, 'i32'], precision: [2, 'i32'] })],
  date: [6, EMPTY],
  time: [7, TIME_TYPE],
  timestamp: [8, TIME_TYPE],
  integer: [10, struct({ bitWidth: [1, 'i8'], isSigned: [2, 'bool'] })],
  unknown: [11, EMPTY],
  uuid: [14, EMPTY],
  variant: [16, struct({ version: [1, 'i8'] })],
});

const SCHEMA_ELEMENT = struct<SchemaElement>({
  physical: [1, 'i32'],
  length: [2, 'i32'],
  repetition: [3, 'i32'],
  name: [4, 'text'],
  childCount: [5, 'i32'],
  converted: [6, 'i32'],
  scale: [7, 'i32'],
  precision: [8, 'i32'],
  fieldId: [9, 'i32'],
  logical: [10, LOGICAL_TYPE],
});

const STATISTICS = struct<Statistics>({
  nullCount: [3, 'i64'],
  max: [5, 'bytes'],
  min: [6, 'bytes'],
  isMaxExact: [7, 'bool'],
  isMinExact: [8, 'bool'],
});

const COLUMN_META = struct<ColumnMeta>({
  physical: [1, 'i32'],
  encodings: [2, { list: 'i32' }],
  path: [3, { list: 'text' }],
  codec: [4, 'i32'],
  valueCount: [5, 'i64'],
  uncompressedBytes: [6, 'i64'],
  compressedBytes: [7, 'i64'],
  dataOffset: [9, 'i64'],
  dictionaryOffset: [11, 'i64'],
  statistics: [12, STATISTICS],
  encodingStats: [13, { list: struct({ pageType: [1, 'i32'], encoding: [2, 'i32'], count: [3, 'i32'] }) }],
  bloomOffset: [14, 'i64'],
  bloomBytes: [15, 'i32'],
});

const COLUMN_CHUNK = struct<ColumnChunk>({
  fileOffset: [2, 'i64'],
  meta: [3, COLUMN_META],
  offsetIndexOffset: [4, 'i64'],
  offsetIndexBytes: [5, 'i32'],
  columnIndexOffset: [6, 'i64'],
  columnIndexBytes: [7, 'i32'],
});

export const OFFSET_INDEX = struct<{ pages: PageLocation[] }>({
  pages: [1, { list: struct<PageLocation>({ offset: [1, 'i64'], sizeBytes: [2, 'i32'], firstRow: [3, 'i64'] }) }],
});

export const COLUMN_INDEX = struct<ColumnIndex>({
  nullPages: [1, { list: 'bool' }],
  mins: [2, { list: 'bytes' }],
  maxes: [3, { list: 'bytes' }],
  order: [4, 'i32'],
  nullCounts: [5, { list: 'i64' }],
});

/** Each of these choices has had only one alternative so far: split blocks, XXH64, and no compression. */
const CHOICE = struct<{ usual?: Empty }>({ usual: [1, EMPTY] });

export const BLOOM_HEADER = struct<
  { sizeBytes: number } & Record<'algorithm' | 'hash' | 'compression', { usual?: Empty }>
>({
  sizeBytes: [1, 'i32'],
  algorithm: [2, CHOICE],
  hash: [3, CHOICE],
  compression: [4, CHOICE],
});

const ROW_GROUP = struct<RowGroup>({
  columns: [1, { list: COLUMN_CHUNK }],
  uncompressedBytes: [2, 'i64'],
  rowCount: [3, 'i64'],
  fileOffset: [5, 'i64'],
  compressedBytes: [6, 'i64'],
});

const FOOTER = struct<Footer>({
  version: [1, 'i32'],
  schema: [2, { list: SCHEMA_ELEMENT }],
  rowCount: [3, 'i64'],
  rowGroups: [4, { list: ROW_GROUP }],
  createdBy: [6, 'text'],
  columnOrders: [7, { list: struct({ typeDefined: [1, EMPTY] }) }],
});

export const PAGE_HEADER = struct<PageHeader>({
  pageType: [1, 'i32'],
  uncompressedBytes: [2, 'i32'],
  compressedBytes: [3, 'i32'],
  crc: [4, 'i32'],
  data: [
    5,
    struct({
      valueCount: [1, 'i32'],
      encoding: [2, 'i32'],
      definitionEncoding: [3, 'i32'],
      repetitionEncoding: [4, 'i32'],
    }),
  ],
  dictionary: [7, struct({ valueCount: [1, 'i32'], encoding: [2, 'i32'] })],
});

/** As calve writes it. */
export function pageHeaderOf(
  pageType: number,
  encoding: number,
  valueCount: number,
  uncompressedBytes: number,
  body: Uint8Array,
): PageHeader {
  const header: PageHeader = { pageType, uncompressedBytes, compressedBytes: body.length, crc: crc32(body) | 0 };
  if (pageType === PageType.dictionary) header.dictionary = { valueCount, encoding };
  else header.data = { valueCount, encoding, definitionEncoding: Encoding.rle, repetitionEncoding: Encoding.rle };
  return header;
}

/** How many bytes the footer and the trailer take, from any end of a file that holds the trailer. */
export function footerBytes(tail: Uint8Array): number {
  const trailer = Buffer.from(tail.subarray(-TRAILER_BYTES));
  const magic = trailer.toString('latin1', 4);
  if (magic === 'PARE') throw new Error('it is encrypted');
  if (magic !== 'PAR1') throw new Error('it does not end as a Parquet file does');
  return trailer.readUInt32LE(0) + TRAILER_BYTES;
}

export function decodeFooter(tail: Uint8Array): Footer {
  return new ThriftReader(tail, tail.length - footerBytes(tail)).read(FOOTER);
}

/** The footer and the trailer. */
export function encodeFooter(footer: Footer): Uint8Array[] {
  const body = encodeThrift(FOOTER, footer);
  const length = Buffer.allocUnsafe(4);
  length.writeUInt32LE(body.length);
  return [body, length, MAGIC];
}

export const FOOTER_CHECKSUM_BYTES = 4;

/** calve puts it just before the footer, where other readers do not look. Compaction takes a footer's bounds on trust. */
export function footerChecksum(footer: readonly Uint8Array[]): Buffer {
  const bytes = Buffer.allocUnsafe(FOOTER_CHECKSUM_BYTES);
  bytes.writeUInt32LE(footer.reduce((crc, piece) => crc32(piece, crc), 0));
  return bytes;
}

/** Some writers put 0 for "no dictionary". */
export function chunkStart({ dictionaryOffset, dataOffset }: ColumnMeta): number {
  return dictionaryOffset && dictionaryOffset < dataOffset ? dictionaryOffset : dataOffset;
}

/** The same chunk, at another place in a file. */
export function movedChunk(meta: ColumnMeta, start: number): ColumnMeta {
  const dictionaryBytes = meta.dataOffset - chunkStart(meta);
  return { ...meta, dataOffset: start + dictionaryBytes, dictionaryOffset: dictionaryBytes > 0 ? start : undefined };
}
