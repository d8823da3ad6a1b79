// Whose table it is, which decides how much of it maintenance may touch.
import { SUMMARY } from '../commit/cursor-commit.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { liveEntries } from '../iceberg/transaction/manifest-files.ts';
import { writersOf } from '../log/cursor.ts';
import { CREATED_AS, DEFAULT_PROPERTIES, type TableDefinition } from '../pipeline/table.ts';
import type { Snapshot, TableMetadata } from '../spec/metadata.ts';
import { ancestorsOf, branchHead } from '../spec/table.ts';
import { isWrittenByCalve } from './file-names.ts';
import type { Run } from './run.ts';
import type { MaintainedTable } from './targets.ts';

/** A `copy` was registered from a table that calve created and that still exists, so the two share files. */
export type Ownership = 'owner' | 'guest' | 'copy';

/** No table has this name, since it lacks a namespace. */
const NOT_BY_CALVE = 'none';
const TARGET_SIZE = 'write.target-file-size-bytes';

/** CREATE OR REPLACE keeps a table's properties and UUID. It shows only in that main starts again from nothing. */
function wasReplaced(metadata: TableMetadata): boolean {
  const root = ancestorsOf(metadata, branchHead(metadata, 'main')).at(-1);
  if (!root || root['parent-snapshot-id'] !== undefined || root['sequence-number'] <= 1) return false;
  const { summary } = root;
  // Some writers forget a parent that has expired.
  const isFromNothing = summary['total-data-files'] === (summary['added-data-files'] ?? '0');
  // A pipeline's first commit to main may come after those to other branches.
  return isFromNothing && !summary['deleted-data-files'] && summary[SUMMARY.commit] !== '1';
}

/** No engine sets a target file size unasked, as calve does, and Spark names an owner. */
function hasPropertiesOf({ properties: declared }: TableDefinition, { properties }: TableMetadata): boolean {
  const size = declared[TARGET_SIZE] ?? DEFAULT_PROPERTIES[TARGET_SIZE];
  return properties[TARGET_SIZE] === size && properties.owner === declared.owner;
}

/** Once the first snapshots have expired, the oldest files still tell who wrote first. */
async function wasFirstWrittenByCalve(run: Run, table: Table): Promise<boolean> {
  const { metadata } = table;
  const firstCommit = metadata.snapshots.find(({ summary }) => summary[SUMMARY.commit] === '1');
  const isEarly = (snapshot: Snapshot) => snapshot['sequence-number'] <= (firstCommit?.['sequence-number'] ?? 1);
  if (metadata.snapshots.some((each) => isEarly(each) && each.summary['engine-name'] !== 'calve')) return false;
  if (metadata.snapshots.some((each) => each['sequence-number'] === 1)) return true;

  const head = branchHead(metadata, 'main') ?? metadata.snapshots.at(-1);
  const oldest = { ours: Infinity, others: Infinity };
  for await (const { file, fileSequenceNumber } of head ? liveEntries(table, head) : []) {
    run.deadline.check();
    const whose = isWrittenByCalve(file.path) ? 'ours' : 'others';
    oldest[whose] = Math.min(oldest[whose], fileSequenceNumber);
  }
  return oldest.ours <= oldest.others;
}

/** A verdict that rests on history is saved in the table, since the history will expire. */
async function createdAs(run: Run, table: Table, definitions: readonly TableDefinition[]): Promise<string> {
  const { name, metadata } = table;
  const save = async (verdict: string) => {
    if (run.dryRun) return verdict;
    await run.catalog.commit(name, {
      requirements: [{ type: 'assert-table-uuid', uuid: metadata['table-uuid'] }],
      updates: [{ action: 'set-properties', updates: { [CREATED_AS]: verdict } }],
    });
    return verdict;
  };
  const mark = metadata.properties[CREATED_AS];
  if (mark !== undefined) return mark !== NOT_BY_CALVE && wasReplaced(metadata) ? save(NOT_BY_CALVE) : mark;
  // The first release left no mark.
  const mayBeOurs = writersOf(metadata).length > 0 && definitions.some((each) => hasPropertiesOf(each, metadata));
  if (!mayBeOurs) return NOT_BY_CALVE;
  return save(!wasReplaced(metadata) && (await wasFirstWrittenByCalve(run, table)) ? name : NOT_BY_CALVE);
}

export async function ownershipOf(
  run: Run,
  table: Table,
  { settings, definitions }: MaintainedTable,
): Promise<Ownership> {
  if (settings.takeOver) return 'owner';
  const origin = await createdAs(run, table, definitions);
  if (origin === NOT_BY_CALVE) return 'guest';
  // A table whose name was computed is marked with its definition's.
  if (origin === table.name || definitions.some(({ name }) => name === origin)) return 'owner';
  // The mark came along in a rename, in a registration, or with properties that were copied to a new table.
  const original = await run.catalog.loadTable(origin);
  if (!original) return 'owner';
  return original.metadata['table-uuid'] === table.metadata['table-uuid'] ? 'copy' : 'guest';
}
