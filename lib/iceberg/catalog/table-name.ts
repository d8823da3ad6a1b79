import { CatalogError } from './catalog.ts';

export function splitTableName(name: string): { namespace: string[]; table: string } {
  const namespace = name.split('.');
  const table = namespace.pop();
  if (!table || namespace.length === 0 || namespace.includes('') || /\p{Cc}|\p{Cs}/u.test(name)) {
    throw new CatalogError('refused', `${JSON.stringify(name)} is not a table name of the form NAMESPACE.TABLE`);
  }
  return { namespace, table };
}

const METADATA_TABLES =
  /^(history|snapshots|refs|partitions|metadata_log_entries|position_deletes|(all_)?(entries|manifests|(data_|delete_)?files))$/i;

/** Iceberg's Java library reads `a.b.history` as a metadata table of `a.b`, in any letter case. */
export function namesMetadataTable(name: string): boolean {
  // Java compares in upper case, in which "ſ" is "S" and "ı" is "I".
  return METADATA_TABLES.test(splitTableName(name).table.toUpperCase());
}
