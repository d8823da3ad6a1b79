// A new table's first metadata, numbered as Java numbers it.
import { messageOf } from '../../errors.ts';
import type { Host } from '../../host.ts';
import { FIRST_PARTITION_FIELD_ID } from '../../spec/metadata-json.ts';
import type { NewTable, TableMetadata } from '../../spec/metadata.ts';
import type { Schema, StructType, Type } from '../../spec/schema.ts';
import { transformFor } from '../../spec/transforms.ts';
import { findField, isPrimitive } from '../../spec/types.ts';
import { CatalogError } from './catalog.ts';

/** Each level's fields take their ids before anything nested in them does. */
function renumber(schema: Schema): { struct: StructType; newIds: Map<number, number> } {
  const newIds = new Map<number, number>();
  const assign = (id: number): number => {
    if (newIds.has(id)) throw new CatalogError('refused', `The schema uses field id ${id} twice`);
    return newIds.set(id, newIds.size + 1).size;
  };
  const visitStruct = ({ fields }: StructType): StructType => ({
    type: 'struct',
    fields: fields
      .map((field) => ({ ...field, id: assign(field.id) }))
      .map((field) => ({ ...field, type: visit(field.type) })),
  });
  const visit = (type: Type): Type => {
    if (isPrimitive(type)) return type;
    if (type.type === 'struct') return visitStruct(type);
    if (type.type === 'list')
      return { ...type, 'element-id': assign(type['element-id']), element: visit(type.element) };
    const ids = { 'key-id': assign(type['key-id']), 'value-id': assign(type['value-id']) };
    return { ...type, ...ids, key: visit(type.key), value: visit(type.value) };
  };
  return { struct: visitStruct(schema), newIds };
}

/** Throws unless each partition or sort field has a source column that its transform applies to. */
export function assertBinds(schema: Schema, fields: readonly { 'source-id': number; transform: string }[]): void {
  for (const { 'source-id': id, transform } of fields) {
    if (transform === 'void') continue;
    const source = findField(schema, id)?.field;
    if (!source || !isPrimitive(source.type)) {
      throw new CatalogError('refused', `The schema has no primitive column with id ${id} to partition or sort by`);
    }
    try {
      transformFor(transform, source.type);
    } catch (error) {
      throw new CatalogError('refused', `Column ${source.name}: ${messageOf(error)}`);
    }
  }
}

function randomUuid(host: Host): string {
  const hex = host.randomBytes(16).toString('hex');
  return hex.replace(/^(.{8})(.{4}).(.{3}).(.{3})/, '$1-$2-4$3-8$4-');
}

export function newMetadata(location: string, table: NewTable, host: Host): TableMetadata {
  const { 'format-version': version = '2', ...properties } = table.properties;
  if (version !== '2' && version !== '3') {
    throw new CatalogError('refused', `calve creates tables of format version 2 or 3, not ${version}`);
  }
  assertBinds(table.schema, [...table.spec.fields, ...table.sortOrder.fields]);
  const { struct, newIds } = renumber(table.schema);
  const newId = (id: number): number => {
    const found = newIds.get(id);
    if (found === undefined) throw new CatalogError('refused', `The schema has no field with id ${id}`);
    return found;
  };
  const identifiers = table.schema['identifier-field-ids']?.map(newId) ?? [];
  const partitionFields = table.spec.fields.map((field, index) => ({
    ...field,
    'source-id': newId(field['source-id']),
    'field-id': FIRST_PARTITION_FIELD_ID + index,
  }));
  const sortFields = table.sortOrder.fields.map((field) => ({ ...field, 'source-id': newId(field['source-id']) }));
  // Order 0 is reserved for "unsorted".
  const orderId = sortFields.length > 0 ? 1 : 0;
  return {
    'format-version': Number(version),
    ...(version === '3' && { 'next-row-id': 0 }),
    'table-uuid': randomUuid(host),
    location,
    'last-sequence-number': 0,
    'last-updated-ms': Math.floor(host.nowMs()),
    'last-column-id': newIds.size,
    'current-schema-id': 0,
    schemas: [{ ...struct, 'schema-id': 0, ...(identifiers.length > 0 && { 'identifier-field-ids': identifiers }) }],
    'default-spec-id': 0,
    'partition-specs': [{ 'spec-id': 0, fields: partitionFields }],
    'last-partition-id': FIRST_PARTITION_FIELD_ID - 1 + partitionFields.length,
    'default-sort-order-id': orderId,
    'sort-orders': [{ 'order-id': orderId, fields: sortFields }],
    properties,
    refs: {},
    snapshots: [],
    'snapshot-log': [],
    'metadata-log': [],
    statistics: [],
    'partition-statistics': [],
  };
}
