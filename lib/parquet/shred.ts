// Rows to columns: each leaf's values, and the levels that say where they stand.
import { TOO_DEEP } from '../convert/nesting.ts';
import type { Row, Value } from '../spec/schema.ts';
import type { DecodedBatch } from './batch.ts';
import { type LeafColumn, NO_VALUES } from './columns.ts';
import type { Column, Members, PreparedSchema } from './file-schema.ts';
import { plainValues } from './plain-values.ts';

/** Undefined stands below a null or an empty list, where even a required field has no value. */
type Slot = Value | undefined;

/** Of what holds a field. Its definition levels are needed only where a slot is undefined. */
type Levels = Pick<LeafColumn, 'definitions' | 'repetitions'>;

/** Taken out of the rows in one pass, since in a wide table each row's values lie far from the last one's. */
const COLUMNS_PER_PASS = 16;
const MAX_BATCH_ROWS = 16_384;
const MAX_BATCH_BYTES = 32 * 1024 * 1024;

/** In batches of bounded size. */
export function* shredRows(schema: PreparedSchema, rows: readonly Row[]): Generator<DecodedBatch> {
  for (let start = 0, end = 0; start < rows.length; start = end) {
    const last = Math.min(rows.length, start + MAX_BATCH_ROWS);
    for (let bytes = 0; end < last && bytes < MAX_BATCH_BYTES; end++) bytes += schema.weigh(rows[end]!);
    const columns: LeafColumn[] = [];
    shredStruct(schema, rows.slice(start, end), {}, columns);
    yield { rowCount: end - start, columns };
  }
}

function shredStruct({ children, tooDeep }: Members, rows: readonly Slot[], levels: Levels, leaves: LeafColumn[]) {
  const unstorable = tooDeep.find(({ position }) => rows.some((row) => (row as Row | null)?.[position] != null));
  if (unstorable) throw new Error(`Column ${unstorable.name} has a value, and calve cannot write it: ${TOO_DEEP}`);
  const buffers = children.slice(0, COLUMNS_PER_PASS).map(() => new Array<Slot>(rows.length));
  for (let start = 0; start < children.length; start += COLUMNS_PER_PASS) {
    const columns = children.slice(start, start + COLUMNS_PER_PASS);
    const positions = columns.map(({ position }) => position);
    gather(rows, positions, buffers);
    for (const [index, column] of columns.entries()) shredField(column, buffers[index]!, levels, leaves);
  }
}

function gather(rows: readonly Slot[], positions: readonly number[], buffers: Slot[][]): void {
  for (let i = 0; i < rows.length; i++) {
    const row = rows[i] as Row | null | undefined;
    for (let column = 0; column < positions.length; column++) {
      buffers[column]![i] = row == null ? undefined : (row[positions[column]!] ?? null);
    }
  }
}

function shredField(column: Column, slots: readonly Slot[], above: Levels, leaves: LeafColumn[]): void {
  const { type, leaf, definition: defined } = column;
  const levels = { definitions: definitionsOf(column, slots, above.definitions), repetitions: above.repetitions };
  if (leaf) {
    const present = levels.definitions ? presentIn(slots) : slots;
    leaves.push({
      length: slots.length,
      defined,
      ...levels,
      values: present.length > 0 ? plainValues(leaf, present) : NO_VALUES,
    });
  } else if (typeof type === 'object' && type.type === 'struct') shredStruct(column, slots, levels, leaves);
  else shredItems(column, slots as (Value[] | null | undefined)[], levels, leaves);
}

function definitionsOf({ name, required, definition }: Column, slots: readonly Slot[], above?: Uint8Array) {
  let levels: Uint8Array | undefined;
  for (let i = 0; i < slots.length; i++) {
    const slot = slots[i];
    if (slot !== null && slot !== undefined) continue;
    if (slot === null && required) throw new Error(`Column ${name} is required, but a row holds null`);
    levels ??= Buffer.allocUnsafe(slots.length).fill(definition);
    levels[i] = slot === null ? definition - 1 : above![i]!;
  }
  return levels;
}

function presentIn(slots: readonly Slot[]): Slot[] {
  const present = [];
  for (let i = 0; i < slots.length; i++) if (slots[i] !== null && slots[i] !== undefined) present.push(slots[i]);
  return present;
}

function shredItems(
  column: Column,
  lists: readonly (Value[] | null | undefined)[],
  levels: Levels,
  leaves: LeafColumn[],
) {
  const child = column.children[0]!;
  const length = lists.reduce((sum, list) => sum + (list?.length || 1), 0);
  const items = new Array<Slot>(length).fill(undefined);
  const definitions = new Uint8Array(length);
  const repetitions = new Uint8Array(length).fill(child.repetition);
  for (let i = 0, at = 0; i < lists.length; i++) {
    const list = lists[i];
    repetitions[at] = levels.repetitions?.[i] ?? 0;
    if (list?.length) for (const item of list) items[at++] = item ?? null;
    else definitions[at++] = list ? column.definition : levels.definitions![i]!;
  }
  shredField(child, items, { definitions, repetitions }, leaves);
}
