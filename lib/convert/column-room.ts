// How many more columns a table may get, and what a value is told when it asks for more.
import { LIMITS } from '../limits.ts';
import type { Schema } from '../spec/schema.ts';
import { dottedNamesOf } from './column-names.ts';
import type { Evidence } from './evidence.ts';
import { holdsValue, itemsIn } from './nested.ts';
import { columnsWithin, isDeeperThan, nameBytesIn } from './sizes.ts';

export const TOO_DEEP = `it is nested deeper than the limit of ${LIMITS.columnDepth} levels, or of ${LIMITS.collectionDepth} lists and maps`;
export const TOO_MANY = `the table would pass the limit of ${LIMITS.columns} columns`;
export const TOO_MANY_INFERRED =
  `with all the new fields of its batch, the table would pass the limit of ${LIMITS.inferredColumns} inferred columns, or of ${LIMITS.inferredNameBytes} ` +
  'bytes of names. Declare the column, as a map if its keys are data';

export interface Room {
  columns: number;
  inferredColumns: number;
  nameBytes: number;
}

export const askedColumns = ({ declared, described }: Evidence) =>
  Math.max(...[declared, ...described].map(columnsWithin));

export function roomIn(schema: Schema, evidence: Evidence): Room {
  const columns = dottedNamesOf(schema).length;
  const asked = askedColumns(evidence);
  return {
    columns: LIMITS.columns - columns,
    inferredColumns: LIMITS.inferredColumns - Math.max(0, columns - asked),
    nameBytes: LIMITS.inferredNameBytes - nameBytesIn(schema),
  };
}

export function roomAfter(
  { columns, inferredColumns, nameBytes }: Room,
  count: number,
  key: string,
  isInferred: boolean,
): Room {
  return {
    columns: columns - count,
    inferredColumns: inferredColumns - (isInferred ? count : 0),
    nameBytes: nameBytes - Buffer.byteLength(key),
  };
}

/** A column that the pipeline or its decoder asks for is held only to the limit of all columns. */
export function isOverdrawn(room: Room, isInferred: boolean): boolean {
  return room.columns < 0 || (isInferred && Math.min(room.inferredColumns, room.nameBytes) < 0);
}

export function faultInValue(value: unknown, mostLists: number, mostFields: number): string | undefined {
  try {
    if (isDeeperThan(LIMITS.columnDepth, mostLists, value)) return TOO_DEEP;
    const fields = itemsIn(value) ?? [];
    const isTooWide = fields.length > mostFields && fields.filter((each) => holdsValue(each)).length > mostFields;
    return isTooWide ? TOO_MANY_INFERRED : undefined;
  } catch {
    // Making its row meets the same error, and reports it.
    return 'a getter of the value throws';
  }
}
