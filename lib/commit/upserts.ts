// The delete files that make a commit's rows replace older ones.
import pMap from 'p-map';
import { randomId } from '../host.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { partitionsOfKeys } from '../iceberg/scan/key-partitions.ts';
import { ensureUnpartitionedSpec } from '../iceberg/transaction/evolve.ts';
import { writeEqualityDeletes, writePositionDeletes } from '../iceberg/write/delete-files.ts';
import { rowsInFile } from '../log/entry.ts';
import { maintainedPrefix } from '../log/file-owner.ts';
import { decodeKey, keyFieldsOf } from '../log/keys.ts';
import { fromStoredFile, type StoredDataFile } from '../log/stored-file.ts';
import type { Ports } from '../ports.ts';
import type { DataFile } from '../spec/data-file.ts';
import { branchHead, layoutOf, specOf } from '../spec/table.ts';
import { filesIn, type Taken } from './backlog.ts';

interface Version {
  timestampMs: number;
  stagedAtMs: number;
  /** Missing for a delete. */
  file?: StoredDataFile;
  row: number;
}

const WRITES_AT_ONCE = 16;
/**
 * How many more equality delete files than data files a commit may have. Deleted keys bring no data files, so nothing
 * else bounds the partitions that they touch.
 */
const MAX_EXTRA_DELETE_FILES = 1000;

/**
 * Equality deletes remove the keys' rows from earlier commits. They do not touch files of their own commit, so rows
 * superseded within it are deleted by position.
 *
 * Undefined if the table first had to be given a partition spec. That was a commit of its own, so start again.
 */
export async function upsertDeletes(
  { catalog, host }: Pick<Ports, 'catalog' | 'host'>,
  table: Table,
  branch: string,
  taken: readonly Taken[],
): Promise<DataFile[] | undefined> {
  const upsert = taken[0]?.write.upsert;
  if (!upsert) return [];
  const { metadata, store } = table;
  const layout = layoutOf(metadata);
  const { keys, superseded } = resolveKeys(taken);
  if (keys.length === 0) return [];
  const fields = keyFieldsOf(table.name, upsert.keyColumns, layout.schema, metadata.schemas);
  const rows = keys.map((key) => decodeKey(key, fields));

  // Some engines misread global deletes, so they are the last resort.
  const head = branchHead(metadata, branch) ?? branchHead(metadata, 'main');
  let scopes = head ? await partitionsOfKeys(table, head, fields, rows) : [];
  if (!scopes || scopes.length > filesIn(taken).length + MAX_EXTRA_DELETE_FILES) {
    const unpartitioned = await ensureUnpartitionedSpec(catalog, table);
    if (unpartitioned.table !== table) return undefined;
    scopes = [{ spec: specOf(metadata, unpartitioned.specId), partition: [], keys: rows }];
  }

  const stem = `${maintainedPrefix(metadata['table-uuid'])}-upsert-${randomId(host)}`;
  const byPosition = await pMap(
    superseded.values(),
    ({ file, positions }, index) =>
      writePositionDeletes(store, layout, fromStoredFile(file), positions, `${stem}-${index}`),
    { concurrency: WRITES_AT_ONCE },
  );
  const byKey = await pMap(
    scopes,
    ({ spec, partition, keys }, index) =>
      writeEqualityDeletes(store, { ...layout, spec }, fields, keys, `${stem}-${index}`, partition),
    { concurrency: WRITES_AT_ONCE },
  );
  return [...byPosition, ...byKey];
}

function resolveKeys(taken: readonly Taken[]) {
  const superseded = new Map<string, { file: StoredDataFile; positions: number[] }>();
  const drop = (version: Version | undefined) => {
    if (!version?.file) return;
    const { file, row } = version;
    if (!superseded.has(file.path)) superseded.set(file.path, { file, positions: [] });
    superseded.get(file.path)!.positions.push(row);
  };
  const winners = new Map<string, Version>();
  for (const ofChain of Map.groupBy(taken, ({ chain }) => chain).values()) {
    const latest = new Map<string, Version>();
    for (const [key, version] of versionsIn(ofChain)) {
      drop(latest.get(key));
      latest.set(key, version);
    }
    // Kafka gives no order between partitions. A key should stay in one; if it did not, timestamps are all there is.
    for (const [key, version] of latest) {
      const rival = winners.get(key);
      const loses = rival && (version.timestampMs - rival.timestampMs || version.stagedAtMs - rival.stagedAtMs) < 0;
      drop(loses ? version : rival);
      if (!loses) winners.set(key, version);
    }
  }
  return { keys: [...winners.keys()], superseded };
}

function* versionsIn(taken: readonly Taken[]): Generator<[string, Version]> {
  for (const { entry, write } of taken) {
    const { stagedAtMs } = entry;
    for (const [key, timestampMs] of write.upsert!.deletes) yield [key, { timestampMs, stagedAtMs, row: 0 }];
    for (const staged of write.files) {
      const { file, keys } = staged;
      for (const [index, row] of rowsInFile(staged).entries()) {
        const [key, timestampMs] = keys![index]!;
        yield [key, { timestampMs, stagedAtMs, file, row }];
      }
    }
  }
}
