import * as z from 'zod';
import type { Columns } from '../convert/columns.ts';
import { schemaFromColumns } from '../convert/schema.ts';
import { DefinitionError } from '../errors.ts';
import { CODEC_IDS, codecNamed } from '../spec/codecs.ts';
import type { NewTable } from '../spec/metadata.ts';
import { PAGE_ROW_LIMIT } from '../spec/table.ts';
import type { Schema } from '../spec/schema.ts';
import { columnAt, needOfVersion3 } from '../spec/types.ts';
import { branchName, check, tableName, timeZone } from './check.ts';
import { maintenanceSchema, type Maintenance, type MaintenanceOptions } from './maintenance.ts';
import type { RowOfColumns } from './row-types.ts';
import { SOURCE_COLUMNS, type SourcePart } from './source-columns.ts';
import { partitionSpecOf, sortOrderOf, type ColumnPath, type PartitionTerm, type SortTerm } from './table-terms.ts';
import { checkUpsertOptions, keyColumnsOf, RECORD_KEY, withIdentifiers } from './upsert-key.ts';

export interface Evolution {
  addColumns?: boolean;
  widenTypes?: boolean;
  makeOptional?: boolean;
}

export interface TableOptions<C extends Columns, SourceName extends string, E> {
  /** May be left out if the table exists, or with `evolve.addColumns`. */
  columns?: C;
  /** Further columns, filled from the Kafka record: `{ kafka_offset: 'offset' }`. */
  sourceColumns?: Record<SourceName, SourcePart>;
  /** Used when calve creates the table. After that the table's own spec, order and properties hold. */
  partitionBy?: readonly PartitionTerm<NoInfer<(keyof C & string) | SourceName>>[];
  sortBy?: readonly SortTerm<NoInfer<(keyof C & string) | SourceName>>[];
  properties?: Record<string, string | number | boolean>;
  /** Of a table that calve creates. Default 2. Variants, nanoseconds and defaults need 3. */
  formatVersion?: 2 | 3;
  /** Default `main`. */
  branch?: string;
  /**
   * Keeps one row for each value of these columns: that of the last record. A struct's field is `meta.id`. With
   * `'record-key'`, they are the fields of the Kafka key.
   */
  upsertKey?: readonly ColumnPath<NoInfer<keyof C & string>>[] | typeof RECORD_KEY;
  /** Of two versions of a key, the one with more in this column is the newer, whichever came last. */
  upsertOrder?: ColumnPath<NoInfer<(keyof C & string) | SourceName>>;
  /** A column that a record leaves out keeps the value that its key's row has. */
  partialUpdates?: boolean;
  /** How upserts remove older rows. With `'position'` every engine can read each snapshot, and commits take longer. */
  deletes?: 'equality' | 'position';
  /** The schema changes that calve may make. `true` allows all three. */
  evolve?: E;
  /** The zone of timestamps that name none. Default UTC. */
  timeZone?: string;
  maintenance?: false | MaintenanceOptions;
}

/** A table as the jobs see it, checked and with its defaults filled in. */
export interface TableDefinition {
  name: string;
  branch: string;
  /** The declared columns, then the source columns. */
  columns: Columns;
  sourceColumns: Record<string, SourcePart>;
  partitionBy: string[];
  sortBy: string[];
  properties: Record<string, string>;
  upsertKey?: string[] | typeof RECORD_KEY;
  upsertOrder?: string;
  partialUpdates?: boolean;
  deletes?: 'equality' | 'position';
  formatVersion?: 2 | 3;
  evolve: Required<Evolution>;
  timeZone?: string;
  maintenance: Maintenance;
}

declare const shape: unique symbol;

/** What `table()` returns. It carries the column types for the compiler. */
export interface Table<C extends Columns = Columns, TakesNewColumns = boolean> {
  readonly name: string;
  readonly [shape]: { columns: C; takesNewColumns: TakesNewColumns };
}

/** The type of a table's rows: `json<RowOf<typeof messages>>()`. */
export type RowOf<T> = T extends Table<infer C> ? RowOfColumns<C> : never;

const allowed = z.boolean().default(false);

const optionsSchema = z.strictObject({
  columns: z
    .custom<Columns>((value) => typeof value === 'object' && value && !Array.isArray(value), 'must be an object')
    .default({}),
  sourceColumns: z.record(z.string(), z.enum(Object.keys(SOURCE_COLUMNS) as SourcePart[])).default({}),
  partitionBy: z.array(z.string()).default([]),
  sortBy: z.array(z.string()).default([]),
  properties: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()]).transform(String)).default({}),
  branch: branchName.default('main'),
  upsertKey: z
    .union([z.array(z.string()).min(1), z.literal(RECORD_KEY)], `must be a list of columns, or "${RECORD_KEY}"`)
    .optional(),
  upsertOrder: z.string().optional(),
  partialUpdates: z.boolean().optional(),
  deletes: z.enum(['equality', 'position']).optional(),
  formatVersion: z.literal([2, 3]).optional(),
  evolve: z
    .preprocess(
      (value) => (typeof value === 'boolean' ? { addColumns: value, widenTypes: value, makeOptional: value } : value),
      z.strictObject({ addColumns: allowed, widenTypes: allowed, makeOptional: allowed }),
    )
    .prefault({}),
  timeZone: timeZone.optional(),
  maintenance: maintenanceSchema,
});

