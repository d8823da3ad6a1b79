// Default values, to and from the JSON that a schema holds them as.
import { toPlain } from './plain.ts';
import type { Field, PrimitiveType, Type, Value } from '../spec/schema.ts';
import { fixedLengthOf } from '../spec/types.ts';
import type { EpochUnit } from './columns.ts';
import { ConversionError } from './error.ts';
import { primitiveConverter } from './primitive.ts';
import { zoneOffsets } from './time-zone.ts';

type Kind = 'initial-default' | 'write-default';

const isHex = (type: PrimitiveType) => type === 'binary' || fixedLengthOf(type) !== undefined;

/** Null if it has none. */
export function defaultOf(field: Field, kind: Kind): Value {
  return valueOf(field.type, field[kind], field.name, kind);
}

function valueOf(type: Type, json: unknown, name: string, kind: Kind): Value {
  if (json == null) return null;
  if (typeof type === 'string') {
    if (isHex(type)) return Buffer.from(json as string, 'hex');
    return primitiveConverter(type, `${name} (its default)`, undefined, zoneOffsets(undefined))(json);
  }
  if (type.type === 'list') return (json as unknown[]).map((item) => valueOf(type.element, item, name, kind));
  if (type.type === 'struct') {
    const byId = json as Record<number, unknown>;
    return type.fields.map((field) => valueOf(field.type, byId[field.id] ?? field[kind], field.name, kind));
  }
  const { keys, values } = json as Record<'keys' | 'values', unknown[]>;
  return keys.map((key, index) => [valueOf(type.key, key, name, kind), valueOf(type.value, values[index], name, kind)]);
}

/** Of a declared default, which is written as a record's value would be. Throws a ConversionError. */
export function defaultJson(type: PrimitiveType, declared: unknown, epochUnit: EpochUnit | undefined): unknown {
  const value = primitiveConverter(type, '', epochUnit, zoneOffsets(undefined))(declared);
  if (isHex(type)) return Buffer.from(value as Uint8Array).toString('hex');
  if (typeof value === 'number' && !Number.isFinite(value)) throw new ConversionError('', 'the number is not finite');
  if (type === 'long') return Number.isSafeInteger(Number(value)) ? Number(value) : (value as bigint).toString();
  const plain = toPlain(type, value);
  return type.startsWith('timestamptz') ? (plain as string).replace('Z', '+00:00') : plain;
}
