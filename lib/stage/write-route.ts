import { CatalogError } from '../iceberg/catalog/catalog.ts';
import { writeDataFiles } from '../iceberg/write/data-files.ts';
import type { Placement } from '../log/chain-state.ts';
import type { Write } from '../log/entry.ts';
import { stagedPrefix } from '../log/file-owner.ts';
import { encodeOffsets } from '../log/offsets.ts';
import { toStoredFile } from '../log/stored-file.ts';
import { AccessRefusedError } from '../storage/object-store.ts';
import type { ConvertedRoute } from './convert-route.ts';
import { provisional } from './provisional.ts';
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
  const rows = withRows.map(({ row }) => row!);
  let { isProvisional } = note;
  const written = await writeDataFiles(store, note.layout, rows, fileName).catch((error: unknown) => {
    // Failing the batch would stop the other tables too, and for as long as this lasts.
    if (!isRefusal(error)) throw error;
    isProvisional = true;
    const { log, entryId } = state;
    const layout = {
      ...provisional(note, note.layout.schema).layout,
      location: log.parkingFor(entryId),
      properties: {},
    };
    return writeDataFiles(log.store, layout, rows, fileName);
  });
  const { schema } = note.layout;
  return {
    ...route.target,
    tableUuid: note.tableUuid,
    ...(isProvisional ? { schema } : { schemaId: schema['schema-id'] }),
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

/** The store says no, or the catalog vends no keys for the table, which may be gone. */
function isRefusal(error: unknown): boolean {
  if (error instanceof CatalogError) return error.kind !== 'unknown';
  return error instanceof AccessRefusedError || (error instanceof Error && isRefusal(error.cause));
}
