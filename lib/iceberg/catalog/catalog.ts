import type { NewTable, PartitionSpec, Snapshot, SnapshotRef, TableMetadata } from '../../spec/metadata.ts';
import type { Schema } from '../../spec/schema.ts';
import type { ObjectStore } from '../../storage/object-store.ts';

/** A table as it was at one moment. */
export interface Table {
  /** Namespace levels and table, joined by dots. */
  name: string;
  metadata: TableMetadata;
  metadataLocation: string;
  /** Reaches the table's files, with the catalog's vended credentials where those are in use. */
  store: ObjectStore;
}

export type Requirement =
  | { type: 'assert-table-uuid'; uuid: string }
  | { type: 'assert-ref-snapshot-id'; ref: string; 'snapshot-id': bigint | null }
  | { type: 'assert-current-schema-id'; 'current-schema-id': number }
  | { type: 'assert-last-assigned-field-id'; 'last-assigned-field-id': number }
  | { type: 'assert-last-assigned-partition-id'; 'last-assigned-partition-id': number }
  | { type: 'assert-default-spec-id'; 'default-spec-id': number };

export type Update =
  | { action: 'add-snapshot'; snapshot: Snapshot }
  | ({ action: 'set-snapshot-ref'; 'ref-name': string } & SnapshotRef)
  | { action: 'remove-snapshot-ref'; 'ref-name': string }
  | { action: 'remove-snapshots'; 'snapshot-ids': bigint[] }
  | { action: 'set-properties'; updates: Record<string, string> }
  | { action: 'remove-properties'; removals: string[] }
  | { action: 'add-schema'; schema: Schema; 'last-column-id'?: number }
  | { action: 'set-current-schema'; 'schema-id': number }
  | { action: 'remove-schemas'; 'schema-ids': number[] }
  | { action: 'add-spec'; spec: PartitionSpec }
  | { action: 'set-default-spec'; 'spec-id': number };

export interface TableChange {
  requirements: Requirement[];
  updates: Update[];
}

/**
 * The kind says what the caller must do.
 *
 * - `conflict`: the table changed. Reload and rebuild.
 * - `unknown`: no usable answer (a timeout, a 5xx, or a 400 to a commit). A commit may have landed, or may yet. Keep
 *   its files, reload and look.
 * - `refused`: retrying will not help, as with wrong credentials or a missing privilege.
 */
export class CatalogError extends Error {
  override name = 'CatalogError';
  readonly kind: 'conflict' | 'unknown' | 'refused';

  constructor(kind: CatalogError['kind'], message: string, options?: ErrorOptions) {
    super(message, options);
    this.kind = kind;
  }
}

/** The catalog is in working order, and will make no table of this name. Another name would do. */
export class TableNameError extends CatalogError {
  constructor(message: string) {
    super('refused', message);
  }
}

/** The token endpoint gives no token for the client's credentials or scope. */
export class SignInError extends CatalogError {
  constructor(message: string) {
    super('refused', message);
  }
}

/** The catalog has the table, but the metadata file that it points to is gone. */
export class MetadataLostError extends CatalogError {
  constructor(message: string) {
    super('refused', message);
  }
}

export interface CreateOptions {
  /** The new table's store must reach files that were staged in the folder of a former table of this name. */
  inheritsFiles?: boolean;
}

export interface Catalog {
  /** Undefined if there is no such table. `timeoutMs` bounds the whole call, retries included. */
  loadTable(name: string, options?: { timeoutMs?: number }): Promise<Table | undefined>;
  /** Creates the namespace too. If the table exists by now, returns it as it is. The catalog may renumber fields. */
  createTable(name: string, table: NewTable, options?: CreateOptions): Promise<Table>;
  /** Sends the change once: only the caller can tell whether an `unknown` outcome landed. */
  commit(name: string, change: TableChange): Promise<Table>;
  /**
   * For a table that could not be loaded just now: a store that asks for its keys when it is first used. Undefined
   * unless credentials are vended.
   */
  vendedStore?(name: string, tableUuid: string): ObjectStore | undefined;
  /** False also if the catalog does not say. */
  hasView?(name: string): Promise<boolean>;
}
