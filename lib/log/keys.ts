// Upsert keys as text, so that the log can hold them and a Map can compare them.
import type { Field, Primitive, Row, Schema } from '../spec/schema.ts';
import { canBeKey } from '../spec/types.ts';
import type { Write } from './entry.ts';
import { decodeOffsets } from './offsets.ts';

/** The same text for an int and the long it may be widened to. */
export function encodeKey(key: Row): string {
  const parts = key as Primitive[];
  return JSON.stringify(
    parts.map((part) => (part instanceof Uint8Array ? Buffer.from(part).toString('hex') : `${part}`)),
  );
}

export function decodeKey(text: string, fields: readonly Field[]): Row {
  const parts = JSON.parse(text) as string[];
  return fields.map(({ type }, index) => {
    const part = parts[index]!;
    if (type === 'string') return part;
    if (type === 'boolean') return part === 'true';
    if (type === 'int' || type === 'date') return Number(part);
    const isBytes = type === 'uuid' || type === 'binary' || (typeof type === 'string' && type.startsWith('fixed'));
    return isBytes ? Buffer.from(part, 'hex') : BigInt(part);
  });
}

/** The top-level column that has the name, or had it before another engine renamed it. */
export function columnNamed(name: string, schema: Schema, formerSchemas: readonly Schema[]): Field | undefined {
  const ids = [schema, ...formerSchemas].map(({ fields }) => fields.find((field) => field.name === name)?.id);
  return ids.map((id) => schema.fields.find((field) => field.id === id)).find(Boolean);
}

export function keyFieldsOf(table: string, names: readonly string[], schema: Schema, formerSchemas: readonly Schema[]) {
  return names.map((name) => {
    const field = columnNamed(name, schema, formerSchemas);
    if (!field) throw new Error(`${table} has no column "${name}", which is part of its upsert key.`);
    if (!canBeKey(field)) {
      throw new Error(
        `The column "${name}" of ${table} cannot be part of an upsert key: it is nested or floating-point.`,
      );
    }
    return field;
  });
}

export type KeyAtOffset = readonly [rowKey: string, offset: number];

/** The keys that an upsert gives a row or deletes. */
export function keysIn({ upsert, files }: Write): KeyAtOffset[] {
  return [
    ...upsert!.deletes.map(([rowKey, , offset]) => [rowKey, offset] as const),
    ...files.flatMap(({ keys, offsets }) =>
      decodeOffsets(offsets).map((offset, row) => [keys![row]![0], offset] as const),
    ),
  ];
}
