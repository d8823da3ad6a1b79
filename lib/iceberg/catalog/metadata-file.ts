import { gunzipSync } from 'node:zlib';
import { messageOf } from '../../errors.ts';
import { parseJson } from '../../spec/json.ts';
import { normaliseMetadata } from '../../spec/metadata-json.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { asBuffer } from '../../spec/values.ts';
import { ObjectNotFoundError, type ObjectStore } from '../../storage/object-store.ts';

export class DamagedMetadataError extends Error {}

/** Undefined if it is gone. */
export async function readMetadataFile(store: ObjectStore, location: string): Promise<TableMetadata | undefined> {
  let bytes;
  try {
    bytes = asBuffer(await store.get(location));
  } catch (error) {
    if (error instanceof ObjectNotFoundError) return undefined;
    throw error;
  }
  try {
    const isGzipped = bytes[0] === 0x1f && bytes[1] === 0x8b;
    return normaliseMetadata(parseJson((isGzipped ? gunzipSync(bytes) : bytes).toString()));
  } catch (error) {
    throw new DamagedMetadataError(`${location} is damaged: ${messageOf(error)}`, { cause: error });
  }
}
