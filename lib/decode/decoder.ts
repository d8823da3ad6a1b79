import type { Columns } from '../convert/columns.ts';
import type { AvroType } from './avro-types.ts';

/** Turns a record's bytes into a value of type T. */
export interface Decoder<T = unknown> {
  /**
   * Fetches whatever these payloads need, such as schemas from a registry. Throwing fails the batch for a retry.
   * `settings` gives the deployment's value for a name such as SCHEMA_REGISTRY_URL.
   */
  prepare?(payloads: readonly Buffer[], settings: Readonly<Record<string, string | undefined>>): Promise<void>;
  /** Throwing makes the record an error row. */
  decode(payload: Buffer): T;
  /** The columns that the payload's own schema describes, where it has one. The same object for the same schema. */
  columnsOf?(payload: Buffer): Columns | undefined;
}

const FILE_FORM = Symbol.for('calve.fileForm');

/** How a file holds a decoder's records: as JSON values, as plain lines, or not at all, since they are binary. */
export type FileForm = 'json' | 'lines' | 'none';

export function withFileForm<T>(form: FileForm, decoder: Decoder<T>): Decoder<T> {
  return Object.assign(decoder, { [FILE_FORM]: form });
}

export function fileFormOf(decoder: Decoder): FileForm {
  return (decoder as { [FILE_FORM]?: FileForm })[FILE_FORM] ?? 'json';
}

const WIRE = Symbol.for('calve.wire.1');

/** What a payload holds from `start` on: JSON, unless it has an Avro type. */
export interface Wire {
  start: number;
  avro?: AvroType;
}

export type WireOf = (payload: Buffer) => Wire | undefined;

/** It marks the function, so that a decoder which only borrows from one of ours is not taken for it. */
export function withWire<T>(wireOf: WireOf, decode: (payload: Buffer) => T): (payload: Buffer) => T {
  return Object.assign(decode, { [WIRE]: wireOf });
}

/** Undefined if only the decoder itself can read its payloads. */
export function wireOfDecoder(decoder: Decoder): WireOf | undefined {
  return (decoder as { decode: { [WIRE]?: WireOf } }).decode[WIRE];
}
