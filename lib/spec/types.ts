import type { Field, PrimitiveType, StructType, Type } from './schema.ts';

export function isPrimitive(type: Type): type is PrimitiveType {
  return typeof type === 'string';
}

/** Writers differ on the space after the comma, so decimal types must not be compared as text. */
export function decimalOf(type: Type): { precision: number; scale: number } | undefined {
  const match = isPrimitive(type) ? /^decimal\(\s*(\d+)\s*,\s*(\d+)\s*\)$/.exec(type) : null;
  return match ? { precision: Number(match[1]), scale: Number(match[2]) } : undefined;
}

export function fixedLengthOf(type: Type): number | undefined {
  const match = isPrimitive(type) ? /^fixed\[\s*(\d+)\s*\]$/.exec(type) : null;
  return match ? Number(match[1]) : undefined;
}

export const isInNanos = (type: Type) => type === 'timestamp_ns' || type === 'timestamptz_ns';

/** Of a timestamp type that version 3 lets a date be promoted to. */
export function ticksPerDayOf(type: Type): bigint | undefined {
  return type === 'timestamp' ? 86_400_000_000n : type === 'timestamp_ns' ? 86_400_000_000_000n : undefined;
}

/** Names the first part of a type that a table of version 2 cannot have. */
export function needOfVersion3(type: Type, name = ''): string | undefined {
  if (isPrimitive(type)) return type === 'variant' || isInNanos(type) ? `column "${name}" is a ${type}` : undefined;
  if (type.type === 'list') return needOfVersion3(type.element, `${name}.element`);
  if (type.type === 'map')
    return needOfVersion3(type.key, `${name}.key`) ?? needOfVersion3(type.value, `${name}.value`);
  for (const field of type.fields) {
    const path = name === '' ? field.name : `${name}.${field.name}`;
    const need = field['write-default'] == null ? needOfVersion3(field.type, path) : `column "${path}" has a default`;
    if (need) return need;
  }
  return undefined;
}

/** The fewest bytes that hold every decimal of a precision, sign included. */
export function decimalSizeBytes(precision: number): number {
  return Math.ceil(((10n ** BigInt(precision) - 1n).toString(2).length + 1) / 8);
}

export interface FoundField {
  field: Field;
  path: string[];
  /** The field's index at each level, which is also where its value lies in a row. */
  positions: number[];
}

/** Looks through structs, but not into lists or maps. */
export function findField(struct: StructType, id: number): FoundField | undefined {
  for (const [position, field] of struct.fields.entries()) {
    if (field.id === id) return { field, path: [field.name], positions: [position] };
    const inner = !isPrimitive(field.type) && field.type.type === 'struct' ? findField(field.type, id) : undefined;
    if (inner) return { ...inner, path: [field.name, ...inner.path], positions: [position, ...inner.positions] };
  }
  return undefined;
}

export function highestFieldId(type: Type): number {
  if (isPrimitive(type)) return 0;
  switch (type.type) {
    case 'struct':
      return type.fields.reduce((highest, field) => Math.max(highest, field.id, highestFieldId(field.type)), 0);
    case 'list':
      return Math.max(type['element-id'], highestFieldId(type.element));
    case 'map':
      return Math.max(type['key-id'], type['value-id'], highestFieldId(type.key), highestFieldId(type.value));
  }
}

/** Whether a column of the first primitive type may be read as the second. True when they are the same. */
export function canPromote(from: Type, to: Type): boolean {
  if (!isPrimitive(from) || !isPrimitive(to)) return false;
  if (from === to || (from === 'int' && to === 'long') || (from === 'float' && to === 'double')) return true;
  const [narrow, wide] = [decimalOf(from), decimalOf(to)];
  return !!narrow && !!wide && narrow.scale === wide.scale && narrow.precision <= wide.precision;
}

export function canBeOrder({ type }: Field): boolean {
  return typeof type === 'string' && !/^(boolean|binary|fixed|variant)/.test(type);
}

export function canBeKey({ type }: Field): boolean {
  return typeof type === 'string' && type !== 'float' && type !== 'double' && type !== 'variant';
}

/** A name may itself hold dots, so a whole match comes before a path into a struct. */
export function columnAt({ fields }: StructType, path: string): Field | undefined {
  const whole = fields.find(({ name }) => name === path);
  if (whole) return whole;
  for (const { name, type } of fields) {
    if (typeof type === 'string' || type.type !== 'struct' || !path.startsWith(`${name}.`)) continue;
    const nested = columnAt(type, path.slice(name.length + 1));
    if (nested) return nested;
  }
  return undefined;
}

/** The struct with only these fields, and the structs around them. */
export function onlyFields<S extends StructType>(struct: S, ids: readonly number[]): S {
  const fields = struct.fields.flatMap((field) => {
    if (ids.includes(field.id)) return field;
    const type = !isPrimitive(field.type) && field.type.type === 'struct' ? onlyFields(field.type, ids) : undefined;
    return type?.fields.length ? { ...field, type } : [];
  });
  return { ...struct, fields };
}
