export interface StoredObject {
  location: string;
  sizeBytes: number;
  modifiedMs: number;
}

/** The store is up, and denies the request or has no such bucket. */
export class AccessRefusedError extends Error {}

export class ObjectNotFoundError extends Error {
  override name = 'ObjectNotFoundError';
}

/** Locations are absolute, as Iceberg metadata spells them: `s3://bucket/key`, `s3a://…`, `file:///path` or `/path`. */
export interface ObjectStore {
  /** `end` is exclusive. Throws ObjectNotFoundError. */
  get(location: string, range?: { start: number; end: number }): Promise<Uint8Array>;
  put(location: string, bytes: Uint8Array): Promise<void>;
  /** Writes an object of any size in bounded memory, whole or not at all. A chunk is valid until the next is asked for. */
  putStream(location: string, chunks: AsyncIterable<Uint8Array>): Promise<void>;
  /** False if the object already exists. */
  putIfAbsent(location: string, bytes: Uint8Array): Promise<boolean>;
  stat(location: string): Promise<StoredObject | undefined>;
  /** Every object below a folder, at any depth. A store may save itself those below `unwanted`, a folder within. */
  list(folder: string, unwanted?: string): AsyncIterable<StoredObject>;
  /** Missing objects count as deleted. */
  delete(locations: readonly string[]): Promise<void>;
}
