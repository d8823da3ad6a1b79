// What a commit adds to its staged files, and removes, so that each key is left with its one right row.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { RowsOfFile } from '../../iceberg/row-deleter.ts';
import { readCursor, type UpsertMemory, writersOf } from '../../log/cursor.ts';
import { decodeKey, keyFieldsOf, orderComparator, orderFieldOf } from '../../log/keys.ts';
import { fromStoredFile } from '../../log/stored-file.ts';
import type { Ports } from '../../ports.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { Field } from '../../spec/schema.ts';
import { branchHead, currentSchema } from '../../spec/table.ts';
import { decimalOf } from '../../spec/types.ts';
import { filesIn, type Taken } from '../backlog.ts';
import type { Standing } from '../lanes.ts';
import type { LogView } from '../log-view.ts';
import { afterOwnChanges } from './adopted.ts';
import { type Arrival, arrivalsIn, isDelete, sinceLastTruncate } from './arrivals.ts';
import { ordersOfDeleted, withDeleted } from './deleted-keys.ts';
import { scopesOf, writeDeletes } from './deletes.ts';
import { Merger } from './merger.ts';
import { Moves } from './moves.ts';
import { type CompareOrders, greatestOf, inOrder } from './order.ts';
import { StoredRows } from './stored-rows.ts';
import { keysWrittenAfter, removeAll } from './truncate.ts';
import { isAsStaged, type Layer, type Version, versionAfter } from './versions.ts';

export interface Applied {
  add: DataFile[];
  /** Deletes that were merged into new ones, or after a truncate all files. */
  remove?: DataFile[];
  isTruncate?: boolean;
  memory: UpsertMemory | undefined;
}

/**
 * Staged files join the table whole. Their rows that are superseded, or merged into another, are deleted by position.
 * Equality deletes, which do not touch files of their own commit, remove the keys' rows from earlier ones. Or those
 * rows are looked up, and deleted by position too.
 *
 * Undefined if the table first had to be given a partition spec. That was a commit of its own, so start again.
 */
export async function applyUpserts(
  ports: Ports,
  view: LogView,
  table: Table,
  standing: Standing,
  taken: readonly Taken[],
): Promise<Applied | undefined> {
  const { host } = ports;
  const { metadata } = table;
  const { cursor, target } = standing;
  const upsert = taken[0]?.write.upsert;
  const arrivals = upsert ? taken.flatMap(arrivalsIn) : [];
  if (!upsert || arrivals.length === 0) return { add: [], memory: cursor.upserts };

  const schema = currentSchema(metadata);
  const fields = keyFieldsOf(table.name, upsert.keyColumns, schema, metadata.schemas);
  const order =
    upsert.orderColumn === undefined
      ? undefined
      : orderFieldOf(table.name, upsert.orderColumn, schema, metadata.schemas);
  const compare = order && orderComparator(order);
  const basis = [metadata['table-uuid'], ...[...fields, order].map(kindOf)].join(' ');
  const head = branchHead(metadata, target.branch) ?? branchHead(metadata, 'main');
  const stored = new StoredRows(table, head, fields, order);
  const memory: UpsertMemory = cursor.upserts?.basis === basis ? { ...cursor.upserts } : { basis };

  const columns = schema.fields.map(({ name }) => name);
  const changes = await afterOwnChanges(view, standing, arrivals, columns);
  const { byKey, truncates } = sinceLastTruncate(changes, memory.truncated);
  const survivors = truncates.length > 0 ? await keysWrittenAfter(view, standing, truncates) : undefined;
  const isStored = (key: string) => survivors?.has(key) ?? true;
  if (survivors) {
    const { chain, epoch, offset, timestampMs } = truncates.at(-1)!;
    Object.assign(memory, { truncated: { chain, epoch, offset, timestampMs }, deleted: undefined });
  }
  if (compare) {
    const ofOthers = writersOf(metadata)
      .filter(({ pipeline, branch }) => branch === target.branch && pipeline !== view.pipeline.name)
      .map(({ pipeline, branch }) => readCursor(metadata, pipeline, branch).upserts);
    const deleted = [memory, ...ofOthers].flatMap((each) => (each?.basis === basis && each.deleted) || []);
    await putInOrder(byKey, { table, stored, isStored, deleted, compare });
  }

  const moves = await Moves.load(table, memory.moves);
  const versions = versionsAfter(byKey, survivors, moves, arrivals);
  const isMerged = (version: Version) =>
    version.layers.length > 0 && (!isAsStaged(version) || moves.sourcesOf(version).length > 0);
  const finalRows = new Set(
    [...versions.values()].flatMap((version): Layer[] => (isMerged(version) ? [] : version.layers)),
  );

  const isByPosition =
    taken.some(({ write }) => write.upsert?.byPosition) ||
    view.pipeline.definitions.get(table.name)?.deletes === 'position' ||
    // Engines differ on equality deletes by a struct's field.
    fields.some((field) => !schema.fields.includes(field));
  const replaced = survivors ? [] : [...versions.keys()];
  const keys = isByPosition ? [] : replaced.map((key) => decodeKey(key, fields));
  const scopes = head ? await scopesOf(ports, table, head, { fields, keys, dataFileCount: filesIn(taken).length }) : [];
  if (!scopes) return undefined;
  const older = isByPosition ? await stored.find(new Set(replaced)) : [];
  const rows = [
    ...byFile(
      arrivals.filter((change) => change.file && !finalRows.has(change)),
      ({ file }) => file!.path,
      ({ row }) => row,
      ({ file }) => ({ file: fromStoredFile(file!), former: [] }),
    ),
    ...byFile(
      older,
      ({ task }) => task,
      ({ position }) => position,
      ({ task: { entry, deletes } }) => ({ file: entry.file, former: deletes.positionsFor(entry) }),
    ),
  ];
  const deletes = await writeDeletes(ports, table, { fields, scopes, rows });

  const merger = new Merger(table, host, moves, fields);
  const merged = await merger.write(new Map([...versions].filter(([, version]) => isMerged(version))), stored);
  memory.moves = await moves.save(table, host, (version) => merger.rowOf(version));
  if (compare) memory.deleted = await withDeleted(table, host, memory.deleted ?? [], deletedIn(byKey), compare);
  return {
    add: [...merged, ...deletes.add],
    remove: survivors && head ? await removeAll(table, host, target.branch, head, merged) : deletes.remove,
    isTruncate: !!(survivors && head),
    memory: (memory.truncated ?? memory.moves ?? memory.deleted?.[0]) && memory,
  };
}

