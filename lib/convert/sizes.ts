// How deep and wide values, columns and schemas are.
import type { Type } from '../spec/schema.ts';
import type { Column } from './columns.ts';
import { holdsValue, itemsIn } from './nested.ts';

/** Whether it holds a value inside more objects and lists than `levels`, or inside more lists than `lists`. */
export function isDeeperThan(levels: number, lists: number, value: unknown): boolean {
  if (levels < 0 || lists < 0) return holdsValue(value);
  const listsLeft = Array.isArray(value) ? lists - 1 : lists;
  return itemsIn(value)?.some((item) => isDeeperThan(levels - 1, listsLeft, item)) ?? false;
}

export function collectionDepthOf(type: Type): number {
  if (typeof type === 'string') return 0;
  if (type.type !== 'struct') return 1 + collectionDepthOf(type.type === 'list' ? type.element : type.value);
  return type.fields.reduce((most, field) => Math.max(most, collectionDepthOf(field.type)), 0);
}

export function columnsWithin(column: Column | undefined): number {
  if (typeof column !== 'object' || 'type' in column) return 0;
  if ('list' in column) return 1 + columnsWithin(column.list);
  if ('map' in column) return 2 + columnsWithin(column.map.value);
  return Object.values(column.struct).reduce<number>((sum, inner) => sum + 1 + columnsWithin(inner), 0);
}

export function nameBytesIn(type: Type): number {
  if (typeof type === 'string') return 0;
  if (type.type !== 'struct') return nameBytesIn(type.type === 'list' ? type.element : type.value);
  return type.fields.reduce((sum, field) => sum + Buffer.byteLength(field.name) + nameBytesIn(field.type), 0);
}
