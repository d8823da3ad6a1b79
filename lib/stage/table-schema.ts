// Creates tables, and changes their schemas where the definition allows it.
import { faultInNames } from '../convert/column-names.ts';
import { evolvedSchema, type EvolveOptions } from '../convert/evolve.ts';
import { DefinitionError, StopError } from '../errors.ts';
import { backOff } from '../host.ts';
import { CatalogError, type Catalog, type Table } from '../iceberg/catalog/catalog.ts';
import { schemaChange } from '../iceberg/transaction/evolve.ts';
import { columnNamed } from '../log/keys.ts';
import type { LayoutNote } from '../log/notes.ts';
import { declaredSchema, declaresColumns, newTableOf, type TableDefinition } from '../pipeline/table.ts';
import type { Target } from '../pipeline/target.ts';
import { keyColumnsOf, RECORD_KEY } from '../pipeline/upsert-key.ts';
import type { Ports } from '../ports.ts';
import type { Schema } from '../spec/schema.ts';
import { assertWritable, layoutOf } from '../spec/table.ts';
import { highestFieldId, needOfVersion3 } from '../spec/types.ts';
import { withFormerNames } from './former-names.ts';

/** What new columns can be learnt from. */
export type Shape = Pick<EvolveOptions, 'values' | 'described' | 'decoded' | 'refusals'> & {
  /** The fields of the records' Kafka keys. Null if they have no keys, and undefined if nothing tells. */
  recordKey?: () => string[] | null | undefined;
};

export const noShape = (): Shape => ({ values: [], described: [] });

const MAX_ATTEMPTS = 6;
const MAX_STEPS = 20;

const upsertColumnsOf = (definition: TableDefinition, schema: Schema) =>
  [keyColumnsOf(definition, schema) ?? [], definition.upsertOrder ?? []].flat();

export function noteOf(target: Target, definition: TableDefinition, { metadata }: Table, nowMs: number): LayoutNote {
  const layout = layoutOf(metadata);
  // The committer reads the keys of waiting upserts by the types that they had.
  const keyIds = upsertColumnsOf(definition, layout.schema).flatMap(
    (name) => columnNamed(name, layout.schema, metadata.schemas)?.id ?? [],
  );
  return {
    table: target.table,
    branch: target.branch,
    tableUuid: metadata['table-uuid'],
    definition: definition.name,
    layout,
    formerSchemas: withFormerNames(metadata.schemas, layout.schema, keyIds),
    lastColumnId: metadata['last-column-id'],
    seenAtMs: nowMs,
  };
}

/** Undefined if the table needs no change, or may have none. */
export function wantedSchema(note: LayoutNote, definition: TableDefinition, shape: () => Shape): Schema | undefined {
  const { layout, formerSchemas, lastColumnId } = note;
  const { schema, spec } = layout;
  const filledOrKey = [...Object.keys(definition.sourceColumns), ...(keyColumnsOf(definition, schema) ?? [])];
  const keepFieldIds = filledOrKey.flatMap((name) => columnNamed(name, schema, formerSchemas)?.id ?? []);
  const reservedNames = spec.fields.map(({ name }) => name);
  return evolved({ schema, formerSchemas, lastColumnId, keepFieldIds, reservedNames }, definition, shape);
}

function evolved(
  from: Omit<EvolveOptions, 'allow' | keyof Shape>,
  { evolve, columns }: TableDefinition,
  shape: () => Shape,
): Schema | undefined {
  if (!Object.values(evolve).includes(true)) return undefined;
  return evolvedSchema({ ...from, allow: evolve, declared: columns, ...shape() });
}

export async function createTable(
  catalog: Catalog,
  name: string,
  definition: TableDefinition,
  shape: () => Shape,
): Promise<Table | undefined> {
  const schema = declaredSchema(definition);
  const fault = faultInNames(schema);
  if (fault) throw new DefinitionError(`${name} cannot be created: ${fault}.`);
  if (!declaresColumns(definition) && !definition.evolve.addColumns) {
    throw new DefinitionError(`${name} does not exist. Create it, declare its columns, or set evolve.addColumns.`);
  }
  const isByRecordKey = definition.upsertKey === RECORD_KEY;
  if (declaresColumns(definition) && !isByRecordKey) return catalog.createTable(name, newTableOf(definition, schema));

  const known = shape();
  const grown = evolved({ schema, formerSchemas: [], lastColumnId: highestFieldId(schema) }, definition, () => known);
  if (!grown && !declaresColumns(definition)) return undefined;
  const recordKey = isByRecordKey ? known.recordKey?.() : null;
  let table;
  try {
    if (recordKey === undefined) throw new DefinitionError("upsertKey: no record's key has named fields");
    table = newTableOf(definition, grown ?? schema, recordKey ?? []);
  } catch (error) {
    // The records are at fault, and other tables must go on.
    if (!(error instanceof DefinitionError)) throw error;
    known.refusals?.set(null, error.message);
    return undefined;
  }
  return catalog.createTable(name, table);
}

/** Works from a fresh load each time, so a change that landed unseen, or that a rival made first, is not repeated. */
export async function evolveTable(
  { catalog, host }: Ports,
  target: Target,
  definition: TableDefinition,
  shape: () => Shape,
) {
  for (let attempt = 1; ; attempt++) {
    const table = await catalog.loadTable(target.table);
    if (!table)
      throw new CatalogError('refused', `${target.table} needs new columns, but the catalog no longer has it.`);
    assertWritable(target.table, table.metadata);
    const schema = wantedSchema(noteOf(target, definition, table, host.nowMs()), definition, shape);
    if (!schema) return table;
    const need = table.metadata['format-version'] < 3 && needOfVersion3(schema);
    if (need) {
      const fault = `Table ${target.table} has format version 2, and its new ${need}.`;
      throw new StopError('table-changed', `${fault} Set its 'format-version' property to 3 with another engine.`);
    }
    try {
      const changed = await catalog.commit(target.table, schemaChange(table.metadata, schema));
      // A column that has aliases gets each of its names in turn.
      const isDone = !wantedSchema(noteOf(target, definition, changed, host.nowMs()), definition, shape);
      if (isDone || attempt >= MAX_STEPS) return changed;
    } catch (error) {
      if (!(error instanceof CatalogError) || error.kind === 'refused' || attempt >= MAX_ATTEMPTS) throw error;
      await backOff(host, attempt);
    }
  }
}
