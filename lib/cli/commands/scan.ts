import type { Table } from '../../iceberg/catalog/catalog.ts';
import { ScanError } from '../../iceberg/scan/columns.ts';
import { type ScanOptions, scanTable } from '../../iceberg/scan/scan.ts';
import { type Context, type ExitCode, UsageError } from '../context.ts';
import { embeddedTableNames } from '../embedded/table-names.ts';
import { formatRows, type RowFormat } from '../format/rows.ts';
import { instantMs } from '../instant.ts';
import { settingsFor, withCatalog } from '../session.ts';

interface Options {
  format?: RowFormat;
  where?: string;
  columns?: string[];
  limit?: number;
  branch?: string;
  snapshot?: bigint;
  asOf?: string;
  since?: bigint;
}

export async function scan(context: Context, name: string, options: Options): Promise<ExitCode> {
  const format = options.format ?? (context.options.json ? 'jsonl' : 'table');
  if (context.options.json && format !== 'jsonl') throw new UsageError(`--json contradicts --format ${format}.`);
  if (!/^[^.]+(\.[^.]+)+$/.test(name)) throw new UsageError(`Name the table as NAMESPACE.TABLE, not "${name}".`);
  const asOfMs = options.asOf === undefined ? undefined : instantMs('--as-of', options.asOf);
  const settings = await settingsFor(context);

  await withCatalog(context, settings, async ({ catalog, warehouse }) => {
    const table = await catalog.loadTable(name);
    if (!table) {
      const names = warehouse ? embeddedTableNames(warehouse) : [];
      const others = names.length > 0 ? ` It has: ${names.join(', ')}.` : '';
      throw new Error(`There is no table ${name} in ${settings.POLARIS_URI ?? context.options.dir}.${others}`);
    }
    const { schema, batches } = plannedScan(table, {
      columns: options.columns,
      where: options.where,
      limit: options.limit,
      branch: options.branch ?? (options.snapshot === undefined ? settings.ICEBERG_BRANCH : undefined),
      snapshotId: options.snapshot,
      sinceSnapshotId: options.since,
      asOfMs,
    });
    for await (const text of formatRows(format, schema.fields, batches)) {
      if (!(await context.write(text))) break;
    }
  });
  return 0;
}

function plannedScan(table: Table, options: ScanOptions) {
  try {
    return scanTable(table, options);
  } catch (error) {
    throw error instanceof ScanError ? new UsageError(error.message) : error;
  }
}
