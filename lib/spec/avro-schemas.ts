// The Avro schemas of manifests and manifest lists, and how any writer's version of them is read by field id.
import avro from 'avsc';
import type { PrimitiveType } from './schema.ts';
import { decimalOf, decimalSizeBytes, fixedLengthOf } from './types.ts';

type AvroSchema = string | AvroSchema[] | AvroObject;

interface AvroObject {
  type: AvroSchema;
  fields?: AvroField[];
  items?: AvroSchema;
  [attribute: string]: unknown;
}

interface AvroField {
  name: string;
  type: AvroSchema;
  'field-id': number;
  default?: null;
}

const required = (id: number, name: string, type: AvroSchema): AvroField => ({ name, type, 'field-id': id });
const optional = (id: number, name: string, type: AvroSchema): AvroField => ({
  ...required(id, name, ['null', type]),
  default: null,
});
const record = (name: string, fields: AvroField[]): AvroObject => ({ type: 'record', name, fields });
const list = (id: number, items: AvroSchema): AvroObject => ({ type: 'array', items, 'element-id': id });
const mapByFieldId = (keyId: number, valueId: number, values: AvroSchema): AvroObject => ({
  type: 'array',
  logicalType: 'map',
  items: record(`k${keyId}_v${valueId}`, [required(keyId, 'key', 'int'), required(valueId, 'value', values)]),
});

const manifestFile = (version: number) =>
  record('manifest_file', [
    required(500, 'manifest_path', 'string'),
    required(501, 'manifest_length', 'long'),
    required(502, 'partition_spec_id', 'int'),
    required(517, 'content', 'int'),
    required(515, 'sequence_number', 'long'),
    required(516, 'min_sequence_number', 'long'),
    required(503, 'added_snapshot_id', 'long'),
    required(504, 'added_files_count', 'int'),
    required(505, 'existing_files_count', 'int'),
    required(506, 'deleted_files_count', 'int'),
    required(512, 'added_rows_count', 'long'),
    required(513, 'existing_rows_count', 'long'),
    required(514, 'deleted_rows_count', 'long'),
    optional(
      507,
      'partitions',
      list(
        508,
        record('r508', [
          required(509, 'contains_null', 'boolean'),
          optional(518, 'contains_nan', 'boolean'),
          optional(510, 'lower_bound', 'bytes'),
          optional(511, 'upper_bound', 'bytes'),
        ]),
      ),
    ),
    optional(519, 'key_metadata', 'bytes'),
    ...(version >= 3 ? [optional(520, 'first_row_id', 'long')] : []),
  ]);

const PARTITION_ID = 102;

const ADDED_IN_VERSION_3 = [
  optional(142, 'first_row_id', 'long'),
  optional(144, 'content_offset', 'long'),
  optional(145, 'content_size_in_bytes', 'long'),
];

function manifestEntry(version: number, partition: AvroField[]): AvroObject {
  const dataFile = record('r2', [
    required(134, 'content', 'int'),
    required(100, 'file_path', 'string'),
    required(101, 'file_format', 'string'),
    required(PARTITION_ID, 'partition', record('r102', partition)),
    required(103, 'record_count', 'long'),
    required(104, 'file_size_in_bytes', 'long'),
    optional(108, 'column_sizes', mapByFieldId(117, 118, 'long')),
    optional(109, 'value_counts', mapByFieldId(119, 120, 'long')),
    optional(110, 'null_value_counts', mapByFieldId(121, 122, 'long')),
    optional(137, 'nan_value_counts', mapByFieldId(138, 139, 'long')),
    optional(125, 'lower_bounds', mapByFieldId(126, 127, 'bytes')),
    optional(128, 'upper_bounds', mapByFieldId(129, 130, 'bytes')),
    optional(131, 'key_metadata', 'bytes'),
    optional(132, 'split_offsets', list(133, 'long')),
    optional(135, 'equality_ids', list(136, 'int')),
    optional(140, 'sort_order_id', 'int'),
    optional(143, 'referenced_data_file', 'string'),
    ...(version >= 3 ? ADDED_IN_VERSION_3 : []),
  ]);
  return record('manifest_entry', [
    required(0, 'status', 'int'),
    optional(1, 'snapshot_id', 'long'),
    optional(3, 'sequence_number', 'long'),
    optional(4, 'file_sequence_number', 'long'),
    required(2, 'data_file', dataFile),
  ]);
}

/** As Java does it, except that letters outside ASCII are escaped too: strict Avro readers refuse them. */
export function avroName(name: string): string {
  const escape = (character: string): string => `_x${character.charCodeAt(0).toString(16).toUpperCase()}`;
  return name.replace(/[^A-Za-z0-9_]/g, escape).replace(/^(?=\d|$)/, '_');
}

