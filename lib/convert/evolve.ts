// Walks a table's schema beside the evidence for each field, and gives the schema that a batch needs.
import { LIMITS } from '../limits.ts';
import type { Field, Schema, Type } from '../spec/schema.ts';
import { type DottedName, dottedNamesOf, faultInName, nameWithin, TakenNames, unreserved } from './column-names.ts';
import { askedColumns, faultInValue, isOverdrawn, type Room, roomAfter, roomIn } from './column-room.ts';
import { TOO_DEEP, TOO_MANY, TOO_MANY_INFERRED } from './column-room.ts';
import { type Column, type Columns, optionsOf } from './columns.ts';
import { defaultJson } from './defaults.ts';
import { describes, type Evidence, evidenceByField, innerEvidence, noEvidence } from './evidence.ts';
import { shapeOfColumn, widened } from './evidence.ts';
import { foldCase, nameHistory, type NameHistory, ROOT_ID } from './field-names.ts';
import { inferredShape, type Shape } from './infer.ts';
import { holdsValue } from './nested.ts';
import { levelWithin } from './nesting.ts';
import { collectionDepthOf } from './sizes.ts';
import { spellingsOf } from './spellings.ts';

/** When not all new fields can have a column, the rarest give way. */
const MIN_VALUES = [1, 2, 16, 256, Infinity];
const NAME_TAKEN = 'engines could not tell its name from that of another column or a partition field';

export interface EvolveOptions {
  schema: Schema;
  formerSchemas: readonly Schema[];
  lastColumnId: number;
  allow: { addColumns?: boolean; widenTypes?: boolean; makeOptional?: boolean };
  declared?: Columns;
  /** What the decoder's schemas say of the rows. */
  described: readonly Columns[];
  /** The rows to be written, as the steps left them. */
  values: readonly unknown[];
  /** What the decoder gave for the records of those rows. It knows that a number was written as 72.0, not 72. */
  decoded?: readonly unknown[];
  /** Fields that must stay required, such as those that the caller fills. */
  keepFieldIds?: readonly number[];
  /** Names that a new column cannot take, such as those of partition fields. */
  reservedNames?: readonly string[];
  /** Gets, by dotted name in lower case, why a field or one within it could not be added; by null, why a whole value. */
  refusals?: Map<string | null, string>;
}

/** Where a field, list element or map value stands. The table itself has no name, at level 0. */
interface Path {
  parent?: Path;
  key: string;
  name?: DottedName;
  level: number;
  /** The lists and maps around it. */
  collections: number;
}

interface Walk {
  allow: EvolveOptions['allow'];
  history: NameHistory;
  keepFieldIds: ReadonlySet<number>;
  refusals: EvolveOptions['refusals'];
  names: TakenNames;
  lastId: number;
  room: Room;
  /** The new columns have passed a limit. */
  overflow?: boolean;
  /** Why columns that the pipeline does not declare are not added, if they are not. */
  onlyDeclared?: string;
  /** How many values a field needs to be inferred. */
  minValues: number;
  /** Keys that some record holds a number such as 72.0 under. */
  fractionalKeys: ReadonlySet<string>;
}

/** The schema that these values need, within what is allowed. Undefined if that is the current one. */
export function evolvedSchema(options: EvolveOptions): Schema | undefined {
  const { schema, formerSchemas, lastColumnId, allow } = options;
  if (!allow.addColumns && !allow.widenTypes && !allow.makeOptional) return undefined;
  const names = [...dottedNamesOf(schema), ...(options.reservedNames ?? []).map((name) => nameWithin(undefined, name))];
  const mostLists = Math.max(LIMITS.collectionDepth, collectionDepthOf(schema));
  const evidence: Evidence = {
    declared: options.declared && { struct: options.declared },
    described: options.described.map((struct) => ({ struct })),
    values: [],
    isPresent: true,
  };
  const room = roomIn(schema, evidence);
  const mostFields = schema.fields.length + askedColumns(evidence) + Math.max(0, room.inferredColumns);
  // A value that cannot land adds no columns, and keeps no other's out.
  const faults = options.values.map((value) => faultInValue(value, mostLists, mostFields));
  evidence.values = options.values.filter((_, index) => !faults[index]);
  if (faults.some(Boolean)) options.refusals?.set(null, [...new Set(faults.filter(Boolean))].join(', or '));
  const shared = {
    history: nameHistory(formerSchemas),
    keepFieldIds: new Set([...(schema['identifier-field-ids'] ?? []), ...(options.keepFieldIds ?? [])]),
    refusals: options.refusals,
    fractionalKeys: new Set(
      [...new Set([...options.values, ...(options.decoded ?? [])])].flatMap(
        (value) => spellingsOf(value)?.keys() ?? [],
      ),
    ),
  };
  // One record with thousands of keys must not use up the table's columns, nor keep other records' fields out.
  const attempts = [
    ...MIN_VALUES.map((minValues) => ({ allow, minValues })),
    { allow, minValues: Infinity, onlyDeclared: TOO_MANY },
    { allow: { ...allow, addColumns: false }, minValues: Infinity },
  ];
  for (const attempt of attempts) {
    const walk: Walk = { ...shared, ...attempt, names: new TakenNames(), lastId: lastColumnId, room };
    for (const name of names) walk.names.add(name);
    const fields = evolvedFields(schema.fields, ROOT_ID, evidence, { key: '', level: 0, collections: 0 }, walk);
    if (walk.overflow) continue;
    if (JSON.stringify(fields) === JSON.stringify(schema.fields)) break;
    const highestId = formerSchemas.reduce((id, former) => Math.max(id, former['schema-id']), schema['schema-id']);
    return { ...schema, 'schema-id': highestId + 1, fields };
  }
  return undefined;
}

