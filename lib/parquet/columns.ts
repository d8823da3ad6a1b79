// Rows in memory the way Parquet stores them: for each leaf, its levels and the bytes of its values.

/** In Parquet's plain encoding, except that a boolean takes a byte. */
export interface Values {
  bytes: Buffer;
  count: number;
  /** Of each value, unless there are offsets. */
  width: number;
  /** For text and binary: where each value's length prefix begins, and where the last value ends. */
  offsets?: Uint32Array;
  /** Other writers leave invalid UTF-8 in tables, and it is kept. */
  mayBeInvalidText?: boolean;
}

/** A leaf has an entry for each value, null and empty list. */
export interface LeafColumn {
  length: number;
  /** The definition level of an entry that has a value. */
  defined: number;
  /** Missing if every entry has one. */
  definitions?: Uint8Array;
  /** Only within a list or map. A row begins at each 0. */
  repetitions?: Uint8Array;
  values: Values;
  /** Picks the entries' values, so that rows can be chosen and ordered without moving any. */
  indexes?: Uint32Array;
}

export const LENGTH_BYTES = 4;
export const NO_VALUES: Values = { bytes: Buffer.alloc(0), count: 0, width: 0 };

export const startOf = ({ offsets, width }: Values, index: number) => (offsets ? offsets[index]! : index * width);
export const valueCountOf = ({ values, indexes }: LeafColumn) => indexes?.length ?? values.count;
export const viewOf = (bytes: Uint8Array) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
const bytesOf = (values: Values) => values.bytes.subarray(startOf(values, 0), startOf(values, values.count));

/** Without its length prefix. */
export function valueAt(values: Values, index: number): Buffer {
  return values.bytes.subarray(
    startOf(values, index) + (values.offsets ? LENGTH_BYTES : 0),
    startOf(values, index + 1),
  );
}

function plainBytesOf({ offsets, width, count }: Values, indexes: Uint32Array | undefined): number {
  if (!offsets) return width * (indexes?.length ?? count);
  if (!indexes) return offsets[count]! - offsets[0]!;
  let bytes = 0;
  for (const index of indexes) bytes += offsets[index + 1]! - offsets[index]!;
  return bytes;
}

export function rowCountOf({ length, repetitions }: LeafColumn): number {
  return repetitions?.reduce((count, level) => count + Number(level === 0), 0) ?? length;
}

/** What its pages take at most, before compression. */
export function weightOf({ length, values, indexes }: LeafColumn): number {
  return length + plainBytesOf(values, indexes);
}

/** The entries' values, one after another. */
export function plainBytes({ values, indexes }: LeafColumn): Buffer {
  return bytesOf(indexes ? picked(values, indexes) : values);
}

/** With its values in their order, unless they repeat. */
export function gathered(column: LeafColumn): LeafColumn {
  const { values, indexes } = column;
  return indexes && indexes.length < values.count
    ? { ...column, values: picked(values, indexes), indexes: undefined }
    : column;
}

/** Below this, a loop is faster than a call into Node. */
const NATIVE_COPY_BYTES = 48;

function picked(values: Values, indexes: Uint32Array): Values {
  const from = values.bytes;
  const bytes = Buffer.allocUnsafe(plainBytesOf(values, indexes));
  const offsets = values.offsets && new Uint32Array(indexes.length + 1);
  for (let i = 0, at = 0; i < indexes.length; i++) {
    const end = startOf(values, indexes[i]! + 1);
    let start = startOf(values, indexes[i]!);
    if (end - start > NATIVE_COPY_BYTES) at += from.copy(bytes, at, start, end);
    else while (start < end) bytes[at++] = from[start++]!;
    if (offsets) offsets[i + 1] = at;
  }
  return { ...values, bytes, count: indexes.length, offsets };
}

function sliced(values: Values, from: number, to: number): Values {
  const { bytes, offsets, width } = values;
  return offsets
    ? { ...values, count: to - from, offsets: offsets.subarray(from, to + 1) }
    : { ...values, count: to - from, bytes: bytes.subarray(from * width, to * width) };
}

/** Cuts after that many rows, or after the row that reaches that weight. It takes no time for the second part. */
export function splitColumn(column: LeafColumn, mostRows: number, mostWeight = Infinity): [LeafColumn, LeafColumn] {
  const { length, defined, definitions, repetitions, values, indexes } = column;
  let entries = 0;
  let valueCount = 0;
  let rows = 0;
  let weight = 0;
  for (; entries < length; entries++) {
    if (!repetitions?.[entries] && (rows++ === mostRows || weight >= mostWeight)) break;
    weight++;
    if (definitions && definitions[entries] !== defined) continue;
    const index = indexes ? indexes[valueCount++]! : valueCount++;
    weight += startOf(values, index + 1) - startOf(values, index);
  }
  const part = (from: number, to: number, firstValue: number, endValue: number): LeafColumn => ({
    length: to - from,
    defined,
    definitions: definitions?.subarray(from, to),
    repetitions: repetitions?.subarray(from, to),
    values: indexes ? values : sliced(values, firstValue, endValue),
    indexes: indexes?.subarray(firstValue, endValue),
  });
  return [part(0, entries, 0, valueCount), part(entries, length, valueCount, valueCountOf(column))];
}

/** Kept, since the many partitions of a batch each take a few of its rows. */
const valuesBefore = new WeakMap<Uint8Array, Uint32Array>();
const rowStarts = new WeakMap<Uint8Array, Uint32Array>();

