import type { Type, Value } from '../spec/schema.ts';
import type { EpochUnit } from './columns.ts';
import { ROOT_ID } from './field-names.ts';
import { type Context, converterFor } from './nested.ts';
import { zoneOffsets } from './time-zone.ts';

/** Converts single values, such as keys and filter literals, as a column of this type would. Null stays null. */
export function valueConverter(
  type: Type,
  { name, epochUnit, timeZone }: { name: string; epochUnit?: EpochUnit; timeZone?: string },
): (input: unknown) => Value {
  const declared = typeof type === 'string' ? { type, epochUnit } : undefined;
  const context: Context = {
    zone: zoneOffsets(timeZone),
    history: new Map(),
    skipFieldIds: [],
    countUnknown() {},
    needsColumns: false,
    itemBytes: 0,
    spellings: undefined,
  };
  const convert = converterFor(type, { id: ROOT_ID, name, level: 1, declared }, context);
  return (input) => {
    context.itemBytes = 0;
    return input == null ? null : convert(input, [], 0);
  };
}
