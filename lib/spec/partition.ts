// Partition tuples: their types, and their summary over a manifest.
import type { PartitionSummary } from './data-file.ts';
import type { PartitionField, PartitionSpec, TableMetadata } from './metadata.ts';
import type { Primitive, PrimitiveType, Schema } from './schema.ts';
import { currentSchema } from './table.ts';
import { transformFor } from './transforms.ts';
import { findField, isPrimitive } from './types.ts';
import { comparatorFor, toBytes } from './values.ts';

export function schemasNewestFirst(metadata: TableMetadata): Schema[] {
  return [currentSchema(metadata), ...metadata.schemas.toSorted((a, b) => b['schema-id'] - a['schema-id'])];
}

/** The newest schema that the spec can be bound to: a source column may since have been dropped. */
export function schemaForSpec(metadata: TableMetadata, spec: PartitionSpec): Schema {
  const binds = (schema: Schema): boolean => spec.fields.every((field) => findField(schema, field['source-id']));
  return schemasNewestFirst(metadata).find(binds) ?? currentSchema(metadata);
}

/** Undefined for a transform that we do not know, or when no schema remembers the source column. */
export function partitionTypeOf(metadata: TableMetadata, field: PartitionField): PrimitiveType | undefined {
  const source = schemasNewestFirst(metadata)
    .map((schema) => findField(schema, field['source-id'])?.field.type)
    .find((type) => type !== undefined);
  if (source === undefined || !isPrimitive(source)) {
    if (field.transform === 'day') return 'date';
    return /^(year|month|hour|void|bucket\[\d+\])$/.test(field.transform) ? 'int' : undefined;
  }
  try {
    return transformFor(field.transform, source).resultType;
  } catch {
    return undefined;
  }
}

/** A value from before its column went from int to long is still a number. */
export function promoted(type: PrimitiveType | undefined, value: Primitive | null): Primitive | null {
  return type === 'long' && typeof value === 'number' ? BigInt(value) : value;
}

/** Equal for two files exactly when they lie in the same partition of the same spec. */
export function partitionIdentity(file: { specId: number; partition: readonly (Primitive | null)[] }): string {
  const textOf = (value: Primitive | null): string | null => {
    if (value instanceof Uint8Array) return Buffer.from(value).toString('hex');
    return value === null ? null : Object.is(value, -0) ? '-0' : String(value);
  };
  return JSON.stringify([file.specId, ...file.partition.map(textOf)]);
}

export class PartitionRange {
  readonly #type: PrimitiveType;
  readonly #compare: (a: Primitive, b: Primitive) => number;
  #containsNull = false;
  #containsNan = false;
  #lower?: Primitive;
  #upper?: Primitive;

  constructor(type: PrimitiveType) {
    this.#type = type;
    this.#compare = comparatorFor(type);
  }

  add(value: Primitive | null): void {
    if (value === null) this.#containsNull = true;
    else if (Number.isNaN(value)) this.#containsNan = true;
    else {
      if (this.#lower === undefined || this.#compare(value, this.#lower) < 0) this.#lower = value;
      if (this.#upper === undefined || this.#compare(value, this.#upper) > 0) this.#upper = value;
    }
  }

  summary(): PartitionSummary {
    return {
      containsNull: this.#containsNull,
      containsNan: this.#containsNan,
      lowerBound: this.#lower === undefined ? undefined : toBytes(this.#type, this.#lower),
      upperBound: this.#upper === undefined ? undefined : toBytes(this.#type, this.#upper),
    };
  }
}
