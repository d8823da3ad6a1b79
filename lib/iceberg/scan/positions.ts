// The positions that a position delete file or a deletion vector deletes.
import pMap from 'p-map';
import { messageOf } from '../../errors.ts';
import { decodedColumn } from '../../parquet/batch.ts';
import { plainBytes } from '../../parquet/columns.ts';
import { fileSchemaOf } from '../../parquet/file-schema.ts';
import { UnreadableFileError } from '../../parquet/open-file.ts';
import { readStoredBatches } from '../../parquet/stored-batches.ts';
import type { DataFile } from '../../spec/data-file.ts';
import { decodeVector } from '../../spec/deletion-vectors.ts';
import { onlyTarget, POSITION_DELETE_SCHEMA } from '../../spec/position-deletes.ts';
import type { ObjectStore } from '../../storage/object-store.ts';
import { readRows } from './read-file.ts';

const READS_AT_ONCE = 8;
const ONLY_POSITIONS = fileSchemaOf({ type: 'struct', fields: POSITION_DELETE_SCHEMA.fields.slice(1) });

/** By the path of the data file, in no particular order. */
export async function readPositions(store: ObjectStore, file: DataFile): Promise<Map<string, Uint32Array>> {
  const target = onlyTarget(file);
  const positions = target && (await (file.vector ? readVector(store, file) : readStored(store, file)));
  if (positions) return new Map([[target, positions]]);
  const byPath = new Map<string, number[]>();
  for await (const rows of readRows(store, file, POSITION_DELETE_SCHEMA)) {
    for (const [path, position] of rows as [string, bigint][]) {
      if (!byPath.has(path)) byPath.set(path, []);
      if (BigInt.asUintN(32, position) === position) byPath.get(path)!.push(Number(position));
    }
  }
  return new Map([...byPath].map(([path, ofFile]) => [path, new Uint32Array(ofFile)]));
}

async function readVector(store: ObjectStore, { path, vector }: DataFile): Promise<Uint32Array> {
  const blob = await store.get(path, { start: vector!.offset, end: vector!.offset + vector!.sizeBytes });
  try {
    return decodeVector(blob);
  } catch (cause) {
    throw new UnreadableFileError(path, messageOf(cause), cause);
  }
}

/** Undefined if the file is another writer's. */
async function readStored(store: ObjectStore, file: DataFile): Promise<Uint32Array | undefined> {
  const positions = new Uint32Array(file.recordCount);
  let count = 0;
  for await (const { columns } of readStoredBatches(store, file, ONLY_POSITIONS)) {
    const longs = plainBytes(decodedColumn(columns[0]!));
    for (let at = 0; at < longs.length; at += 8) positions[count++] = longs.readUInt32LE(at);
  }
  return count === positions.length ? positions : undefined;
}

/** Gives what each delete file deletes of a data file. One that serves several is read once. */
export function positionsReader(store: ObjectStore) {
  const shared = new Map<string, ReturnType<typeof readPositions>>();
  const read = (file: DataFile) => {
    if (onlyTarget(file)) return readPositions(store, file);
    if (!shared.has(file.path)) shared.set(file.path, readPositions(store, file));
    return shared.get(file.path)!;
  };
  return (deletes: readonly DataFile[], { path }: DataFile): Promise<ArrayLike<number>[]> =>
    pMap(deletes, async (file) => (await read(file)).get(path) ?? [], { concurrency: READS_AT_ONCE });
}
