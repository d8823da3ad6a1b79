// An Iceberg schema as Parquet stores it: the footer's schema, and the Arrow types whose pages fit that schema.
import * as arrow from 'apache-arrow';
import type { Field, PrimitiveType, StructType, Type } from '../spec/schema.ts';
import { decimalOf, decimalSizeBytes, fixedLengthOf } from '../spec/types.ts';
import { Converted, Physical, Repetition, type SchemaElement } from './format.ts';

export interface Column {
  fieldId: number;
  /** Dotted, as table properties name it. */
  name: string;
  required: boolean;
  type: Type;
  arrowField: arrow.Field<arrow.DataType>;
  /** A list has its element; a map has one struct of key and value. */
  children: Column[];
}

export interface Leaf {
  fieldId: number;
  name: string;
  type: PrimitiveType;
  path: string[];
  physical: number;
  isInCollection: boolean;
}

export interface FileSchema {
  columns: Column[];
  leaves: Leaf[];
  elements: SchemaElement[];
}

type Storage = [type: arrow.DataType, element: Omit<SchemaElement, 'name'> & { physical: number }];

function storageOf(type: PrimitiveType, name: string): Storage {
  const micros = { isUtc: type === 'timestamptz', unit: { micros: {} } };
  switch (type) {
    case 'boolean':
      return [new arrow.Bool(), { physical: Physical.boolean }];
    case 'int':
      return [new arrow.Int32(), { physical: Physical.int32 }];
    case 'long':
      return [new arrow.Int64(), { physical: Physical.int64 }];
    case 'float':
      return [new arrow.Float32(), { physical: Physical.float }];
    case 'double':
      return [new arrow.Float64(), { physical: Physical.double }];
    case 'date':
      return [new arrow.Int32(), { physical: Physical.int32, converted: Converted.date, logical: { date: {} } }];
    case 'time':
      return [
        new arrow.Int64(),
        { physical: Physical.int64, converted: Converted.timeMicros, logical: { time: micros } },
      ];
    case 'timestamp':
    case 'timestamptz':
      return [
        new arrow.Int64(),
        { physical: Physical.int64, converted: Converted.timestampMicros, logical: { timestamp: micros } },
      ];
    case 'string':
      return [new arrow.Utf8(), { physical: Physical.bytes, converted: Converted.utf8, logical: { string: {} } }];
    case 'uuid':
      return [new arrow.FixedSizeBinary(16), { physical: Physical.fixed, length: 16, logical: { uuid: {} } }];
    case 'binary':
      return [new arrow.Binary(), { physical: Physical.bytes }];
  }
  const length = fixedLengthOf(type);
  if (length !== undefined) return [new arrow.FixedSizeBinary(length), { physical: Physical.fixed, length }];
  const decimal = decimalOf(type);
  if (!decimal) throw new Error(`Column ${name} has type ${type}, which calve cannot write`);
  const { precision, scale } = decimal;
  const annotation = { converted: Converted.decimal, precision, scale, logical: { decimal } };
  if (precision <= 9) return [new arrow.Int32(), { physical: Physical.int32, ...annotation }];
  if (precision <= 18) return [new arrow.Int64(), { physical: Physical.int64, ...annotation }];
  const leastBytes = decimalSizeBytes(precision);
  return [new arrow.Decimal(scale, precision, 128), { physical: Physical.fixed, length: leastBytes, ...annotation }];
}

/** As Java names Parquet columns. Readers match by id, but some of them trip over dots and spaces. */
function storedName(name: string): string {
  return name
    .replace(/[^\p{L}\p{Nd}_]|[\u{10000}-\u{10ffff}]/gu, (text) =>
      text.replace(/[^]/g, (unit) => `_x${unit.charCodeAt(0).toString(16).toUpperCase()}`),
    )
    .replace(/^\p{Nd}/u, '_$&');
}

export function fileSchemaOf(schema: StructType): FileSchema {
  const elements: SchemaElement[] = [{ name: 'table', childCount: schema.fields.length }];
  const leaves: Leaf[] = [];

  function addFields(fields: Field[], prefix: string, parentPath: string[], isInCollection: boolean): Column[] {
    if (fields.length === 0)
      throw new Error(`Parquet cannot store ${prefix.slice(0, -1) || 'a table'}: it has no fields`);
    const taken = new Set<string>();
    return fields.map((field) => {
      let stored = storedName(field.name);
      while (taken.has(stored)) stored += '_';
      taken.add(stored);
      return addField(field, prefix + field.name, [...parentPath, stored], isInCollection);
    });
  }

  function addField({ id, type, required }: Field, name: string, path: string[], isInCollection: boolean): Column {
    const element = {
      name: path.at(-1)!,
      fieldId: id,
      repetition: required ? Repetition.required : Repetition.optional,
    };
    const column = (arrowType: arrow.DataType, children: Column[]): Column => {
      const arrowField = new arrow.Field(element.name, arrowType, !required);
      return { fieldId: id, name, required, type, arrowField, children };
    };
    const structOf = (children: Column[]) => new arrow.Struct(children.map((child) => child.arrowField));

    if (typeof type === 'string') {
      const [arrowType, stored] = storageOf(type, name);
      elements.push({ ...element, ...stored });
      leaves.push({ fieldId: id, name, type, path, physical: stored.physical, isInCollection });
      return column(arrowType, []);
    }
    if (type.type === 'struct') {
      elements.push({ ...element, childCount: type.fields.length });
      const children = addFields(type.fields, `${name}.`, path, isInCollection);
      return column(structOf(children), children);
    }
    if (type.type === 'list') {
      elements.push(
        { ...element, childCount: 1, converted: Converted.list, logical: { list: {} } },
        { name: 'list', repetition: Repetition.repeated, childCount: 1 },
      );
      const children = addFields(collectionFields(type), `${name}.`, [...path, 'list'], true);
      return column(new arrow.List(children[0]!.arrowField), children);
    }
    elements.push(
      { ...element, childCount: 1, converted: Converted.map, logical: { map: {} } },
      { name: 'key_value', repetition: Repetition.repeated, childCount: 2 },
    );
    // A list of required structs has the same pages as a map.
    const fields = collectionFields(type);
    const children = addFields(fields, `${name}.`, [...path, 'key_value'], true);
    const arrowField = new arrow.Field('key_value', structOf(children), false);
    const entry: Column = { fieldId: id, name, required: true, type: { type: 'struct', fields }, arrowField, children };
    return column(new arrow.List(arrowField), [entry]);
  }

  return { columns: addFields(schema.fields, '', [], false), leaves, elements };
}

/** A list's element, or a map's key and value, as fields. */
export function collectionFields(type: Exclude<Type, PrimitiveType | StructType>): Field[] {
  if (type.type === 'list') {
    return [{ id: type['element-id'], name: 'element', required: type['element-required'], type: type.element }];
  }
  return [
    { id: type['key-id'], name: 'key', required: true, type: type.key },
    { id: type['value-id'], name: 'value', required: type['value-required'], type: type.value },
  ];
}
