// One leaf column as it is being filled, an entry at a time.
import type { Primitive } from '../spec/schema.ts';
import { encodeText, hasStrayBytes } from '../spec/text.ts';
import { type LeafColumn, LENGTH_BYTES, NO_VALUES, type Values } from './columns.ts';
import type { Leaf } from './file-schema.ts';
import { Physical } from './format.ts';
import { decodePlain } from './plain-values.ts';

const FIRST_ENTRIES = 16;
const MAX_BYTES_PER_UNIT = 3;
/** Up to this length, a loop is faster than a call into Node. */
const SHORT_TEXT_UNITS = 16;
/** Past this length, measuring a text costs less than room for its longest encoding. */
const LONG_TEXT_UNITS = 64 * 1024;
const NO_LEVELS = new Uint8Array();
const NO_COLUMN: LeafColumn = { length: 0, defined: 0, values: NO_VALUES };
const NO_OFFSETS = new Uint32Array(1);
const NO_VIEW = new DataView(new ArrayBuffer(0));
const WIDE_DECIMAL = new DataView(new ArrayBuffer(16));

/** A row in which the leaf's top-level column is null need not be added: such rows are filled in when another comes. */
export class LeafBuilder {
  readonly leaf: Leaf;
  /** Two views of the values. `open` may replace them. */
  bytes: Buffer = NO_VALUES.bytes;
  view: DataView = NO_VIEW;
  readonly #batch: { readonly rowCount: number };
  readonly #prefix: number;
  #definitions = NO_LEVELS;
  #repetitions: Uint8Array | undefined;
  #offsets = NO_OFFSETS;
  #length = 0;
  #count = 0;
  #end = 0;
  /** The rows that it has entries for, and its length and count before the last of them. */
  #rows = 0;
  #lengthBeforeRow = 0;
  #countBeforeRow = 0;
  #mayBeInvalidText = false;

  constructor(leaf: Leaf, batch: { readonly rowCount: number }) {
    this.leaf = leaf;
    this.#batch = batch;
    this.#prefix = leaf.physical === Physical.bytes ? LENGTH_BYTES : 0;
  }

  get isUnused(): boolean {
    return this.#length === 0;
  }

  get heldBytes(): number {
    return this.bytes.length + this.#offsets.byteLength + this.#definitions.length;
  }

