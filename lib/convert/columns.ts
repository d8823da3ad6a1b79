// Columns as a pipeline file declares them, or as a decoder derives them from a schema.
import type { PrimitiveType } from '../spec/schema.ts';

export type EpochUnit = 'days' | 's' | 'ms' | 'us' | 'ns';
export const EPOCH_UNITS = ['days', 's', 'ms', 'us', 'ns'] as const satisfies EpochUnit[];

interface ColumnOptions {
  required?: boolean;
  doc?: string;
}

export type Column =
  | PrimitiveType
  | (ColumnOptions & {
      type: PrimitiveType;
      /** What a number means in a date or timestamp column. Without it, a number there is an error. */
      epochUnit?: EpochUnit;
      /** What a row that leaves the column out gets. It needs `formatVersion: 3`. */
      default?: string | number | bigint | boolean | Date | Uint8Array;
    })
  | (ColumnOptions & { struct: Columns })
  | (ColumnOptions & { list: Column })
  | (ColumnOptions & { map: { key: PrimitiveType; value: Column } });

export interface Columns {
  readonly [name: string]: Column;
}

/** What only a decoder's column says. */
export interface SchemaNotes {
  /** Names that earlier versions of the schema gave the field. */
  aliases?: readonly string[];
  /** JSON holds the decimal as base64 of its unscaled value, at this scale. */
  base64Scale?: number;
}

export function withOptions(column: Column, options: ColumnOptions & SchemaNotes): Column {
  return { ...(typeof column === 'string' ? { type: column } : column), ...options };
}

export function optionsOf(column: Column | undefined): ColumnOptions & SchemaNotes & { epochUnit?: EpochUnit } {
  return typeof column === 'object' ? column : {};
}

export function structOf(column: Column | undefined): Columns | undefined {
  return typeof column === 'object' && 'struct' in column ? column.struct : undefined;
}

/** Of a list's elements, or a map's values. */
export function itemColumnOf(column: Column | undefined): Column | undefined {
  if (typeof column !== 'object') return undefined;
  return 'list' in column ? column.list : 'map' in column ? column.map.value : undefined;
}

/** Whether any column passes, at any depth. A decoder's struct may hold itself. */
export function columnSearch(passes: (column: Column) => boolean): (columns: Columns) => boolean {
  const verdicts = new WeakMap<Columns, boolean>();
  return (columns) => {
    if (!verdicts.has(columns)) {
      const reached = new Set(Object.values(columns));
      for (const column of reached) {
        for (const inner of [itemColumnOf(column), ...Object.values(structOf(column) ?? {})])
          if (inner) reached.add(inner);
      }
      verdicts.set(columns, [...reached].some(passes));
    }
    return verdicts.get(columns)!;
  };
}

/** A message with no fields, which tells something by being there. Its column is a boolean. */
export class EmptyMessage {}
