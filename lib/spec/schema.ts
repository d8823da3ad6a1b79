// Types and schemas, in the shape of the spec's JSON so that they pass to and from a catalog unchanged.

export type PrimitiveType =
  | 'boolean'
  | 'int'
  | 'long'
  | 'float'
  | 'double'
  | 'date'
  | 'time'
  | 'timestamp'
  | 'timestamptz'
  | 'timestamp_ns'
  | 'timestamptz_ns'
  | 'variant'
  | 'string'
  | 'uuid'
  | 'binary'
  | `decimal(${string})`
  | `fixed[${number}]`;

export interface Field {
  id: number;
  name: string;
  required: boolean;
  type: Type;
  doc?: string;
  /** What it holds in files that lack it, and what a row that leaves it out gets. */
  'initial-default'?: unknown;
  'write-default'?: unknown;
}

export interface StructType {
  type: 'struct';
  fields: Field[];
}

export interface ListType {
  type: 'list';
  'element-id': number;
  element: Type;
  'element-required': boolean;
}

export interface MapType {
  type: 'map';
  'key-id': number;
  key: Type;
  'value-id': number;
  value: Type;
  'value-required': boolean;
}

export type Type = PrimitiveType | StructType | ListType | MapType;

export interface Schema extends StructType {
  'schema-id': number;
  'identifier-field-ids'?: number[];
}

/**
 * A value in the one form that every layer shares:
 *
 * | Type                         | Form                                            |
 * | ---------------------------- | ----------------------------------------------- |
 * | int, float, double           | number                                          |
 * | date                         | number of days since 1970                       |
 * | long                         | bigint                                          |
 * | decimal                      | bigint, unscaled                                |
 * | time, timestamp, timestamptz | bigint of microseconds                          |
 * | timestamp_ns, timestamptz_ns | bigint of nanoseconds                           |
 * | variant                      | array of two Uint8Arrays: metadata and value    |
 * | string                       | string; text.ts says how it holds invalid UTF-8 |
 * | uuid, fixed, binary          | Uint8Array                                      |
 * | struct                       | array, in the order of the fields               |
 * | list; map                    | array; array of two-element [key, value] arrays |
 */
export type Value = Primitive | null | Value[];
export type Primitive = boolean | number | bigint | string | Uint8Array;

/** One value per top-level field of a schema, in its order. */
export type Row = Value[];
