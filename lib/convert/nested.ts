// Builds the converter of any type out of the primitive ones.
import { LIMITS } from '../limits.ts';
import type { ListType, MapType, StructType, Type, Value } from '../spec/schema.ts';
import { encodeVariant } from './variant-encoder.ts';
import type { Column, Columns } from './columns.ts';
import { defaultOf } from './defaults.ts';
import { ConversionError, NoColumnError, wrongKind } from './error.ts';
import { declaredByPosition, foldCase, type NameHistory, nameMatcher } from './field-names.ts';
import { isStorable, levelWithin, TOO_DEEP } from './nesting.ts';
import { primitiveConverter } from './primitive.ts';
import type { Spellings } from './spellings.ts';
import type { ZoneOffsets } from './time-zone.ts';
import { flatBytes } from './weight.ts';

const REMEMBERED_KEYS = 1024;

/** What all the converters of one schema share. */
export interface Context {
  zone: ZoneOffsets;
  history: NameHistory;
  skipFieldIds: readonly number[];
  countUnknown(dottedName: string): void;
  /** Whether a value with no column is an error, unless its column was dropped. */
  needsColumns: boolean;
  /** What the lists and maps of the row being converted take so far. */
  itemBytes: number;
  /** Those of the record being converted. */
  spellings: Spellings | undefined;
}

/** Where a type stands in its schema. */
export interface Place {
  id: number;
  name: string;
  level: number;
  declared: Column | undefined;
}

/** `input` is not null, and was found at `container[key]`. */
type Converter = (input: unknown, container: object, key: string | number) => Value;

export function converterFor(type: Type, place: Place, context: Context): Converter {
  const declared = typeof place.declared === 'object' ? place.declared : undefined;
  if (!isStorable(type, place.level)) {
    return (input) => {
      if (holdsValue(input)) throw new ConversionError(place.name, TOO_DEEP);
      return null;
    };
  }
  if (typeof type !== 'string') {
    if (type.type === 'list') return listConverter(type, place, context);
    if (type.type === 'map') return mapConverter(type, place, context);
    return structConverter(type, place, declared && 'struct' in declared ? declared.struct : undefined, context);
  }
  if (type === 'variant') return (...found) => encodeVariant(place.name, context.spellings, ...found);
  const epochUnit = declared && 'type' in declared ? declared.epochUnit : undefined;
  const convert = primitiveConverter(type, place.name, epochUnit, context.zone);
  const rounds = type === 'double' || type === 'float';
  return (input, container, key) => {
    if (typeof input !== 'number' || !context.spellings || (rounds && Number.isFinite(input))) return convert(input);
    return convert(input, context.spellings.textOf(container, key, input));
  };
}

/** Before the items are made: a few bytes of `{}` can each stand for a struct of thousands of nulls. */
function makeRoom(name: string, bytes: number, context: Context): void {
  if (context.itemBytes + bytes > LIMITS.rowBytes) {
    throw new ConversionError(name, `with its nulls, the row would pass the limit of ${LIMITS.rowBytes} bytes`);
  }
  context.itemBytes += bytes;
}

function listConverter(type: ListType, { name, level, declared }: Place, context: Context): Converter {
  const element = {
    id: type['element-id'],
    name: `${name}.element`,
    level: levelWithin('list', level),
    declared: typeof declared === 'object' && 'list' in declared ? declared.list : undefined,
  };
  const convert = converterFor(type.element, element, context);
  const itemBytes = flatBytes(type.element);
  return (input) => {
    const items: unknown = input instanceof Set ? [...input] : input;
    if (!Array.isArray(items)) throw wrongKind(name, 'a list', input);
    makeRoom(name, items.length * itemBytes, context);
    const values: Value[] = [];
    for (let index = 0; index < items.length; index++) {
      const item: unknown = items[index];
      values.push(item == null ? absent(element.name, type['element-required']) : convert(item, items, index));
    }
    return values;
  };
}

