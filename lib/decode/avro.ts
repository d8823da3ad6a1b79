import { type Columns, structOf } from '../convert/columns.ts';
import { DefinitionError, messageOf } from '../errors.ts';
import { AvroCursor } from './avro-cursor.ts';
import { SINGLE_OBJECT_HEADER_BYTES, SINGLE_OBJECT_MARKER, singleObjectHeader } from './avro-fingerprint.ts';
import { type AvroNames, avroType } from './avro-schema.ts';
import type { AvroType } from './avro-types.ts';
import { type Decoder, withFileForm, withKeys, withWire } from './decoder.ts';

export interface AvroReader {
  type: AvroType;
  columns: Columns | undefined;
  read(payload: Buffer, start: number): unknown;
}

/**
 * Decodes Avro records that were all written with one schema, given as an object or as JSON text. Unions are unwrapped,
 * longs are bigints, and decimals, dates and times are text.
 */
export function avro<T = Record<string, unknown>>(schema: string | object): Decoder<T> {
  let reader: AvroReader;
  try {
    reader = avroReader(schema, []);
  } catch (error) {
    throw new DefinitionError(`avro(): the schema is not valid: ${messageOf(error)}`);
  }
  const [bare, single] = [0, SINGLE_OBJECT_HEADER_BYTES].map((start) => ({
    start,
    avro: reader.type,
    columns: reader.columns,
  }));
  let header: Buffer | undefined;
  const wireOf = (payload: Buffer) => {
    if (payload[0] !== SINGLE_OBJECT_MARKER[0] || payload[1] !== SINGLE_OBJECT_MARKER[1]) return bare!;
    header ??= singleObjectHeader(parsed(schema));
    return header.equals(payload.subarray(0, header.length)) ? single! : bare!;
  };
  const decode = withWire(wireOf, (payload) => reader.read(payload, wireOf(payload).start) as T);
  return withKeys(AVRO_KEYS, withFileForm('none', { decode, columnsOf: () => reader.columns }));
}

/** A long Avro string starts with a printable length, and would pass for text. */
const AVRO_KEYS: Decoder = {
  decode(key) {
    if (key[0] !== 2 * (key.length - 1) || key[0] >= 0x80 || key.length < 2) return undefined;
    throw new Error('it looks like an Avro string. Set source.keyDecoder, to avro(KEY_SCHEMA) or text()');
  },
};

/** `references` define the named types that `schema` uses, each before those that use it. */
export function avroReader(schema: string | object, references: readonly string[]): AvroReader {
  const names: AvroNames = new Map();
  for (const reference of references) avroType(parsed(reference), names);
  const type = avroType(parsed(schema), names);
  const { read, column } = type;
  return {
    type,
    columns: structOf(column),
    read(payload, start) {
      const cursor = new AvroCursor(payload, start);
      try {
        const value = read(cursor);
        if (cursor.position < payload.length) throw new Error('bytes are left over at its end');
        return value;
      } catch (error) {
        const field = cursor.path.length > 0 ? ` at ${cursor.path.slice(0, 10).join('.')}` : '';
        throw new Error(`The record does not fit the Avro schema${field}: ${messageOf(error)}`, { cause: error });
      }
    },
  };
}

function parsed(schema: string | object): unknown {
  return typeof schema === 'string' && /^\s*[[{"]/.test(schema) ? JSON.parse(schema.trim()) : schema;
}
