// A registered schema, made ready to read records.
import type { Type } from 'protobufjs';
import type { Columns } from '../../convert/columns.ts';
import { avroReader } from '../avro.ts';
import { hasBase64Decimals, restoreBytes } from '../connect-types.ts';
import type { Wire } from '../decoder.ts';
import { jsonSchemaColumns } from '../json-schema.ts';
import { decodeJson } from '../json-text.ts';
import { loadProtoParser, type ProtoFile } from '../protobuf-schema.ts';
import { protobufReader, type ProtobufReader } from '../protobuf.ts';
import type { Frame, RegisteredSchema } from './frames.ts';
import type { SchemaRegistryOptions } from './options.ts';
import { type Locator, messageLocator } from './protobuf-messages.ts';

export interface Read {
  value: unknown;
  columns?: Columns;
}

export interface Format {
  /** `body` is what follows the framing. */
  read(body: Buffer, frame: Frame): Read;
  wire?: Omit<Wire, 'start'>;
}

/** Throws if the schema cannot be used. */
export async function formatOf(schema: RegisteredSchema, options: SchemaRegistryOptions): Promise<Format> {
  const { type, text, references } = schema;
  if (type === 'JSON') return jsonFormat(schema);
  if (type === 'PROTOBUF') {
    const file = (await loadProtoParser())([text, ...references.values()]);
    return protobufFormat(file, messageLocator(file, schema, options));
  }
  if (type !== 'AVRO') throw new Error(`its type is ${type}, not AVRO, PROTOBUF or JSON`);
  const reader = avroReader(text, [...references.values()]);
  // Confluent's serializer writes a value of the schema "bytes" bare, with no length.
  const isBare = schema.vendor === 'confluent' && /^\s*(\{\s*"type"\s*:\s*)?"bytes"[\s}]*$/.test(text);
  if (isBare) return { read: (value) => ({ value }) };
  return {
    read: (body) => ({ value: reader.read(body, 0), columns: reader.columns }),
    wire: { avro: reader.type, columns: reader.columns },
  };
}

function jsonFormat({ text, references }: RegisteredSchema): Format {
  let columns: Columns | undefined;
  try {
    columns = jsonSchemaColumns(text, references);
  } catch {
    // JSON can be read without its schema.
  }
  if (!columns || !hasBase64Decimals(columns))
    return { read: (body) => ({ value: decodeJson(body), columns }), wire: { columns } };
  const column = { struct: columns };
  return { read: (body) => ({ value: restoreBytes(decodeJson(body), column), columns }) };
}

function protobufFormat(file: ProtoFile, locate: Locator): Format {
  const readers = new Map<Type, ProtobufReader>();
  const readAs = (type: Type, bytes: Buffer, isExact: boolean): Read => {
    const reader = readers.get(type) ?? protobufReader(file, type);
    readers.set(type, reader);
    return { value: reader.read(bytes, isExact), columns: reader.columns };
  };
  return {
    read(body, frame) {
      const { types, start } = locate(body, frame);
      if (types.length === 0) throw new Error("The record's message indexes name no message of its Protobuf schema");
      const bytes = body.subarray(start);
      if (types.length === 1) return readAs(types[0]!, bytes, false);
      const fitting = types.flatMap((type) => {
        try {
          return readAs(type, bytes, true);
        } catch {
          return [];
        }
      });
      if (fitting.length === 1) return fitting[0]!;
      throw new Error(
        `The record may be the Protobuf message ${types.map(({ name }) => name).join(' or ')}, since clients differ on ` +
          "whether message indexes count a map's entry type. Set the decoder's countsMapEntries: false for Java producers, true for others",
      );
    },
  };
}
