import type { TableMetadata } from '../../spec/metadata.ts';
import type { Schema } from '../../spec/schema.ts';
import { highestFieldId } from '../../spec/types.ts';
import { type Catalog, CatalogError, type Table, type TableChange } from '../catalog/catalog.ts';

const LAST_ADDED = -1;
const ADD_SPEC_ATTEMPTS = 4;

/** Makes a schema current, unless someone else has changed the schema or taken its new field ids. */
export function schemaChange(metadata: TableMetadata, schema: Schema): TableChange {
  const schemaId = Math.max(...metadata.schemas.map((each) => each['schema-id'])) + 1;
  return {
    requirements: [
      { type: 'assert-table-uuid', uuid: metadata['table-uuid'] },
      { type: 'assert-current-schema-id', 'current-schema-id': metadata['current-schema-id'] },
      { type: 'assert-last-assigned-field-id', 'last-assigned-field-id': metadata['last-column-id'] },
    ],
    updates: [
      {
        action: 'add-schema',
        schema: { ...schema, 'schema-id': schemaId },
        'last-column-id': Math.max(metadata['last-column-id'], highestFieldId(schema)),
      },
      { action: 'set-current-schema', 'schema-id': LAST_ADDED },
    ],
  };
}

function emptySpecChange(metadata: TableMetadata): TableChange {
  const specId = Math.max(...metadata['partition-specs'].map((spec) => spec['spec-id'])) + 1;
  return {
    requirements: [
      { type: 'assert-table-uuid', uuid: metadata['table-uuid'] },
      { type: 'assert-last-assigned-partition-id', 'last-assigned-partition-id': metadata['last-partition-id'] },
    ],
    updates: [{ action: 'add-spec', spec: { 'spec-id': specId, fields: [] } }],
  };
}

/** An equality delete reaches every partition only from a spec with no fields. The default spec stays as it is. */
export async function ensureUnpartitionedSpec(
  catalog: Catalog,
  table: Table,
): Promise<{ table: Table; specId: number }> {
  let current = table;
  let failure = new CatalogError('refused', `The catalog did not keep an unpartitioned spec for ${table.name}`);
  for (let attempt = 0; ; attempt++) {
    const spec = current.metadata['partition-specs'].find((candidate) => candidate.fields.length === 0);
    if (spec) return { table: current, specId: spec['spec-id'] };
    if (attempt === ADD_SPEC_ATTEMPTS) throw failure;
    try {
      current = await catalog.commit(table.name, emptySpecChange(current.metadata));
    } catch (error) {
      if (!(error instanceof CatalogError) || error.kind === 'refused') throw error;
      failure = error;
      const reloaded = await catalog.loadTable(table.name);
      if (reloaded?.metadata['table-uuid'] !== table.metadata['table-uuid']) {
        // Nothing is staged yet, so the caller need only start again from whichever table there is now.
        throw new CatalogError('conflict', `Table ${table.name} was dropped while a partition spec was being added`);
      }
      current = reloaded;
    }
  }
}
