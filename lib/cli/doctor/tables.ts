import { faultInNames } from '../../convert/column-names.ts';
import { randomId, systemHost } from '../../host.ts';
import {
  type Catalog,
  CatalogError,
  MetadataLostError,
  SignInError,
  type Table,
  TableNameError,
} from '../../iceberg/catalog/catalog.ts';
import { namesMetadataTable } from '../../iceberg/catalog/table-name.ts';
import { dataFolder } from '../../iceberg/write/partitions.ts';
import { declaredSchema, declaresColumns, type TableDefinition } from '../../pipeline/table.ts';
import { isTableBucket } from '../../runtime/s3-tables.ts';
import type { Settings } from '../../runtime/settings.ts';
import { assertWritable, currentSchema, layoutOf } from '../../spec/table.ts';
import { counted } from '../format/terminal.ts';
import type { Configuration } from '../session.ts';
import { compareDefinition } from './definition.ts';
import { failed, type Finding, passed, skipped, warned } from './finding.ts';
import { checkPrivileges } from './privileges.ts';
import { checkSchema } from './schema.ts';

const CATALOG_TIMEOUT_MS = 10_000;
const LOST_METADATA_MEND =
  "The table's newest metadata file is gone, as when Polaris 1.7.0 loses its database's reply to a commit. In the " +
  'same folder, copy the newest .metadata.json that is left to the missing name. calve then commits the rest from its ' +
  'log. Do not drop the table.';
const RENAME_MEND = 'Give the table another name.';
const CREATION_UNCHECKED = 'Doctor does not check that the principal may create tables and namespaces.';

/** Adds the written tables that exist to `found`. With no catalog, nothing has run here yet and there are none. */
export async function* checkTables(
  { pipeline, settings }: Configuration,
  catalog: Catalog | undefined,
  found: Table[],
): AsyncGenerator<Finding> {
  const tables = new Map<string, Table | undefined>();
  const unloadable: Finding[] = [];
  for (const name of new Set([...pipeline.tables.map((table) => table.name), ...pipeline.lookupTables])) {
    try {
      tables.set(name, await catalog?.loadTable(name, { timeoutMs: CATALOG_TIMEOUT_MS }));
    } catch (error) {
      if (error instanceof MetadataLostError) unloadable.push(failed(`table ${name}`, error, LOST_METADATA_MEND));
      else if (error instanceof TableNameError) unloadable.push(failed(`table ${name}`, error, RENAME_MEND));
      else {
        yield failed('catalog', error, catalogMend(error, settings));
        return;
      }
    }
  }
  yield passed('catalog', settings.POLARIS_URI ?? 'Embedded, since POLARIS_URI is not set.');
  yield* unloadable;

  for (const name of pipeline.lookupTables.filter((each) => tables.has(each))) {
    yield tables.get(name)
      ? passed(`lookup ${name}`, 'It exists.')
      : failed(`lookup ${name}`, 'There is no such table.', 'Create and fill it: calve only reads it.');
  }
  for (const definition of pipeline.tables.filter(({ name }) => tables.has(name))) {
    const table = tables.get(definition.name);
    if (!table || !catalog) {
      yield await checkMissing(definition, catalog, settings);
      continue;
    }
    found.push(table);
    const problems = [...checkLayout(definition, table), ...(await checkPrivileges(catalog, definition, table))];
    const columns = counted(currentSchema(table.metadata).fields.length, 'column');
    yield* problems.length > 0 ? problems : [passed(`table ${table.name}`, `${columns}, and it takes commits.`)];
    yield await checkFiles(table, settings);
  }
  if (pipeline.hasComputedTables && settings.POLARIS_URI) yield skipped('computed tables', CREATION_UNCHECKED);
  if (found.length === 0 && settings.POLARIS_URI)
    yield skipped('table files', 'No table exists yet to try a write in.');
}

function catalogMend(error: unknown, settings: Settings): string {
  if (error instanceof SignInError) {
    return 'Check POLARIS_CREDENTIAL, or the secret that holds it, and then POLARIS_SCOPE and POLARIS_REALM.';
  }
  if (error instanceof CatalogError && error.kind === 'refused') {
    const check =
      'Check POLARIS_WAREHOUSE, POLARIS_SCOPE, any CATALOG_TOKEN, and that the principal may read the tables.';
    return settings.CATALOG_VENDED_CREDENTIALS === 'true'
      ? `${check} To be vended credentials it needs TABLE_WRITE_DATA, and the catalog needs STS.`
      : check;
  }
  return 'Check that the catalog is up and reachable from here, and POLARIS_URI: for Polaris it ends in /api/catalog.';
}

async function checkMissing(
  definition: TableDefinition,
  catalog: Catalog | undefined,
  settings: Settings,
): Promise<Finding> {
  const { name } = definition;
  const check = `table ${name}`;
  if (await catalog?.hasView?.(name)) return failed(check, 'A view has this name.', RENAME_MEND);
  const fault = faultInNames(declaredSchema(definition));
  if (fault) return failed(check, `It cannot be created: ${fault}.`, 'Rename the column in the pipeline.');
  if (namesMetadataTable(name)) {
    const detail = 'Iceberg has a metadata table of this name, and Polaris cannot create a table that shares it.';
    const mayBePolaris = settings.POLARIS_URI && !settings.CATALOG_SIGV4_SERVICE;
    return mayBePolaris ? failed(check, detail, RENAME_MEND) : warned(check, detail, RENAME_MEND);
  }
  if (!declaresColumns(definition) && !definition.evolve.addColumns) {
    return failed(
      check,
      'There is no such table.',
      'Create it, declare its columns, or set evolve: { addColumns: true }.',
    );
  }
  return passed(check, `It will be created on first use.${settings.POLARIS_URI ? ` ${CREATION_UNCHECKED}` : ''}`);
}

function checkLayout(definition: TableDefinition, { name, metadata }: Table): Finding[] {
  try {
    assertWritable(name, metadata);
  } catch (error) {
    return [failed(`table ${name}`, error, 'Write to an unencrypted table of format version 2 or 3.')];
  }
  return [...compareDefinition(definition, metadata), ...checkSchema(name, currentSchema(metadata))];
}

async function checkFiles({ name, metadata, store }: Table, settings: Settings): Promise<Finding> {
  const check = `files of ${name}`;
  const folder = dataFolder(layoutOf(metadata));
  const probe = `${folder}/calve-doctor-${randomId(systemHost)}`;
  try {
    await store.put(probe, Buffer.from('calve doctor'));
    // S3 Tables has no deletion, and removes unreferenced files by itself.
    const deletes = !isTableBucket(settings.CATALOG_SIGV4_SERVICE, settings.POLARIS_WAREHOUSE);
    await store.get(probe).finally(() => deletes && store.delete([probe]));
    return passed(check, `${deletes ? 'Wrote, read and deleted' : 'Wrote and read'} a file in ${folder}`);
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
