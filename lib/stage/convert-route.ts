import { Describer } from '../convert/described.ts';
import { NoColumnError } from '../convert/error.ts';
import { foldCase } from '../convert/field-names.ts';
import { isConnectWrapper } from '../decode/connect-json.ts';
import { isTransient } from '../errors.ts';
import { UNREAD } from '../flow/decode-records.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Item } from '../flow/item.ts';
import type { Route, Routed } from '../flow/outputs.ts';
import { recordKeyNames } from './change-maker.ts';
import type { Changes, Conversion, Meter, Reading } from './column-maker.ts';
import type { Layout, Layouts } from './layouts.ts';
import { CONNECT_WRAPPER, describeRow } from './row-maker.ts';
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

const isSound = (item: Item) => !item.hasFailed;
const soundOf = (routed: Routed) => (routed.items.every(isSound) ? routed : routed.filter(isSound));

/** Makes columns of a route's values. Misfits are not failed here, since the slice may yet be cut shorter. */
export async function convertRoute(
  layouts: Layouts,
  source: Reading,
  route: Route,
  logPosition: number,
  meter: Meter,
): Promise<RouteConversion> {
  const { target, definition } = route;
  let routed = soundOf(route.routed);
  if (routed.length === 0 || meter.leftBytes < 0) return { misfits: [] };
  const refusals = new Map<string | null, string>();
  let layout = await layouts.get(target, definition, () => ({ ...shapeOf(routed, !layouts.has(target)), refusals }));
  if (!layout) {
    if (routed.values.some(isConnectWrapper)) refusals.set('', CONNECT_WRAPPER);
    const error = [layouts.whyNoTable(target), ...new Set(refusals.values())].join(': ');
    meter.leftBytes -= FAILURE_BYTES * routed.length;
    return { misfits: routed.items.map((item, index) => ({ item, index, error })) };
  }

  const leftBefore = meter.leftBytes;
  let conversion = layout.columns.convert(routed, logPosition, meter, source);
  const usedBytes = leftBefore - meter.leftBytes;
  const { misfits, unknownFields, newSchemas } = conversion;
  if (meter.leftBytes >= 0 && misfits.length + unknownFields.size + newSchemas.size > 0) {
    const unfit = new Set(misfits.map(({ index }) => index));
    const isTelling = ({ columns }: Item, index: number) => unfit.has(index) || newSchemas.has(columns!);
    const telling = () => (unknownFields.size > 0 ? routed : routed.filter(isTelling));
    const better = await layouts.improve(target, definition, [...unknownFields.keys()], () => ({
      ...shapeOf(telling()),
      refusals,
    }));
    // Another route may have run out meanwhile, and what it left undone must not look as if it had fitted.
    if (better.columns !== layout.columns && meter.leftBytes >= 0) {
      meter.leftBytes += usedBytes;
      routed = soundOf(routed);
      conversion = better.columns.convert(routed, logPosition, meter, source);
    }
    layout = better;
    layout.columns.accept(newSchemas);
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
function shapeOf(routed: Routed, forCreation = false): Shape {
  const isRead = (item: Item) => item.value !== UNREAD && item.failure?.type !== 'deserialization_error';
  const isRow = (item: Item, index: number) =>
    routed.actions[index] === 'row' && !item.isTombstone && item.change?.op !== 't';
  const rows = routed.filter((item, index) => isRead(item) && isRow(item, index));
  // A table may have to be made for a delete or a truncate, since older rows may yet come.
  const { items, values } = forCreation && rows.length === 0 ? routed.filter(isRead) : rows;
  const known = values.map((value, index) => (value === UNREAD ? items[index]!.value : value));
  const describer = new Describer();
  const described = new Set(
    items.map((item, index) => describeRow(describer, item, item.change?.op === 't' ? item.original : known[index])),
  );
  return {
    values: known.filter((value, index) => items[index]!.change?.op !== 't' && !isConnectWrapper(value)),
    described: [...described].filter((columns) => columns !== undefined),
    decoded: items.map(({ root }) => root.original),
    recordKey: () => recordKeyIn(items),
  };
}

/** Null if only rows with no key have come, and undefined if nothing tells. */
function recordKeyIn(items: readonly Item[]): string[] | null | undefined {
  let hasKeyless = false;
  for (const item of items.filter(({ change }) => change?.op !== 't')) {
    try {
      const names = recordKeyNames(item);
      if (names) return names;
      hasKeyless ||= !item.record.key?.length;
    } catch (error) {
      if (isTransient(error)) throw error;
    }
  }
  return hasKeyless ? null : undefined;
}
