import type { Columns } from '../convert/columns.ts';
import { DefinitionError, messageOf } from '../errors.ts';
import { AvroCursor } from './avro-cursor.ts';
import { type AvroNames, avroType } from './avro-schema.ts';
import type { AvroType } from './avro-types.ts';
import { type Decoder, withFileForm, withWire } from './decoder.ts';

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
  const wire = { start: 0, avro: reader.type };
  const decode = withWire(
    () => wire,
    (payload) => reader.read(payload, 0) as T,
  );
  return withFileForm('none', { decode, columnsOf: () => reader.columns });
}

/** `references` define the named types that `schema` uses, each before those that use it. */
export function avroReader(schema: string | object, references: readonly string[]): AvroReader {
  const names: AvroNames = new Map();
  for (const reference of references) avroType(parsed(reference), names);
  const type = avroType(parsed(schema), names);
  const { read, column } = type;
  return {
    type,
    columns: typeof column === 'object' && 'struct' in column ? column.struct : undefined,
    read(payload, start) {
      const cursor = new AvroCursor(payload, start);
      try {
        const value = read(cursor);
        if (cursor.position < payload.length) throw new Error('bytes are left over at its end');
        return value;
      } catch (error) {
        const field = cursor.path.length > 0 ? ` at ${cursor.path.slice(0, 10).join('.')}` : '';
        const hint = start === 0 ? framingHint(payload) : '';
        throw new Error(`The record does not fit the Avro schema${field}: ${messageOf(error)}${hint}`, {
          cause: error,
        });
      }
    },
  };
}

function parsed(schema: string | object): unknown {
  return typeof schema === 'string' && /^\s*[[{"]/.test(schema) ? JSON.parse(schema.trim()) : schema;
}

function framingHint(payload: Buffer): string {
  if (payload.length >= 5 && payload[0] === 0 && payload[1] === 0) {
    return '. It starts like schema registry framing, which schemaRegistry() reads';
  }
  if (payload.toString('latin1', 0, 4) === 'Obj\x01') return '. It is an Avro container file, not a single record';
  return payload[0] === 0x7b && payload.at(-1) === 0x7d ? '. It looks like JSON' : '';
}
