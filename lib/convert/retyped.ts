// A source column can change to a type whose values its mirror's column would take, and damage. Those are refused.
import type { Field, Schema, Type } from '../spec/schema.ts';
import { type Column, type Columns, itemColumnOf } from './columns.ts';
import { ConversionError } from './error.ts';
import { nameHistory, nameMatcher, ROOT_ID } from './field-names.ts';
import { recordOf } from './nested.ts';

/** By a column's type. Text may still fill decimals, times, UUIDs and bytes, since connectors can send those so. */
const DAMAGED_IN: Record<string, readonly string[] | undefined> = {
  boolean: ['string'],
  int: ['string'],
  long: ['string'],
  float: ['string', 'int', 'long', 'double', 'decimal'],
  double: ['string', 'long', 'decimal'],
  date: ['timestamp', 'timestamptz'],
};

/** Says what would be damaged. */
function clashOf(column: Column | undefined, type: Type): string | undefined {
  if (column === undefined) return undefined;
  if (typeof type === 'object') return type.type === 'list' ? clashOf(itemColumnOf(column), type.element) : undefined;
  const source = typeof column === 'string' ? column : 'type' in column ? column.type : '';
  return DAMAGED_IN[type]?.includes(source.split('(')[0]!)
    ? `the source has it as ${source}, which the table's ${type} cannot hold unchanged`
    : undefined;
}

/** The check throws a ConversionError. It passes a column that is declared, and a value that a step has changed. */
export function retypeCheck({ fields }: Schema, formerSchemas: readonly Schema[], declared: Columns) {
  const match = nameMatcher(fields, ROOT_ID, nameHistory(formerSchemas));
  const fieldOf = (name: string): Field | undefined => {
    const found = match(name);
    return 'position' in found ? fields[found.position] : undefined;
  };
  const chosen = new Set(Object.keys(declared).map(fieldOf));
  const known = new WeakMap<Columns, [name: string, clash: string][]>();
  const clashesIn = (columns: Columns) =>
    Object.entries(columns).flatMap(([name, column]): [string, string][] => {
      const field = fieldOf(name);
      const clash = field && !chosen.has(field) && clashOf(column, field.type);
      return clash ? [[name, clash]] : [];
    });

  return (row: unknown, decoded: unknown, columns: Columns): void => {
    if (!known.has(columns)) known.set(columns, clashesIn(columns));
    for (const [name, clash] of known.get(columns)!) {
      const value = recordOf(row)?.[name];
      if (value == null || value !== recordOf(decoded)?.[name]) continue;
      throw new ConversionError(name, `${clash}. Mirror it to a new table, or declare the column to convert it anyway`);
    }
  };
}
