import { LIMITS } from '../limits.ts';
import type { Field, PrimitiveType, Schema, Type } from '../spec/schema.ts';
import { canPromote } from '../spec/types.ts';
import type { Column, Columns } from './columns.ts';
import { foldCase, nameHistory, type NameHistory, nameMatcher, ROOT_ID } from './field-names.ts';
import { inferredShape, type Shape, widenedFor } from './infer.ts';
import { isRecord, recordOf } from './nested.ts';
import { spellingsOf } from './spellings.ts';
import { valueConverter } from './value.ts';

const NAME_CHARS = 255;

export interface EvolveOptions {
  schema: Schema;
  formerSchemas: readonly Schema[];
  lastColumnId: number;
  allow: { addColumns?: boolean; widenTypes?: boolean; makeOptional?: boolean };
  declared?: Columns;
  /** From `Decoder.columnsOf`. */
  described: readonly Columns[];
  /** The rows to be written, as the steps left them. */
  values: readonly unknown[];
  /** What the decoder gave for the records of those rows. It knows that a number was written as 72.0, not 72. */
  decoded?: readonly unknown[];
  /** Fields that must stay required, such as those that the caller fills. */
  keepFieldIds?: readonly number[];
  /** Names that a new column cannot take, such as those of partition fields. */
  reservedNames?: readonly string[];
}

/** What is known about one field. */
interface Evidence {
  declared: Column | undefined;
  described: Column[];
  /** Without the nulls. */
  values: unknown[];
  /** Whether any value has the field, if only as null. */
  isPresent: boolean;
}

interface Walk {
  allow: EvolveOptions['allow'];
  history: NameHistory;
  keepFieldIds: ReadonlySet<number>;
  /** Iceberg indexes fields by dotted name, so `a.b` cannot stand beside an `a` that holds a `b`. */
  dottedNames: Set<string>;
  lastId: number;
  /** Adding stops beyond this id. */
  limitId: number;
  /** How many values a field needs to be inferred. */
  minValues: number;
  /** Keys that some record holds a number such as 72.0 under. */
  fractionalKeys: ReadonlySet<string>;
}

/** The schema that these values need, within what is allowed. Undefined if that is the current one. */
export function evolvedSchema(options: EvolveOptions): Schema | undefined {
  const { schema, formerSchemas, lastColumnId, allow } = options;
  if (!allow.addColumns && !allow.widenTypes && !allow.makeOptional) return undefined;
  const names = dottedNamesOf(schema, '');
  const evidence: Evidence = {
    declared: options.declared && { struct: options.declared },
    described: options.described.map((struct) => ({ struct })),
    values: [...options.values],
    isPresent: true,
  };
  const shared = {
    history: nameHistory(formerSchemas),
    keepFieldIds: new Set([...(schema['identifier-field-ids'] ?? []), ...(options.keepFieldIds ?? [])]),
    limitId: lastColumnId + Math.max(0, LIMITS.columns - names.length),
    fractionalKeys: new Set(
      [...new Set(options.decoded ?? options.values)].flatMap((value) => spellingsOf(value)?.keys() ?? []),
    ),
  };
  // One record with thousands of keys must not use up the table's columns, nor keep other records' fields out.
  for (const minValues of [1, 2, Infinity]) {
    const dottedNames = new Set([...names, ...(options.reservedNames ?? [])]);
    const walk: Walk = { ...shared, allow, dottedNames, lastId: lastColumnId, minValues };
    const fields = evolvedFields(schema.fields, ROOT_ID, evidence, [], walk);
    if (walk.lastId > walk.limitId) continue;
    if (JSON.stringify(fields) === JSON.stringify(schema.fields)) return undefined;
    const highestId = formerSchemas.reduce((id, former) => Math.max(id, former['schema-id']), schema['schema-id']);
    return { ...schema, 'schema-id': highestId + 1, fields };
  }
  return evolvedSchema({ ...options, allow: { ...allow, addColumns: false } });
}

