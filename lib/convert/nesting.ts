// How deep a column can lie and still be written.
import { LIMITS } from '../limits.ts';
import type { Type } from '../spec/schema.ts';

/** The level of what a struct, list or map at `level` holds. A map's keys and values lie inside its entries. */
export function levelWithin(shape: 'struct' | 'list' | 'map', level: number): number {
  return level + (shape === 'map' ? 2 : 1);
}

/**
 * Whether a file can hold a column of this type, where a table's own columns are at level 1. Optional fields that lie
 * too deep can be left out of it, so a table that has some still takes every row with no value for them.
 */
export function isStorable(type: Type, level: number): boolean {
  if (typeof type === 'string') return level + Number(type === 'variant') <= LIMITS.columnDepth;
  const holds = (inner: Type) => isStorable(inner, levelWithin(type.type, level));
  if (type.type === 'list') return holds(type.element);
  if (type.type === 'map') return holds(type.key) && holds(type.value);
  const required = type.fields.filter((field) => field.required);
  if (required.length > 0) return required.every((field) => holds(field.type));
  // A struct with no fields is refused by name when a file is planned.
  return type.fields.length === 0 || type.fields.some((field) => holds(field.type));
}

export const TOO_DEEP = `it is nested deeper than the limit of ${LIMITS.columnDepth} levels for a column`;
