// What the enrich step needs of a table. Whoever runs the flow supplies it.
import type { Field, Row } from '../spec/schema.ts';

export interface LookupOptions {
  table: string;
  branch?: string;
  keyColumns: readonly string[];
  refreshMs: number;
  maxBytes: number;
}

export interface LookupRequest {
  key: Row;
  asOfMs?: number;
}

export interface Lookup {
  /** For each request its row, null if there is none, or an error that concerns that key alone. */
  find(
    keysFor: (keyFields: Field[]) => readonly (LookupRequest | undefined)[],
  ): Promise<(Record<string, unknown> | null | Error)[]>;
}

export type OpenLookup = (options: LookupOptions) => Lookup;
