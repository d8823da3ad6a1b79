import type { StructType, Type, Value } from '../../spec/schema.ts';

/** The ids of the struct fields, at any depth, that some row has a value for. */
export function usedFieldIds(schema: StructType, rows: readonly Value[]): Set<number> {
  const used = new Set<number>();
  const visit = (type: Type, values: readonly Value[]): void => {
    if (typeof type === 'string') return;
    const containers = values.filter((value) => value != null) as Value[][];
    if (type.type === 'list') return visit(type.element, containers.flat(1));
    if (type.type === 'map') {
      const entries = containers.flat(1) as Value[][];
      visit(
        type.key,
        entries.map(([key]) => key!),
      );
      return visit(
        type.value,
        entries.map(([, value]) => value!),
      );
    }
    for (const [position, field] of type.fields.entries()) {
      if (!containers.some((struct) => struct[position] != null)) continue;
      used.add(field.id);
      if (typeof field.type !== 'string')
        visit(
          field.type,
          containers.map((struct) => struct[position]!),
        );
    }
  };
  visit(schema, rows);
  return used;
}
