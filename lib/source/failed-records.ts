// Reads a pipeline's error table back into Kafka records.
import type { Catalog, Table } from '../iceberg/catalog/catalog.ts';
import { toPlainObject } from '../convert/plain.ts';
import { scanTable } from '../iceberg/scan/scan.ts';
import { chainKey, type ChainId } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaHeader, KafkaRecord } from '../pipeline/record.ts';

export interface FailedRecord {
  record: KafkaRecord;
  /** The items of it that have an error row. */
  paths: string[];
}

interface ErrorRow {
  source_generation: string;
  kafka_topic: string;
  kafka_partition: number;
  kafka_offset: bigint;
  item_path: string;
  kafka_timestamp: string | null;
  kafka_key: Buffer | null;
  kafka_headers: KafkaHeader[] | null;
  raw_payload: Buffer | null;
}

const NAMING_COLUMNS = ['source_generation', 'kafka_topic', 'kafka_partition', 'kafka_offset', 'item_path'];
const RECORD_COLUMNS = [...NAMING_COLUMNS, 'kafka_timestamp', 'kafka_key', 'kafka_headers', 'raw_payload'];
const MAX_HELD_BYTES = 16 * 1024 * 1024;
const BYTES_PER_RECORD = 1024;

const chainOf = (row: ErrorRow): ChainId => ({
  generation: row.source_generation,
  topic: row.kafka_topic,
  partition: row.kafka_partition,
});
const recordName = (row: ErrorRow) => `${chainKey(chainOf(row))}/${row.kafka_offset}`;

/** In batches of one chain each, in the order of their offsets. */
export async function* failedRecords(pipeline: Pipeline, catalog: Catalog) {
  const table = await catalog.loadTable(pipeline.errors.table.name);
  if (!table) return;
  // Two passes, because only some of a record's error rows need carry its payload.
  const pathsOf = new Map<string, Set<string>>();
  for await (const row of errorRows(table, pipeline.name, NAMING_COLUMNS)) {
    pathsOf.set(recordName(row), (pathsOf.get(recordName(row)) ?? new Set<string>()).add(row.item_path));
  }
  let held: (FailedRecord & { chain: ChainId })[] = [];
  let heldBytes = 0;
  for await (const row of errorRows(table, pipeline.name, RECORD_COLUMNS)) {
    const paths = pathsOf.get(recordName(row));
    if (!paths || (row.raw_payload === null && row.item_path !== '')) continue;
    pathsOf.delete(recordName(row));
    held.push({ chain: chainOf(row), record: recordOf(row), paths: [...paths] });
    heldBytes += BYTES_PER_RECORD + (row.raw_payload?.length ?? 0);
    if (heldBytes < MAX_HELD_BYTES) continue;
    yield* byChain(held);
    [held, heldBytes] = [[], 0];
  }
  yield* byChain(held);
}

function* byChain(held: (FailedRecord & { chain: ChainId })[]): Generator<{ chain: ChainId; records: FailedRecord[] }> {
  for (const records of Map.groupBy(held, ({ chain }) => chainKey(chain)).values()) {
    yield { chain: records[0]!.chain, records: records.sort((a, b) => a.record.offset - b.record.offset) };
  }
}

async function* errorRows(table: Table, pipelineName: string, columns: string[]): AsyncGenerator<ErrorRow> {
  // A pipeline's name holds no quotes.
  const { schema, batches } = scanTable(table, { columns, where: `pipeline = '${pipelineName}'` });
  for await (const rows of batches) for (const row of rows) yield toPlainObject(schema, row) as unknown as ErrorRow;
}

function recordOf(row: ErrorRow): KafkaRecord {
  return {
    topic: row.kafka_topic,
    partition: row.kafka_partition,
    offset: Number(row.kafka_offset),
    timestampMs: row.kafka_timestamp === null ? -1 : Date.parse(row.kafka_timestamp),
    key: row.kafka_key,
    value: row.raw_payload,
    headers: row.kafka_headers ?? [],
  };
}
