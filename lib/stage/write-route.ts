import { writeDataFiles } from '../iceberg/write/data-files.ts';
import type { Placement } from '../log/chain-state.ts';
import type { Write } from '../log/entry.ts';
import { stagedPrefix } from '../log/file-owner.ts';
import { encodeOffsets } from '../log/offsets.ts';
import { toStoredFile } from '../log/stored-file.ts';
import type { ConvertedRoute } from './convert-route.ts';
import { latestChanges } from './upsert.ts';

/** Stages a route's rows as Parquet in the table's own data location. `index` tells apart the routes of an entry. */
export async function writeRoute(converted: ConvertedRoute, state: Placement, pipeline: string, index: number) {
  const { route, layout, changes } = converted;
  if (!route.definition.upsertKey) return writeChanges(converted, state, pipeline, index);
  const { kept, supersededOffsets } = await latestChanges(changes, route, layout.note.tableUuid, state);
  const write = await writeChanges({ ...converted, changes: kept }, state, pipeline, index);
  return { ...write, upsert: { ...write.upsert!, superseded: encodeOffsets(supersededOffsets) } };
}

/** In an upsert, no two of the changes may have one key. */
export async function writeChanges(
  { route, layout: { note, store }, changes }: ConvertedRoute,
  state: Placement,
  pipeline: string,
  index: number,
): Promise<Write> {
  const keyColumns = route.definition.upsertKey;
  const withRows = keyColumns ? changes.filter(({ row }) => row) : changes;
  const owner = stagedPrefix(pipeline, route.target, note.tableUuid);
  const fileName = `${owner}-${state.chain.partition}-${state.position}-${state.entryId}-${index}`;
  const written = await writeDataFiles(
    store,
    note.layout,
    withRows.map(({ row }) => row!),
    fileName,
  );
  const { schema } = note.layout;
  return {
    ...route.target,
    tableUuid: note.tableUuid,
    ...(note.isProvisional ? { schema } : { schemaId: schema['schema-id'] }),
    files: written.map(({ file, rowIndexes }) => {
      const held = rowIndexes.map((row) => withRows[row]!);
      return {
        file: toStoredFile(file),
        offsets: encodeOffsets(held.map(({ item }) => item.record.offset)),
        keys: keyColumns && held.map(({ key, item }) => [key!, item.record.timestampMs]),
      };
    }),
    upsert: keyColumns && {
      keyColumns,
      deletes: changes
        .filter(({ row }) => !row)
        .map(({ key, item: { record } }) => [key!, record.timestampMs, record.offset]),
      superseded: '',
    },
  };
}
