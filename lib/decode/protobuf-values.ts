// Turns protobufjs's messages into plain objects, and their types into columns.
import type { Enum, Field, MapField, Type } from 'protobufjs';
import { dateText, daysSince1970, isRealDate, timestampText, timeText } from '../convert/calendar.ts';
import { type Column, type Columns, EmptyMessage, structOf, withOptions } from '../convert/columns.ts';
import { decimalText, scaledText } from '../convert/decimal-text.ts';
import { shapeOfColumn } from '../convert/evidence.ts';
import { isRecord } from '../convert/nested.ts';
import type { PrimitiveType } from '../spec/schema.ts';
import { connectDecimal, logicalColumn } from './connect-types.ts';
import { exactDefault } from './protobuf-defaults.ts';
import { setOwn } from '../convert/set-own.ts';

type Message = Record<string, unknown>;

export interface ProtoType {
  toPlain: (value: unknown) => unknown;
  /** Undefined where no column fits, as with a message that holds arbitrary JSON. */
  column: Column | undefined;
}

const NANOS_PER_SECOND = 1_000_000_000n;

/** `onMessage` hears of each object before it is made. `known` holds the messages met so far. */
export function messageType(
  type: Type,
  onMessage: (fieldCount: number) => void,
  known = new Map<Type, ProtoType>(),
): ProtoType {
  const met = known.get(type);
  if (met) return met;
  const fields: { name: string; valueIn: (message: Message) => unknown }[] = [];
  const toObject = (message: unknown): Message => {
    onMessage(fields.length);
    const object = fields.length > 0 ? {} : (new EmptyMessage() as Message);
    for (const { name, valueIn } of fields) setOwn(object, name, valueIn(message as Message));
    return object;
  };
  const special = wellKnown(type.fullName);
  const columns: Record<string, Column> = {};
  const own = type.fieldsArray.length > 0 ? { struct: columns } : 'boolean';
  const result: ProtoType = {
    toPlain: special ? (message) => special.toPlain(toObject(message)) : toObject,
    column: special ? undefined : logicalColumn(`io.debezium.data.${type.name}`, own),
  };
  // Before its fields, which may refer to it.
  known.set(type, result);
  for (const field of type.fieldsArray) {
    const item = itemType(field, (inner) => messageType(inner, onMessage, known));
    const name = nameOf(field, type);
    fields.push({ name, valueIn: fieldReader(field, item) });
    const column = item.column && columnOf(field, withConnectType(field, item.column));
    if (column) setOwn(columns, name, column);
  }
  if (special) result.column = special.column(columns);
  else if (fields.length > 0 && Object.keys(columns).length === 0) result.column = undefined;
  return result;
}

/** An extension's name is its dotted path. It goes by the last part, unless another field does. */
function nameOf({ name }: Field, { fieldsArray }: Type): string {
  const lastPart = (path: string) => path.slice(path.lastIndexOf('.') + 1);
  const isShared = fieldsArray.filter((other) => lastPart(other.name) === lastPart(name)).length > 1;
  return isShared && name.includes('.') ? `ext${name.replaceAll('.', '_')}` : lastPart(name);
}

/** Some registries give a map as the list of entries that it is on the wire. */
const isEntryList = ({ repeated, resolvedType }: Field) => repeated && resolvedType?.options?.map_entry === true;

/** Confluent's converter keeps what Kafka Connect knew of a field in an option. */
function withConnectType({ parsedOptions, resolvedType }: Field, column: Column): Column {
  const meta = (parsedOptions as Message[] | null)?.find((option) => '(confluent.field_meta)' in option)?.[
    '(confluent.field_meta)'
  ];
  const pairs = isRecord(meta) ? [meta.params].flat().filter(isRecord) : [];
  const parameters = Object.fromEntries(pairs.map(({ key, value }) => [String(key), value]));
  if (resolvedType?.fullName === '.confluent.type.Decimal') return connectDecimal(parameters)?.column ?? column;
  const isPrimitive = typeof column === 'string' || 'type' in column;
  return 'connect.name' in parameters && isPrimitive
    ? logicalColumn(parameters['connect.name'], shapeOfColumn(column) as Column)!
    : column;
}

function fieldReader(field: Field, { toPlain }: ProtoType): (message: Message) => unknown {
  const { name } = field;
  const itemsIn = (message: Message) => (Object.hasOwn(message, name) ? (message[name] as unknown[]).map(toPlain) : []);
  if (isEntryList(field)) {
    return (message) =>
      Object.fromEntries((itemsIn(message) as Message[]).map(({ key, value }) => [String(key), value]));
  }
  if (field.repeated) return itemsIn;
  if (field.map) {
    const { keyType } = field as unknown as MapField;
    return (message) => {
      const map = {};
      for (const [key, value] of Object.entries(Object.hasOwn(message, name) ? (message[name] as Message) : {})) {
        setOwn(map, keyType.endsWith('64') ? longKey(key, keyType) : key, toPlain(value));
      }
      return map;
    };
  }
  // A field that cannot tell "unset" from zero has its zero value.
  const hasDefault = field.typeDefault != null && (!field.hasPresence || field.options?.default !== undefined);
  const unset = hasDefault ? (exactDefault(field.options, field.type) ?? toPlain(field.typeDefault)) : null;
  return (message) => (Object.hasOwn(message, name) ? toPlain(message[name]) : unset);
}