function avroTypeOf(type: PrimitiveType, fieldId: number): AvroSchema {
  // Avro lets a name be defined once, so each field's fixed type has its own.
  const fixed = (size: number): AvroObject => ({ type: 'fixed', name: `fixed_${fieldId}`, size });
  const decimal = decimalOf(type);
  if (decimal) return { ...fixed(decimalSizeBytes(decimal.precision)), logicalType: 'decimal', ...decimal };
  // Java reads a length before a fixed value whatever the schema says. Declared as bytes, it suits every reader.
  if (fixedLengthOf(type) !== undefined) return 'bytes';
  switch (type) {
    case 'date':
      return { type: 'int', logicalType: 'date' };
    case 'time':
      return { type: 'long', logicalType: 'time-micros' };
    case 'timestamp':
    case 'timestamptz':
      return { type: 'long', logicalType: 'timestamp-micros', 'adjust-to-utc': type === 'timestamptz' };
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return { type: 'long', logicalType: 'timestamp-nanos', 'adjust-to-utc': type === 'timestamptz_ns' };
    case 'uuid':
      return { ...fixed(16), logicalType: 'uuid' };
    case 'binary':
      return 'bytes';
    default:
      return type;
  }
}

export const manifestListSchema = (version: number) => JSON.stringify(manifestFile(version));

export function manifestSchema(
  version: number,
  partition: readonly { id: number; name: string; type: PrimitiveType }[],
): string {
  const taken = new Set<string>();
  const fields = partition.map(({ id, name, type }) => {
    let unique = avroName(name);
    while (taken.has(unique)) unique += '_';
    taken.add(unique);
    return { ...optional(id, unique, avroTypeOf(type, id)), ...(unique !== name && { 'iceberg-field-name': name }) };
  });
  return JSON.stringify(manifestEntry(version, fields));
}

function fieldsOf(schema: AvroSchema | undefined): AvroField[] {
  if (Array.isArray(schema)) return schema.flatMap(fieldsOf);
  if (typeof schema !== 'object') return [];
  return schema.fields?.flatMap((field) => [field, ...fieldsOf(field.type)]) ?? fieldsOf(schema.items);
}

const OUR_NAMES = new Map(
  fieldsOf([manifestFile(3), manifestEntry(3, [])]).map((field) => [field['field-id'], field.name]),
);

/** The property that holds a partition field's value in a decoded or to-be-encoded record. */
export const partitionKey = (fieldId: number): string => `f${fieldId}`;

/** Slower than avsc's own long, so it is kept for values that may use all 64 bits. */
const bigintType = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  toBuffer: (value: bigint) => {
    const bytes = Buffer.allocUnsafe(8);
    bytes.writeBigInt64LE(value);
    return bytes;
  },
  fromJSON: BigInt,
  toJSON: String,
  isValid: (value: unknown) => typeof value === 'bigint',
  compare: (a: bigint, b: bigint) => Math.sign(Number(a - b)),
});

/**
 * The same binary layout under our field names. Snapshot ids, partition values and unknown longs become bigints.
 * Partition values and unknown strings stay bytes, since they need not be valid UTF-8.
 */
function withOurNames(schema: AvroSchema, exact: boolean, inPartition = false): unknown {
  if (Array.isArray(schema)) return schema.map((branch) => withOurNames(branch, exact, inPartition));
  if (exact && schema === 'long') return bigintType;
  if (exact && schema === 'string') return 'bytes';
  if (typeof schema === 'string') return schema;
  if (schema.type === 'long' || schema.type === 'string') return withOurNames(schema.type, exact);
  if (schema.items) return { type: 'array', items: withOurNames(schema.items, exact) };
  if (!schema.fields) return schema;
  const fields = schema.fields.map(({ 'field-id': id, name, type }) => {
    if (typeof id !== 'number') throw new Error(`its Avro field ${name} has no field id`);
    const known = inPartition ? undefined : OUR_NAMES.get(id);
    const isExact = !known || known.endsWith('snapshot_id');
    return { name: known ?? partitionKey(id), type: withOurNames(type, isExact, id === PARTITION_ID) };
  });
  return { ...schema, fields };
}

/** PyIceberg defines a fixed type again for each field that has it, which Avro forbids. */
function parseSchema(schemaText: string): AvroSchema {
  const defined = new Set<string>();
  return JSON.parse(schemaText, (_, value: { type?: unknown; name?: string; size?: number } | null) => {
    if (value?.type !== 'fixed') return value;
    const definition = `${value.name} ${value.size}`;
    if (defined.has(definition)) return value.name;
    defined.add(definition);
    return value;
  }) as AvroSchema;
}

const MAX_COMPILED_TYPES = 256;
/** Compiling costs more than a whole small commit. */
const compiledTypes = new Map<string, avro.Type>();

export function typeByFieldId(schemaText: string): avro.Type {
  let type = compiledTypes.get(schemaText);
  if (!type) {
    type = avro.Type.forSchema(withOurNames(parseSchema(schemaText), false) as avro.Schema);
    if (compiledTypes.size >= MAX_COMPILED_TYPES) compiledTypes.clear();
    compiledTypes.set(schemaText, type);
  }
  return type;
}

/** The schema of what Java really writes: it declares a fixed partition value, and then puts a length before it. */
export function withFixedAsBytes(schemaText: string): string {
  const names = new Set<unknown>();
  return JSON.stringify(JSON.parse(schemaText), (key, value: { type?: unknown; name?: unknown } | null) => {
    if (key !== 'name' && names.has(value)) return 'bytes';
    if (value?.type !== 'fixed' || 'logicalType' in value) return value;
    names.add(value.name);
    return 'bytes';
  });
}
