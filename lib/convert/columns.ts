// Columns as a pipeline file declares them, or as a decoder derives them from a schema.
import type { PrimitiveType } from '../spec/schema.ts';

export type EpochUnit = 's' | 'ms' | 'us' | 'ns';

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
    })
  | (ColumnOptions & { struct: Columns })
  | (ColumnOptions & { list: Column })
  | (ColumnOptions & { map: { key: PrimitiveType; value: Column } });

export interface Columns {
  readonly [name: string]: Column;
}