function itemType(field: Field, messageTypeOf: (type: Type) => ProtoType): ProtoType {
  const { resolvedType, type } = field;
  if (resolvedType && 'fieldsArray' in resolvedType) return messageTypeOf(resolvedType);
  if (resolvedType) return enumType(resolvedType);
  const column = scalarColumn(type);
  if (type.endsWith('64')) return { toPlain: (value) => bigintOf(value, type), column };
  if (type === 'bytes')
    return { toPlain: (value) => (Buffer.isBuffer(value) ? value : Buffer.from(value as [])), column };
  return { toPlain: (value) => value, column };
}

/** A number that the schema has no name for yet is kept as its digits. */
function enumType({ valuesById }: Enum): ProtoType {
  return { toPlain: (value) => valuesById[value as number] ?? String(value), column: 'string' };
}

function scalarColumn(type: string): PrimitiveType {
  if (type.endsWith('32')) return isUnsigned(type) ? 'long' : 'int';
  if (type.endsWith('64')) return isUnsigned(type) ? 'decimal(20, 0)' : 'long';
  if (type === 'bool') return 'boolean';
  return type === 'bytes' ? 'binary' : (type as 'float' | 'double' | 'string');
}

function columnOf(field: Field, item: Column): Column | undefined {
  if (isEntryList(field)) {
    const { key, value } = structOf(item) ?? {};
    return key && value && { map: { key: shapeOfColumn(key) as PrimitiveType, value } };
  }
  if (field.repeated) return { list: item };
  if (field.map) return { map: { key: scalarColumn((field as unknown as MapField).keyType), value: item } };
  const required = field.required || (!field.hasPresence && field.typeDefault != null);
  return withOptions(item, { required });
}

function isUnsigned(type: string): boolean {
  return type.startsWith('uint') || type.startsWith('fixed');
}

function bigintOf(value: unknown, type: string): bigint {
  if (typeof value === 'number') return BigInt(value);
  const { high, low } = value as { high: number; low: number };
  return (BigInt(isUnsigned(type) ? high >>> 0 : high) << 32n) + BigInt(low >>> 0);
}

/** protobufjs keys such maps by the number's eight bytes, or by "0" where an entry leaves its key out. */
function longKey(key: string, type: string): string {
  if (key.length !== 8) return key;
  const bytes = Buffer.from(key, 'latin1');
  return String(isUnsigned(type) ? bytes.readBigUInt64LE() : bytes.readBigInt64LE());
}

interface WellKnown {
  toPlain(fields: Message): unknown;
  column(fields: Columns): Column | undefined;
}

function wellKnown(fullName: string): WellKnown | undefined {
  const as = (column: Column | undefined, toPlain: WellKnown['toPlain']): WellKnown => ({
    toPlain,
    column: () => column,
  });
  if (/^\.google\.protobuf\.(Double|Float|U?Int(32|64)|Bool|String|Bytes)Value$/.test(fullName)) {
    return { toPlain: ({ value }) => value, column: ({ value }) => value };
  }
  switch (fullName) {
    case '.google.protobuf.Timestamp':
      return as('timestamptz', (fields) => `${timestampText(totalNanos(fields), 9)}Z`);
    case '.google.protobuf.Duration':
      return as('decimal(21, 9)', (fields) => scaledText(totalNanos(fields), 9));
    case '.google.protobuf.Struct':
      return as(undefined, ({ fields }) => fields);
    case '.google.protobuf.ListValue':
      return as(undefined, ({ values }) => values);
    case '.google.protobuf.Value':
      // The first field is the one that stands for null.
      return as(undefined, (fields) => Object.values(fields).find((kind, index) => index > 0 && kind !== null) ?? null);
    case '.google.type.Date':
      return as('date', dateOf);
    case '.google.type.TimeOfDay':
      return as('time', timeOf);
    case '.google.type.Decimal':
      return as('string', ({ value }) => value);
    case '.confluent.type.Decimal':
      return as('string', ({ value, scale }) => decimalText(value as Buffer, scale as number));
    default:
      return undefined;
  }
}

function totalNanos({ seconds, nanos }: Message): bigint {
  if (Math.abs(nanos as number) >= 1e9) throw new Error('a time has more nanoseconds than a second');
  return BigInt(seconds as bigint | number) * NANOS_PER_SECOND + BigInt(nanos as number);
}

function dateOf(fields: Message): string | null {
  const { year, month, day } = fields as Record<'year' | 'month' | 'day', number>;
  if (year === 0 && month === 0 && day === 0) return null;
  if (year < 1 || year > 9999 || !isRealDate(year, month, day)) throw new Error('a date is partial or does not exist');
  return dateText(daysSince1970(year, month, day));
}

function timeOf(fields: Message): string {
  const { hours, minutes, seconds, nanos } = fields as Record<'hours' | 'minutes' | 'seconds' | 'nanos', number>;
  if (Math.min(hours, minutes, seconds, nanos) < 0 || hours > 23 || minutes > 59 || seconds > 59) {
    throw new Error('a time of day does not exist');
  }
  return timeText(totalNanos({ seconds: hours * 3600 + minutes * 60 + seconds, nanos }), 9);
}
