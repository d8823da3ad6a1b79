import type { DataFile } from './data-file.ts';
import type { StructType } from './schema.ts';
import { asBuffer } from './values.ts';

export const DELETED_PATH_ID = 2147483546;

export const POSITION_DELETE_SCHEMA: StructType = {
  type: 'struct',
  fields: [
    { id: DELETED_PATH_ID, name: 'file_path', required: true, type: 'string' },
    { id: 2147483545, name: 'pos', required: true, type: 'long' },
  ],
};

/** The path of the data file, if the delete file is for just one. */
export function onlyTarget({ referencedDataFile, columns }: DataFile): string | undefined {
  if (referencedDataFile) return referencedDataFile;
  const { lowerBound, upperBound } = columns.find((column) => column.fieldId === DELETED_PATH_ID) ?? {};
  return lowerBound && upperBound && asBuffer(lowerBound).equals(upperBound)
    ? asBuffer(lowerBound).toString()
    : undefined;
}

/** Ascending, and each once. */
export function unionOf(lists: readonly ArrayLike<number>[]): Uint32Array {
  const all = new Uint32Array(lists.reduce((sum, { length }) => sum + length, 0));
  let end = 0;
  for (const list of lists) all.set(list, (end += list.length) - list.length);
  all.sort();
  let count = 0;
  for (const position of all) if (count === 0 || position !== all[count - 1]) all[count++] = position;
  return all.subarray(0, count);
}
