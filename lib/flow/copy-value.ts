import { LIMITS } from '../limits.ts';

/** Copies plain objects, arrays, maps, sets and dates, at every depth that a column can have. Bytes stay shared. `copies` gets each one. */
export function copyValue(value: unknown, copies = new Map<object, unknown>(), depth = 0): unknown {
  if (typeof value !== 'object' || value === null || depth > LIMITS.nestingDepth) return value;
  if (copies.has(value)) return copies.get(value);
  // Until its copy is whole, a value that holds itself gets the original, which the table will refuse.
  copies.set(value, value);
  const copy = copyOneLevel(value, (inner) => copyValue(inner, copies, depth + 1));
  copies.set(value, copy);
  return copy;
}

function copyOneLevel(value: object, copy: (inner: unknown) => unknown): unknown {
  if (Array.isArray(value)) return value.map(copy);
  if (value instanceof Map) return new Map([...value].map(([key, inner]) => [key, copy(inner)]));
  if (value instanceof Set) return new Set([...value].map(copy));
  if (value instanceof Date) return new Date(value);
  const prototype: unknown = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== null) return value;
  return Object.fromEntries(Object.entries(value).map(([key, inner]) => [key, copy(inner)]));
}
