// Sorts any number of rows in bounded memory: sorted runs are set aside and then merged. Only keys become values.
import type { SortKey } from '../../iceberg/write/sort.ts';
import {
  batchWeight,
  type ColumnBatch,
  type DecodedBatch,
  decodedBatch,
  joinBatches,
  splitBatch,
  takeFromBatch,
} from '../../parquet/batch.ts';

export interface BatchOrder {
  keysOf(batch: DecodedBatch): SortKey[];
  compare(a: SortKey, b: SortKey): number;
}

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

interface Keyed {
  batch: DecodedBatch;
  keys: SortKey[];
}

const BATCH_ROWS = 8192;
const BATCH_BYTES = 2 * 1024 * 1024;
/** About what V8 needs for a row's key, and to hold a column however few its rows. */
const [KEY_BYTES, COLUMN_BYTES] = [150, 500];

function* inSmallBatches(batch: DecodedBatch): Generator<DecodedBatch> {
  const rows = Math.min(BATCH_ROWS, Math.ceil((batch.rowCount * BATCH_BYTES) / batchWeight(batch)));
  let [first, rest] = [batch, batch];
  while (rest.rowCount > rows) {
    [first, rest] = splitBatch(rest, rows);
    yield first;
  }
  yield rest;
}

/** Stable. JavaScript's sort finds the parts that are in order already, and only merges them. */
function sorted(batch: DecodedBatch, keys: readonly SortKey[], order: BatchOrder): DecodedBatch {
  const rows = keys.map((_, row) => row).sort((a, b) => order.compare(keys[a]!, keys[b]!));
  return takeFromBatch(batch, Uint32Array.from(rows));
}

/** Empties `batches`. */
function inMemory(batches: DecodedBatch[], order: BatchOrder): SortedRun {
  const joined = joinBatches(batches.splice(0));
  const batch = sorted(joined, order.keysOf(joined), order);
  return { memoryBytes: batchWeight(batch), read: () => inSmallBatches(batch) };
}

async function* keyedBatches(run: SortedRun, order: BatchOrder): AsyncGenerator<Keyed, undefined> {
  for await (const stored of run.read()) {
    for (const batch of inSmallBatches(decodedBatch(stored))) yield { batch, keys: order.keysOf(batch) };
  }
}

function countUpTo(bound: SortKey, keys: readonly SortKey[], order: BatchOrder): number {
  let [low, high] = [0, keys.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (order.compare(keys[middle]!, bound) <= 0) low = middle + 1;
    else high = middle;
  }
  return low;
}

/** Each step takes from every run the rows that no row yet to be read can precede. */
async function* merge(runs: readonly SortedRun[], order: BatchOrder): AsyncGenerator<ColumnBatch> {
  if (runs.length === 1) return yield* runs[0]!.read();
  const sources = runs.map((run) => keyedBatches(run, order));
  const held = new Map<(typeof sources)[number], Keyed>();
  const refill = async (source: (typeof sources)[number]) => {
    const { value } = await source.next();
    if (value) held.set(source, value);
    else held.delete(source);
  };
  try {
    for (const source of sources) await refill(source);
    while (held.size > 0) {
      const lastKeys = [...held.values()].map(({ keys }) => keys.at(-1)!);
      const bound = lastKeys.reduce((least, key) => (order.compare(key, least) < 0 ? key : least));
      const taken: Keyed[] = [];
      for (const [source, { batch, keys }] of [...held]) {
        // The run that gave the bound goes whole even if it is not as sorted as it claims.
        const count = keys.at(-1) === bound ? keys.length : countUpTo(bound, keys, order);
        if (count === 0) continue;
        const [first, rest] = splitBatch(batch, count);
        taken.push({ batch: first, keys: keys.slice(0, count) });
        if (rest.rowCount > 0) held.set(source, { batch: rest, keys: keys.slice(count) });
        else await refill(source);
      }
      yield sorted(
        joinBatches(taken.map(({ batch }) => batch)),
        ([] as SortKey[]).concat(...taken.map(({ keys }) => keys)),
        order,
      );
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
      bufferBytes += batchWeight(batch) + batch.rowCount * KEY_BYTES + batch.columns.length * COLUMN_BYTES;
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
