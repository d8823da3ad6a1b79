import { NoColumnError } from '../convert/error.ts';
import { foldCase } from '../convert/field-names.ts';
import type { Decoder } from '../decode/decoder.ts';
import { UNREAD } from '../flow/decode-records.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Item } from '../flow/item.ts';
import type { Route, Routed } from '../flow/outputs.ts';
import type { Changes, Conversion, Meter, Reading } from './column-maker.ts';
import type { Layout, Layouts } from './layouts.ts';
import type { Shape } from './table-schema.ts';

export interface ConvertedRoute extends Pick<Route, 'target' | 'definition'> {
  layout: Layout;
  changes: Changes;
  unknownFields: Map<string, number>;
}

export interface RouteConversion {
  /** Missing if there is no table for the values. */
  converted?: ConvertedRoute;
  misfits: Conversion['misfits'];
}

export interface Source extends Reading {
  decoder: Decoder;
}

const isSound = (item: Item) => !item.hasFailed;
const soundOf = (routed: Routed) => (routed.items.every(isSound) ? routed : routed.filter(isSound));

/** Makes columns of a route's values. Misfits are not failed here, since the slice may yet be cut shorter. */
export async function convertRoute(
  layouts: Layouts,
  source: Source,
  route: Route,
  logPosition: number,
  meter: Meter,
): Promise<RouteConversion> {
  const { target, definition } = route;
  let routed = soundOf(route.routed);
  if (routed.length === 0 || meter.leftBytes < 0) return { misfits: [] };
  const refusals = new Map<string | null, string>();
  let layout = await layouts.get(target, definition, () => ({ ...shapeOf(routed, source), refusals }));
  if (!layout) {
    const error = [layouts.whyNoTable(target), ...new Set(refusals.values())].join(': ');
    meter.leftBytes -= FAILURE_BYTES * routed.length;
    return { misfits: routed.items.map((item, index) => ({ item, index, error })) };
  }

  const leftBefore = meter.leftBytes;
  let conversion = layout.columns.convert(routed, logPosition, meter, source);
  const usedBytes = leftBefore - meter.leftBytes;
  const { misfits, unknownFields } = conversion;
  if (meter.leftBytes >= 0 && (misfits.length > 0 || unknownFields.size > 0)) {
    const unfit = new Set(misfits.map(({ index }) => index));
    const telling = () => (unknownFields.size > 0 ? routed : routed.filter((_, index) => unfit.has(index)));
    const better = await layouts.improve(target, definition, [...unknownFields.keys()], () => ({
      ...shapeOf(telling(), source),
      refusals,
    }));
    // Another route may have run out meanwhile, and what it left undone must not look as if it had fitted.
    if (better.columns !== layout.columns && meter.leftBytes >= 0) {
      meter.leftBytes += usedBytes;
      routed = soundOf(routed);
      conversion = better.columns.convert(routed, logPosition, meter, source);
    }
    layout = better;
  }
  for (const misfit of conversion.misfits) {
    if (!(misfit.error instanceof NoColumnError)) continue;
    const { field } = misfit.error;
    misfit.error = new NoColumnError(field, refusals.get(foldCase(field)) ?? refusals.get(null));
  }
  const { changes } = conversion;
  const converted = { target, definition, layout, changes, unknownFields: conversion.unknownFields };
  return { converted, misfits: conversion.misfits };
}

/** A record that is still unread has fitted the table as it is, and so has nothing to tell. */
function shapeOf(routed: Routed, { decoder }: Source): Shape {
  const isTelling = (item: Item, index: number) =>
    !routed.isDelete[index] && item.value !== UNREAD && item.failure?.type !== 'deserialization_error';
  const { items, values } = routed.filter(isTelling);
  const described = new Set(items.map(({ record }) => decoder.columnsOf?.(record.value!)));
  return {
    values: values.map((value, index) => (value === UNREAD ? items[index]!.value : value)),
    described: [...described].filter((columns) => columns !== undefined),
    decoded: items.map(({ root }) => root.original),
  };
}