function within(parent: Path, shape: 'struct' | 'list' | 'map', key: string, inner?: Type | Shape): Path {
  const holdsStruct = shape !== 'struct' && (typeof inner === 'object' ? inner.type : inner) === 'struct';
  return {
    parent,
    key,
    name: nameWithin(parent.name, key, holdsStruct),
    level: levelWithin(shape, parent.level),
    collections: parent.collections + (shape === 'struct' ? 0 : 1),
  };
}

function refuse(path: Path, cause: string, walk: Walk): undefined {
  for (let at: Path | undefined = path; at?.name; at = at.parent) {
    walk.refusals?.set(foldCase(at.name.full), at === path ? cause : `a field within it can have none: ${cause}`);
  }
  return undefined;
}

function evolvedFields(fields: Field[], ownerId: number, evidence: Evidence, path: Path, walk: Walk): Field[] {
  const { known, added, objects, strangers } = evidenceByField(fields, ownerId, evidence, walk.history);
  // A value with none of the table's fields is a bad record, not a sign that every column is optional.
  const rows = ownerId === ROOT_ID ? objects - strangers : objects;
  const evolved = fields.map((field, position) => {
    const found = known[position] ?? noEvidence();
    const type = evolvedType(field.type, field.id, found, within(path, 'struct', field.name), walk);
    // Iceberg wants the structs around a key to be required too.
    const isKept = idsOf(field).some((id) => walk.keepFieldIds.has(id));
    const required = field.required && (isKept || field['write-default'] != null || staysRequired(found, rows, walk));
    return { ...field, name: renamed(found, path, walk) ?? field.name, type, required };
  });
  for (const [name, found] of walk.allow.addColumns ? added : []) {
    // A decoder's schema describes the record, and the steps may have left a field out of the row.
    if (found.declared === undefined && !found.isPresent && objects > 0) continue;
    const part = newPart(found, path, 'struct', name, walk);
    const doc = [found.declared, ...found.described].map((column) => optionsOf(column).doc).find(Boolean);
    if (!part) continue;
    // Optional, since rows that are already there have no value for it.
    evolved.push({
      id: part.id,
      name,
      required: false,
      type: part.type,
      ...(doc ? { doc } : {}),
      ...defaultsOf(found),
    });
  }
  return evolved;
}

/** As in SQL, the rows that are already there get the default too. */
function defaultsOf({ declared }: Evidence): Partial<Field> {
  if (typeof declared !== 'object' || !('type' in declared) || declared.default == null) return {};
  const json = defaultJson(declared.type, declared.default, declared.epochUnit);
  return { 'initial-default': json, 'write-default': json };
}

function renamed({ nextName }: Evidence, { name: parent }: Path, walk: Walk): string | undefined {
  if (nextName === undefined || !walk.allow.addColumns || faultInName(nextName)) return undefined;
  const name = nameWithin(parent, parent ? nextName : unreserved(nextName));
  if (walk.names.has(name)) return undefined;
  walk.names.add(name);
  return parent ? nextName : name.full;
}