function mapConverter(type: MapType, { name, level, declared }: Place, context: Context): Converter {
  const keyPlace = { id: type['key-id'], name: `${name}.key`, level: levelWithin('map', level), declared: undefined };
  const valuePlace = {
    id: type['value-id'],
    name: `${name}.value`,
    level: keyPlace.level,
    declared: typeof declared === 'object' && 'map' in declared ? declared.map.value : undefined,
  };
  const convertKey = converterFor(type.key, keyPlace, context);
  const convertValue = converterFor(type.value, valuePlace, context);
  const entryBytes = flatBytes(type.key) + flatBytes(type.value);
  return (input) => {
    const entries = entriesOf(name, input);
    makeRoom(name, entries.length * entryBytes, context);
    const seen = new Set<unknown>();
    return entries.map(([rawKey, item]) => {
      const key = rawKey == null ? absent(keyPlace.name, true) : convertKey(rawKey, entries, 0);
      if (seen.size === seen.add(identityOf(key)).size) throw new ConversionError(name, 'the map has a key twice');
      if (item == null) return [key, absent(valuePlace.name, type['value-required'])];
      return [key, convertValue(item, input as object, typeof rawKey === 'string' ? rawKey : 1)];
    });
  };
}

function entriesOf(name: string, input: unknown): unknown[][] {
  if (input instanceof Map) return [...(input as Map<unknown, unknown>)];
  if (isRecord(input)) return Object.entries(input);
  if (Array.isArray(input) && input.every((pair) => Array.isArray(pair) && pair.length === 2)) {
    return input as unknown[][];
  }
  throw wrongKind(name, 'an object or Map', input);
}

function identityOf(key: Value): unknown {
  if (key instanceof Uint8Array) return Buffer.from(key).toString('hex');
  return Array.isArray(key) ? JSON.stringify(key.map((part) => part !== null && String(identityOf(part)))) : key;
}

/** What one key of an object is for. */
interface Slot {
  role: 'exact' | 'other-case' | 'former' | 'skipped' | 'dropped' | 'unknown';
  position: number;
  name: string;
  isText: boolean;
  convert: Converter;
}

export function structConverter(
  { fields }: StructType,
  { id, name, level }: Place,
  columns: Columns | undefined,
  context: Context,
): (input: unknown) => Value[] {
  const prefix = name === '' ? '' : `${name}.`;
  const match = nameMatcher(fields, id, context.history);
  const declared = declaredByPosition(columns, match);
  const exactSlots = fields.map((field, position): Slot => {
    const place = {
      id: field.id,
      name: prefix + field.name,
      level: levelWithin('struct', level),
      declared: declared[position],
    };
    const role = context.skipFieldIds.includes(field.id) ? 'skipped' : 'exact';
    return {
      role,
      position,
      name: place.name,
      isText: field.type === 'string' && isStorable(field.type, place.level),
      convert: converterFor(field.type, place, context),
    };
  });
  const required = exactSlots.filter((slot) => slot.role === 'exact' && fields[slot.position]?.required);
  const slots = new Map(exactSlots.map((slot) => [fields[slot.position]?.name, slot]));
  /** The last object's keys and their slots. The next nearly always has the same keys in the same order. */
  const recent: { key: string; slot: Slot }[] = [];
  const nulls: Value[] = fields.map(() => null);
  const defaults = fields.flatMap((field, position) =>
    field['write-default'] == null ? [] : { position, value: defaultOf(field, 'write-default') },
  );

  const slotFor = (key: string): Slot => {
    const found = match(key);
    if (found.kind === 'ambiguous') {
      throw new ConversionError(prefix + found.names.join(' or '), 'a key in another letter case is ambiguous');
    }
    let slot = 'position' in found ? exactSlots[found.position] : undefined;
    if (slot?.role === 'exact') slot = { ...slot, role: found.kind === 'former' ? 'former' : 'other-case' };
    const role = found.kind === 'dropped' ? 'dropped' : 'unknown';
    slot ??= { role, position: -1, name: prefix + key, isText: false, convert: () => null };
    if (slots.size < fields.length + REMEMBERED_KEYS && key.length <= 256) slots.set(key, slot);
    return slot;
  };

  /** A current name outranks a former one. Two spellings of one name have no rank. */
  const fillInexact = (row: Value[], object: Record<string, unknown>, inexact: [string, Slot][]): void => {
    const taken = new Set<string>();
    for (const [key, { role, position, name: column, convert }] of inexact) {
      const exactKey = column.slice(prefix.length);
      const hasExactKey = Object.hasOwn(object, exactKey) && object[exactKey] !== undefined;
      if ((role === 'other-case' && hasExactKey) || taken.size === taken.add(foldCase(key)).size) {
        throw twoKeys(column);
      }
      const item = object[key];
      if (item != null && (role === 'other-case' || row[position] === null)) row[position] = convert(item, object, key);
    }
  };

  /** As in SQL, a field that is given as null stays null. */
  const fillDefaults = (row: Value[], object: Record<string, unknown>): void => {
    const nullKeys = Object.keys(object).filter((key) => object[key] === null);
    const given = nullKeys.map((key) => (slots.get(key) ?? slotFor(key)).position);
    for (const { position, value } of defaults) if (!given.includes(position)) row[position] ??= value;
  };

  return (input) => {
    const object = objectOf(name, input);
    const row = nulls.slice();
    let inexact: [string, Slot][] | undefined;
    let matched = false;
    let unknown = 0;
    let index = 0;
    for (const key in object) {
      const item = object[key];
      if (item === undefined) continue;
      let entry = recent[index];
      if (entry?.key !== key) {
        entry = { key, slot: slots.get(key) ?? slotFor(key) };
        if (index < REMEMBERED_KEYS) recent[index] = entry;
      }
      index++;
      const { slot } = entry;
      if (slot.role === 'exact') {
        matched = true;
        if (slot.isText && typeof item === 'string' && item.isWellFormed()) row[slot.position] = item;
        else if (item !== null) row[slot.position] = slot.convert(item, object, key);
      } else if (slot.role === 'unknown' || slot.role === 'dropped') {
        if (++unknown > LIMITS.columns)
          throw new ConversionError(name, `more fields than the limit of ${LIMITS.columns} columns`);
        context.countUnknown(slot.name);
        if (context.needsColumns && slot.role === 'unknown' && holdsValue(item)) throw new NoColumnError(slot.name);
      } else if (slot.role !== 'skipped') (inexact ??= []).push([key, slot]);
    }
    if (inexact) fillInexact(row, object, inexact);
    else if (unknown > 0 && !matched && name === '') {
      throw new ConversionError('', 'no field of the value matches a column of the table');
    }
    if (defaults.length > 0) fillDefaults(row, object);
    for (const slot of required) if (row[slot.position] === null) absent(slot.name, true);
    return row;
  };
}

