// Checks an Avro schema and builds its reader.
import { type Column, EmptyMessage, structOf, withOptions } from '../convert/columns.ts';
import { shapeOfColumn } from '../convert/evidence.ts';
import { isRecord } from '../convert/nested.ts';
import type { AvroCursor } from './avro-cursor.ts';
import { type AvroType, connectType, isCount, logicalType, primitiveType } from './avro-types.ts';
import { logicalColumn } from './connect-types.ts';
import { setOwn } from '../convert/set-own.ts';

/** The named types defined so far, by full name. */
export type AvroNames = Map<string, AvroType>;

type Definition = Record<string, unknown>;

/** In a union of several records, the field that says which one a value is. */
const BRANCH_FIELD = '_type';

export function avroType(schema: unknown, names: AvroNames, namespace = ''): AvroType {
  if (typeof schema === 'string') {
    const type = primitiveType(schema) ?? names.get(fullName(schema, namespace)) ?? names.get(schema);
    if (!type) throw new Error(`the type "${schema}" is not defined`);
    return type;
  }
  if (Array.isArray(schema)) return unionType(schema.map((branch) => avroType(branch, names, namespace)));
  if (!isRecord(schema) || schema.type === undefined) throw new Error('a type is missing');
  switch (schema.type) {
    case 'record':
    case 'error':
      return recordType(schema, names, namespace);
    case 'enum':
      return define(nameOf(schema, namespace), enumType(schema), names);
    case 'fixed':
      return define(nameOf(schema, namespace), fixedType(schema), names);
    case 'array':
      return arrayType(avroType(schema.items, names, namespace));
    case 'map':
      return mapType(avroType(schema.values, names, namespace));
    default:
      return logicalType(schema) ?? connectType(schema) ?? avroType(schema.type, names, namespace);
  }
}

function recordType(schema: Definition, names: AvroNames, namespace: string): AvroType {
  const name = nameOf(schema, namespace);
  if (!Array.isArray(schema.fields)) throw new Error(`the record "${name}" has no list of fields`);
  const fields: { name: string; type: AvroType }[] = [];
  const read = (cursor: AvroCursor): object => {
    const start = cursor.position;
    const record = fields.length > 0 ? {} : (new EmptyMessage() as Definition);
    cursor.enter();
    for (const field of fields) {
      cursor.path.push(field.name);
      setOwn(record, field.name, field.type.read(cursor));
      cursor.path.pop();
    }
    cursor.leave();
    if (cursor.position === start) cursor.countEmpty();
    return record;
  };
  const struct: Record<string, Column> = {};
  // Defined before its fields, which may refer to it.
  const column = logicalColumn(name, schema.fields.length > 0 ? { struct } : 'boolean');
  const type = define(name, { read, column, fields, name }, names);
  const taken = new Set<string>();
  for (const field of schema.fields as unknown[]) {
    if (!isRecord(field) || typeof field.name !== 'string') throw new Error(`a field of "${name}" has no name`);
    if (taken.size === taken.add(field.name).size) throw new Error(`"${name}" has two fields named "${field.name}"`);
    if (field.type === undefined) throw new Error(`the field "${field.name}" has no type`);
    const fieldType = avroType(field.type, names, namespaceOf(name));
    fields.push({ name: field.name, type: fieldType });
    const fieldColumn = columnOf(fieldType, field);
    if (fieldColumn) setOwn(struct, field.name, fieldColumn);
  }
  if (fields.length > 0 && Object.keys(struct).length === 0) type.column = undefined;
  return type;
}

function enumType({ symbols }: Definition): AvroType {
  if (!Array.isArray(symbols) || !symbols.every((symbol) => typeof symbol === 'string')) {
    throw new Error('an enum has no list of symbols');
  }
  return { read: (cursor) => symbols[cursor.int()] ?? outOfRange('an enum'), column: 'string' };
}

function fixedType(schema: Definition): AvroType {
  const { size } = schema;
  if (!isCount(size)) throw new Error('a fixed type has no size');
  return (
    logicalType(schema) ?? { read: (cursor) => cursor.bytes(size), column: size > 0 ? `fixed[${size}]` : 'binary' }
  );
}