function staysRequired({ declared, described, values }: Evidence, expectedValues: number, walk: Walk): boolean {
  if (!walk.allow.makeOptional) return true;
  const columns = declared === undefined ? described : [declared];
  return values.length >= expectedValues && columns.every((column) => optionsOf(column).required);
}

function evolvedType(type: Type, id: number, evidence: Evidence, path: Path, walk: Walk): Type {
  if (typeof type === 'string') return walk.allow.widenTypes ? widened(type, evidence) : type;
  if (type.type === 'struct') return { ...type, fields: evolvedFields(type.fields, id, evidence, path, walk) };
  const { inner, count } = innerEvidence(evidence, type.type);
  if (type.type === 'list') {
    const element = evolvedType(
      type.element,
      type['element-id'],
      inner,
      within(path, 'list', 'element', type.element),
      walk,
    );
    return { ...type, element, 'element-required': type['element-required'] && staysRequired(inner, count, walk) };
  }
  const value = evolvedType(type.value, type['value-id'], inner, within(path, 'map', 'value', type.value), walk);
  return { ...type, value, 'value-required': type['value-required'] && staysRequired(inner, count, walk) };
}

/** A new field, list element or map value. Undefined while nothing tells its type, as with nulls and empty lists. */
function newPart(
  evidence: Evidence,
  parent: Path,
  container: 'struct' | 'list' | 'map',
  key: string,
  walk: Walk,
): { id: number; type: Type } | undefined {
  if (walk.overflow) return undefined;
  const column = evidence.declared ?? evidence.described.findLast((each) => describes(each, evidence.values[0]));
  const isInferred = column === undefined;
  if (isInferred && !evidence.values.some((value) => holdsValue(value))) return undefined;
  const shape = isInferred ? inferredShape(evidence.values) : shapeOfColumn(column);
  const path = within(parent, container, key, shape);
  const fault = faultInName(key) ?? faultInPlace(path, evidence, isInferred, walk);
  if (fault) return refuse(path, fault, walk);

  const { lastId, room } = walk;
  const id = ++walk.lastId;
  const giveNameBack = walk.names.add(path.name!);
  const type = shape && newType(id, shape, column, evidence, path, walk);
  if (!type) {
    giveNameBack();
    Object.assign(walk, { lastId, room });
    return undefined;
  }
  walk.room = roomAfter(walk.room, shape === 'map' ? 2 : 1, key, isInferred);
  walk.overflow ||= isOverdrawn(walk.room, isInferred);
  return { id, type };
}

function faultInPlace(path: Path, { declared, values }: Evidence, isInferred: boolean, walk: Walk): string | undefined {
  if (path.level > LIMITS.columnDepth) return TOO_DEEP;
  if (declared === undefined && path.collections > LIMITS.collectionDepth) return TOO_DEEP;
  if (walk.names.has(path.name!)) return NAME_TAKEN;
  if (isInferred && values.length < walk.minValues) return walk.room.columns > 0 ? TOO_MANY_INFERRED : TOO_MANY;
  return declared === undefined ? walk.onlyDeclared : undefined;
}

function newType(
  id: number,
  shape: Shape,
  column: Column | undefined,
  evidence: Evidence,
  path: Path,
  walk: Walk,
): Type | undefined {
  if (shape === 'struct') {
    const fields = evolvedFields([], id, evidence, path, walk);
    return fields.length > 0 ? { type: 'struct', fields } : undefined;
  }
  if (shape === 'list') {
    const element = newPart(innerEvidence(evidence, shape).inner, path, shape, 'element', walk);
    return element && { type: 'list', 'element-id': element.id, element: element.type, 'element-required': false };
  }
  if (shape === 'map') {
    const key = typeof column === 'object' && 'map' in column ? column.map.key : 'string';
    const keyId = ++walk.lastId;
    const keyPath = within(path, shape, 'key');
    if (walk.names.has(keyPath.name!)) return refuse(path, NAME_TAKEN, walk);
    walk.names.add(keyPath.name!);
    const value = newPart(innerEvidence(evidence, shape).inner, path, shape, 'value', walk);
    return (
      value && { type: 'map', 'key-id': keyId, key, 'value-id': value.id, value: value.type, 'value-required': false }
    );
  }
  if (column === undefined && shape === 'long' && walk.fractionalKeys.has(path.key)) return 'double';
  return walk.allow.widenTypes ? widened(shape, evidence) : shape;
}

function idsOf({ id, type }: Field): number[] {
  return typeof type === 'object' && type.type === 'struct' ? [id, ...type.fields.flatMap(idsOf)] : [id];
}