/** Marks a table that calve created. It holds the name, since copies of the table take its properties along. */
export const CREATED_AS = 'calve.created-as';

export const DEFAULT_PROPERTIES = {
  'format-version': '2',
  'write.parquet.compression-codec': 'zstd',
  'write.target-file-size-bytes': String(128 * 1024 * 1024),
};

/** Finding a key in a table that is sorted by it reads one page. */
const KEY_PAGE_ROWS = 512;

/** Declares an Iceberg table. calve creates it if it does not exist, and otherwise writes to it as it is. */
export function table<
  const C extends Columns = Columns,
  SourceName extends string = never,
  const E extends boolean | Evolution = false,
>(
  name: string,
  options: TableOptions<C, SourceName, E> = {},
): Table<C, E extends true | { addColumns: true } ? true : false> {
  return defineTable(name, options) as never;
}

export function defineTable(name: string, options: unknown): TableDefinition {
  const where = `table(${JSON.stringify(name)})`;
  const given = check(optionsSchema, options, where);
  const fromSource = Object.entries(given.sourceColumns).map(([column, part]) => {
    if (Object.hasOwn(given.columns, column)) {
      throw new DefinitionError(`${where}: sourceColumns.${column}: "${column}" is also in columns`);
    }
    return [column, SOURCE_COLUMNS[part].column] as const;
  });
  const definition = {
    ...given,
    name: check(tableName, name, where),
    columns: { ...given.columns, ...Object.fromEntries(fromSource) },
  };
  try {
    checkProperties(given);
    const need = formatVersionOf(given) === 2 && needOfVersion3(declaredSchema(definition));
    if (need) throw new DefinitionError(`${need}, which needs formatVersion: 3`);
    checkUpsertOptions(definition);
    // Where the columns are left to the table or to the records, so are the key's.
    const known = declaresColumns(definition)
      ? definition
      : { ...definition, upsertKey: undefined, upsertOrder: undefined };
    newTableOf(known, declaredSchema(definition));
  } catch (error) {
    throw error instanceof DefinitionError ? new DefinitionError(`${where}: ${error.message}`) : error;
  }
  return definition;
}

export function isTableDefinition(value: unknown): value is TableDefinition {
  return typeof value === 'object' && value !== null && 'sourceColumns' in value && 'maintenance' in value;
}

export function hasSourceColumn({ sourceColumns }: TableDefinition, part: SourcePart): boolean {
  return Object.values(sourceColumns).includes(part);
}

export function declaredSchema({ columns }: TableDefinition): Schema {
  return Object.keys(columns).length > 0 ? schemaFromColumns(columns) : { type: 'struct', 'schema-id': 0, fields: [] };
}

/** Whether the definition alone is enough to create the table. */
export function declaresColumns({ columns, sourceColumns }: TableDefinition): boolean {
  return Object.keys(columns).length > Object.keys(sourceColumns).length;
}

/** What to ask the catalog for. The schema is the declared one, perhaps with inferred columns added. */
export function newTableOf(definition: TableDefinition, schema: Schema, recordKey?: readonly string[]): NewTable {
  const keyed = withIdentifiers(definition, schema, recordKey);
  const sortOrder = sortOrderOf(definition.sortBy, schema);
  const keyIds = keyColumnsOf(definition, keyed)?.map((name) => columnAt(keyed, name)!.id);
  const isSortedByKey = keyIds?.some((id) => id === sortOrder.fields[0]?.['source-id']);
  return {
    schema: keyed,
    spec: partitionSpecOf(definition.partitionBy, schema),
    sortOrder,
    properties: {
      ...DEFAULT_PROPERTIES,
      'format-version': String(formatVersionOf(definition)),
      ...(isSortedByKey && { [PAGE_ROW_LIMIT]: String(KEY_PAGE_ROWS) }),
      [CREATED_AS]: definition.name,
      ...definition.properties,
    },
  };
}

export function formatVersionOf({ formatVersion, properties }: Pick<TableDefinition, 'formatVersion' | 'properties'>) {
  return formatVersion ?? Number(properties['format-version'] ?? 2);
}

function checkProperties({ formatVersion, properties }: Pick<TableDefinition, 'formatVersion' | 'properties'>): void {
  const versions = formatVersion ? [String(formatVersion)] : ['2', '3'];
  const version = properties['format-version'] ?? versions[0]!;
  if (!versions.includes(version)) {
    throw new DefinitionError(`properties.format-version: it must be ${versions.join(' or ')}, not ${version}`);
  }
  const codec = properties['write.parquet.compression-codec'];
  if (codec !== undefined && !codecNamed(codec)) {
    const known = Object.keys(CODEC_IDS).join(', ');
    throw new DefinitionError(`properties.write.parquet.compression-codec: "${codec}" is not one of ${known}`);
  }
}
