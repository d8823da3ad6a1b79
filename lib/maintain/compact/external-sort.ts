// Sorts any number of rows in bounded memory: sorted runs are set aside and then merged.
import { type BatchOrder, type Keys, sortedRows } from '../../iceberg/write/batch-order.ts';
import {
  batchWeight,
  COLUMN_BYTES,
  type ColumnBatch,
  type DecodedBatch,
  decodedBatch,
  joinBatches,
  splitBatch,
  takeFromBatch,
} from '../../parquet/batch.ts';
import { gathered } from '../../parquet/columns.ts';

export interface SortedRun {
  read(): AsyncIterable<ColumnBatch> | Iterable<ColumnBatch>;
  /** What it holds while it is being read. */
  memoryBytes: number;
}

export interface SortSpace {
  /** For rows that wait to be sorted, and for the runs that are open at once. */
  bufferBytes: number;
  mergeBytes: number;
  spill(batches: AsyncIterable<ColumnBatch>): Promise<SortedRun>;
}

/** What is left of a run's batch, which had `keys`. */
interface Held {
  rest: DecodedBatch;
  keys: Keys;
  lastRow: number;
}

const BATCH_ROWS = 8192;
const BATCH_BYTES = 2 * 1024 * 1024;
/** About what it takes to sort a row. */
const ROW_BYTES = 64;

function* inSmallBatches(batch: DecodedBatch): Generator<DecodedBatch> {
  const rows = Math.min(BATCH_ROWS, Math.ceil((batch.rowCount * BATCH_BYTES) / batchWeight(batch)));
  let rest = batch;
  while (rest.rowCount > rows) {
    const [first, others] = splitBatch(rest, rows);
    rest = others;
    yield first;
  }
  yield rest;
}

/** Stable. JavaScript's sort finds the parts that are in order already, and only merges them. */
function sorted(batches: readonly DecodedBatch[], order: BatchOrder): DecodedBatch {
  const batch = joinBatches(batches);
  return takeFromBatch(batch, sortedRows(order, batch));
}

/** Empties `batches`. */
function inMemory(batches: DecodedBatch[], order: BatchOrder): SortedRun {
  const batch = sorted(batches.splice(0), order);
  return {
    memoryBytes: batchWeight(batch),
    *read() {
      // Gathered once, since all that follows would otherwise jump about in the whole run.
      for (const { rowCount, columns } of inSmallBatches(batch)) yield { rowCount, columns: columns.map(gathered) };
    },
  };
}

async function* heldBatches(run: SortedRun, order: BatchOrder): AsyncGenerator<Held, undefined> {
  for await (const stored of run.read()) {
    for (const rest of inSmallBatches(decodedBatch(stored)))
      yield { rest, keys: order.keysOf(rest), lastRow: rest.rowCount - 1 };
  }
}

/** How many of the rows that are left do not come after the last of `bound`. */
function countUpTo(bound: Held, { rest, keys, lastRow }: Held, order: BatchOrder): number {
  const firstRow = lastRow + 1 - rest.rowCount;
  let [low, high] = [0, rest.rowCount];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (order.compare(keys, firstRow + middle, bound.keys, bound.lastRow) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Each step takes from every run the rows that no row yet to be read can precede. */
async function* merge(runs: readonly SortedRun[], order: BatchOrder): AsyncGenerator<ColumnBatch> {
  if (runs.length === 1) return void (yield* runs[0]!.read());
  const sources = runs.map((run) => heldBatches(run, order));
  const held = new Map<(typeof sources)[number], Held>();
  const refill = async (source: (typeof sources)[number]) => {
    const { value } = await source.next();
    if (value) held.set(source, value);
    else held.delete(source);
  };
  try {
    for (const source of sources) await refill(source);
    while (held.size > 0) {
      const bound = [...held.values()].reduce((a, b) =>
        order.compare(b.keys, b.lastRow, a.keys, a.lastRow) < 0 ? b : a,
      );
      const taken: DecodedBatch[] = [];
      for (const [source, each] of [...held]) {
        // The run that gave the bound goes whole even if it is not as sorted as it claims.
        const count = each === bound ? each.rest.rowCount : countUpTo(bound, each, order);
        if (count === 0) continue;
        const [first, rest] = splitBatch(each.rest, count);
        taken.push(first);
        if (rest.rowCount > 0) each.rest = rest;
        else await refill(source);
      }
      yield sorted(taken, order);
    }
  } finally {
    await Promise.allSettled(sources.map((source) => source.return(undefined)));
  }
}

/** How many of the first runs can be open at once: two at least, or no merge would make progress. */
function countFitting(runs: readonly SortedRun[], budgetBytes: number): number {
  let bytes = 0;
  const over = runs.findIndex((run, index) => (bytes += run.memoryBytes) > budgetBytes && index >= 2);
  return over === -1 ? runs.length : over;
}

/** No batch may be empty. */
export async function* sortBatches(
  order: BatchOrder,
  space: SortSpace,
  sortedRuns: readonly SortedRun[],
  unsorted: AsyncIterable<ColumnBatch>,
): AsyncGenerator<ColumnBatch> {
  const runs = [...sortedRuns];
  const buffer: DecodedBatch[] = [];
  let bufferBytes = 0;
  const spillBuffer = async () => {
    runs.push(await space.spill(merge([inMemory(buffer, order)], order)));
    bufferBytes = 0;
  };
  for await (const stored of unsorted) {
    for (const batch of inSmallBatches(decodedBatch(stored))) {
      buffer.push(batch);
      bufferBytes += batchWeight(batch) + batch.rowCount * ROW_BYTES + batch.columns.length * COLUMN_BYTES;
      if (bufferBytes >= space.bufferBytes) await spillBuffer();
    }
  }
  const runBytes = runs.reduce((sum, run) => sum + run.memoryBytes, 0);
  if (buffer.length > 0 && runBytes + bufferBytes > space.mergeBytes) await spillBuffer();
  if (buffer.length > 0) runs.push(inMemory(buffer, order));

  for (let count; (count = countFitting(runs, space.mergeBytes)) < runs.length;) {
    // Merging only as many as it takes to make the rest fit spares the others a pass.
    const taken = runs.splice(0, Math.min(count, runs.length - count + 1));
    runs.push(await space.spill(merge(taken, order)));
  }
  yield* merge(runs, order);
}