function arrayType(items: AvroType): AvroType {
  const list = columnOf(items);
  const read = (cursor: AvroCursor): unknown[] => {
    const array: unknown[] = [];
    cursor.items(() => array.push(items.read(cursor)));
    return array;
  };
  return { read, column: list && { list }, items };
}

function mapType(values: AvroType): AvroType {
  const value = columnOf(values);
  const read = (cursor: AvroCursor): object => {
    const map = {};
    cursor.items(() => setOwn(map, cursor.string(), values.read(cursor)));
    return map;
  };
  return { read, column: value && { map: { key: 'string', value } } };
}

function unionType(given: AvroType[]): AvroType {
  if (given.length === 0) throw new Error('a union is empty');
  const records = given.filter((branch) => branch.fields);
  const isOfRecords = records.length > 1;
  const branches = given.map((branch) => (isOfRecords && branch.fields ? namedBranch(branch, records) : branch));
  const columns = given.filter((branch) => branch.column ?? !branch.isNullable).map((branch) => branch.column);
  const isAllRecords = isOfRecords && records.length === columns.length;
  return {
    read: (cursor) => (branches[cursor.int()] ?? outOfRange('a union')).read(cursor),
    column: columns.length === 1 ? columns[0] : isAllRecords ? columnOfBranches(columns) : commonColumn(columns),
    isNullable: branches.some((branch) => branch.isNullable),
    branches,
  };
}

function namedBranch({ read, name = '' }: AvroType, records: readonly AvroType[]): AvroType {
  const shortOf = (full = '') => full.slice(full.lastIndexOf('.') + 1);
  const isUnique = records.filter((each) => shortOf(each.name) === shortOf(name)).length === 1;
  const label = isUnique ? shortOf(name) : name;
  return { read: (cursor) => ({ [BRANCH_FIELD]: label, ...(read(cursor) as object) }), column: undefined };
}

/** Fields of one name share a column. */
function columnOfBranches(columns: (Column | undefined)[]): Column {
  const struct: Record<string, Column> = { [BRANCH_FIELD]: 'string' };
  const fields = columns.flatMap((column) => Object.entries(structOf(column) ?? {}));
  for (const [name, alike] of Map.groupBy(fields, ([name]) => name)) {
    const shapes = [...new Set(alike.map(([, column]) => shapeOfColumn(column)))];
    const isNested = shapes.some((shape) => shape === 'struct' || shape === 'list' || shape === 'map');
    const column = shapes.length === 1 ? alike[0]![1] : isNested ? undefined : commonColumn(shapes as Column[]);
    if (column) setOwn(struct, name, withOptions(column, { required: false }));
  }
  return { struct };
}

function commonColumn(columns: (Column | undefined)[]): Column | undefined {
  const areAll = (pattern: RegExp): boolean => columns.every((each) => typeof each === 'string' && pattern.test(each));
  if (columns.length === 0) return undefined;
  if (areAll(/^(int|long)$/)) return 'long';
  if (areAll(/^(int|float|double)$/)) return 'double';
  if (areAll(/^(binary|fixed)/)) return 'binary';
  return areAll(/^(?!binary|fixed)/) ? 'string' : undefined;
}

function columnOf({ column, isNullable }: AvroType, { doc, aliases }: Definition = {}): Column | undefined {
  if (column === undefined) return undefined;
  return withOptions(column, {
    required: !isNullable,
    ...(typeof doc === 'string' && doc !== '' && { doc }),
    ...(Array.isArray(aliases) && { aliases: aliases.map(String) }),
  });
}

export function nameOf({ type, name, namespace: own }: Definition, namespace: string): string {
  if (typeof name !== 'string' || name === '') throw new Error(`a type of kind ${String(type)} has no name`);
  return fullName(name, typeof own === 'string' ? own : namespace);
}

export const namespaceOf = (name: string) => name.slice(0, Math.max(0, name.lastIndexOf('.')));

export function fullName(name: string, namespace: string): string {
  return name.includes('.') || namespace === '' ? name : `${namespace}.${name}`;
}

function define(name: string, type: AvroType, names: AvroNames): AvroType {
  names.set(name, type);
  return type;
}

function outOfRange(what: string): never {
  throw new Error(`${what} has an index that its schema lacks`);
}
