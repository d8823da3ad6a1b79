import type { Row, Value } from '../../spec/schema.ts';

const MAP_ENTRY_BYTES = 96;
const SLOT_BYTES = 8;
const OBJECT_HEADER_BYTES = 32;
const BYTE_ARRAY_HEADER_BYTES = 200;

function valueBytes(value: Value): number {
  if (value === null || typeof value === 'boolean') return 0;
  if (typeof value === 'string') return OBJECT_HEADER_BYTES + 2 * value.length;
  if (value instanceof Uint8Array) return BYTE_ARRAY_HEADER_BYTES + value.length;
  if (!Array.isArray(value)) return OBJECT_HEADER_BYTES;
  return value.reduce<number>((sum, item) => sum + SLOT_BYTES + valueBytes(item), 2 * OBJECT_HEADER_BYTES);
}

/** An estimate of the heap that a cached row takes. It errs on the high side. */
export function entryBytes(key: string, row: Row | null): number {
  return MAP_ENTRY_BYTES + valueBytes(key) + valueBytes(row);
}

/** Rows by key within a memory bound; the least recently used go first. Null records that a key has no row. */
export class RowCache {
  readonly #maxBytes: number;
  readonly #rows = new Map<string, Row | null>();
  #usedBytes = 0;
  #reservedBytes = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get(key: string): Row | null | undefined {
    const row = this.#rows.get(key);
    if (row === undefined) return undefined;
    this.#rows.delete(key);
    this.#rows.set(key, row);
    return row;
  }

  /** The key must be new. */
  set(key: string, row: Row | null): void {
    this.#rows.set(key, row);
    this.#usedBytes += entryBytes(key, row);
    this.#evict();
  }

  /** Sets how much of the bound is in use elsewhere. */
  reserve(bytes: number): void {
    this.#reservedBytes = bytes;
    this.#evict();
  }

  #evict(): void {
    if (this.#usedBytes + this.#reservedBytes <= this.#maxBytes) return;
    // Freeing a tenth at a time keeps the walks over the map rare.
    const keptBytes = (this.#maxBytes - this.#reservedBytes) * 0.9;
    for (const [key, row] of this.#rows) {
      if (this.#usedBytes <= keptBytes) return;
      this.#rows.delete(key);
      this.#usedBytes -= entryBytes(key, row);
    }
  }
}
