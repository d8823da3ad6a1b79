import type { StructType, Type, Value } from '../../spec/schema.ts';

/** The ids of the struct fields, at any depth, that some row has a value for. */
export function usedFieldIds(schema: StructType, rows: readonly Value[]): Set<number> {
  const used = new Set<number>();
  const visit = (type: Type, value: Value | undefined): void => {
    if (value == null || typeof type === 'string') return;
    const members = value as Value[];
    if (type.type === 'list') {
      for (const element of members) visit(type.element, element);
    } else if (type.type === 'map') {
      for (const [key, held] of members as Value[][]) {
        visit(type.key, key);
        visit(type.value, held);
      }
    } else {
      for (let position = 0; position < type.fields.length; position++) {
        if (members[position] == null) continue;
        const field = type.fields[position]!;
        used.add(field.id);
        visit(field.type, members[position]);
      }
    }
  };
  for (const row of rows) visit(schema, row);
  return used;
}
