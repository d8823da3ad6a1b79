// Takes records from their bytes straight to columns, with no value between. It is only a shortcut: a record that it
// does not fully understand, every bad one among them, goes the ordinary way, and either way gives the same row.
import type { AvroType } from '../decode/avro-types.ts';
import type { Wire } from '../decode/decoder.ts';
import { avroReaderFor } from './avro.ts';
import { readJson } from './json.ts';
import { MAX_DIRECT_BYTES } from './refusal.ts';
import { type Struct, StructSlot, type Terms } from './slots.ts';

/** Where record after record fails, it tries ever fewer of them. */
const FREE_FAILURES = 16;
const MAX_PASSED_OVER = 256;

export class DirectReader {
  readonly terms: Terms;
  readonly #root: StructSlot;
  readonly #avroReaders = new WeakMap<AvroType, ReturnType<typeof avroReaderFor>>();
  #failuresInARow = 0;
  #toPassOver = 0;

  constructor(root: Struct, terms: Terms) {
    this.terms = terms;
    this.#root = new StructSlot(root, terms);
  }

  /** Adds the record's fields to the row. After false, the row must be dropped. */
  reads(payload: Buffer, wire: Wire): boolean {
    if (this.#toPassOver > 0) return (this.#toPassOver--, false);
    if (payload.length > MAX_DIRECT_BYTES) return false;
    if (this.terms.unknown.length > 0) this.terms.unknown.length = 0;
    this.terms.itemBytes = 0;
    try {
      if (wire.avro) this.#avroReader(wire.avro)(payload, wire.start);
      else readJson(payload, wire.start, this.#root);
    } catch {
      this.#toPassOver = Math.min(MAX_PASSED_OVER, ++this.#failuresInARow - FREE_FAILURES);
      return false;
    }
    this.#failuresInARow = 0;
    return true;
  }

  #avroReader(type: AvroType) {
    let reader = this.#avroReaders.get(type);
    if (!reader) this.#avroReaders.set(type, (reader = avroReaderFor(type, this.#root)));
    return reader;
  }
}