  /** An entry with no value, unless `close` adds it. */
  addLevels(definition: number, repetition: number): void {
    if (repetition === 0) {
      this.#length += this.#batch.rowCount - this.#rows;
      this.#rows = this.#batch.rowCount + 1;
      this.#lengthBeforeRow = this.#length;
      this.#countBeforeRow = this.#count;
    }
    if (this.#length >= this.#definitions.length) this.#growLevels();
    if (repetition > 0) this.#repetitions![this.#length] = repetition;
    this.#definitions[this.#length++] = definition;
  }

  /** Makes room for a value, and gives the place for its bytes. */
  open(mostBytes: number): number {
    const start = this.#end + this.#prefix;
    if (start + mostBytes > this.bytes.length) this.#growValues(start + mostBytes);
    return start;
  }

  /** Adds the value whose bytes have been written up to `end`. */
  close(end: number, repetition: number): void {
    this.addLevels(this.leaf.definition, repetition);
    this.#count++;
    if (this.#prefix > 0) {
      this.view.setUint32(this.#end, end - this.#end - LENGTH_BYTES, true);
      if (this.#count >= this.#offsets.length) this.#growOffsets();
      this.#offsets[this.#count] = end;
    }
    this.#end = end;
  }

  add(value: Primitive, repetition: number): void {
    if (typeof value === 'string') return this.close(this.#writeText(value), repetition);
    if (value instanceof Uint8Array) return this.close(this.#writeBytes(value), repetition);
    const { physical, width } = this.leaf;
    const at = this.open(width);
    const { view } = this;
    if (physical === Physical.int64) view.setBigInt64(at, value as bigint, true);
    else if (physical === Physical.int32) view.setInt32(at, Number(value), true);
    else if (physical === Physical.double) view.setFloat64(at, value as number, true);
    else if (physical === Physical.float) view.setFloat32(at, value as number, true);
    else if (physical === Physical.boolean) view.setUint8(at, Number(value));
    else {
      WIDE_DECIMAL.setBigInt64(0, (value as bigint) >> 64n);
      WIDE_DECIMAL.setBigInt64(8, value as bigint);
      for (let byte = 0; byte < width; byte++) view.setUint8(at + byte, WIDE_DECIMAL.getUint8(16 - width + byte));
    }
    this.close(at + width, repetition);
  }

  /** For a column of 32 or 64 bits that holds it. It makes no bigint. */
  addInteger(safeInteger: number, repetition: number): void {
    const { width } = this.leaf;
    const at = this.open(width);
    this.view.setInt32(at, safeInteger, true);
    if (width === 8) this.view.setInt32(at + 4, Math.floor(safeInteger / 2 ** 32), true);
    this.close(at + width, repetition);
  }

  /** Of the row that has not been ended, for a leaf in no list. Bytes are valid only until the next change. */
  valueInRow(): Primitive | null {
    if (this.#rows <= this.#batch.rowCount || this.#count === this.#countBeforeRow) return null;
    const start = this.#startOf(this.#count - 1) + this.#prefix;
    return decodePlain(this.leaf.type, this.leaf.physical, this.bytes.subarray(start, this.#end));
  }

  /** Forgets its entries of the row that has not been ended. */
  dropRow(): void {
    if (this.#rows <= this.#batch.rowCount) return;
    this.#rows = this.#batch.rowCount;
    this.#cutTo(this.#lengthBeforeRow, this.#countBeforeRow);
  }

  /** A copy, after which it is empty. */
  take(keepsMemory: boolean): LeafColumn {
    this.#length += this.#batch.rowCount - this.#rows;
    if (this.#length > this.#definitions.length) this.#growLevels();
    const [length, count] = [this.#length, this.#count];
    // Spread, since V8 learns to make a plain literal's objects in the old generation, where they keep their buffers.
    const values: Values = {
      ...NO_VALUES,
      bytes: Buffer.from(this.bytes.subarray(0, this.#end)),
      count,
      width: this.leaf.width,
      offsets: this.#prefix > 0 ? this.#offsets.slice(0, count + 1) : undefined,
      mayBeInvalidText: this.#mayBeInvalidText,
    };
    const column = {
      ...NO_COLUMN,
      length,
      defined: this.leaf.definition,
      definitions: count < length ? this.#definitions.slice(0, length) : undefined,
      repetitions: this.#repetitions?.slice(0, length),
      values: count > 0 ? values : NO_VALUES,
    };
    this.#cutTo(0, 0);
    [this.#rows, this.#mayBeInvalidText] = [0, false];
    if (!keepsMemory) {
      [this.bytes, this.view, this.#offsets] = [NO_VALUES.bytes, NO_VIEW, NO_OFFSETS];
      [this.#definitions, this.#repetitions] = [NO_LEVELS, undefined];
    }
    return column;
  }

  #startOf(index: number): number {
    return this.#prefix > 0 ? this.#offsets[index]! : index * this.leaf.width;
  }

  /** Levels past the end are 0, as those of the rows that are filled in. */
  #cutTo(length: number, count: number): void {
    this.#definitions.fill(0, length, this.#length);
    this.#repetitions?.fill(0, length, this.#length);
    [this.#length, this.#count, this.#end] = [length, count, this.#startOf(count)];
  }

  #writeText(text: string): number {
    const { length } = text;
    const at = this.open(MAX_BYTES_PER_UNIT * Math.min(length, LONG_TEXT_UNITS));
    if (length <= SHORT_TEXT_UNITS) {
      const { bytes } = this;
      let allUnits = 0;
      for (let i = 0; i < length; i++) allUnits |= bytes[at + i] = text.charCodeAt(i);
      if (allUnits < 0x80) return at + length;
    } else if (length > LONG_TEXT_UNITS) this.open(Buffer.byteLength(text));
    const written = this.bytes.write(text, at);
    if (written === length || !hasStrayBytes(text)) return at + written;
    this.#mayBeInvalidText = true;
    return at + encodeText(text).copy(this.bytes, at);
  }

  #writeBytes(value: Uint8Array): number {
    const { name, width } = this.leaf;
    if (this.#prefix === 0 && value.length !== width) {
      throw new Error(`Column ${name} takes ${width} bytes, but a row holds ${value.length}`);
    }
    const at = this.open(value.length);
    this.bytes.set(value, at);
    return at + value.length;
  }

  #growLevels(): void {
    const grown = (levels: Uint8Array) => {
      const larger = new Uint8Array(2 * Math.max(FIRST_ENTRIES, this.#length));
      larger.set(levels);
      return larger;
    };
    this.#definitions = grown(this.#definitions);
    if (this.leaf.repetition > 0) this.#repetitions = grown(this.#repetitions ?? NO_LEVELS);
  }

  #growOffsets(): void {
    const larger = new Uint32Array(2 * Math.max(FIRST_ENTRIES, this.#count));
    larger.set(this.#offsets);
    this.#offsets = larger;
  }

  #growValues(leastBytes: number): void {
    const larger = Buffer.allocUnsafe(Math.max(leastBytes, 2 * this.bytes.length));
    this.bytes.copy(larger, 0, 0, this.#end);
    this.bytes = larger;
    this.view = new DataView(larger.buffer, larger.byteOffset, larger.length);
  }
}

/** None may be null. */
export function plainValues(leaf: Leaf, values: readonly Primitive[]): Values {
  const batch = { rowCount: 0 };
  const builder = new LeafBuilder(leaf, batch);
  for (; batch.rowCount < values.length; batch.rowCount++) builder.add(values[batch.rowCount]!, 0);
  return builder.take(false).values;
}
