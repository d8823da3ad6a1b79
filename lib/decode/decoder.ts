import type { Columns } from '../convert/columns.ts';
import type { AvroType } from './avro-types.ts';

export interface KafkaHeader {
  name: string;
  value: Buffer | null;
}

/** What comes with a payload. Some serializers name its schema in a header. */
export interface Context {
  readonly headers: readonly KafkaHeader[];
  readonly key?: Buffer | null;
  /** The payload is the record's key. */
  readonly isKey?: boolean;
}

export type DecoderSettings = Readonly<Record<string, string | undefined>>;

/** Turns a record's bytes into a value of type T. */
export interface Decoder<T = unknown> {
  /**
   * Fetches whatever these payloads need, such as schemas from a registry. Throwing fails the batch for a retry.
   * `settings` gives the deployment's value for a name such as SCHEMA_REGISTRY_URL.
   */
  prepare?(payloads: readonly Buffer[], settings: DecoderSettings, contexts?: readonly Context[]): Promise<void>;
  /** Throwing makes the record an error row. */
  decode(payload: Buffer, context?: Context): T;
  /**
   * The columns that the payload's own schema describes, where it has one. The same object for the same schema. That of
   * a recursive schema holds itself.
   */
  columnsOf?(payload: Buffer, context?: Context): Columns | undefined;
}

const KEYS = Symbol.for('calve.keys');

/** `decode` gives undefined for a key that is not in the form of the decoder's values. */
export function withKeys<D extends Decoder>(keys: Decoder | undefined, decoder: D): D {
  return Object.assign(decoder, { [KEYS]: keys });
}

export function keysOfDecoder(decoder: Decoder): Decoder | undefined {
  return (decoder as { [KEYS]?: Decoder })[KEYS];
}

type Form = 'compressed' | 'registry' | 'changes';

export function withForm<D extends Decoder>(form: Form, decoder: D): D {
  return Object.assign(decoder, { [Symbol.for(`calve.reads.${form}`)]: true });
}

export const readsForm = (decoder: Decoder, form: Form) => Symbol.for(`calve.reads.${form}`) in decoder;

/** For a decoder that learns all of a payload at once, and is then asked for each part in turn. */
export function rememberingLast<T>(read: (payload: Buffer, context?: Context) => T) {
  let last: { payload: Buffer; result: T } | undefined;
  return {
    afresh: (payload: Buffer, context?: Context) => (last = { payload, result: read(payload, context) }).result,
    again: (payload: Buffer, context?: Context) => (last?.payload === payload ? last.result : read(payload, context)),
  };
}

const FILE_FORM = Symbol.for('calve.fileForm');

/** How a file holds a decoder's records: as JSON values, as plain lines, or not at all, since they are binary. */
export type FileForm = 'json' | 'lines' | 'none';

export function withFileForm<D extends Decoder>(form: FileForm, decoder: D): D {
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
  /** As `columnsOf` gives them. */
  columns?: Columns;
}

export type WireOf = (payload: Buffer, context: Context) => Wire | undefined;

/** It marks the function, so that a decoder which only borrows from one of ours is not taken for it. */
export function withWire<T>(wireOf: WireOf, decode: Decoder<T>['decode']): Decoder<T>['decode'] {
  return Object.assign(decode, { [WIRE]: wireOf });
}

/** Undefined if only the decoder itself can read its payloads. */
export function wireOfDecoder(decoder: Decoder): WireOf | undefined {
  return (decoder as { decode: object & { [WIRE]?: WireOf } }).decode[WIRE];
}
