// The values that a filter asks for, as far as a file's partition can hold them.
import { canBeSought, SoughtValues } from '../../parquet/sought-values.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import { tupleKey } from '../../spec/row-access.ts';
import type { Primitive } from '../../spec/schema.ts';
import { specOf } from '../../spec/table.ts';
import { transformFor } from '../../spec/transforms.ts';
import type { Filter, Predicate } from './filter.ts';

type Listing = Extract<Predicate, { values: unknown }>;

/** The lists of values that every matching row is in. */
function listingsOf(filter: Filter): Listing[] {
  if ('operands' in filter) {
    return filter.op === 'and' || filter.operands.length === 1 ? filter.operands.flatMap(listingsOf) : [];
  }
  return filter.op === 'in' && canBeSought(filter.type) ? [filter] : [];
}

/** In a sorted file, the values of the other partitions would each cost a page for nothing. */
function byPartition(metadata: TableMetadata, specId: number, { fieldId, type, values }: Listing) {
  const fields = specOf(metadata, specId).fields.flatMap(({ 'source-id': sourceId, transform }, position) =>
    sourceId === fieldId && /^(bucket|truncate)\[/.test(transform)
      ? { position, bound: transformFor(transform, type) }
      : [],
  );
  const grouped = Map.groupBy(values, (value: Primitive) => tupleKey(fields.map(({ bound }) => bound.apply(value))));
  const made = new Map<string, SoughtValues>();
  return ({ partition }: DataFile) => {
    const key = tupleKey(fields.map(({ position }) => partition[position] ?? null));
    if (!made.has(key)) made.set(key, new SoughtValues(fieldId, type, grouped.get(key) ?? []));
    return made.get(key)!;
  };
}

/** The column with the most distinct values comes first, as it is likely to rule out the most rows. */
export function soughtFor(metadata: TableMetadata, filter: Filter): (file: DataFile) => SoughtValues[] {
  const listings = listingsOf(filter).sort((a, b) => b.values.length - a.values.length);
  const bySpec = new Map<number, ReturnType<typeof byPartition>[]>();
  return (file) => {
    const { specId } = file;
    if (!bySpec.has(specId))
      bySpec.set(
        specId,
        listings.map((listing) => byPartition(metadata, specId, listing)),
      );
    return bySpec.get(specId)!.map((of) => of(file));
  };
}
