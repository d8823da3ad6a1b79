// The delete files that make a commit's rows replace older ones.
import pMap from 'p-map';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { writeEqualityDeletes, writePositionDeletes } from '../iceberg/write/delete-files.ts';
import type { StagedFile } from '../log/entry.ts';
import { decodeKey, keyFieldsOf } from '../log/keys.ts';
import { fromStoredFile } from '../log/stored-file.ts';
import type { DataFile } from '../spec/data-file.ts';
import { layoutOf, specOf } from '../spec/table.ts';
import type { Taken } from './backlog.ts';

interface Version {
  timestampMs: number;
  stagedAtMs: number;
  /** Missing for a delete. */
  file?: StagedFile;
  row: number;
}

/**
 * One equality delete file removes the keys' rows from earlier commits. It is global, under a spec with no fields,
 * so a row is found though its key has moved to another partition. Equality deletes do not touch files of their own
 * commit, so rows superseded within it are deleted by position.
 */
export async function upsertDeletes(
  table: Table,
  unpartitionedSpecId: number,
  taken: readonly Taken[],
  fileName: string,
) {
  const { metadata, store } = table;
  const layout = layoutOf(metadata);
  const { keys, superseded } = resolveKeys(taken);
  const deletes: DataFile[] = await pMap(
    superseded,
    ([{ file }, rows], index) =>
      writePositionDeletes(
        store,
        layout,
        fromStoredFile(file),
        rows.sort((a, b) => a - b),
        `${fileName}-p${index}`,
      ),
    { concurrency: 8 },
  );
  if (keys.length > 0 && metadata.snapshots.length > 0) {
    const fields = keyFieldsOf(table.name, taken[0]!.write.upsert!.keyColumns, layout.schema, metadata.schemas);
    const global = { ...layout, spec: specOf(metadata, unpartitionedSpecId) };
    const rows = keys.map((key) => decodeKey(key, fields));
    deletes.push(await writeEqualityDeletes(store, global, fields, rows, `${fileName}-e`));
  }
  return deletes;
}

function resolveKeys(taken: readonly Taken[]) {
  const superseded = new Map<StagedFile, number[]>();
  const drop = (version: Version | undefined) => {
    if (!version?.file) return;
    const rows = superseded.get(version.file) ?? [];
    rows.push(version.row);
    superseded.set(version.file, rows);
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
    for (const file of write.files) {
      for (const [row, [key, timestampMs]] of file.keys!.entries()) yield [key, { timestampMs, stagedAtMs, file, row }];
    }
  }
}
