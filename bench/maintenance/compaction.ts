import { rowConverter } from '../../lib/convert/row.ts';
import { systemHost } from '../../lib/host.ts';
import { prepareSnapshot } from '../../lib/iceberg/transaction/snapshot.ts';
import { writeDataFiles } from '../../lib/iceberg/write/data-files.ts';
import { declaredSchema, newTableOf } from '../../lib/pipeline/table.ts';
import type { DataFile } from '../../lib/spec/data-file.ts';
import { layoutOf } from '../../lib/spec/table.ts';
import { chatMessages } from '../support/messages.ts';
import { cpuMsOf, liveFiles, maintain, median, openLake } from './lake.ts';

export const TARGET_BYTES = 256 * 1024 * 1024;
/** Each table's sort order. Sorting by account moves every row. */
export const LAYOUTS: Record<string, string[]> = { unsorted: [], sorted: ['account_id'] };

const ROWS_PER_FILE = 1600;
const SCAN_ROUNDS = 3;

function lakeOf(warehouse: string, layout: string) {
  const properties = { 'write.target-file-size-bytes': TARGET_BYTES };
  return openLake(warehouse, systemHost, layout, { sortBy: LAYOUTS[layout], properties });
}

/** The same rows into every table. */
export async function stageSmallFiles(warehouse: string, fileCount: string): Promise<void> {
  const files = Number(fileCount);
  const targets = [];
  for (const layout of Object.keys(LAYOUTS)) {
    const { name, pipeline, ports } = lakeOf(warehouse, layout);
    const definition = pipeline.definitions.get(name)!;
    const table = await ports.catalog.createTable(name, newTableOf(definition, declaredSchema(definition)));
    targets.push({ table, catalog: ports.catalog, add: [] as DataFile[] });
  }
  const converter = rowConverter({ schema: layoutOf(targets[0]!.table.metadata).schema, formerSchemas: [] });
  const messages = chatMessages(files * ROWS_PER_FILE);
  for (let index = 0; index < files; index++) {
    const rows = Array.from({ length: ROWS_PER_FILE }, () => converter.convert(messages.next().value));
    for (const { table, add } of targets) {
      const written = await writeDataFiles(table.store, layoutOf(table.metadata), rows, `small-${index}`);
      add.push(...written.map(({ file }) => file));
    }
  }
  for (const { table, catalog, add } of targets) {
    await catalog.commit(
      table.name,
      await prepareSnapshot(table, systemHost, { branch: 'main', operation: 'append', add }),
    );
  }
}

export async function compact(warehouse: string, layout: string) {
  const cpuMs = await cpuMsOf(() => maintain(lakeOf(warehouse, layout), true));
  return { cpuMs, peakBytes: process.resourceUsage().maxRSS * 1024 };
}

/** DuckDB is given the live files, on one thread. */
export async function scanWithDuckDb(warehouse: string, layout: string) {
  const files = await liveFiles(lakeOf(warehouse, layout));
  const { DuckDBInstance } = await import('@duckdb/node-api');
  const instance = await DuckDBInstance.create(':memory:', { threads: '1', autoinstall_known_extensions: 'false' });
  const connection = await instance.connect();
  const source = `read_parquet([${files.map(({ path }) => `'${path.replaceAll("'", "''")}'`).join()}]) t`;
  const timed = async (sql: string) => {
    const rounds = [];
    for (let round = 0; round < SCAN_ROUNDS; round++) rounds.push(await cpuMsOf(() => connection.runAndReadAll(sql)));
    return median(rounds);
  };
  let checksum = '';
  const checksumMs = await cpuMsOf(async () => {
    checksum = (await connection.runAndReadAll(`select count(*), sum(hash(t)) from ${source}`)).getRows().join();
  });
  const sizes = files.map(({ sizeBytes }) => sizeBytes);
  return {
    files: files.length,
    bytes: sizes.reduce((sum, size) => sum + size),
    largestBytes: Math.max(...sizes),
    rows: Number.parseInt(checksum, 10),
    checksum,
    checksumMs,
    groupMs: await timed(`select message_status, count(*) from ${source} group by all`),
    lookupMs: await timed(`select max(message_body) from ${source} where account_id = 'acct-1123456'`),
  };
}
