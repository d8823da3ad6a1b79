// About how much memory values take. It decides only where a batch is cut, so it need not be exact.
import { LIMITS } from '../limits.ts';

export const ITEM_BYTES = 200;
/** With the error row that it becomes. */
export const FAILURE_BYTES = 1000;

const OBJECT_BYTES = 32;
const PROPERTY_BYTES = 16;
const ELEMENT_BYTES = 8;

/** Without what it points to, which it may share with thousands of others. */
export function ownBytes(value: unknown): number {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value)) return 0;
  if (Array.isArray(value)) return OBJECT_BYTES + ELEMENT_BYTES * value.length;
  if (value instanceof Map || value instanceof Set) return OBJECT_BYTES + 2 * PROPERTY_BYTES * value.size;
  return OBJECT_BYTES + PROPERTY_BYTES * Object.keys(value).length;
}

/** With all that it holds, as a decoder made it. Counting stops past `most`, since a value may hold itself. */
export function wholeBytes(value: unknown, most: number, depth = 0): number {
  if (typeof value !== 'object' || value === null) return typeof value === 'string' ? value.length : 0;
  if (ArrayBuffer.isView(value)) return value.byteLength;
  let bytes = OBJECT_BYTES;
  if (depth > LIMITS.nestingDepth) return bytes;
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length && bytes < most; index++) {
      bytes += ELEMENT_BYTES + wholeBytes(value[index], most - bytes, depth + 1);
    }
    return bytes;
  }
  for (const key in value) {
    const inner = (value as Record<string, unknown>)[key];
    bytes += PROPERTY_BYTES + (typeof inner === 'string' ? inner.length : wholeBytes(inner, most - bytes, depth + 1));
    if (bytes >= most) break;
  }
  return bytes;
}