/** For each entry, how many before it have a value. */
function valuesBeforeEach(definitions: Uint8Array, defined: number): Uint32Array {
  let before = valuesBefore.get(definitions);
  if (before) return before;
  valuesBefore.set(definitions, (before = new Uint32Array(definitions.length)));
  for (let entry = 1; entry < before.length; entry++) {
    before[entry] = before[entry - 1]! + Number(definitions[entry - 1] === defined);
  }
  return before;
}

/** Each row's first entry, and the end of the last. */
function startsOfRows(repetitions: Uint8Array): Uint32Array {
  if (!rowStarts.has(repetitions)) {
    const starts: number[] = [];
    for (let entry = 0; entry < repetitions.length; entry++) if (repetitions[entry] === 0) starts.push(entry);
    starts.push(repetitions.length);
    rowStarts.set(repetitions, new Uint32Array(starts));
  }
  return rowStarts.get(repetitions)!;
}

/** The given rows, in the given order. */
export function takeRows(column: LeafColumn, rows: Uint32Array): LeafColumn {
  const { defined, definitions, repetitions, values, indexes } = column;
  const entries = repetitions ? entriesOfRows(repetitions, rows) : rows;
  let positions = entries;
  if (definitions) {
    const before = valuesBeforeEach(definitions, defined);
    positions = entries.filter((entry) => definitions[entry] === defined).map((entry) => before[entry]!);
  }
  const taken = (levels: Uint8Array | undefined) => levels && new Uint8Array(entries.map((entry) => levels[entry]!));
  return {
    length: entries.length,
    defined,
    definitions: taken(definitions),
    repetitions: taken(repetitions),
    values,
    indexes: indexes ? positions.map((position) => indexes[position]!) : positions,
  };
}

function entriesOfRows(repetitions: Uint8Array, rows: Uint32Array): Uint32Array {
  const starts = startsOfRows(repetitions);
  const entries = new Uint32Array(rows.reduce((sum, row) => sum + starts[row + 1]! - starts[row]!, 0));
  let count = 0;
  for (const row of rows) for (let entry = starts[row]!; entry < starts[row + 1]!; entry++) entries[count++] = entry;
  return entries;
}

/** Among the given rows, or all. It shows how far down the leaf's path any of them has a value. */
export function greatestDefinition({ defined, definitions, repetitions }: LeafColumn, rows?: Uint32Array): number {
  if (!definitions) return defined;
  const entries = rows && repetitions ? entriesOfRows(repetitions, rows) : rows;
  let greatest = 0;
  for (let i = 0, end = (entries ?? definitions).length; i < end && greatest < defined; i++) {
    greatest = Math.max(greatest, definitions[entries ? entries[i]! : i]!);
  }
  return greatest;
}

/** The levels of several columns of one leaf, one after another. */
export function joinedLevels(columns: readonly LeafColumn[]): Omit<LeafColumn, 'values'> {
  const { defined, repetitions } = columns[0]!;
  if (columns.length === 1) return columns[0]!;
  const hasNulls = columns.some(({ definitions }) => definitions);
  return {
    length: columns.reduce((sum, { length }) => sum + length, 0),
    defined,
    definitions: hasNulls
      ? Buffer.concat(columns.map(({ definitions, length }) => definitions ?? Buffer.alloc(length, defined)))
      : undefined,
    repetitions: repetitions && Buffer.concat(columns.map((column) => column.repetitions!)),
  };
}

export function joinColumns(columns: readonly LeafColumn[]): LeafColumn {
  if (columns.length === 1) return columns[0]!;
  const parts = columns.filter((column) => valueCountOf(column) > 0).map(withoutUnusedValues);
  const firstIndexes = new Map<Values, number>();
  let count = 0;
  for (const { values } of parts) {
    if (!firstIndexes.has(values)) firstIndexes.set(values, (count += values.count) - values.count);
  }
  const values = joinedValues([...firstIndexes.keys()], count);
  const isInOrder = firstIndexes.size === parts.length && parts.every(({ indexes }) => !indexes);
  if (isInOrder) return { ...joinedLevels(columns), values };
  const indexes = new Uint32Array(parts.reduce((sum, part) => sum + valueCountOf(part), 0));
  let at = 0;
  for (const part of parts) {
    const first = firstIndexes.get(part.values)!;
    for (let i = 0, end = valueCountOf(part); i < end; i++) indexes[at++] = first + (part.indexes?.[i] ?? i);
  }
  return { ...joinedLevels(columns), values, indexes };
}

/** Or each few rows that are taken from a large column would bring all its values along. */
function withoutUnusedValues(column: LeafColumn): LeafColumn {
  const { values, indexes } = column;
  if (!indexes || indexes.length >= values.count) return column;
  const used = new Uint32Array(indexes.length);
  const numbers = new Uint32Array(values.count);
  let count = 0;
  const renumbered = indexes.map((index) => {
    if (numbers[index] === 0) {
      used[count] = index;
      numbers[index] = ++count;
    }
    return numbers[index]! - 1;
  });
  return { ...column, values: picked(values, used.subarray(0, count)), indexes: renumbered };
}

function joinedValues(parts: readonly Values[], count: number): Values {
  if (parts.length <= 1) return parts[0] ?? NO_VALUES;
  const offsets = parts[0]!.offsets && new Uint32Array(count + 1);
  let at = 0;
  for (const part of offsets ? parts : []) {
    const shift = offsets![at]! - part.offsets![0]!;
    for (let i = 1; i <= part.count; i++) offsets![++at] = part.offsets![i]! + shift;
  }
  const mayBeInvalidText = parts.some((part) => part.mayBeInvalidText);
  return { bytes: Buffer.concat(parts.map(bytesOf)), count, width: parts[0]!.width, offsets, mayBeInvalidText };
}
