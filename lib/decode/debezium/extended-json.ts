// MongoDB's Extended JSON, in its canonical, relaxed and legacy forms.
import { isRecord } from '../../convert/nested.ts';
import { uuidText } from '../../spec/values.ts';
import { parseText } from '../json-text.ts';
import { setOwn } from '../../convert/set-own.ts';

type Wrapper = Record<string, unknown>;

const UUID_SUBTYPE = 4;

const READERS = new Map<string, (held: unknown, wrapper: Wrapper) => unknown>([
  ...['$oid', '$numberDecimal', '$symbol', '$uuid', '$code'].map((name) => [name, (held: unknown) => held] as const),
  ['$numberLong', (held) => BigInt(digitsIn(held))],
  ['$numberInt', (held) => Number(digitsIn(held))],
  ['$numberDouble', Number],
  ['$undefined', () => null],
  ['$date', (held) => new Date(typeof held === 'string' ? held : Number(plain(held)))],
  ['$timestamp', (held) => held],
  ['$regularExpression', (held) => held],
  ['$regex', (pattern, { $options }) => ({ pattern, options: $options })],
  ['$binary', (held, { $type }) => (isRecord(held) ? binary(held.base64, held.subType) : binary(held, $type))],
]);

export function parseExtendedJson(text: string, subject: string): unknown {
  return plain(parseText(text, subject));
}

/** In place, so that numbers keep their digits. */
function plain(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const object = value as Wrapper;
  const keys = Object.keys(object);
  const name = keys.length <= 2 && keys.every((key) => key.startsWith('$')) && keys.find((key) => READERS.has(key));
  if (name) return READERS.get(name)!(object[name], object);
  for (const key of keys) setOwn(object, key, plain(object[key]));
  return object;
}

/** BigInt's own error would quote the text. */
function digitsIn(held: unknown): string {
  if (!/^-?\d{1,19}$/.test(String(held))) throw new Error('An integer in the Extended JSON is not one');
  return String(held);
}

function binary(base64: unknown, subtype: unknown): Buffer | string {
  const bytes = Buffer.from(String(base64), 'base64');
  if (parseInt(String(subtype), 16) !== UUID_SUBTYPE || bytes.length !== 16) return bytes;
  return uuidText(bytes);
}
