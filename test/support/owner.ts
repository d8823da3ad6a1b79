// What a table's owner does to it with another engine, where our own catalog has no call for it.
import { applyChange } from '../../lib/iceberg/catalog/apply-change.ts';
import { CatalogError } from '../../lib/iceberg/catalog/catalog.ts';
import { newMetadata } from '../../lib/iceberg/catalog/new-metadata.ts';
import { metadataToJson } from '../../lib/spec/metadata-json.ts';
import { assertWritable, currentSchema } from '../../lib/spec/table.ts';

/** Names are its own, as behind a REST endpoint: a table keeps its folder when it is renamed. */
export class NamingCatalog {
  /** By name, as they are now. */
  tables = new Map();
  #store;
  #host;
  #versions = 0;

  constructor({ store, host }) {
    this.#store = store;
    this.#host = host;
  }

  async loadTable(name) {
    return this.tables.get(name);
  }

  async createTable(name, definition) {
    const location = `s3://warehouse/${name.replaceAll('.', '/')}`;
    return this.tables.get(name) ?? this.#publish(name, newMetadata(location, definition, this.#host));
  }

  async commit(name, change) {
    const table = this.tables.get(name);
    if (!table) throw new CatalogError('conflict', `Table ${name} does not exist`);
    assertWritable(name, table.metadata);
    return this.#publish(name, applyChange(table, change, this.#host.nowMs()));
  }

  async #publish(name, metadata) {
    const metadataLocation = `${metadata.location}/metadata/${String(this.#versions++).padStart(5, '0')}-0.metadata.json`;
    const table = { name, metadata, metadataLocation, store: this.#store };
    this.tables.set(name, table);
    await this.#store.put(metadataLocation, Buffer.from(metadataToJson(metadata)));
    return table;
  }

  /** Without purging its files. */
  drop(name) {
    this.tables.delete(name);
  }

  register(name, copy) {
    this.tables.set(copy, { ...this.tables.get(name), name: copy });
  }

  rename(name, to) {
    this.register(name, to);
    this.drop(name);
  }

  update(name, ...updates) {
    return this.commit(name, { requirements: [], updates });
  }

  upgrade(name) {
    return this.edit(name, () => ({ 'format-version': 3, 'next-row-id': 0 }));
  }

  /** Anything at all, unchecked. */
  edit(name, changed) {
    const { metadata } = this.tables.get(name);
    return this.#publish(name, { ...metadata, ...changed(metadata) });
  }

  /** As CREATE OR REPLACE does: the UUID, properties and field ids stay, and the table is empty. */
  replace(name, changedFields, { isUnpartitioned = false } = {}) {
    const { metadata } = this.tables.get(name);
    const { type, fields } = currentSchema(metadata);
    const unpartitioned = [
      { action: 'add-spec', spec: { fields: [] } },
      { action: 'set-default-spec', 'spec-id': -1 },
    ];
    return this.update(
      name,
      { action: 'remove-snapshot-ref', 'ref-name': 'main' },
      { action: 'add-schema', schema: { type, fields: changedFields(fields, metadata['last-column-id'] + 1) } },
      { action: 'set-current-schema', 'schema-id': -1 },
      ...(isUnpartitioned ? unpartitioned : []),
    );
  }
}

export const retyped = (name, type) => (fields) =>
  fields.map((field) => (field.name === name ? { ...field, type } : field));
