// The bytes that Parquet stores, as values.
import type { Primitive, PrimitiveType } from '../spec/schema.ts';
import { decodeText } from '../spec/text.ts';
import { decimalOf } from '../spec/types.ts';
import { asBuffer, unscaledFromBytes } from '../spec/values.ts';
import { type LeafColumn, LENGTH_BYTES, startOf, valueAt } from './columns.ts';
import type { Leaf } from './file-schema.ts';
import { Physical } from './format.ts';

/** One value or bound of a column that is stored the way the Iceberg spec asks, or was before a promotion. */
export function decodePlain(type: PrimitiveType, physical: number, bytes: Uint8Array): Primitive {
  const buffer = asBuffer(bytes);
  switch (physical) {
    case Physical.boolean:
      return buffer[0] !== 0;
    case Physical.int32:
      return type === 'int' || type === 'date' ? buffer.readInt32LE() : BigInt(buffer.readInt32LE());
    case Physical.int64:
      return buffer.readBigInt64LE();
    case Physical.float:
      return buffer.readFloatLE();
    case Physical.double:
      return buffer.readDoubleLE();
    default:
      if (type === 'string') return buffer.toString();
      return decimalOf(type) ? unscaledFromBytes(bytes) : bytes;
  }
}

/** A value for each row. The leaf may not lie in a list or map. */
export function primitivesOf(
  { type, physical }: Pick<Leaf, 'type' | 'physical'>,
  column: LeafColumn,
): (Primitive | null)[] {
  const { length, defined, definitions, values, indexes } = column;
  const primitives: (Primitive | null)[] = [];
  for (let entry = 0, position = 0; entry < length; entry++) {
    if (definitions && definitions[entry] !== defined) {
      primitives.push(null);
      continue;
    }
    const index = indexes ? indexes[position++]! : position++;
    primitives.push(
      type === 'string'
        ? decodeText(values.bytes, startOf(values, index) + LENGTH_BYTES, startOf(values, index + 1))
        : decodePlain(type, physical, valueAt(values, index)),
    );
  }
  return primitives;
}
