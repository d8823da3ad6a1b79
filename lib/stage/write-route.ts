import { writeDataFiles } from '../iceberg/write/data-files.ts';
import type { ChainState } from '../log/chain-state.ts';
import type { Write } from '../log/entry.ts';
import { stagedPrefix } from '../log/file-owner.ts';
import { encodeOffsets } from '../log/offsets.ts';
import { toStoredFile } from '../log/stored-file.ts';
import type { ConvertedRoute } from './convert-route.ts';
import { latestChanges } from './upsert.ts';

/** Stages a route's rows as Parquet in the table's own data location. `index` tells apart the routes of an entry. */
export async function writeRoute(
  { route, layout, changes }: ConvertedRoute,
  state: ChainState,
  pipeline: string,
  index: number,
) {
  const keyColumns = route.definition.upsertKey;
  const latest = keyColumns && (await latestChanges(changes, route, state));
  const withRows = latest ? latest.kept.filter(({ row }) => row) : changes;
  const owner = stagedPrefix(pipeline, route.target, layout.note.tableUuid);
  const fileName = `${owner}-${state.chain.partition}-${state.position}-${state.entryId}-${index}`;
  const rows = withRows.map(({ row }) => row!);
  const written = rows.length > 0 ? await writeDataFiles(layout.store, layout.note.layout, rows, fileName) : [];

  const write: Write = {
    ...route.target,
    tableUuid: layout.note.tableUuid,
    files: written.map(({ file, rowIndexes }) => {
      const held = rowIndexes.map((row) => withRows[row]!);
      return {
        file: toStoredFile(file),
        offsets: encodeOffsets(held.map(({ item }) => item.record.offset)),
        keys: keyColumns && held.map(({ key, item }) => [key!, item.record.timestampMs]),
      };
    }),
  };
  if (latest) {
    const deletes = latest.kept.filter(({ row }) => !row);
    write.upsert = {
      keyColumns,
      deletes: deletes.map(({ key, item: { record } }) => [key!, record.timestampMs, record.offset]),
      superseded: encodeOffsets(latest.supersededOffsets),
    };
  }
  return write;
}
