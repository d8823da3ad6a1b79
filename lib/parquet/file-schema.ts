// An Iceberg schema as Parquet stores it: the footer's elements, and the levels of each column.
import { isStorable, levelWithin, TOO_DEEP } from '../convert/nesting.ts';
import { weigherOf } from '../convert/weight.ts';
import type { Field, PrimitiveType, Row, StructType, Type } from '../spec/schema.ts';
import { decimalOf, decimalSizeBytes, fixedLengthOf } from '../spec/types.ts';
import { Converted, Physical, Repetition, type SchemaElement } from './format.ts';

/** The fields of a struct that a file holds, and those that it cannot, for which no row may have a value. */
export interface Members {
  /** A list has its element; a map has one struct of key and value. */
  children: Column[];
  tooDeep: { name: string; position: number }[];
}

/** Of an entry in which the field is there, and of one that goes on with its innermost list. */
export interface Levels {
  definition: number;
  repetition: number;
}

export interface Column extends Members, Levels {
  id: number;
  /** Among all the fields of its struct. */
  position: number;
  /** Dotted, as table properties name it. */
  name: string;
  required: boolean;
  type: Type;
  leaf?: Leaf;
}

export interface Leaf extends Levels {
  fieldId: number;
  name: string;
  type: PrimitiveType;
  path: string[];
  physical: number;
  width: number;
}

export interface FileSchema extends Members {
  leaves: Leaf[];
  elements: SchemaElement[];
  /** The fields that are not null in a file that lacks them. */
  defaultedIds: Set<number>;
}

export interface PreparedSchema extends FileSchema {
  weigh: (row: Row) => number;
}

export function prepareSchema(schema: StructType): PreparedSchema {
  return { ...fileSchemaOf(schema), weigh: weigherOf(schema) };
}

type Storage = Omit<SchemaElement, 'name'> & { physical: number };

const WIDTHS: Record<number, number> = {
  [Physical.boolean]: 1,
  [Physical.int32]: 4,
  [Physical.int64]: 8,
  [Physical.float]: 4,
  [Physical.double]: 8,
};

/** Of each value in memory, or 0 if they differ. */
export const widthOf = ({ physical, length }: Pick<SchemaElement, 'physical' | 'length'>) =>
  length ?? WIDTHS[physical!] ?? 0;

/** A variant is stored as a struct of these, which have no field ids. Their leaves take the variant's id and type. */
export const VARIANT_PARTS = ['metadata', 'value'];

function storageOf(type: PrimitiveType, name: string): Storage {
  const micros = { isUtc: type === 'timestamptz', unit: { micros: {} } };
  switch (type) {
    case 'boolean':
      return { physical: Physical.boolean };
    case 'int':
      return { physical: Physical.int32 };
    case 'long':
      return { physical: Physical.int64 };
    case 'float':
      return { physical: Physical.float };
    case 'double':
      return { physical: Physical.double };
    case 'date':
      return { physical: Physical.int32, converted: Converted.date, logical: { date: {} } };
    case 'time':
      return { physical: Physical.int64, converted: Converted.timeMicros, logical: { time: micros } };
    case 'timestamp':
    case 'timestamptz':
      return { physical: Physical.int64, converted: Converted.timestampMicros, logical: { timestamp: micros } };
    case 'timestamp_ns':
    case 'timestamptz_ns':
      return {
        physical: Physical.int64,
        logical: { timestamp: { isUtc: type === 'timestamptz_ns', unit: { nanos: {} } } },
      };
    case 'string':
      return { physical: Physical.bytes, converted: Converted.utf8, logical: { string: {} } };
    case 'uuid':
      return { physical: Physical.fixed, length: 16, logical: { uuid: {} } };
    case 'binary':
      return { physical: Physical.bytes };
  }
  const length = fixedLengthOf(type);
  if (length !== undefined) return { physical: Physical.fixed, length };
  const decimal = decimalOf(type);
  if (!decimal) throw new Error(`Column ${name} has type ${type}, which calve cannot write`);
  const { precision, scale } = decimal;
  const annotation = { converted: Converted.decimal, precision, scale, logical: { decimal } };
  if (precision <= 9) return { physical: Physical.int32, ...annotation };
  if (precision <= 18) return { physical: Physical.int64, ...annotation };
  const leastBytes = decimalSizeBytes(precision);
  return { physical: Physical.fixed, length: leastBytes, ...annotation };
}

