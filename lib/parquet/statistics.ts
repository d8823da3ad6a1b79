// Parquet's column chunk statistics, as Iceberg values.
import type { Primitive, PrimitiveType } from '../spec/schema.ts';
import { decimalOf } from '../spec/types.ts';
import { asBuffer, unscaledFromBytes } from '../spec/values.ts';
import { Physical } from './format.ts';

/** What is known of one leaf column over a file. Bounds of long text may be cut, and are still bounds. */
export interface LeafStatistics {
  sizeBytes: number;
  valueCount: number;
  nullCount: number;
  nanCount: number;
  lower?: Primitive;
  upper?: Primitive;
}

/** A minimum or maximum of a column that is stored the way the Iceberg spec asks, or was before a promotion. */
export function decodeStatistic(type: PrimitiveType, physical: number, bytes: Uint8Array): Primitive {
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
