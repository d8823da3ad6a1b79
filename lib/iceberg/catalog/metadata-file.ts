import { gunzipSync } from 'node:zlib';
import { parseJson } from '../../spec/json.ts';
import { normaliseMetadata } from '../../spec/metadata-json.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { asBuffer } from '../../spec/values.ts';
import { ObjectNotFoundError, type ObjectStore } from '../../storage/object-store.ts';

/** Undefined if it is gone. */
export async function readMetadataFile(store: ObjectStore, location: string): Promise<TableMetadata | undefined> {
  try {
    const bytes = asBuffer(await store.get(location));
    const isGzipped = bytes[0] === 0x1f && bytes[1] === 0x8b;
    return normaliseMetadata(parseJson((isGzipped ? gunzipSync(bytes) : bytes).toString()));
  } catch (error) {
    if (error instanceof ObjectNotFoundError) return undefined;
    throw error;
  }
}
