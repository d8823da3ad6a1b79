// Checks an Avro schema and builds its reader.
import type { Column } from '../convert/columns.ts';
import { isRecord } from '../convert/nested.ts';
import type { AvroCursor } from './avro-cursor.ts';
import { type AvroType, isCount, logicalType, primitiveType } from './avro-types.ts';
import { setOwn } from './logical.ts';

/** The named types defined so far, by full name. */
export type AvroNames = Map<string, AvroType>;

type Definition = Record<string, unknown>;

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
      return logicalType(schema) ?? avroType(schema.type, names, namespace);
  }
}

function recordType(schema: Definition, names: AvroNames, namespace: string): AvroType {
  const name = nameOf(schema, namespace);
  if (!Array.isArray(schema.fields)) throw new Error(`the record "${name}" has no list of fields`);
  const fields: { name: string; type: AvroType }[] = [];
  const read = (cursor: AvroCursor): object => {
    const start = cursor.position;
    const record = {};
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
  // Defined before its fields, which may refer to it. They see no column then, since a table cannot nest for ever.
  const type = define(name, { read, column: undefined, fields }, names);
  const columns = new Map<string, Column | undefined>();
  for (const field of schema.fields as unknown[]) {
    if (!isRecord(field) || typeof field.name !== 'string') throw new Error(`a field of "${name}" has no name`);
    if (columns.has(field.name)) throw new Error(`"${name}" has two fields named "${field.name}"`);
    if (field.type === undefined) throw new Error(`the field "${field.name}" has no type`);
    const fieldType = avroType(field.type, names, name.slice(0, Math.max(0, name.lastIndexOf('.'))));
    fields.push({ name: field.name, type: fieldType });
    columns.set(field.name, columnOf(fieldType, typeof field.doc === 'string' ? field.doc : undefined));
  }
  const described = [...columns].filter((entry): entry is [string, Column] => entry[1] !== undefined);
  if (described.length > 0) type.column = { struct: Object.fromEntries(described) };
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

function unionType(branches: AvroType[]): AvroType {
  if (branches.length === 0) throw new Error('a union is empty');
  const columns = branches.filter((branch) => branch.column ?? !branch.isNullable).map((branch) => branch.column);
  return {
    read: (cursor) => (branches[cursor.int()] ?? outOfRange('a union')).read(cursor),
    column: columns.length === 1 ? columns[0] : commonColumn(columns),
    isNullable: branches.some((branch) => branch.isNullable),
    branches,
  };
}

function commonColumn(columns: (Column | undefined)[]): Column | undefined {
  const areAll = (pattern: RegExp): boolean => columns.every((each) => typeof each === 'string' && pattern.test(each));
  if (columns.length === 0) return undefined;
  if (areAll(/^(int|long)$/)) return 'long';
  if (areAll(/^(int|float|double)$/)) return 'double';
  if (areAll(/^(binary|fixed)/)) return 'binary';
  return areAll(/^(?!binary|fixed)/) ? 'string' : undefined;
}

function columnOf({ column, isNullable }: AvroType, doc?: string): Column | undefined {
  if (column === undefined) return undefined;
  return { ...(typeof column === 'string' ? { type: column } : column), required: !isNullable, ...(doc && { doc }) };
}

function nameOf({ type, name, namespace: own }: Definition, namespace: string): string {
  if (typeof name !== 'string' || name === '') throw new Error(`a type of kind ${String(type)} has no name`);
  return fullName(name, typeof own === 'string' ? own : namespace);
}

function fullName(name: string, namespace: string): string {
  return name.includes('.') || namespace === '' ? name : `${namespace}.${name}`;
}

function define(name: string, type: AvroType, names: AvroNames): AvroType {
  names.set(name, type);
  return type;
}

function outOfRange(what: string): never {
  throw new Error(`${what} has an index that its schema lacks`);
}
