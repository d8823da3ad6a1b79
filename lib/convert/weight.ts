// About how many bytes a row takes as columns, where a null takes as much room as a value.
import type { Type, Value } from '../spec/schema.ts';
import { fixedLengthOf } from '../spec/types.ts';

export const CELL_BYTES = 8;

/** What any value of the type takes, before its text, bytes and items. */
export function flatBytes(type: Type): number {
  if (typeof type === 'string') return Math.max(CELL_BYTES, fixedLengthOf(type) ?? 0);
  return type.type === 'struct' ? type.fields.reduce((sum, field) => sum + flatBytes(field.type), 0) : CELL_BYTES;
}

type Weigher = (value: Value) => number;

export function weigherOf(type: Type): Weigher {
  const [flat, extra] = [flatBytes(type), extraWeigherOf(type)];
  return extra ? (value) => (value == null ? flat : flat + extra(value)) : () => flat;
}

const lengthOf: Weigher = (value) => (value as string | Uint8Array).length;

/** For values that are not null. Undefined if all values of the type take the same. */
function extraWeigherOf(type: Type): Weigher | undefined {
  if (type === 'variant') return (parts) => (parts as Value[]).reduce<number>((sum, part) => sum + lengthOf(part), 0);
  if (typeof type === 'string') return type === 'string' || type === 'binary' ? lengthOf : undefined;
  if (type.type === 'struct') {
    const parts = type.fields.flatMap((field, position) => {
      const weigh = extraWeigherOf(field.type);
      return weigh ? { position, weigh } : [];
    });
    if (parts.length === 0) return undefined;
    return (struct) => {
      let bytes = 0;
      for (const { position, weigh } of parts) {
        const value = (struct as Value[])[position];
        if (value != null) bytes += weigh === lengthOf ? (value as string).length : weigh(value);
      }
      return bytes;
    };
  }
  const weighItem = type.type === 'list' ? weigherOf(type.element) : entryWeigher(type.key, type.value);
  return (items) => (items as Value[]).reduce<number>((sum, item) => sum + weighItem(item), 0);
}

function entryWeigher(key: Type, value: Type): Weigher {
  const [weighKey, weighValue] = [weigherOf(key), weigherOf(value)];
  return (entry) => weighKey((entry as Value[])[0]!) + weighValue((entry as Value[])[1]!);
}
