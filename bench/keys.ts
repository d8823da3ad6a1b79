// npm run bench -- keys [--rows N] [--updates N] [--layout NAME] [--deletes KIND]
// What random updates cost in a compacted table, and in one with ten times the rows. The tables are in a directory.
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { commitPipeline } from '../lib/commit/commit.ts';
import { systemHost } from '../lib/host.ts';
import { prepareSnapshot } from '../lib/iceberg/transaction/snapshot.ts';
import { filePlanOf } from '../lib/iceberg/write/file-plan.ts';
import { writeRollingFiles } from '../lib/iceberg/write/rolling-writer.ts';
import { Ingester } from '../lib/ingest/ingest.ts';
import { shredRows } from '../lib/parquet/batch-builder.ts';
import { declaredSchema, newTableOf } from '../lib/pipeline/table.ts';
import type { DataFile } from '../lib/spec/data-file.ts';
import { layoutOf } from '../lib/spec/table.ts';
import { transformFor } from '../lib/spec/transforms.ts';
import { cpuMsOf, type Lake, liveFiles, maintain, openLake } from './maintenance/lake.ts';
import { assertCount, figure, printMachine, printTable, sum } from './support/report.ts';
import { scratchFolder } from './support/scratch.ts';

const { values: flags } = parseArgs({
  options: {
    rows: { type: 'string', default: '2000000' },
    updates: { type: 'string', default: '20000' },
    layout: { type: 'string' },
    deletes: { type: 'string' },
  },
});
const [SIZES, UPDATES] = [[Number(flags.rows), 10 * Number(flags.rows)], Number(flags.updates)];
const [ROUNDS, BATCH_RECORDS, BUCKETS] = [3, 10_000, 16];
/** A prime, so that steps of it visit every row once, all over the table. */
const STRIDE = 1_000_003;
const LAYOUTS = {
  recommended: { partitionBy: [`bucket(${BUCKETS}, id)`], sortBy: ['id'] },
  plain: {},
};
const KINDS = {
  equality: {},
  'position, version 2': { deletes: 'position' },
  'position, version 3': { deletes: 'position', formatVersion: 3 },
};

function mixed(number: number): number {
  const first = Math.imul(number ^ (number >>> 16), 0x21f0aaad);
  const second = Math.imul(first ^ (first >>> 15), 0x735a2d97);
  return (second ^ (second >>> 15)) >>> 0;
}

const keyBytes = Buffer.alloc(16);

/** 32 hex digits that are spread as a hash's are. They ascend with the row, which spares sorting the table. */
function keyOf(row: number, rows: number): string {
  keyBytes.writeUInt32BE(Math.floor(((row + mixed(row) / 2 ** 32) * 2 ** 32) / rows));
  for (const word of [1, 2, 3]) keyBytes.writeUInt32BE(mixed(4 * row + word), 4 * word);
  return keyBytes.toString('hex');
}

async function create({ name, pipeline, ports }: Lake) {
  const definition = pipeline.definitions.get(name)!;
  return ports.catalog.createTable(name, newTableOf(definition, declaredSchema(definition)));
}

/** The files that compaction would leave. */
async function writeRows(lake: Lake, rows: number, isSorted: boolean): Promise<DataFile[]> {
  const { store, metadata } = await create(lake);
  const layout = layoutOf(metadata);
  const bucket = transformFor(`bucket[${BUCKETS}]`, 'string');
  const buckets = new Uint8Array(rows).map((_, row) => (isSorted ? Number(bucket.apply(keyOf(row, rows))) : 0));
  // eslint-disable-next-line @typescript-eslint/require-await -- the writer takes only asynchronous batches
  async function* batchesOf(wanted: number) {
    for (let start = 0; start < rows; start += 100_000) {
      const values = [];
      for (let row = start; row < Math.min(rows, start + 100_000); row++) {
        if (buckets[row] === wanted) values.push([keyOf(isSorted ? row : (row * STRIDE) % rows, rows), 0]);
      }
      yield* shredRows(filePlanOf(layout).schema, values);
    }
  }
  const files = [];
  for (const each of new Set(buckets)) {
    const options = { partition: isSorted ? [each] : [], fileName: 'calve-000000000000-r3-loaded', isSorted };
    files.push(...(await writeRollingFiles(store, layout, batchesOf(each), options)));
  }
  return files;
}

async function measure(lake: Lake, files: DataFile[], rows: number) {
  const { pipeline, ports } = lake;
  const load = await prepareSnapshot(await create(lake), systemHost, {
    branch: 'main',
    operation: 'append',
    add: files,
  });
  await ports.catalog.commit(lake.name, load);
  const ingester = new Ingester(pipeline, ports);
  const rounds: number[][] = [];
  // The first round only warms up.
  for (let round = 0, offset = 0; round <= ROUNDS; round++) {
    const records = Array.from({ length: UPDATES }, () => {
      const value = Buffer.from(JSON.stringify({ id: keyOf(mixed(~offset) % rows, rows), v: 1 }));
      return { topic: 'chat', partition: 0, offset: offset++, timestampMs: Date.now(), key: null, value, headers: [] };
    });
    rounds.push([
      await cpuMsOf(async () => {
        while (records.length > 0) await ingester.ingest(records.splice(0, BATCH_RECORDS));
      }),
      await cpuMsOf(() => commitPipeline(pipeline, ports, { deadlineMs: Infinity })),
      await cpuMsOf(() => maintain(lake)),
    ]);
    const live = await liveFiles(lake);
    assertCount('equality deletes', live.filter(({ content }) => content === 'equality-deletes').length, 0);
    assertCount(
      'rows',
      sum(live.map(({ content, recordCount }) => (content === 'data' ? recordCount : -recordCount))),
      rows,
    );
  }
  // Maintenance merges the staged files in one round out of three, so the parts are means.
  return [0, 1, 2].map((part) => sum(rounds.slice(1).map((round) => round[part]!)) / ROUNDS);
}

const lines = [];
for (const [layout, options] of Object.entries(LAYOUTS).filter(([name]) => name === (flags.layout ?? name))) {
  let tables = 0;
  const lakeOf = (more: object) =>
    openLake(join(scratchFolder(), `${layout}${++tables}`), systemHost, `t${tables}`, {
      ...{ columns: { id: 'string', v: 'int' }, upsertKey: ['id'] },
      ...options,
      ...more,
    });
  const loaded = [];
  for (const rows of SIZES) loaded.push(await writeRows(lakeOf({}), rows, 'sortBy' in options));
  for (const [kind, more] of Object.entries(KINDS).filter(([name]) => name === (flags.deletes ?? name))) {
    const parts = [];
    for (const [index, rows] of SIZES.entries()) parts.push(await measure(lakeOf(more), loaded[index]!, rows));
    const cells = parts.flatMap((ofSize) => [ofSize.map((ms) => figure(ms)).join(' + '), sum(ofSize)]);
    lines.push([layout, kind, ...cells, figure(sum(parts[1]!) / sum(parts[0]!), 1)]);
  }
}
console.log(
  `${figure(UPDATES)} random updates. CPU ms of ingest, commit and maintenance, as means of ${ROUNDS} rounds.`,
);
printTable(['Layout', 'Deletes', ...SIZES.flatMap((rows) => [`${figure(rows)} rows`, 'In all']), 'Ratio'], lines);
printMachine();
