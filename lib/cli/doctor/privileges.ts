// Finds out which updates the principal may make, by commits whose condition is false.
import { messageOf } from '../../errors.ts';
import { type Catalog, CatalogError, type Table, type Update } from '../../iceberg/catalog/catalog.ts';
import type { TableDefinition } from '../../pipeline/table.ts';
import { layoutOf } from '../../spec/table.ts';
import { failed, type Finding, warned } from './finding.ts';

const NO_TABLES_UUID = '00000000-0000-0000-0000-000000000000';
const NO_SNAPSHOTS_ID = -2n;
const NO_REFS_NAME = 'calve-doctor';

interface Trial {
  /** Polaris has one for each kind of update. */
  privilege: string;
  neededTo: string;
  update: Update;
}

/** Each update is one that changes nothing or is invalid, in case the catalog ignores the condition. */
function trialsFor({ maintenance, evolve, upsertKey, deletes }: TableDefinition, { metadata }: Table): Trial[] {
  const { schema, spec } = layoutOf(metadata);
  const snapshot = {
    'snapshot-id': NO_SNAPSHOTS_ID,
    'parent-snapshot-id': NO_SNAPSHOTS_ID,
    'sequence-number': 0,
    'timestamp-ms': 0,
    'manifest-list': `${metadata.location}/metadata/${NO_REFS_NAME}.avro`,
    summary: { operation: 'append' },
  };
  const ref = { 'ref-name': NO_REFS_NAME };
  const to = (neededTo: string, isNeeded: boolean, updates: Record<string, Update>) =>
    isNeeded ? Object.entries(updates).map(([privilege, update]) => ({ privilege, neededTo, update })) : [];
  const hasEmptySpec = metadata['partition-specs'].some(({ fields }) => fields.length === 0);
  return [
    ...to('commit', true, {
      TABLE_SET_PROPERTIES: { action: 'set-properties', updates: {} },
      TABLE_ADD_SNAPSHOT: { action: 'add-snapshot', snapshot },
      TABLE_SET_SNAPSHOT_REF: {
        action: 'set-snapshot-ref',
        ...ref,
        type: 'branch',
        'snapshot-id': NO_SNAPSHOTS_ID - 1n,
      },
    }),
    ...to('expire snapshots', maintenance.expireSnapshots !== null, {
      TABLE_REMOVE_SNAPSHOTS: { action: 'remove-snapshots', 'snapshot-ids': [NO_SNAPSHOTS_ID] },
      TABLE_REMOVE_SNAPSHOT_REF: { action: 'remove-snapshot-ref', ...ref },
    }),
    ...to('evolve the schema', Object.values(evolve).includes(true), {
      TABLE_ADD_SCHEMA: { action: 'add-schema', schema, 'last-column-id': metadata['last-column-id'] },
      TABLE_SET_CURRENT_SCHEMA: { action: 'set-current-schema', 'schema-id': schema['schema-id'] },
    }),
    ...to('upsert across partitions', upsertKey !== undefined && deletes !== 'position' && !hasEmptySpec, {
      TABLE_ADD_PARTITION_SPEC: { action: 'add-spec', spec },
    }),
  ];
}

/** A catalog authorises an update before it looks at the condition, so a conflict shows that we may make it. */
export async function checkPrivileges(catalog: Catalog, definition: TableDefinition, table: Table): Promise<Finding[]> {
  const check = `table ${table.name}`;
  const refusals: (Trial & { error: CatalogError })[] = [];
  const findings: Finding[] = [];
  for (const trial of trialsFor(definition, table)) {
    try {
      const requirements = [{ type: 'assert-table-uuid', uuid: NO_TABLES_UUID } as const];
      await catalog.commit(table.name, { requirements, updates: [trial.update] });
      const detail = 'The catalog accepted a commit whose condition was false.';
      return [failed(check, detail, 'Use a catalog that checks requirements: exactly once rests on them.')];
    } catch (error) {
      if (error instanceof CatalogError && error.kind === 'conflict') continue;
      if (error instanceof CatalogError && error.kind === 'refused') {
        refusals.push({ ...trial, error });
        continue;
      }
      const detail = `A trial of ${trial.update.action} had no clear answer, so no more were made: ${messageOf(error)}`;
      findings.push(warned(check, detail, "Look in the catalog's own log."));
      break;
    }
  }
  if (!refusals[0]) return findings;
  const tasks = [...new Set(refusals.map(({ neededTo }) => neededTo))].join(' or ');
  const privileges = refusals.map(({ privilege }) => privilege).join(', ');
  const mend = `Grant the principal ${privileges} on the table, or TABLE_WRITE_DATA, which includes every update.`;
  return [failed(check, `The principal may not ${tasks}. ${refusals[0].error.message}`, mend), ...findings];
}
