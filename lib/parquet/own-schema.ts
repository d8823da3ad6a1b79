// The Iceberg schema of a file that calve wrote, from its footer: the reverse of file-schema.ts.
import type { Field, PrimitiveType, StructType, Type } from '../spec/schema.ts';
import { decodeFooter, footerBytes, Physical, Repetition, type SchemaElement } from './format.ts';

const BY_PHYSICAL: Record<number, PrimitiveType> = {
  [Physical.boolean]: 'boolean',
  [Physical.int32]: 'int',
  [Physical.int64]: 'long',
  [Physical.float]: 'float',
  [Physical.double]: 'double',
  [Physical.bytes]: 'binary',
};

function primitiveOf({ logical = {}, physical, length }: SchemaElement): PrimitiveType {
  if (logical.decimal) return `decimal(${logical.decimal.precision},${logical.decimal.scale})`;
  if (logical.timestamp)
    return `timestamp${logical.timestamp.isUtc ? 'tz' : ''}${logical.timestamp.unit.nanos ? '_ns' : ''}`;
  const annotated = (['string', 'date', 'time', 'uuid'] as const).find((name) => logical[name]);
  return annotated ?? BY_PHYSICAL[physical!] ?? `fixed[${length!}]`;
}

/** Names are as Parquet spells them, which is not always as the table does. */
export function ownSchemaOf(file: Uint8Array): StructType {
  const elements = decodeFooter(file.subarray(file.length - footerBytes(file))).schema.values();
  const fieldsOf = ({ childCount = 0 }: SchemaElement): Field[] =>
    Array.from({ length: childCount }, () => {
      const element = elements.next().value!;
      const { fieldId, name, repetition } = element;
      return { id: fieldId!, name, required: repetition === Repetition.required, type: typeOf(element) };
    });
  const typeOf = (element: SchemaElement): Type => {
    if (!element.childCount) return primitiveOf(element);
    if (!element.logical || element.logical.variant) {
      const fields = fieldsOf(element);
      return element.logical ? 'variant' : { type: 'struct', fields };
    }
    const [first, value] = fieldsOf(elements.next().value!) as [Field, Field?];
    return value
      ? {
          type: 'map',
          'key-id': first.id,
          key: first.type,
          'value-id': value.id,
          value: value.type,
          'value-required': value.required,
        }
      : { type: 'list', 'element-id': first.id, element: first.type, 'element-required': first.required };
  };
  return { type: 'struct', fields: fieldsOf(elements.next().value!) };
}
