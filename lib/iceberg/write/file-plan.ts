// How a table wants its files written, worked out from its write properties.
import type { Selection } from '../../parquet/batch.ts';
import type { BloomOptions } from '../../parquet/bloom.ts';
import { fileSchemaOf, type Leaf, type PreparedSchema, prepareSchema } from '../../parquet/file-schema.ts';
import type { WriterOptions, WrittenFile } from '../../parquet/writer.ts';
import { type Codec, CODEC_IDS, codecNamed } from '../../spec/codecs.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { TableLayout } from '../../spec/metadata.ts';
import type { StructType } from '../../spec/schema.ts';
import { PAGE_ROW_LIMIT } from '../../spec/table.ts';
import { columnMetrics, DEFAULT_BOUND_LENGTH, type MetricsMode, metricsModesOf } from './metrics.ts';
import { usedFieldIds } from './used-fields.ts';

export interface FilePlan {
  schema: PreparedSchema;
  options: WriterOptions;
  /** By field id. */
  modes: Map<number, MetricsMode>;
}

const MIB = 1024 * 1024;
/** A row group is held in memory, so this bounds a writer's whatever the table asks for. */
const MAX_ROW_GROUP_BYTES = 32 * MIB;
/** Up to this many columns, every file has them all. */
export const NARROW_LEAVES = 100;
const LEVEL_RANGES: Partial<Record<Codec, [least: number, most: number]>> = {
  zstd: [-131_072, 22],
  gzip: [-1, 9],
  brotli: [0, 11],
};

/** Preparing a schema costs more than writing a small file with it. */
const preparedSchemas = new WeakMap<StructType, PreparedSchema>();

export function preparedSchemaOf(struct: StructType): PreparedSchema {
  if (!preparedSchemas.has(struct)) preparedSchemas.set(struct, prepareSchema(struct));
  return preparedSchemas.get(struct)!;
}

/** Anyone may set a table's properties, so a size that makes no sense counts as unset. */
function sizeProperty({ properties }: TableLayout, key: string, fallbackBytes: number): number {
  const text = properties[key]?.trim() ?? '';
  return /^0*[1-9]\d*$/.test(text) ? Number(text) : fallbackBytes;
}

/** Under this share of the target size a file counts as small, and compaction merges it. */
export const SMALL_FILE_SHARE = 0.75;

export function targetFileBytesOf(layout: TableLayout): number {
  return sizeProperty(layout, 'write.target-file-size-bytes', 512 * MIB);
}

function compressionOf({ properties }: TableLayout): Pick<WriterOptions, 'codec' | 'compressionLevel'> {
  const named = properties['write.parquet.compression-codec'] ?? 'zstd';
  const codec = codecNamed(named);
  if (!codec) {
    const known = Object.keys(CODEC_IDS).join(', ');
    throw new Error(`The table's write.parquet.compression-codec is "${named}". Set it to one of ${known}`);
  }
  const level = properties['write.parquet.compression-level']?.trim() ?? '';
  const range = LEVEL_RANGES[codec];
  if (!range || !/^-?\d+$/.test(level)) return { codec };
  return { codec, compressionLevel: Math.min(range[1], Math.max(range[0], Number(level))) };
}

function bloomsOf(layout: TableLayout, leaves: readonly Leaf[]): Map<number, BloomOptions> {
  const mostBytes = Math.min(MAX_ROW_GROUP_BYTES, sizeProperty(layout, 'write.parquet.bloom-filter-max-bytes', MIB));
  const blooms = new Map<number, BloomOptions>();
  for (const { fieldId, name, type } of leaves) {
    const setting = (what: string) => layout.properties[`write.parquet.bloom-filter-${what}.column.${name}`];
    if (setting('enabled')?.toLowerCase() !== 'true' || type === 'boolean' || type === 'variant') continue;
    const share = Number(setting('fpp'));
    blooms.set(fieldId, { falsePositives: share > 0 && share < 1 ? share : 0.01, mostBytes });
  }
  return blooms;
}

/** Only in a sorted table do the bounds of pages tell much, and elsewhere compaction could no longer copy them. */
function pageIndexOf(layout: TableLayout): Pick<WriterOptions, 'pageRows' | 'indexedIds'> {
  const pageRows = sizeProperty(layout, PAGE_ROW_LIMIT, 0);
  const indexedIds = new Set(layout.sortOrder.fields.map((field) => field['source-id']));
  return pageRows > 0 && indexedIds.size > 0 ? { pageRows, indexedIds } : {};
}

export function filePlanOf(layout: TableLayout, struct: StructType = layout.schema, mode?: MetricsMode): FilePlan {
  const schema = preparedSchemaOf(struct);
  const modes = mode === undefined ? metricsModesOf(layout, schema.leaves) : schema.leaves.map(() => mode);
  const needExactBounds = schema.leaves.filter(({ type }, index) => {
    const length = modes[index];
    return (type === 'string' || type === 'binary') && typeof length === 'number' && length > DEFAULT_BOUND_LENGTH;
  });
  const size = (name: string, fallbackBytes: number) =>
    Math.min(MAX_ROW_GROUP_BYTES, sizeProperty(layout, `write.parquet.${name}-size-bytes`, fallbackBytes));
  const options: WriterOptions = {
    ...compressionOf(layout),
    pageBytes: size('page', MIB),
    dictionaryBytes: size('dict', 2 * MIB),
    rowGroupBytes: size('row-group', MAX_ROW_GROUP_BYTES),
    targetFileBytes: targetFileBytesOf(layout),
    exactBoundIds: new Set(needExactBounds.map((leaf) => leaf.fieldId)),
    ...(struct === layout.schema && { blooms: bloomsOf(layout, schema.leaves), ...pageIndexOf(layout) }),
  };
  return { schema, options, modes: new Map(schema.leaves.map((leaf, index) => [leaf.fieldId, modes[index]!])) };
}

/**
 * Each column of a file costs time and room, though it be all null. So where rows use few of a wide table's columns,
 * their file has only those, and readers take the rest for null.
 */
export function planForRows(plan: FilePlan, struct: StructType, rows: readonly Selection[]): FilePlan {
  const { leaves } = plan.schema;
  if (leaves.length <= NARROW_LEAVES) return plan;
  const usedIds = usedFieldIds(plan.schema, rows);
  return usedIds.size * 2 > leaves.length
    ? plan
    : { ...plan, schema: { ...plan.schema, ...fileSchemaOf(struct, usedIds) } };
}

export function describeFile(
  plan: FilePlan,
  written: WrittenFile,
  place: Pick<DataFile, 'content' | 'path' | 'specId' | 'partition'>,
): DataFile {
  return {
    ...place,
    format: 'PARQUET',
    recordCount: written.rowCount,
    sizeBytes: written.sizeBytes,
    columns: columnMetrics(
      plan.schema.leaves,
      plan.schema.leaves.map(({ fieldId }) => plan.modes.get(fieldId)!),
      written.statistics,
    ),
    splitOffsets: written.rowGroupOffsets,
  };
}