function evolvedFields(fields: Field[], ownerId: number, evidence: Evidence, path: string[], walk: Walk): Field[] {
  const { known, added, objects, strangers } = evidenceByField(fields, ownerId, evidence, walk);
  // A value with none of the table's fields is a bad record, not a sign that every column is optional.
  const rows = path.length === 0 ? objects - strangers : objects;
  const evolved = fields.map((field, position) => {
    const found = known[position] ?? noEvidence();
    const type = evolvedType(field.type, field.id, found, [...path, field.name], walk);
    // Iceberg wants the structs around a key to be required too.
    const isKept = idsOf(field).some((id) => walk.keepFieldIds.has(id));
    return { ...field, type, required: field.required && (isKept || staysRequired(found, rows, walk)) };
  });
  for (const [name, found] of walk.allow.addColumns ? added : []) {
    // A decoder's schema describes the record, and the steps may have left a field out of the row.
    if (found.declared === undefined && !found.isPresent && objects > 0) continue;
    if (name.trim() === '' || name.length > NAME_CHARS || !name.isWellFormed()) continue;
    const part = newPart(found, [...path, name], walk);
    const doc = [found.declared, ...found.described].map((column) => optionsOf(column).doc).find(Boolean);
    // Rows that are already there have no value for it.
    if (part) evolved.push({ id: part.id, name, required: false, type: part.type, ...(doc ? { doc } : {}) });
  }
  return evolved;
}

function evidenceByField(fields: Field[], ownerId: number, evidence: Evidence, walk: Walk) {
  const match = nameMatcher(fields, walk.history.get(ownerId));
  const known: (Evidence | undefined)[] = [];
  const added = new Map<string, [name: string, Evidence]>();
  const byKey = new Map<string, Evidence>();
  const ofTable = new Set<Evidence>();
  const evidenceFor = (key: string): Evidence => {
    let found = byKey.get(key);
    if (found) return found;
    const matched = match(key);
    if ('position' in matched) ofTable.add((found = known[matched.position] ??= noEvidence()));
    else found = added.get(foldCase(key))?.[1] ?? noEvidence();
    if (matched.kind === 'unknown' && !added.has(foldCase(key))) added.set(foldCase(key), [key, found]);
    byKey.set(key, found);
    return found;
  };
  for (const [name, column] of structEntries(evidence.declared)) evidenceFor(name).declared = column;
  for (const [name, column] of evidence.described.flatMap(structEntries)) evidenceFor(name).described.push(column);
  let objects = 0;
  let strangers = 0;
  for (const value of evidence.values) {
    const object = recordOf(value);
    if (!object) continue;
    objects++;
    let isStranger = true;
    for (const key in object) {
      const item = object[key];
      if (item === undefined) continue;
      const found = evidenceFor(key);
      found.isPresent = true;
      if (item !== null) found.values.push(item);
      isStranger &&= !ofTable.has(found);
    }
    if (isStranger) strangers++;
  }
  return { known, added: [...added.values()], objects, strangers };
}

function staysRequired({ declared, described, values }: Evidence, expectedValues: number, walk: Walk): boolean {
  if (!walk.allow.makeOptional) return true;
  const columns = declared === undefined ? described : [declared];
  return values.length >= expectedValues && columns.every((column) => optionsOf(column).required);
}

function evolvedType(type: Type, id: number, evidence: Evidence, path: string[], walk: Walk): Type {
  if (typeof type === 'string') return walk.allow.widenTypes ? widened(type, evidence) : type;
  if (type.type === 'struct') return { ...type, fields: evolvedFields(type.fields, id, evidence, path, walk) };
  const { inner, count } = innerEvidence(evidence, type.type);
  if (type.type === 'list') {
    const element = evolvedType(type.element, type['element-id'], inner, [...path, 'element'], walk);
    return { ...type, element, 'element-required': type['element-required'] && staysRequired(inner, count, walk) };
  }
  const value = evolvedType(type.value, type['value-id'], inner, [...path, 'value'], walk);
  return { ...type, value, 'value-required': type['value-required'] && staysRequired(inner, count, walk) };
}

function widened(type: PrimitiveType, { declared, described, values }: Evidence): PrimitiveType {
  let widest = type;
  for (const column of declared === undefined ? described : [declared, ...described]) {
    const wanted = shapeOfColumn(column) as PrimitiveType;
    if (canPromote(widest, wanted) && !canPromote(wanted, widest)) widest = wanted;
  }
  return widenedFor(widest, values);
}

/** A new field, list element or map value. Undefined while nothing tells its type, as with nulls and empty lists. */
function newPart(evidence: Evidence, path: string[], walk: Walk): { id: number; type: Type } | undefined {
  const dottedName = path.join('.');
  if (path.length > LIMITS.nestingDepth || walk.lastId > walk.limitId || walk.dottedNames.has(dottedName)) return;
  const id = ++walk.lastId;
  const type = newType(id, evidence, path, walk);
  if (type) walk.dottedNames.add(dottedName);
  else if (walk.lastId <= walk.limitId) walk.lastId = id - 1;
  return type && { id, type };
}

