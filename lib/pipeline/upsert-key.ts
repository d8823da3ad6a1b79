// Which columns a table is upserted by.
import { DefinitionError } from '../errors.ts';
import type { Field, Schema } from '../spec/schema.ts';
import { canBeKey, canBeOrder, columnAt, findField, onlyFields } from '../spec/types.ts';
import type { TableDefinition } from './table.ts';

/** The table is made with the fields of the first Kafka key as its identifier fields, and those hold from then on. */
export const RECORD_KEY = 'record-key';

export function checkUpsertOptions({
  upsertKey,
  upsertOrder,
  partialUpdates,
  deletes,
  sourceColumns,
}: TableDefinition): void {
  if (!upsertKey && deletes) throw new DefinitionError('deletes needs an upsertKey');
  if (!upsertKey && (upsertOrder !== undefined || partialUpdates)) {
    throw new DefinitionError('upsertOrder and partialUpdates need an upsertKey');
  }
  if (upsertKey && Object.values(sourceColumns).includes('deleted')) {
    throw new DefinitionError('sourceColumns: "deleted" is for a table with no upsertKey, where deletes land as rows');
  }
}

/** Undefined for a table that is only appended to, as is one whose first record had no Kafka key to go by. */
export function keyColumnsOf({ upsertKey }: TableDefinition, schema: Schema): string[] | undefined {
  if (upsertKey !== RECORD_KEY) return upsertKey;
  const ids = schema['identifier-field-ids']?.toSorted((a, b) => a - b) ?? [];
  return ids.length > 0 ? ids.map((id) => findField(schema, id)!.path.join('.')) : undefined;
}

/** The schema of a new table. Throws if it lacks what upserts need. */
export function withIdentifiers(
  definition: TableDefinition,
  schema: Schema,
  recordKey: readonly string[] = [],
): Schema {
  const { upsertKey = [], upsertOrder, columns } = definition;
  const fieldFor = (where: string, name: string, can: (field: Field) => boolean, fault: string) => {
    const field = columnAt(schema, name);
    if (!field) throw new DefinitionError(`${where}: there is no column "${name}"`);
    if (!can(field)) throw new DefinitionError(`${where}: "${name}" ${fault}`);
    if (field['write-default'] != null) {
      throw new DefinitionError(`${where}: "${name}" cannot have a default, since each record has to give its own`);
    }
    return field.id;
  };
  if (upsertOrder !== undefined)
    fieldFor('upsertOrder', upsertOrder, canBeOrder, 'is no number, time or text, so it gives no order');
  const ids = (upsertKey === RECORD_KEY ? recordKey : upsertKey).map((name, index) =>
    fieldFor(
      `upsertKey[${index}]`,
      name,
      canBeKey,
      'is a struct, list, map, variant or floating-point, so it cannot be a key',
    ),
  );
  const isFree = ({ id, name }: Field) =>
    ids.includes(id) && (upsertKey === RECORD_KEY || !Object.hasOwn(columns, name));
  const keyed = {
    ...schema,
    fields: schema.fields.map((field) => (isFree(field) ? { ...field, required: true } : field)),
  };
  // The spec allows only required columns as identifiers.
  return ids.length > 0 && onlyFields(keyed, ids).fields.every(isRequired)
    ? { ...keyed, 'identifier-field-ids': ids }
    : keyed;
}

function isRequired({ required, type }: Field): boolean {
  return required && (typeof type === 'string' || (type.type === 'struct' && type.fields.every(isRequired)));
}
