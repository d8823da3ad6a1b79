import { messageOf } from '../../errors.ts';
import { randomId, systemHost } from '../../host.ts';
import { type Catalog, CatalogError, type Table } from '../../iceberg/catalog/catalog.ts';
import { dataFolder } from '../../iceberg/write/partitions.ts';
import { declaresColumns, type TableDefinition } from '../../pipeline/table.ts';
import type { Settings } from '../../runtime/settings.ts';
import { assertWritable, currentSchema, layoutOf } from '../../spec/table.ts';
import { counted } from '../format/terminal.ts';
import type { Configuration } from '../session.ts';
import { compareDefinition } from './definition.ts';
import { failed, type Finding, passed, skipped, warned } from './finding.ts';

const CATALOG_TIMEOUT_MS = 10_000;
const NO_TABLES_UUID = '00000000-0000-0000-0000-000000000000';

/** Adds the written tables that exist to `found`. With no catalog, nothing has run here yet and there are none. */
export async function* checkTables(
  { pipeline, settings }: Configuration,
  catalog: Catalog | undefined,
  found: Table[],
): AsyncGenerator<Finding> {
  const tables = new Map<string, Table | undefined>();
  try {
    for (const name of [...pipeline.tables.map((table) => table.name), ...pipeline.lookupTables]) {
      tables.set(name, await catalog?.loadTable(name, { timeoutMs: CATALOG_TIMEOUT_MS }));
    }
  } catch (error) {
    yield failed('catalog', error, catalogMend(error));
    return;
  }
  yield passed('catalog', settings.POLARIS_URI ?? 'Embedded, since POLARIS_URI is not set.');

  for (const name of pipeline.lookupTables) {
    yield tables.get(name)
      ? passed(`lookup ${name}`, 'It exists.')
      : failed(`lookup ${name}`, 'There is no such table.', 'Create and fill it: calve only reads it.');
  }
  for (const definition of pipeline.tables) {
    const table = tables.get(definition.name);
    if (!table || !catalog) {
      yield checkMissing(definition);
      continue;
    }
    found.push(table);
    const problems = [...checkLayout(definition, table), ...(await checkCommit(catalog, table))];
    const columns = counted(currentSchema(table.metadata).fields.length, 'column');
    yield* problems.length > 0 ? problems : [passed(`table ${table.name}`, `${columns}, and it takes commits.`)];
    yield await checkFiles(table, settings);
  }
  if (found.length === 0 && settings.POLARIS_URI)
    yield skipped('table files', 'No table exists yet to try a write in.');
}

function catalogMend(error: unknown): string {
  if (error instanceof CatalogError && error.kind === 'refused') {
    return (
      'Check POLARIS_CREDENTIAL (or CATALOG_TOKEN), POLARIS_SCOPE, POLARIS_REALM and POLARIS_WAREHOUSE, and that the ' +
      'principal may read the tables. Unset CATALOG_VENDED_CREDENTIALS if the catalog has no STS.'
    );
  }
  return 'Check that the catalog is up and reachable from here, and POLARIS_URI: for Polaris it ends in /api/catalog.';
}

function checkMissing(definition: TableDefinition): Finding {
  const check = `table ${definition.name}`;
  if (declaresColumns(definition) || definition.evolve.addColumns)
    return passed(check, 'It will be created on first use.');
  return failed(
    check,
    'There is no such table.',
    'Create it, declare its columns, or set evolve: { addColumns: true }.',
  );
}

function checkLayout(definition: TableDefinition, { name, metadata }: Table): Finding[] {
  try {
    assertWritable(name, metadata);
  } catch (error) {
    return [failed(`table ${name}`, error, 'Write to a table of format version 2.')];
  }
  return [...compareDefinition(definition, metadata)];
}

/** Sends a commit that changes nothing and whose condition is false. A conflict shows that we may commit. */
async function checkCommit(catalog: Catalog, { name }: Table): Promise<Finding[]> {
  const check = `table ${name}`;
  try {
    await catalog.commit(name, {
      requirements: [{ type: 'assert-table-uuid', uuid: NO_TABLES_UUID }],
      updates: [{ action: 'set-properties', updates: {} }],
    });
  } catch (error) {
    const kind = error instanceof CatalogError ? error.kind : 'unknown';
    if (kind === 'conflict') return [];
    if (kind === 'refused') return [failed(check, error, 'Grant the principal TABLE_WRITE_DATA on the table.')];
    return [warned(check, `A trial commit had no clear answer: ${messageOf(error)}`, "Look in the catalog's own log.")];
  }
  const detail = 'The catalog accepted a commit whose condition was false.';
  return [failed(check, detail, 'Use a catalog that checks requirements: exactly once rests on them.')];
}

async function checkFiles({ name, metadata, store }: Table, settings: Settings): Promise<Finding> {
  const check = `files of ${name}`;
  const folder = dataFolder(layoutOf(metadata));
  const probe = `${folder}/calve-doctor-${randomId(systemHost)}`;
  try {
    await store.put(probe, Buffer.from('calve doctor'));
    await store.get(probe).finally(() => store.delete([probe]));
    return passed(check, `Wrote, read and deleted a file in ${folder}`);
  } catch (error) {
    return failed(check, error, filesMend(folder, settings));
  }
}

function filesMend(folder: string, settings: Settings): string {
  if (!folder.startsWith('s3')) return `Make ${folder} writable.`;
  if (settings.CATALOG_VENDED_CREDENTIALS === 'true') {
    return "Grant the principal TABLE_WRITE_DATA, and check the catalog's storage role.";
  }
  return (
    `Allow s3:PutObject, GetObject and DeleteObject below ${folder}. For MinIO and the like, check S3_ENDPOINT, ` +
    'S3_ACCESS_KEY, S3_SECRET_KEY and S3_PATH_STYLE_ACCESS.'
  );
}
