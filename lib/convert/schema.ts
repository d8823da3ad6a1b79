import { DefinitionError } from '../errors.ts';
import { LIMITS } from '../limits.ts';
import type { Field, PrimitiveType, Schema, StructType, Type } from '../spec/schema.ts';
import { type Column, type Columns, EPOCH_UNITS, type EpochUnit } from './columns.ts';
import { defaultJson } from './defaults.ts';
import { ConversionError } from './error.ts';
import { foldCase } from './field-names.ts';
import { isRecord } from './nested.ts';
import { levelWithin, TOO_DEEP } from './nesting.ts';

const TEMPORAL_TYPES = ['date', 'time', 'timestamp', 'timestamptz', 'timestamp_ns', 'timestamptz_ns'];
const NAMED_TYPES = [
  'boolean',
  'int',
  'long',
  'float',
  'double',
  ...TEMPORAL_TYPES,
  'string',
  'uuid',
  'binary',
  'variant',
];
const SHAPES = ['type', 'struct', 'list', 'map'];

/** Checks declared columns, which may come from untyped code, and numbers them as Iceberg's own library would. */
export function schemaFromColumns(columns: Columns): Schema {
  let lastId = 0;
  const nextId = (): number => {
    if (lastId >= LIMITS.columns) throw new DefinitionError(`columns: more than the limit of ${LIMITS.columns}`);
    return ++lastId;
  };
  return { type: 'struct', 'schema-id': 0, fields: fieldsFromColumns(columns, [], 1, nextId) };
}

function fieldsFromColumns(columns: unknown, path: string[], level: number, nextId: () => number): Field[] {
  if (!isRecord(columns) || Object.keys(columns).length === 0) {
    throw fault(path, 'expected an object with at least one column, such as { id: "string" }');
  }
  const folded = new Map<string, string>();
  const numbered = Object.entries(columns).map(([name, column]) => {
    if (name.trim() === '' || !name.isWellFormed()) throw fault(path, 'a column name is blank or not valid Unicode');
    const twin = folded.get(foldCase(name));
    if (twin !== undefined) {
      throw fault([...path, name], `differs from "${twin}" only in letter case, which most engines ignore`);
    }
    folded.set(foldCase(name), name);
    return { id: nextId(), name, column };
  });
  return numbered.map(({ id, name, column }) => ({ id, name, ...parseColumn(column, [...path, name], level, nextId) }));
}

function parseColumn(column: unknown, path: string[], level: number, nextId: () => number): Omit<Field, 'id' | 'name'> {
  if (level > LIMITS.columnDepth) throw fault(path.slice(0, 1), TOO_DEEP);
  if (typeof column === 'string') return { required: false, type: parsePrimitive(column, path) };
  const shapes = isRecord(column) ? SHAPES.filter((shape) => column[shape] !== undefined) : [];
  if (!isRecord(column) || shapes.length !== 1) {
    throw fault(path, 'expected a type name, or an object with exactly one of type, struct, list and map');
  }
  const { required = false, doc, epochUnit, default: given, type, struct, list, map, ...others } = column;
  const [other] = Object.keys(others);
  if (other !== undefined) throw fault(path, `"${other}" is not an option; use required, doc, epochUnit or default`);
  if (typeof required !== 'boolean') throw fault(path, 'required must be true or false');
  if (doc !== undefined && typeof doc !== 'string') throw fault(path, 'doc must be a string');
  if (epochUnit !== undefined) {
    if (!TEMPORAL_TYPES.includes(type as string))
      throw fault(path, 'epochUnit is for date, time and timestamp columns');
    if (!EPOCH_UNITS.includes(epochUnit as EpochUnit)) throw fault(path, 'epochUnit must be days, s, ms, us or ns');
  }
  let parsed: Type;
  if (type !== undefined) parsed = parsePrimitive(type, path);
  else if (struct !== undefined)
    parsed = { type: 'struct', fields: fieldsFromColumns(struct, path, levelWithin('struct', level), nextId) };
  else parsed = list === undefined ? parseMap(map, path, level, nextId) : parseList(list, path, level, nextId);
  const field = { required, type: parsed, ...(doc === undefined ? {} : { doc }) };
  if (given == null) return field;
  if (typeof parsed !== 'string' || parsed === 'variant')
    throw fault(path, 'a struct, list, map or variant has no default');
  try {
    return { ...field, 'write-default': defaultJson(parsed, given, epochUnit as EpochUnit | undefined) };
  } catch (error) {
    throw error instanceof ConversionError ? fault(path, `default: ${error.message}`) : error;
  }
}

/** A list's element or a map's value. */
function parseItem(column: unknown, path: string[], level: number, nextId: () => number) {
  const item = parseColumn(column, path, level, nextId);
  if ('write-default' in item) throw fault(path, 'only a column or a field of a struct has a default');
  return item;
}

function parseList(list: unknown, path: string[], level: number, nextId: () => number): Type {
  const id = nextId();
  const { type, required } = parseItem(list, [...path, 'element'], levelWithin('list', level), nextId);
  return { type: 'list', 'element-id': id, element: type, 'element-required': required };
}

function parseMap(map: unknown, path: string[], level: number, nextId: () => number): Type {
  if (!isRecord(map)) throw fault(path, 'map must be { key, value }');
  const [keyId, valueId] = [nextId(), nextId()];
  const key = parsePrimitive(map.key, [...path, 'key']);
  if (key === 'variant') throw fault([...path, 'key'], 'a variant cannot be a key');
  const { type, required } = parseItem(map.value, [...path, 'value'], levelWithin('map', level), nextId);
  return { type: 'map', 'key-id': keyId, key, 'value-id': valueId, value: type, 'value-required': required };
}

function parsePrimitive(type: unknown, path: string[]): PrimitiveType {
  if (typeof type !== 'string') throw fault(path, 'expected a type name, such as "string"');
  if (NAMED_TYPES.includes(type) || /^fixed\[[1-9]\d{0,6}\]$/.test(type)) return type as PrimitiveType;
  const decimal = /^decimal\( *(\d+) *, *(\d+) *\)$/.exec(type);
  if (!decimal) throw fault(path, `"${type}" is not a type; use ${NAMED_TYPES.join(', ')}, decimal(P,S) or fixed[N]`);
  const [precision, scale] = [Number(decimal[1]), Number(decimal[2])];
  if (precision < 1 || precision > 38 || scale > precision) {
    throw fault(path, 'a decimal has a precision of 1 to 38, and a scale no greater than that');
  }
  return `decimal(${precision}, ${scale})`;
}

function fault(path: string[], cause: string): DefinitionError {
  return new DefinitionError(`${path.length === 0 ? 'columns' : `column "${path.join('.')}"`}: ${cause}`);
}

/** The reverse, with every column optional. */
export function columnsOfStruct({ fields }: StructType): Columns {
  const columnOf = (type: Type): Column => {
    if (typeof type === 'string') return type;
    if (type.type === 'struct') return { struct: columnsOfStruct(type) };
    if (type.type === 'list') return { list: columnOf(type.element) };
    return { map: { key: type.key as PrimitiveType, value: columnOf(type.value) } };
  };
  return Object.fromEntries(fields.map(({ name, type }) => [name, columnOf(type)]));
}