/** As Java names Parquet columns. Readers match by id, but some of them trip over dots and spaces. */
function storedName(name: string): string {
  return name
    .replace(/[^\p{L}\p{Nd}_]|[\u{10000}-\u{10ffff}]/gu, (text) =>
      text.replace(/[^]/g, (unit) => `_x${unit.charCodeAt(0).toString(16).toUpperCase()}`),
    )
    .replace(/^\p{Nd}/u, '_$&');
}

/** Its levels are those of what holds the field. */
interface Place extends Levels {
  name: string;
  path: string[];
  level: number;
}

/** With `usedIds`, other optional fields with no default are left out, as from a file that is older than they are. */
export function fileSchemaOf(schema: StructType, usedIds?: ReadonlySet<number>): FileSchema {
  const elements: SchemaElement[] = [];
  const leaves: Leaf[] = [];
  const defaultedIds = new Set<number>();

  function addStruct({ fields }: StructType, element: SchemaElement, place: Place): Members {
    if (fields.length === 0) throw new Error(`Parquet cannot store ${place.name || 'a table'}: it has no fields`);
    const level = levelWithin('struct', place.level);
    const tooDeep: Members['tooDeep'] = [];
    let positions: number[] = [];
    for (let position = 0; position < fields.length; position++) {
      const field = fields[position]!;
      if (field['initial-default'] != null) defaultedIds.add(field.id);
      else if (usedIds && !field.required && !usedIds.has(field.id)) continue;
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
    const { name, path, level, repetition } = place;
    const definition = place.definition + (required ? 0 : 1);
    const element = {
      name: path.at(-1)!,
      fieldId: id,
      repetition: required ? Repetition.required : Repetition.optional,
    };
    const column: Column = { id, position, name, required, type, definition, repetition, children: [], tooDeep: [] };

    if (type === 'variant') {
      elements.push({ ...element, childCount: VARIANT_PARTS.length, logical: { variant: { version: 1 } } });
      const children = VARIANT_PARTS.map((part, index): Column => {
        const { physical } = storageOf('binary', name);
        const leaf: Leaf = {
          fieldId: id,
          name,
          type,
          path: [...path, part],
          physical,
          width: 0,
          definition,
          repetition,
        };
        elements.push({ name: part, repetition: Repetition.required, physical });
        leaves.push(leaf);
        return { ...column, position: index, required: true, type: 'binary', leaf };
      });
      return { ...column, children };
    }
    if (typeof type === 'string') {
      const stored = storageOf(type, name);
      const [physical, width] = [stored.physical, widthOf(stored)];
      elements.push({ ...element, ...stored });
      leaves.push((column.leaf = { fieldId: id, name, type, path, physical, width, definition, repetition }));
      return column;
    }
    if (type.type === 'struct') return { ...column, ...addStruct(type, element, { ...place, definition }) };
    const fields = collectionFields(type);
    const items = { definition: definition + 1, repetition: repetition + 1 };
    const addItems = (group: string) => {
      elements.push({ name: group, repetition: Repetition.repeated, childCount: fields.length });
      const inner = { name, path: [...path, group], level: levelWithin(type.type, level), ...items };
      return addFields(fields, [...fields.keys()], inner);
    };
    if (type.type === 'list') {
      elements.push({ ...element, childCount: 1, converted: Converted.list, logical: { list: {} } });
      return { ...column, children: addItems('list') };
    }
    elements.push({ ...element, childCount: 1, converted: Converted.map, logical: { map: {} } });
    // A list of required structs has the same pages as a map.
    const entry: Column = { ...column, ...items, required: true, type: { type: 'struct', fields } };
    return { ...column, children: [{ ...entry, children: addItems('key_value') }] };
  }

  const root = { name: '', path: [], level: 0, definition: 0, repetition: 0 };
  return { ...addStruct(schema, { name: 'table' }, root), leaves, elements, defaultedIds };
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
  if (typeof type === 'string') return type === 'variant' ? VARIANT_PARTS.length : 1;
  const fields = type.type === 'struct' ? type.fields : collectionFields(type);
  return fields.reduce((sum, field) => sum + leafCountOf(field.type), 0);
}
