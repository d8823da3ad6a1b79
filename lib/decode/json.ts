import { structOf } from '../convert/columns.ts';
import { scaled } from '../convert/numbers.ts';
import { spellingsOf } from '../convert/spellings.ts';
import { DefinitionError } from '../errors.ts';
import { connectJsonReader } from './connect-json.ts';
import { spellOut } from './connect-types.ts';
import { type Decoder, rememberingLast, withWire } from './decoder.ts';
import { decodeJson, parseText } from './json-text.ts';
import { setOwn } from '../convert/set-own.ts';

/** Enough for any double, written out in full. */
const [COMPARED_SCALE, COMPARED_DIGITS] = [400, 800];

/**
 * Decodes JSON into plain values. Integers beyond 2^53 become bigints. With `connect`, it takes the payload out of Kafka
 * Connect's wrapper, and gives it the types of the schema there.
 */
export function json<T = Record<string, unknown>>(options: { connect?: boolean } = {}): Decoder<T> {
  const stranger = Object.keys(options).find((name) => name !== 'connect');
  if (stranger) throw new DefinitionError(`json(): "${stranger}" is not an option. The only one is connect`);
  if (options.connect) return connectJson();
  const wire = { start: 0 };
  return {
    decode: withWire(
      () => wire,
      (payload) => decodeJson(payload) as T,
    ),
  };
}

function connectJson<T>(): Decoder<T> {
  const read = rememberingLast(connectJsonReader());
  return {
    decode(payload) {
      const { value, column } = read.afresh(payload);
      return (column ? spellOut(value, column) : value) as T;
    },
    columnsOf: (payload) => structOf(read.again(payload).column),
  };
}

/**
 * For JSON that a record holds in a string. Where `JSON.parse` would round a number, this gives a bigint, or for a
 * fraction its text.
 */
export function parseJson<T = Record<string, unknown>>(text: string): T {
  if (typeof text !== 'string') throw new Error('parseJson() takes text');
  const value = parseText(text, 'The text given to parseJson()');
  if (typeof value === 'number') return (isRounded(value, text.trim()) ? text.trim() : value) as T;
  for (const { container, key, value: number, text: digits } of spellingsOf(value)?.numbers ?? []) {
    if (isRounded(number, digits)) setOwn(container as Record<string, unknown>, String(key), digits);
  }
  return value as T;
}

function isRounded(number: number, digits: string): boolean {
  const written = scaled(digits, COMPARED_SCALE, COMPARED_DIGITS);
  if (!written?.exact || !Number.isFinite(number)) return true;
  return written.value !== scaled(String(number), COMPARED_SCALE, COMPARED_DIGITS)?.value;
}
