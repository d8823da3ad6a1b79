// The column metrics of a manifest entry, by the table's metrics modes.
import type { Leaf } from '../../parquet/file-schema.ts';
import type { LeafStatistics } from '../../parquet/statistics.ts';
import { lowerBoundOf, upperBoundOf } from '../../spec/bounds.ts';
import type { ColumnMetrics } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import { toBytes } from '../../spec/values.ts';

/** A number is the most code points or bytes that a bound keeps. */
export type MetricsMode = 'none' | 'counts' | number;

export const DEFAULT_BOUND_LENGTH = 16;
const DEFAULT_MEASURED_COLUMNS = 100;

/** As in Java, a mode that makes no sense counts as unset. */
function parseMode(text: string | undefined): MetricsMode | undefined {
  const mode = text?.trim().toLowerCase();
  if (mode === 'none' || mode === 'counts') return mode;
  if (mode === 'full') return Infinity;
  return Number(/^truncate\((\d+)\)$/.exec(mode ?? '')?.[1]) || undefined;
}

export function metricsModesOf({ properties, sortOrder }: TableLayout, leaves: Leaf[]): MetricsMode[] {
  const setting = (name: string) => properties[`write.metadata.metrics.${name}`];
  const configured = parseMode(setting('default'));
  const measuredColumns = Number(setting('max-inferred-column-defaults')?.match(/^\d+$/) ?? DEFAULT_MEASURED_COLUMNS);
  const sortedIds = new Set(sortOrder.fields.map((field) => field['source-id']));
  return leaves.map(({ name, fieldId }, index) => {
    const mode = configured ?? (index < measuredColumns ? DEFAULT_BOUND_LENGTH : 'none');
    const isPromoted = sortedIds.has(fieldId) && typeof mode !== 'number';
    return parseMode(setting(`column.${name}`)) ?? (isPromoted ? DEFAULT_BOUND_LENGTH : mode);
  });
}

export function columnMetrics(leaves: Leaf[], modes: MetricsMode[], statistics: LeafStatistics[]): ColumnMetrics[] {
  const columns: ColumnMetrics[] = [];
  leaves.forEach(({ fieldId, type, repetition }, index) => {
    const mode = modes[index]!;
    if (mode === 'none' || type === 'variant') return;
    const { sizeBytes, valueCount, nullCount, nanCount, lower, upper } = statistics[index]!;
    const metrics: ColumnMetrics = { fieldId, sizeBytes };
    columns.push(metrics);
    // Parquet counts an empty list as a null element, and no engine prunes by what lies in a list or map.
    if (repetition > 0) return;
    metrics.valueCount = valueCount;
    metrics.nullCount = nullCount;
    if (type === 'float' || type === 'double') metrics.nanCount = nanCount;
    if (mode === 'counts' || lower === undefined || upper === undefined) return;
    const length = type === 'string' || type === 'binary' ? mode : Infinity;
    // Both zeros are inside the bounds, so that a filter finds either under any engine's idea of equality.
    const isFloat = metrics.nanCount !== undefined;
    metrics.lowerBound = toBytes(type, isFloat && lower === 0 ? -0 : lowerBoundOf(lower, length));
    const upperBound = isFloat && upper === 0 ? 0 : upperBoundOf(upper, length);
    if (upperBound !== undefined) metrics.upperBound = toBytes(type, upperBound);
  });
  return columns;
}
