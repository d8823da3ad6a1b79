// Values that are looked for in one column, in the forms that rule out row groups, pages and rows without decoding any.
import type { Primitive, PrimitiveType } from '../spec/schema.ts';
import { asBuffer } from '../spec/values.ts';
import { bloomHashesOf, bloomTest } from './bloom.ts';
import { type LeafColumn, LENGTH_BYTES, startOf, type Values, viewOf } from './columns.ts';
import { fileSchemaOf, type Leaf } from './file-schema.ts';
import type { SchemaElement } from './format.ts';
import { plainValues } from './leaf-builder.ts';
import { isStoredAsSpecified } from './stored-type.ts';
import { compareFor } from './value-order.ts';

/** Never 0, which marks a free slot. */
function hashOf(view: DataView, start: number, end: number): number {
  let [hash, at] = [0, start];
  for (; at + 4 <= end; at += 4) {
    hash = Math.imul(hash ^ view.getInt32(at, true), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  for (; at < end; at++) hash = Math.imul(hash ^ view.getUint8(at), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return hash ^ (hash >>> 13) || 1;
}

/** Equal floats can differ in their bytes, and a boolean rules out too little. */
export const canBeSought = (type: PrimitiveType) => !/^(float|double|boolean|variant)$/.test(type);

export class SoughtValues {
  readonly fieldId: number;
  readonly #leaf: Leaf;
  readonly #values: Values;
  /** The values' hashes, by open addressing. */
  readonly #slots: Int32Array;
  #bloomHashes: Int32Array | undefined;

  constructor(fieldId: number, type: PrimitiveType, ascending: readonly Primitive[]) {
    this.fieldId = fieldId;
    this.#leaf = fileSchemaOf({
      type: 'struct',
      fields: [{ id: fieldId, name: 'sought', required: true, type }],
    }).leaves[0]!;
    const values = (this.#values = plainValues(this.#leaf, ascending));
    this.#slots = new Int32Array(2 ** Math.ceil(Math.log2(4 * values.count + 1)));
    const view = viewOf(values.bytes);
    for (let index = 0; index < values.count; index++) {
      const hash = hashOf(view, startOf(values, index), startOf(values, index + 1));
      this.#slots[this.#slotOf(hash)] = hash;
    }
  }

  /** Whether a column that can be read as this type holds a value as the same bytes. */
  isStoredAs(element: SchemaElement): boolean {
    const { physical, width, type } = this.#leaf;
    return element.physical === physical && (element.length || width) === width && isStoredAsSpecified(element, type);
  }

  /** The indexes of the values that a Bloom filter allows, or of all. */
  allowedBy(bloom: Uint8Array | undefined): Uint32Array {
    const all = new Uint32Array(this.#values.count).map((_, index) => index);
    return bloom ? all.filter(bloomTest(bloom, (this.#bloomHashes ??= bloomHashesOf(this.#values)))) : all;
  }

  /** Whether any of the values at these indexes lies within the bounds. */
  isAnyWithin(indexes: Uint32Array, min: Uint8Array, max: Uint8Array): boolean {
    const [values, compare] = [this.#values, compareFor(this.#leaf)];
    const prefix = values.offsets ? LENGTH_BYTES : 0;
    const compareAt = (at: number, bound: Uint8Array) =>
      compare(
        values.bytes,
        startOf(values, indexes[at]!) + prefix,
        startOf(values, indexes[at]! + 1),
        asBuffer(bound),
        0,
        bound.length,
      );
    let [low, high] = [0, indexes.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (compareAt(middle, min) < 0) low = middle + 1;
      else high = middle;
    }
    return low < indexes.length && compareAt(low, max) <= 0;
  }

  /** The rows that hold one of the values, and very rarely another. The leaf may not lie in a list or map. */
  rowsIn({ length, defined, definitions, values, indexes }: LeafColumn): number[] {
    const [rows, view] = [[] as number[], viewOf(values.bytes)];
    for (let row = 0, position = 0; row < length; row++) {
      if (definitions && definitions[row] !== defined) continue;
      const index = indexes ? indexes[position++]! : position++;
      if (this.#slots[this.#slotOf(hashOf(view, startOf(values, index), startOf(values, index + 1)))] !== 0)
        rows.push(row);
    }
    return rows;
  }

  /** Its own, or the free one that it would take. */
  #slotOf(hash: number): number {
    const slots = this.#slots;
    let slot = hash & (slots.length - 1);
    while (slots[slot] !== 0 && slots[slot] !== hash) slot = (slot + 1) & (slots.length - 1);
    return slot;
  }
}
