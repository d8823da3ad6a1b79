// Which column a key means: by its name, by a name it once had, or by either in another letter case.
import type { Field, Schema, Type } from '../spec/schema.ts';
import { unreserved } from './column-names.ts';
import type { Column, Columns } from './columns.ts';

/** The owner of a schema's top-level fields. A nested struct's owner is the id of its field, element or map value. */
export const ROOT_ID = -1;

/** For each struct, by owner: every name it has had, and the id of the field that bore it last. */
export type NameHistory = Map<number, Map<string, number>>;

export function nameHistory(formerSchemas: readonly Schema[]): NameHistory {
  const history: NameHistory = new Map();
  const visit = (type: Type, ownerId: number): void => {
    if (typeof type === 'string') return;
    if (type.type === 'list') return visit(type.element, type['element-id']);
    if (type.type === 'map') return visit(type.value, type['value-id']);
    const names = history.get(ownerId) ?? new Map<string, number>();
    history.set(ownerId, names);
    for (const field of type.fields) {
      names.set(field.name, field.id);
      visit(field.type, field.id);
    }
  };
  for (const schema of formerSchemas.toSorted((a, b) => a['schema-id'] - b['schema-id'])) visit(schema, ROOT_ID);
  return history;
}

export type NameMatch =
  | { kind: 'current' | 'former'; position: number }
  | { kind: 'ambiguous'; names: string[] }
  | { kind: 'dropped' | 'unknown' };

export function nameMatcher(
  fields: readonly Field[],
  ownerId: number,
  history: NameHistory,
): (key: string) => NameMatch {
  const positionsById = new Map(fields.map((field, position) => [field.id, position]));
  const exact = new Map<string, NameMatch>();
  const folded = new Map<string, NameMatch>();
  for (const [name, id] of history.get(ownerId) ?? []) {
    const position = positionsById.get(id);
    const match: NameMatch = position === undefined ? { kind: 'dropped' } : { kind: 'former', position };
    exact.set(name, match);
    folded.set(foldCase(name), match);
  }
  fields.forEach((field, position) => exact.set(field.name, { kind: 'current', position }));
  for (const [name, group] of Map.groupBy(fields, (field) => foldCase(field.name))) {
    const names = group.map((field) => field.name);
    const only = names.length === 1 ? exact.get(names[0] ?? '') : undefined;
    folded.set(name, only ?? { kind: 'ambiguous', names });
  }
  const find = (key: string) => exact.get(key) ?? folded.get(foldCase(key));
  return (key) => find(key) ?? (ownerId === ROOT_ID ? find(unreserved(key)) : undefined) ?? { kind: 'unknown' };
}

export function foldCase(name: string): string {
  return name.toLowerCase();
}

/** The declared column for each position of a struct's fields, whatever the table has renamed since. */
export function declaredByPosition(columns: Columns | undefined, match: (key: string) => NameMatch): Column[] {
  const declared: Column[] = [];
  for (const [name, column] of Object.entries(columns ?? {})) {
    const found = match(name);
    if (found.kind === 'current') declared[found.position] = column;
    else if (found.kind === 'former') declared[found.position] ??= column;
  }
  return declared;
}
