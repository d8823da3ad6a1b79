import { digitsOfExact } from '../../spec/json.ts';
import { printable } from './terminal.ts';

/** One line of JSON. Longs keep every digit, bytes are base64, maps are objects, and NaN and Infinity are strings. */
export function jsonText(value: unknown): string {
  if (value === null || value === undefined) return 'null';
  switch (typeof value) {
    case 'string':
      return printable(JSON.stringify(value));
    case 'number':
      if (!Number.isFinite(value)) return `"${value}"`;
      return Object.is(value, -0) ? '-0.0' : String(value);
    case 'bigint':
    case 'boolean':
      return String(value);
  }
  const digits = digitsOfExact(value);
  if (digits !== undefined) return digits;
  if (value instanceof Uint8Array || value instanceof Date) return jsonText(plainText(value));
  if (Array.isArray(value) || value instanceof Set) return `[${Array.from(value, jsonText).join(',')}]`;
  const entries: [unknown, unknown][] = value instanceof Map ? [...value] : Object.entries(value);
  const members = entries
    .filter(([, member]) => member !== undefined)
    .map(([key, member]) => `${jsonText(plainText(key))}:${jsonText(member)}`);
  return `{${members.join(',')}}`;
}

/** A value as the text of one cell: as in JSON, but with no quotes around a string. */
export function plainText(value: unknown): string {
  if (typeof value === 'string') return value;
  if (typeof value === 'number') return String(value);
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  return value instanceof Date ? value.toISOString() : jsonText(value);
}
