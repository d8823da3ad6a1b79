// Sorts any number of rows in bounded memory: sorted runs are set aside and then merged.
import type { RowOrder, SortKey } from '../../iceberg/write/sort.ts';
import type { Row, Value } from '../../spec/schema.ts';

export interface SortedRun {
  read(): AsyncIterable<Row[]> | Iterable<Row[]>;
  /** What it holds while it is being read. */
  memoryBytes: number;
}

export interface SortSpace {
  /** For rows that wait to be sorted, and for the runs that are open at once. */
  bufferBytes: number;
  mergeBytes: number;
  spill(batches: AsyncIterable<Row[]>): Promise<SortedRun>;
}

const BATCH_ROWS = 4096;

/** About what V8 needs. */
function heapBytes(value: Value): number {
  if (typeof value === 'string') return 24 + 1.5 * value.length;
  if (value instanceof Uint8Array) return 112 + value.length;
  if (!Array.isArray(value)) return value === null ? 8 : 24;
  let bytes = 64;
  for (const item of value) bytes += heapBytes(item);
  return bytes;
}

function inMemory(rows: Row[], order: RowOrder, memoryBytes: number): SortedRun {
  const keyed = rows.map((row) => ({ row, key: order.keyOf(row) })).sort((a, b) => order.compare(a.key, b.key));
  for (let index = 0; index < rows.length; index++) rows[index] = keyed[index]!.row;
  const batchRows = Math.min(BATCH_ROWS, Math.ceil(rows.length / 16));
  return {
    memoryBytes,
    *read() {
      while (rows.length > 0) yield rows.splice(0, batchRows);
    },
  };
}

interface Reading {
  batches: AsyncIterator<Row[]>;
  rows: Row[];
  next: number;
  key: SortKey;
}

async function* merge(runs: readonly SortedRun[], order: RowOrder): AsyncGenerator<Row[]> {
  if (runs.length === 1) {
    yield* runs[0]!.read();
    return;
  }
  const opened = runs.map(async function* (run) {
    yield* run.read();
  });
  // By their next keys. Runs are few, so an array does as well as a heap.
  const queue: Reading[] = [];
  const enqueue = (reading: Reading) => {
    reading.key = order.keyOf(reading.rows[reading.next]!);
    let [low, high] = [0, queue.length];
    while (low < high) {
      const middle = (low + high) >> 1;
      if (order.compare(queue[middle]!.key, reading.key) > 0) low = middle + 1;
      else high = middle;
    }
    queue.splice(low, 0, reading);
  };
  const refill = async (batches: AsyncIterator<Row[]>) => {
    const batch = await batches.next();
    if (!batch.done) enqueue({ batches, rows: batch.value, next: 0, key: [] });
  };
  try {
    for (const batches of opened) await refill(batches);
    let merged: Row[] = [];
    for (let least = queue.pop(); least; least = queue.pop()) {
      merged.push(least.rows[least.next++]!);
      const isSpent = least.next === least.rows.length;
      if (isSpent || merged.length === BATCH_ROWS) {
        yield merged;
        merged = [];
      }
      if (isSpent) await refill(least.batches);
      else enqueue(least);
    }
  } finally {
    await Promise.allSettled(opened.map((batches) => batches.return()));
  }
}

/** How many of the first runs can be open at once: two at least, or no merge would make progress. */
function countFitting(runs: readonly SortedRun[], budgetBytes: number): number {
  let bytes = 0;
  const over = runs.findIndex((run, index) => (bytes += run.memoryBytes) > budgetBytes && index >= 2);
  return over === -1 ? runs.length : over;
}

/** No batch may be empty. */
export async function* sortRows(
  order: RowOrder,
  space: SortSpace,
  sorted: readonly SortedRun[],
  unsorted: AsyncIterable<Row[]>,
): AsyncGenerator<Row[]> {
  const runs = [...sorted];
  let [buffer, bufferBytes]: [Row[], number] = [[], 0];
  const spillBuffer = async () => {
    runs.push(await space.spill(merge([inMemory(buffer, order, bufferBytes)], order)));
    [buffer, bufferBytes] = [[], 0];
  };
  for await (const rows of unsorted) {
    for (const row of rows) {
      buffer.push(row);
      bufferBytes += heapBytes(row);
    }
    if (bufferBytes >= space.bufferBytes) await spillBuffer();
  }
  const runBytes = runs.reduce((sum, run) => sum + run.memoryBytes, 0);
  if (buffer.length > 0 && runBytes + bufferBytes > space.mergeBytes) await spillBuffer();
  if (buffer.length > 0) runs.push(inMemory(buffer, order, bufferBytes));

  for (let count; (count = countFitting(runs, space.mergeBytes)) < runs.length;) {
    // Merging only as many as it takes to make the rest fit spares the others a pass.
    const taken = runs.splice(0, Math.min(count, runs.length - count + 1));
    runs.push(await space.spill(merge(taken, order)));
  }
  yield* merge(runs, order);
}
