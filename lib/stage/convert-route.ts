import type { Decoder } from '../decode/decoder.ts';
import type { Route, RoutedValue } from '../flow/outputs.ts';
import { Partitioner } from '../iceberg/write/partitions.ts';
import { LIMITS } from '../limits.ts';
import type { Layout, Layouts } from './layouts.ts';
import type { Change } from './row-maker.ts';
import type { Shape } from './table-schema.ts';

export interface ConvertedRoute {
  route: Route;
  layout: Layout;
  changes: Change[];
  unknownFields: Map<string, number>;
}

/** Makes rows of a route's values, and fails the items whose values do not fit the table. */
export async function convertRoute(
  layouts: Layouts,
  decoder: Decoder,
  route: Route,
  logPosition: number,
): Promise<ConvertedRoute | undefined> {
  const { target, definition } = route;
  const values = route.values.filter(({ item }) => !item.hasFailed);
  if (values.length === 0) return undefined;

  let layout = await layouts.get(target, definition, () => shapeOf(values, decoder));
  if (!layout) {
    for (const { item } of values) item.fail('schema_error', `No value has a field to create ${target.table} with`);
    return undefined;
  }
  let conversion = layout.rows.convert(values, logPosition);
  const { misfits, unknownFields } = conversion;
  if (misfits.length > 0 || unknownFields.size > 0) {
    const telling = unknownFields.size > 0 ? values : misfits.map(({ routed }) => routed);
    const better = await layouts.improve(target, definition, [...unknownFields.keys()], () =>
      shapeOf(telling, decoder),
    );
    if (better.rows !== layout.rows) conversion = better.rows.convert(values, logPosition);
    layout = better;
  }
  for (const { routed, error } of conversion.misfits) routed.item.fail('schema_error', error);
  refuseExcessPartitions(conversion.changes, layout);
  return { route, layout, changes: conversion.changes, unknownFields: conversion.unknownFields };
}

/** As error rows, since failing the batch would fail each retry of it too. */
function refuseExcessPartitions(changes: readonly Change[], { note }: Layout): void {
  if (changes.length <= LIMITS.partitionsPerBatch || note.layout.spec.fields.length === 0) return;
  const withRows = changes.filter(({ row }) => row);
  const partitions = new Partitioner(note.layout).split(withRows.map(({ row }) => row!));
  const refusal = `The batch spans more than the limit of ${LIMITS.partitionsPerBatch} partitions of ${note.table}`;
  for (const { rowIndexes } of partitions.slice(LIMITS.partitionsPerBatch)) {
    for (const index of rowIndexes) withRows[index]!.item.fail('schema_error', refusal);
  }
}

function shapeOf(routed: readonly RoutedValue[], decoder: Decoder): Shape {
  const rows = routed.filter(({ isDelete }) => !isDelete);
  const described = new Set(rows.map(({ item }) => decoder.columnsOf?.(item.record.value!)));
  return {
    values: rows.map(({ value }) => value),
    described: [...described].filter((columns) => columns !== undefined),
    decoded: rows.map(({ item }) => item.root.original),
  };
}
