// Whether a row that was staged has since been replaced or deleted.
import { isDeepStrictEqual } from 'node:util';
import { DeleteIndex } from '../iceberg/scan/deletes.ts';
import { TaskReader } from '../iceberg/scan/task-reader.ts';
import { changesIn, type KeyChange, TRUNCATE } from '../log/changes.ts';
import type { CommitLog } from '../log/commit-log.ts';
import { writeTo, type Entry } from '../log/entry.ts';
import { columnNamed, orderComparator } from '../log/keys.ts';
import { decodeOffsets } from '../log/offsets.ts';
import { targetKey } from '../pipeline/target.ts';
import { currentSchema } from '../spec/table.ts';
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
export async function nextOfKey(
  log: CommitLog,
  { chain, entry, write, staged }: Staging,
  row: number,
  branch: Branch | undefined,
) {
  const version = staged.keys?.[row];
  if (!version) return undefined;
  const [key, timestampMs, { order } = {}] = version;
  const offset = decodeOffsets(staged.offsets)[row]!;
  const { orderColumn } = write.upsert!;
  const metadata = branch?.table.metadata;
  const orderField =
    metadata && orderColumn !== undefined && columnNamed(orderColumn, currentSchema(metadata), metadata.schemas);
  const replaces = (other: KeyChange) =>
    (other.key === key || other.key === TRUNCATE) &&
    (order === undefined ||
      other.order === undefined ||
      !orderField ||
      orderComparator(orderField)(other.order, order) >= 0);
  const target = targetKey(write);
  const search = async (inChain: string, from: number): Promise<LaterRecord | undefined> => {
    const isOwn = inChain === chain;
    const mayBeLater = ({ wrote, stagedAtMs }: Entry) => target in wrote && (isOwn || stagedAtMs > entry.stagedAtMs);
    for await (const { entry: later, details } of detailedEntries(log, inChain, { from }, mayBeLater)) {
      const other = writeTo(details, target);
      const changes = isDeepStrictEqual(other.upsert?.keyColumns, write.upsert?.keyColumns) ? changesIn(other) : [];
      const isAfter = (each: KeyChange) =>
        isOwn ? (later.epoch - entry.epoch || each.offset - offset) > 0 : each.timestampMs >= timestampMs;
      const found = changes.find((each) => replaces(each) && isAfter(each));
      if (found) return { chain: inChain, position: later.position, offset: found.offset, isDelete: !found.file };
    }
    return undefined;
  };

  let found = await search(chain, entry.position);
  for (const { key: other, head } of found ? [] : await log.heads()) {
    if (other !== chain && head && head.stagedAtMs > entry.stagedAtMs) found ??= await search(other, 1);
  }
  return found;
}

/** Whether a delete file, of any writer, takes this row out of a live data file. */
export async function isRowDeleted({ table, live }: Branch, path: string, row: number): Promise<boolean> {
  const data = live.listings.get(canonicalLocation(path))![0]!;
  const deletes = [...live.listings.values()].flat().filter(({ file }) => file.content !== 'data');
  const reader = new TaskReader(table, { type: 'struct', fields: [] }, { isExact: false });
  return (await reader.deletedRows({ entry: data, deletes: new DeleteIndex(table.metadata, deletes) }))?.[row] === 1;
}
