import { NoColumnError } from '../convert/error.ts';
import { foldCase } from '../convert/field-names.ts';
import type { Decoder } from '../decode/decoder.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Route, RoutedValue } from '../flow/outputs.ts';
import type { Layout, Layouts } from './layouts.ts';
import type { Change, Conversion, Meter } from './row-maker.ts';
import type { Shape } from './table-schema.ts';

export interface ConvertedRoute {
  route: Route;
  layout: Layout;
  changes: Change[];
  unknownFields: Map<string, number>;
}

export interface RouteConversion {
  /** Missing if there is no table for the values. */
  converted?: ConvertedRoute;
  misfits: Conversion['misfits'];
}

/** Makes rows of a route's values. It leaves the items as they are, since the slice may yet be cut shorter. */
export async function convertRoute(
  layouts: Layouts,
  decoder: Decoder,
  route: Route,
  logPosition: number,
  meter: Meter,
): Promise<RouteConversion> {
  const { target, definition } = route;
  const values = route.values.filter(({ item }) => !item.hasFailed);
  if (values.length === 0 || meter.leftBytes < 0) return { misfits: [] };

  const refusals = new Map<string | null, string>();
  let layout = await layouts.get(target, definition, () => ({ ...shapeOf(values, decoder), refusals }));
  if (!layout) {
    const error = [layouts.whyNoTable(target), ...new Set(refusals.values())].join(': ');
    meter.leftBytes -= FAILURE_BYTES * values.length;
    return { misfits: values.map((routed) => ({ routed, error })) };
  }
  const leftBefore = meter.leftBytes;
  let conversion = layout.rows.convert(values, logPosition, meter);
  const usedBytes = leftBefore - meter.leftBytes;
  const { misfits, unknownFields } = conversion;
  if (meter.leftBytes >= 0 && (misfits.length > 0 || unknownFields.size > 0)) {
    const telling = unknownFields.size > 0 ? values : misfits.map(({ routed }) => routed);
    const better = await layouts.improve(target, definition, [...unknownFields.keys()], () => ({
      ...shapeOf(telling, decoder),
      refusals,
    }));
    // Another route may have run out meanwhile, and what it left undone must not look as if it had fitted.
    if (better.rows !== layout.rows && meter.leftBytes >= 0) {
      meter.leftBytes += usedBytes;
      conversion = better.rows.convert(values, logPosition, meter);
    }
    layout = better;
  }
  for (const misfit of conversion.misfits) {
    if (!(misfit.error instanceof NoColumnError)) continue;
    const { field } = misfit.error;
    misfit.error = new NoColumnError(field, refusals.get(foldCase(field)) ?? refusals.get(null));
  }
  const converted = { route, layout, changes: conversion.changes, unknownFields: conversion.unknownFields };
  return { converted, misfits: conversion.misfits };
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
