// Long text and binary cut to bounds of at most so many code points or bytes.
import type { Primitive } from './schema.ts';

const MAX_CODE_POINT = 0x10ffff;

export function lowerBoundOf(value: Primitive, length: number): Primitive {
  if (value instanceof Uint8Array) return value.subarray(0, length);
  if (typeof value !== 'string' || value.length <= length) return value;
  return Array.from(value).slice(0, length).join('');
}

/** Undefined if no value of that length is greater. */
export function upperBoundOf(value: Primitive, length: number): Primitive | undefined {
  if (value instanceof Uint8Array && value.length > length) {
    const last = value.subarray(0, length).findLastIndex((byte) => byte < 255);
    return last < 0 ? undefined : Uint8Array.of(...value.subarray(0, last), value[last]! + 1);
  }
  if (typeof value !== 'string' || value.length <= length) return value;
  const characters = Array.from(value);
  if (characters.length <= length) return value;
  const last = characters.slice(0, length).findLastIndex((character) => character.codePointAt(0) !== MAX_CODE_POINT);
  if (last < 0) return undefined;
  const next = characters[last]!.codePointAt(0)! + 1;
  return characters.slice(0, last).join('') + String.fromCodePoint(next === 0xd800 ? 0xe000 : next);
}
