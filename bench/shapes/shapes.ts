// The most work that an event of each shape can ask for.
import type { Columns } from '../../lib/convert/columns.ts';
import { LIMITS } from '../../lib/limits.ts';

export interface Shape {
  table: { columns: Columns; evolve?: boolean; partitionBy?: string[]; upsertKey?: string[] };
  /** The value of a record. */
  valueOf(index: number): unknown;
  /** The row that flatMap makes of each of a value's `items`. */
  rowOf?: (id: number, item: unknown, index: number) => object;
  /** `scale` is 1 for a full event. */
  kafkaPartitions?: (scale: number) => number;
  /** Whether any row may be an error row. */
  fails?: boolean;
}

const ITEMS = 2000;

const range = (count: number) => Array.from({ length: count }, (_, index) => index);
const keyed = <T>(count: number, value: T, from = 0) =>
  Object.fromEntries(range(count).map((index) => [`c${from + index}`, value]));
const nested = (levels: number): unknown =>
  levels === 0 ? 1 : levels <= LIMITS.collectionDepth ? [nested(levels - 1)] : { n: nested(levels - 1) };
const withItems = (id: number) => ({ id, items: Array<number>(ITEMS).fill(1) });
const widest = (): Columns => ({ id: 'long', ...keyed(LIMITS.columns - 1, 'long' as const) });

export const SHAPES: Record<string, () => Shape> = {
  wide: () => ({ table: { columns: widest() }, valueOf: (id) => ({ id, ...keyed(LIMITS.columns - 1, 1) }) }),
  deep: () => ({
    table: { columns: { id: 'long' }, evolve: true },
    valueOf: (id) => ({ id, ...keyed(16, nested(LIMITS.columnDepth - 1)) }),
  }),
  sparse: () => ({
    table: { columns: widest() },
    valueOf: (id) => ({ id, ...keyed(30, 1, (id * 30) % (LIMITS.columns - 30)) }),
  }),
  'sparse-lists': () => ({
    table: { columns: { id: 'long', items: { list: { struct: keyed(250, 'long' as const) } } } },
    valueOf: (id) => ({ id, items: [keyed(250, 1), ...Array<object>(ITEMS).fill({})] }),
  }),
  'new-keys': () => ({
    table: { columns: { id: 'long' }, evolve: true },
    valueOf: (id) => ({ id, ...keyed(15, 1, id * 15), stock: keyed(15, 1, id * 15) }),
    fails: true,
  }),
  'flat-map': () => ({
    table: { columns: { id: 'long', at: 'int', item: 'double' } },
    valueOf: withItems,
    rowOf: (id, item, at) => ({ id, at, item }),
  }),
  'all-failing': () => ({
    table: { columns: { id: 'long', item: 'timestamptz' } },
    valueOf: withItems,
    rowOf: (id, item) => ({ id, item }),
    fails: true,
  }),
  upserts: () => ({
    table: { columns: { id: 'long', at: 'int' }, upsertKey: ['id', 'at'] },
    valueOf: withItems,
    rowOf: (id, _item, at) => ({ id, at }),
    kafkaPartitions: () => 8,
  }),
  'table-partitions': () => ({
    table: { columns: { id: 'long', ...keyed(LIMITS.inferredColumns, 'long' as const) }, partitionBy: ['id'] },
    valueOf: (id) => ({ id, items: [keyed(10, 1, id % 990), {}] }),
    rowOf: (id, item, at) => ({ ...(item as object), id: 2 * id + at }),
  }),
  'kafka-partitions': () => ({
    table: { columns: { id: 'long', note: 'string' } },
    valueOf: (id) => ({ id, note: 'x'.repeat(350) }),
    kafkaPartitions: (scale) => 1000 * scale,
  }),
};