function newType(id: number, evidence: Evidence, path: string[], walk: Walk): Type | undefined {
  const column = evidence.declared ?? evidence.described.findLast((each) => describes(each, evidence.values[0]));
  if (column === undefined && evidence.values.length < walk.minValues) return undefined;
  const shape = column === undefined ? inferredShape(evidence.values) : shapeOfColumn(column);
  if (shape === 'struct') {
    const fields = evolvedFields([], id, evidence, path, walk);
    return fields.length > 0 ? { type: 'struct', fields } : undefined;
  }
  if (shape === 'list') {
    const element = newPart(innerEvidence(evidence, shape).inner, [...path, 'element'], walk);
    return element && { type: 'list', 'element-id': element.id, element: element.type, 'element-required': false };
  }
  if (shape === 'map') {
    const key = typeof column === 'object' && 'map' in column ? column.map.key : 'string';
    const keyId = ++walk.lastId;
    const value = newPart(innerEvidence(evidence, shape).inner, [...path, 'value'], walk);
    return (
      value && { type: 'map', 'key-id': keyId, key, 'value-id': value.id, value: value.type, 'value-required': false }
    );
  }
  if (column === undefined && shape === 'long' && walk.fractionalKeys.has(path.at(-1) ?? '')) return 'double';
  return shape && walk.allow.widenTypes ? widened(shape, evidence) : shape;
}

/** Whether a decoder's column still fits the field, which a step may have replaced with something else. */
function describes(column: Column, value: unknown): boolean {
  if (value === undefined) return true;
  const shape = shapeOfColumn(column);
  const found = inferredShape([value]);
  if (shape === 'list') return found === 'list';
  if (shape === 'struct' || shape === 'map') return found === 'struct' || found === 'map';
  try {
    valueConverter(shape, { name: '' })(value);
    return true;
  } catch {
    return false;
  }
}

/** The evidence for a list's elements or a map's values, and how many there are, nulls included. */
function innerEvidence(evidence: Evidence, shape: 'list' | 'map'): { inner: Evidence; count: number } {
  const innerColumn = (column: Column | undefined): Column | undefined => {
    if (typeof column !== 'object') return undefined;
    if (shape === 'list') return 'list' in column ? column.list : undefined;
    return 'map' in column ? column.map.value : undefined;
  };
  const items = evidence.values.flatMap((value): unknown[] => {
    if (shape === 'list') return Array.isArray(value) || value instanceof Set ? [...(value as unknown[])] : [];
    if (value instanceof Map) return [...(value as Map<unknown, unknown>).values()];
    return isRecord(value) ? Object.values(value) : [];
  });
  const inner = {
    declared: innerColumn(evidence.declared),
    described: evidence.described.flatMap((column) => innerColumn(column) ?? []),
    values: items.filter((item) => item != null),
    isPresent: true,
  };
  return { inner, count: items.length };
}

function noEvidence(): Evidence {
  return { declared: undefined, described: [], values: [], isPresent: false };
}

function shapeOfColumn(column: Column): Shape {
  if (typeof column === 'string') return column;
  if ('type' in column) return column.type;
  if ('struct' in column) return 'struct';
  return 'list' in column ? 'list' : 'map';
}

function optionsOf(column: Column | undefined): { required?: boolean; doc?: string } {
  return typeof column === 'object' ? column : {};
}

function structEntries(column: Column | undefined): [string, Column][] {
  return typeof column === 'object' && 'struct' in column ? Object.entries(column.struct) : [];
}

function idsOf({ id, type }: Field): number[] {
  return typeof type === 'object' && type.type === 'struct' ? [id, ...type.fields.flatMap(idsOf)] : [id];
}

function dottedNamesOf(type: Type, prefix: string): string[] {
  if (typeof type === 'string') return [];
  const named = (name: string, inner: Type): string[] => [prefix + name, ...dottedNamesOf(inner, `${prefix}${name}.`)];
  if (type.type === 'struct') return type.fields.flatMap((field) => named(field.name, field.type));
  return type.type === 'list'
    ? named('element', type.element)
    : [...named('key', type.key), ...named('value', type.value)];
}
