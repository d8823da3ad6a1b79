// An Iceberg schema as Parquet stores it: the footer's schema, and the Arrow types whose pages fit that schema.
import * as arrow from 'apache-arrow';
import { isStorable, levelWithin, TOO_DEEP } from '../convert/nesting.ts';
import type { Field, PrimitiveType, StructType, Type } from '../spec/schema.ts';
import { decimalOf, decimalSizeBytes, fixedLengthOf } from '../spec/types.ts';
import { Converted, Physical, Repetition, type SchemaElement } from './format.ts';

/** The fields of a struct that a file holds, and those that it cannot, for which no row may have a value. */
export interface Members {
  /** A list has its element; a map has one struct of key and value. */
  children: Column[];
  tooDeep: { name: string; position: number }[];
}

export interface Column extends Members {
  fieldId: number;
  /** Among all the fields of its struct. */
  position: number;
  /** Dotted, as table properties name it. */
  name: string;
  required: boolean;
  type: Type;
  arrowField: arrow.Field<arrow.DataType>;
}

export interface Leaf {
  fieldId: number;
  name: string;
  type: PrimitiveType;
  path: string[];
  physical: number;
  isInCollection: boolean;
}

export interface FileSchema extends Members {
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

interface Place {
  name: string;
  path: string[];
  level: number;
  isInCollection: boolean;
}

/** With `usedIds`, other optional fields are left out, as from a file that is older than they are. */
export function fileSchemaOf(schema: StructType, usedIds?: ReadonlySet<number>): FileSchema {
  const elements: SchemaElement[] = [];
  const leaves: Leaf[] = [];

  function addStruct({ fields }: StructType, element: SchemaElement, place: Place): Members {
    if (fields.length === 0) throw new Error(`Parquet cannot store ${place.name || 'a table'}: it has no fields`);
    const level = levelWithin('struct', place.level);
    const tooDeep: Members['tooDeep'] = [];
    let positions: number[] = [];
    for (let position = 0; position < fields.length; position++) {
      const field = fields[position]!;
      if (usedIds && !field.required && !usedIds.has(field.id)) continue;
      if (isStorable(field.type, level)) positions.push(position);
      else tooDeep.push({ name: nameIn(place, field), position });
    }
    // Whether a struct is null shows only in its leaves.
    if (positions.length === 0) positions = [fields.findIndex((field) => isStorable(field.type, level))];
    if (positions[0] === -1) throw new Error(`Parquet cannot store ${nameIn(place, fields[0]!)}: ${TOO_DEEP}`);
    elements.push({ ...element, childCount: positions.length });
    return { children: addFields(fields, positions, { ...place, level }), tooDeep };
  }

  /** `place` has the name and path of their parent, and their own level. */
  function addFields(fields: Field[], positions: number[], place: Place): Column[] {
    const taken = new Set<string>();
    return positions.map((position) => {
      const field = fields[position]!;
      let stored = storedName(field.name);
      while (taken.has(stored)) stored += '_';
      taken.add(stored);
      return addField(field, position, { ...place, name: nameIn(place, field), path: [...place.path, stored] });
    });
  }

  function addField({ id, type, required }: Field, position: number, place: Place): Column {
    const { name, path, level, isInCollection } = place;
    const element = {
      name: path.at(-1)!,
      fieldId: id,
      repetition: required ? Repetition.required : Repetition.optional,
    };
    const column = (arrowType: arrow.DataType, children: Column[]): Column => {
      const arrowField = new arrow.Field(element.name, arrowType, !required);
      return { fieldId: id, position, name, required, type, arrowField, children, tooDeep: [] };
    };
    const structOf = (children: Column[]) => new arrow.Struct(children.map((child) => child.arrowField));

    if (typeof type === 'string') {
      const [arrowType, stored] = storageOf(type, name);
      elements.push({ ...element, ...stored });
      leaves.push({ fieldId: id, name, type, path, physical: stored.physical, isInCollection });
      return column(arrowType, []);
    }
    if (type.type === 'struct') {
      const { children, tooDeep } = addStruct(type, element, place);
      return { ...column(structOf(children), children), tooDeep };
    }
    const fields = collectionFields(type);
    const addItems = (group: string) => {
      elements.push({ name: group, repetition: Repetition.repeated, childCount: fields.length });
      const inner = { name, path: [...path, group], level: levelWithin(type.type, level), isInCollection: true };
      return addFields(fields, [...fields.keys()], inner);
    };
    if (type.type === 'list') {
      elements.push({ ...element, childCount: 1, converted: Converted.list, logical: { list: {} } });
      const children = addItems('list');
      return column(new arrow.List(children[0]!.arrowField), children);
    }
    elements.push({ ...element, childCount: 1, converted: Converted.map, logical: { map: {} } });
    // A list of required structs has the same pages as a map.
    const children = addItems('key_value');
    const arrowField = new arrow.Field('key_value', structOf(children), false);
    const entry = { ...column(arrowField.type, children), required: true, arrowField };
    return column(new arrow.List(arrowField), [{ ...entry, type: { type: 'struct', fields } }]);
  }

  const root = { name: '', path: [], level: 0, isInCollection: false };
  return { ...addStruct(schema, { name: 'table' }, root), leaves, elements };
}

function nameIn({ name }: Place, field: Field): string {
  return name === '' ? field.name : `${name}.${field.name}`;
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

export function leafCountOf(type: Type): number {
  if (typeof type === 'string') return 1;
  const fields = type.type === 'struct' ? type.fields : collectionFields(type);
  return fields.reduce((sum, field) => sum + leafCountOf(field.type), 0);
}
