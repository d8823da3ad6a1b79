import pMap from 'p-map';
import type { Type } from 'protobufjs';
import type { Columns } from '../convert/columns.ts';
import { DefinitionError, messageOf } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import { AvroCursor } from './avro-cursor.ts';
import { avroReader } from './avro.ts';
import { type Decoder, type Wire, withFileForm, withWire } from './decoder.ts';
import { decodeJson } from './json.ts';
import { loadProtoParser, nestedMessages, type ProtoFile } from './protobuf-schema.ts';
import { protobufReader, type ProtobufReader } from './protobuf.ts';
import { type RegisteredSchema, RegistryClient, type SchemaRegistryOptions } from './registry-client.ts';

export type { SchemaRegistryOptions };

/** A zero byte, then the schema's id. */
const HEADER_BYTES = 5;
const LOOKUPS_IN_FLIGHT = 8;
/** Twice the records of the largest batch, so that nothing is forgotten between `prepare` and `decode`. */
const CACHED_SCHEMAS = 20_000;

/** Reads whole payloads, header included. */
interface Format {
  decode(payload: Buffer): unknown;
  columnsOf?(payload: Buffer): Columns | undefined;
  wire?: Wire;
  /** The id may yet be registered, so each batch asks again. */
  isUnknown?: boolean;
}

/**
 * Decodes Avro, Protobuf and JSON records in the Confluent wire format, each with the schema that it names. While the
 * registry cannot be asked, batches with a new schema fail and are retried.
 */
export function schemaRegistry<T = Record<string, unknown>>(options: SchemaRegistryOptions = {}): Decoder<T> {
  for (const [name, value] of Object.entries(options)) {
    if (!['url', 'credential', 'token'].includes(name) || (value !== undefined && typeof value !== 'string')) {
      throw new DefinitionError(`schemaRegistry(): "${name}" is not one of the text options url, credential and token`);
    }
  }
  /** Least recently used first. */
  const formats = new Map<number, Format>();
  const remember = (id: number, format: Format): void => {
    formats.delete(id);
    formats.set(id, format);
    const [oldest] = formats.keys();
    if (oldest !== undefined && formats.size > CACHED_SCHEMAS) formats.delete(oldest);
  };
  const wireOf = (payload: Buffer) => formats.get(schemaIdOf(payload) ?? -1)?.wire;
  return withFileForm('none', {
    async prepare(payloads, settings) {
      const client = new RegistryClient(options, settings);
      const missing = idsByLikelihood(payloads).filter((id) => {
        const format = formats.get(id);
        if (format) remember(id, format);
        return !format || format.isUnknown;
      });
      let unknown = 0;
      const lookUp = async (id: number): Promise<void> => {
        if (unknown >= LIMITS.unknownSchemasPerBatch) return;
        const schema = await client.schemaById(id);
        if (!schema) unknown++;
        remember(
          id,
          schema
            ? await formatOf(id, schema)
            : { ...failing(`The schema registry has no schema ${id}`), isUnknown: true },
        );
      };
      await pMap(missing, lookUp, { concurrency: LOOKUPS_IN_FLIGHT });
    },
    decode: withWire(wireOf, (payload) => {
      const id = schemaIdOf(payload);
      if (id === undefined) throw new Error('The record lacks schema registry framing: a zero byte and a schema id');
      const format = formats.get(id);
      if (format) return format.decode(payload) as T;
      const limit = LIMITS.unknownSchemasPerBatch;
      throw new Error(`Schema ${id} was not looked up: the batch passed the limit of ${limit} unknown schema ids`);
    }),
    columnsOf: (payload) => formats.get(schemaIdOf(payload) ?? -1)?.columnsOf?.(payload),
  });
}

function schemaIdOf(payload: Buffer): number | undefined {
  return payload.length >= HEADER_BYTES && payload[0] === 0 && payload.readInt8(1) >= 0
    ? payload.readInt32BE(1)
    : undefined;
}

/** Real ids recur and are small. Bytes that only look like framing give scattered ones, which should come last. */
function idsByLikelihood(payloads: readonly Buffer[]): number[] {
  const counts = new Map<number, number>();
  for (const payload of payloads) {
    const id = schemaIdOf(payload);
    if (id !== undefined) counts.set(id, (counts.get(id) ?? 0) + 1);
  }
  return [...counts].sort(([idA, countA], [idB, countB]) => countB - countA || idA - idB).map(([id]) => id);
}

/** A schema that cannot be used makes error rows: no retry would mend it, and it must not hold up other records. */
async function formatOf(id: number, { type, text, references }: RegisteredSchema): Promise<Format> {
  const start = HEADER_BYTES;
  if (type === 'JSON') return { decode: (payload) => decodeJson(payload.subarray(start)), wire: { start } };
  const parseProto = type === 'PROTOBUF' ? await loadProtoParser() : undefined;
  try {
    if (parseProto) return protobufFormat(parseProto([text, ...references]));
    if (type !== 'AVRO') throw new Error(`its type is ${type}, not AVRO, PROTOBUF or JSON`);
    const reader = avroReader(text, references);
    // Confluent's serializer writes a value of the schema "bytes" bare, with no length.
    if (/^\s*(\{\s*"type"\s*:\s*)?"bytes"[\s}]*$/.test(text))
      return { decode: (payload) => payload.subarray(HEADER_BYTES) };
    const wire = { start, avro: reader.type };
    return { decode: (payload) => reader.read(payload, start), columnsOf: () => reader.columns, wire };
  } catch (error) {
    return failing(`Schema ${id} of the registry cannot be used: ${messageOf(error)}`);
  }
}

function protobufFormat(file: ProtoFile): Format {
  const readers = new Map<Type, ProtobufReader>();
  const locate = (payload: Buffer): { reader: ProtobufReader; start: number } | undefined => {
    // The indexes are zigzag varints, as Avro's ints are.
    const cursor = new AvroCursor(payload, HEADER_BYTES);
    const type = indexedMessage(file, cursor);
    if (!type) return undefined;
    const reader = readers.get(type) ?? protobufReader(file, type);
    readers.set(type, reader);
    return { reader, start: cursor.position };
  };
  return {
    decode(payload) {
      const found = locate(payload);
      if (!found) throw new Error("The record's message indexes name no message of its Protobuf schema");
      return found.reader.read(payload.subarray(found.start));
    },
    columnsOf: (payload) => locate(payload)?.reader.columns,
  };
}

/** A count, then that many positions among nested messages. A count of zero is short for the first message. */
function indexedMessage(file: ProtoFile, cursor: AvroCursor): Type | undefined {
  try {
    const count = cursor.int();
    let type = count < 0 ? undefined : file.messages[count === 0 ? 0 : cursor.int()];
    for (let level = 1; type && level < count; level++) type = nestedMessages(type)[cursor.int()];
    return type;
  } catch {
    return undefined;
  }
}

function failing(message: string): Format {
  return {
    decode() {
      throw new Error(message);
    },
  };
}
