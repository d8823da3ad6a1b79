// Whether a row that was staged has since been replaced or deleted.
import { isDeepStrictEqual } from 'node:util';
import { ReadSchema } from '../iceberg/scan/columns.ts';
import { DeleteIndex, DeleteLoader } from '../iceberg/scan/deletes.ts';
import { readBatches } from '../iceberg/scan/read-file.ts';
import type { CommitLog } from '../log/commit-log.ts';
import { writeTo, type Entry, type Write } from '../log/entry.ts';
import { decodeOffsets } from '../log/offsets.ts';
import { targetKey } from '../pipeline/target.ts';
import { schemasNewestFirst } from '../spec/partition.ts';
import { keyMakerOf } from '../spec/row-access.ts';
import { canonicalLocation } from '../storage/location.ts';
import type { Branch } from './branch.ts';
import { detailedEntries } from './entries.ts';
import type { Staging } from './fate.ts';

/** A later record of the same upsert key. */
export interface LaterRecord {
  chain: string;
  position: number;
  offset: number;
  isDelete: boolean;
}

/**
 * The next record of the row's key. Kafka gives no order between partitions, so one in another partition counts only
 * if it was both staged and produced later, which is when it certainly wins.
 */
export async function nextOfKey(log: CommitLog, { chain, entry, write, staged }: Staging, row: number) {
  const version = staged.keys?.[row];
  if (!version) return undefined;
  const [key, timestampMs] = version;
  const target = targetKey(write);
  const search = async (inChain: string, from: number): Promise<LaterRecord | undefined> => {
    const isOwn = inChain === chain;
    const mayBeLater = ({ wrote, stagedAtMs }: Entry) => target in wrote && (isOwn || stagedAtMs > entry.stagedAtMs);
    for await (const { entry: later, details } of detailedEntries(log, inChain, { from }, mayBeLater)) {
      const other = writeTo(details, target);
      const found = isDeepStrictEqual(other.upsert?.keyColumns, write.upsert?.keyColumns) && versionIn(other, key);
      if (!found || (!isOwn && found.timestampMs < timestampMs)) continue;
      return { chain: inChain, position: later.position, offset: found.offset, isDelete: found.isDelete };
    }
    return undefined;
  };

  let found = await search(chain, entry.position + 1);
  for (const { key: other, head } of found ? [] : await log.heads()) {
    if (other !== chain && head && head.stagedAtMs > entry.stagedAtMs) found ??= await search(other, 1);
  }
  return found;
}

function versionIn({ files, upsert }: Write, key: string) {
  const deleted = upsert?.deletes.find(([each]) => each === key);
  if (deleted) return { timestampMs: deleted[1], offset: deleted[2], isDelete: true };
  for (const { keys = [], offsets } of files) {
    const row = keys.findIndex(([each]) => each === key);
    if (row >= 0) return { timestampMs: keys[row]![1], offset: decodeOffsets(offsets)[row]!, isDelete: false };
  }
  return undefined;
}

/** Whether a delete file, of any writer, takes this row out of a live data file. */
export async function isRowDeleted({ table, live }: Branch, path: string, row: number): Promise<boolean> {
  const data = live.listings.get(canonicalLocation(path))![0]!;
  const deletes = [...live.listings.values()].flat().filter(({ file }) => file.content !== 'data');
  const loader = new DeleteLoader(table);
  for (const group of new DeleteIndex(table.metadata, deletes).groupsFor(data)) {
    const { keys, positionsByPath } = await loader.load(group, data);
    if ((positionsByPath.get(data.file.path)?.get(row) ?? -1) >= data.sequenceNumber) return true;
    if (!group.equalityIds) continue;
    const schema = new ReadSchema([], schemasNewestFirst(table.metadata));
    const keyOf = keyMakerOf(group.equalityIds.map((id) => schema.include(id)));
    for await (const { rows, position } of readBatches(table.store, data.file, schema)) {
      const values = rows[row - position];
      if (values && (keys.get(keyOf(values)) ?? -1) > data.sequenceNumber) return true;
    }
  }
  return false;
}
