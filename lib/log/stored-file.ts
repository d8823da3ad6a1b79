// A data file's description as JSON. It needs no schema to read back, since the table's may change while it waits.
import type { ColumnMetrics, DataFile } from '../spec/data-file.ts';
import type { Primitive } from '../spec/schema.ts';

type StoredValue = null | boolean | string | { number: string } | { bigint: string } | { bytes: string };

export interface StoredDataFile {
  path: string;
  specId: number;
  partition: StoredValue[];
  recordCount: number;
  sizeBytes: number;
  columns: (Omit<ColumnMetrics, 'lowerBound' | 'upperBound'> & { lowerBound?: string; upperBound?: string })[];
  splitOffsets?: number[];
  sortOrderId?: number;
}

const toBase64 = (bytes: Uint8Array) => Buffer.from(bytes).toString('base64');
const fromBase64 = (text: string) => Buffer.from(text, 'base64');

export function toStoredFile(file: DataFile): StoredDataFile {
  const { path, specId, recordCount, sizeBytes, splitOffsets, sortOrderId } = file;
  const partition = file.partition.map(toStoredValue);
  const columns = file.columns.map(({ lowerBound, upperBound, ...counts }) => ({
    ...counts,
    ...(lowerBound && { lowerBound: toBase64(lowerBound) }),
    ...(upperBound && { upperBound: toBase64(upperBound) }),
  }));
  return { path, specId, partition, recordCount, sizeBytes, columns, splitOffsets, sortOrderId };
}

export function fromStoredFile(stored: StoredDataFile): DataFile {
  return {
    ...stored,
    content: 'data',
    format: 'PARQUET',
    partition: stored.partition.map(fromStoredValue),
    columns: stored.columns.map(({ lowerBound, upperBound, ...counts }) => ({
      ...counts,
      ...(lowerBound !== undefined && { lowerBound: fromBase64(lowerBound) }),
      ...(upperBound !== undefined && { upperBound: fromBase64(upperBound) }),
    })),
  };
}

function toStoredValue(value: Primitive | null): StoredValue {
  // As text, because JSON has no NaN, Infinity or -0.
  if (typeof value === 'number') return { number: Object.is(value, -0) ? '-0' : String(value) };
  if (typeof value === 'bigint') return { bigint: String(value) };
  return value instanceof Uint8Array ? { bytes: toBase64(value) } : value;
}

function fromStoredValue(value: StoredValue): Primitive | null {
  if (value === null || typeof value !== 'object') return value;
  if ('number' in value) return Number(value.number);
  return 'bigint' in value ? BigInt(value.bigint) : fromBase64(value.bytes);
}
