// Whether files that were staged under one schema can join a table as it is now. Iceberg's own evolution always allows
// that. CREATE OR REPLACE does not: it keeps the table's UUID and field ids, and may give those ids any type.
import type { Write } from '../log/entry.ts';
import { collectionFields } from '../parquet/file-schema.ts';
import type { TableMetadata } from '../spec/metadata.ts';
import type { Field, Schema, Type } from '../spec/schema.ts';
import { currentSchema } from '../spec/table.ts';
import { canPromote, findField, isPrimitive } from '../spec/types.ts';

function childrenOf(type: Exclude<Type, string>): Field[] {
  return type.type === 'struct' ? type.fields : collectionFields(type);
}

function readsAs(staged: Type, current: Type): boolean {
  if (isPrimitive(staged) || isPrimitive(current)) return canPromote(staged, current);
  if (staged.type !== current.type) return false;
  const stagedById = new Map(childrenOf(staged).map((field) => [field.id, field]));
  const currentIds = new Set(childrenOf(current).map(({ id }) => id));
  const orphanedNames = new Set(childrenOf(staged).flatMap(({ id, name }) => (currentIds.has(id) ? [] : [name])));
  return childrenOf(current).every(({ id, name, required, type }) => {
    const field = stagedById.get(id);
    return field ? (field.required || !required) && readsAs(field.type, type) : !required && !orphanedNames.has(name);
  });
}

export function fitChecker(metadata: TableMetadata): (write: Write) => boolean {
  const current = currentSchema(metadata);
  const verdicts = new Map<number | undefined, boolean>();
  const schemaFits = (schemaId: number | undefined) => {
    // Format 1 does not say which it was.
    const candidates = metadata.schemas.filter((schema) => schema['schema-id'] === (schemaId ?? schema['schema-id']));
    return candidates.length > 0 && candidates.every((schema) => schema === current || readsAs(schema, current));
  };
  const specs = metadata['partition-specs'].filter(({ fields }) =>
    fields.every((field) => field.transform === 'void' || findField(current, field['source-id'])),
  );
  return ({ tableUuid, schema, schemaId, files }) => {
    if (tableUuid !== metadata['table-uuid'] || schema) return false;
    if (!verdicts.has(schemaId)) verdicts.set(schemaId, schemaFits(schemaId));
    return verdicts.get(schemaId)! && files.every(({ file }) => specs.some((spec) => spec['spec-id'] === file.specId));
  };
}

/** The type with each field named as in the first of the schemas that has its id. */
export function namedAfter<T extends Type>(type: T, schemas: readonly Schema[]): T {
  const names = new Map<number, { name: string; rank: number }>();
  const collect = (each: Type, rank: number) => {
    for (const field of isPrimitive(each) ? [] : childrenOf(each)) {
      if (!names.has(field.id)) names.set(field.id, { name: field.name, rank });
      collect(field.type, rank);
    }
  };
  schemas.forEach(collect);
  const rename = (each: Type): Type => {
    if (isPrimitive(each)) return each;
    if (each.type === 'list') return { ...each, element: rename(each.element) };
    if (each.type === 'map') return { ...each, key: rename(each.key), value: rename(each.value) };
    const rankOf = ({ id }: Field) => names.get(id)?.rank ?? schemas.length;
    const fields = each.fields.map((field) => ({
      ...field,
      name: names.get(field.id)?.name ?? field.name,
      type: rename(field.type),
    }));
    // A column that was dropped gives way to one that has its name by now.
    const byName = new Map(fields.toSorted((a, b) => rankOf(b) - rankOf(a)).map((field) => [field.name, field]));
    return { ...each, fields: fields.filter((field) => byName.get(field.name) === field) };
  };
  return rename(type) as T;
}
