// A source column can change to a type whose values its mirror's column would take, and damage. Those are refused.
import type { Field, Schema, Type } from '../spec/schema.ts';
import { type Column, type Columns, itemColumnOf } from './columns.ts';
import { ConversionError } from './error.ts';
import { shapeOfColumn } from './evidence.ts';
import { nameHistory, nameMatcher, ROOT_ID } from './field-names.ts';
import { recordOf } from './nested.ts';

export class RetypedError extends ConversionError {}

const [COUNTS, INSTANTS] = [
  ['int', 'long'],
  ['timestamp', 'timestamptz'],
];
const NO_NUMBER = ['string', 'date', 'time', ...INSTANTS];

/** By a column's type. Text may still fill decimals, times and UUIDs, since connectors send some of those so. */
const DAMAGED_IN: Record<string, readonly string[] | undefined> = {
  boolean: ['string'],
  int: NO_NUMBER,
  long: NO_NUMBER,
  float: [...NO_NUMBER, ...COUNTS, 'double', 'decimal'],
  double: [...NO_NUMBER, 'long', 'decimal'],
  date: ['string', 'time', ...COUNTS, ...INSTANTS],
  time: ['date', ...COUNTS, ...INSTANTS],
  timestamp: ['time', ...COUNTS],
  timestamptz: ['time', ...COUNTS],
  binary: ['string'],
};

/** Says what would be damaged. A column that is declared as the table has it is meant to be converted. */
function clashOf(column: Column | undefined, type: Type, declared: Column | undefined): string | undefined {
  if (column === undefined) return undefined;
  if (typeof type === 'object') {
    return type.type === 'list' ? clashOf(itemColumnOf(column), type.element, itemColumnOf(declared)) : undefined;
  }
  const source = shapeOfColumn(column);
  if ((declared && shapeOfColumn(declared) === type) || !DAMAGED_IN[type]?.includes(source.split('(')[0]!)) {
    return undefined;
  }
  return (
    `the source has it as ${source}, which the table's ${type} cannot hold unchanged. ` +
    `Mirror it to a new table, or declare the column as ${type} to convert it anyway`
  );
}

/** The check throws a RetypedError. It passes a value that a step has changed. */
export function retypeCheck({ fields }: Schema, formerSchemas: readonly Schema[], declared: Columns) {
  const match = nameMatcher(fields, ROOT_ID, nameHistory(formerSchemas));
  const fieldOf = (name: string): Field | undefined => {
    const found = match(name);
    return 'position' in found ? fields[found.position] : undefined;
  };
  const declarations = new Map(Object.entries(declared).map(([name, column]) => [fieldOf(name), column]));
  const known = new WeakMap<Columns, [name: string, clash: string][]>();
  const clashesIn = (columns: Columns) =>
    Object.entries(columns).flatMap(([name, column]): [string, string][] => {
      const field = fieldOf(name);
      const clash = field && clashOf(column, field.type, declarations.get(field));
      return clash ? [[name, clash]] : [];
    });

  return (row: unknown, decoded: unknown, columns: Columns): void => {
    if (!known.has(columns)) known.set(columns, clashesIn(columns));
    for (const [name, clash] of known.get(columns)!) {
      const value = recordOf(row)?.[name];
      if (value != null && value === recordOf(decoded)?.[name]) throw new RetypedError(name, clash);
    }
  };
}