/** The same after a type is widened. */
function kindOf(field: Field | undefined): string {
  if (!field) return '-';
  const type = { int: 'long', float: 'double' }[field.type as string] ?? (field.type as string);
  return `${field.id}:${decimalOf(field.type)?.scale ?? type}`;
}

function byFile<T>(
  rows: readonly T[],
  groupOf: (row: T) => unknown,
  positionOf: (row: T) => number,
  fileOf: (row: T) => Omit<RowsOfFile, 'positions'>,
): RowsOfFile[] {
  return [...Map.groupBy(rows, groupOf).values()].map((alike) => ({
    ...fileOf(alike[0]!),
    positions: alike.map(positionOf),
  }));
}

interface Known {
  table: Table;
  stored: StoredRows;
  isStored: (key: string) => boolean;
  /** Of all the pipelines that write to the branch. */
  deleted: NonNullable<UpsertMemory['deleted']>;
  compare: CompareOrders;
}

/** Drops the changes that are older than what the table has or has deleted, and keys that are left with none. */
async function putInOrder(
  byKey: Map<string, Arrival[]>,
  { table, stored, isStored, deleted, compare }: Known,
): Promise<void> {
  const orders = [...byKey.values()].flat().map(({ order }) => order);
  const least = greatestOf(orders, (a, b) => compare(b, a));
  const known =
    least === undefined ? new Map<string, string>() : await ordersOfDeleted(table, deleted, byKey, least, compare);
  // A row below every new order decides nothing, unless a delete is to take its order.
  const { all = [], newer = [] } = Object.groupBy([...byKey.keys()].filter(isStored), (key) =>
    byKey.get(key)!.some(({ order }) => order === undefined) ? 'all' : 'newer',
  );
  for (const { key, order } of [...(await stored.find(new Set(all))), ...(await stored.find(new Set(newer), least))]) {
    if (order !== undefined) known.set(key, greatestOf([known.get(key), order], compare)!);
  }
  for (const [key, changes] of byKey) {
    const left = inOrder(changes, known.get(key), compare);
    if (left.length > 0) byKey.set(key, left);
    else byKey.delete(key);
  }
}

/** Of every key whose row changes. After a truncate, those that outlive it are written again too. */
function versionsAfter(
  byKey: Map<string, Arrival[]>,
  survivors: Set<string> | undefined,
  moves: Moves,
  arrivals: Arrival[],
) {
  const before = (key: string): Version =>
    (survivors?.has(key) ?? true) ? { layers: [{ storedKey: key }], debt: moves.debts.get(key) } : { layers: [] };
  const versions = new Map<string, Version>();
  for (const [key, changes] of byKey)
    versions.set(
      key,
      versionAfter(before(key), changes, (id, old) => moves.addDelete(id, old)),
    );
  // Each half counts as having come, even one that was too old to be applied.
  for (const { moveId, file } of arrivals) {
    if (moveId !== undefined && file) moves.addCreate(moveId);
    else if (moveId !== undefined) moves.addDelete(moveId, { layers: [] });
  }
  const repaid = [...moves.debts.keys()].filter((key) => moves.sourcesOf(before(key)).length > 0);
  for (const key of [...(survivors ?? []), ...repaid]) if (!versions.has(key)) versions.set(key, before(key));
  if (survivors) moves.debts.clear();
  for (const [key, version] of versions) {
    const debt = moves.debtOf(version);
    if (debt) moves.debts.set(key, debt);
    else moves.debts.delete(key);
  }
  return versions;
}

/** The keys whose last change deletes them, each with its order. */
function deletedIn(byKey: Map<string, Arrival[]>): Map<string, string> {
  const deleted = new Map<string, string>();
  for (const [key, changes] of byKey) {
    const last = changes.at(-1)!;
    if (isDelete(last) && last.order !== undefined) deleted.set(key, last.order);
  }
  return deleted;
}