export function twoKeys(column: string): ConversionError {
  return new ConversionError(column, 'two keys mean this column, as when they differ only in letter case');
}

function objectOf(name: string, input: unknown): Record<string, unknown> {
  const object = recordOf(input);
  if (!object) throw wrongKind(name, 'an object', input);
  return object;
}

/** An object as it is, or a Map of text keys as an object. */
export function recordOf(input: unknown): Record<string, unknown> | undefined {
  if (isRecord(input)) return input;
  const hasTextKeys = input instanceof Map && [...input.keys()].every((key) => typeof key === 'string');
  return hasTextKeys ? Object.fromEntries(input as Map<string, unknown>) : undefined;
}

/** An object whose properties are its content: not a list, Date, Map, Promise or the like. */
export function isRecord(input: unknown): input is Record<string, unknown> {
  if (typeof input !== 'object' || input === null) return false;
  return input.constructor === Object || Object.prototype.toString.call(input) === '[object Object]';
}

/** False for null, and for objects and lists of nothing else. Those tell no type, and lose nothing with no column. */
export function holdsValue(input: unknown, depth = 0): boolean {
  if (input == null || typeof input === 'function') return false;
  const items = depth < LIMITS.nestingDepth ? itemsIn(input) : undefined;
  return !items || items.some((item) => holdsValue(item, depth + 1));
}

/** The values directly inside a list, object or Map. Undefined for anything else. */
export function itemsIn(input: unknown): unknown[] | undefined {
  if (typeof input !== 'object') return undefined;
  if (Array.isArray(input)) return input as unknown[];
  if (input instanceof Set || input instanceof Map) return [...(input as Set<unknown>).values()];
  return isRecord(input) ? Object.values(input) : undefined;
}

function absent(name: string, required: boolean): null {
  if (required) throw new ConversionError(name, 'a value is required');
  return null;
}
