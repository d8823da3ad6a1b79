// What Iceberg and `deletes: 'position'` ask of each snapshot that calve commits.
import { liveEntries } from '../../lib/iceberg/transaction/manifest-files.ts';
import { scanTable } from '../../lib/iceberg/scan/scan.ts';
import { snapshotById } from '../../lib/spec/table.ts';
import { toPlainObject } from '../../lib/convert/plain.ts';

async function lineageOf(table, { 'snapshot-id': snapshotId }) {
  const columns = [table.name === 'db.errors' ? 'error_id' : 'id', '_row_id', '_last_updated_sequence_number'];
  const { schema, batches } = scanTable(table, { snapshotId, columns });
  const rows = (await Array.fromAsync(batches)).flat();
  return rows.map((row) => Object.values(toPlainObject(schema, row)).join(' ')).sort();
}

/** Gives the first rule that the snapshot breaks. */
export async function brokenRule({ plan, timeline }, table, snapshot) {
  const isVersion3 = 'first-row-id' in snapshot;
  if (snapshot.summary['engine-name'] !== 'calve' || !(isVersion3 || plan.deletes)) return undefined;
  const entries = await Array.fromAsync(liveEntries(table, snapshot));
  const added = entries.filter(
    ({ status, snapshotId }) => status === 'added' && snapshotId === snapshot['snapshot-id'],
  );
  const addedOf = (content) => added.map(({ file }) => file).filter((file) => file.content === content);
  if (plan.deletes && addedOf('equality-deletes').length > 0) return 'adds an equality delete';
  for (const { path, vector } of addedOf('position-deletes')) {
    timeline.count(vector ? 'checked.vector' : 'checked.positionDeleteFile');
    if (path.includes('-carried-')) timeline.count('checked.carriedDelete');
    if (!vector === isVersion3) return `adds ${path}, which is of the other version`;
  }
  if (!isVersion3) return undefined;

  const targets = entries.filter(({ file }) => file.vector).map(({ file }) => file.referencedDataFile);
  if (new Set(targets).size < targets.length) return 'has two vectors for one file';
  const ranges = entries.filter(({ file }) => file.content === 'data').sort((a, b) => a.firstRowId - b.firstRowId);
  let end = 0;
  for (const { firstRowId, file } of ranges) {
    if (!(firstRowId >= end)) return `gives ${file.path} no row ids of its own`;
    end = firstRowId + file.recordCount;
  }
  if (end > table.metadata['next-row-id']) return 'uses row ids that the table will give out again';

  const parent = snapshotById(table.metadata, snapshot['parent-snapshot-id']);
  if (snapshot.summary.operation !== 'replace' || parent?.['first-row-id'] === undefined) return undefined;
  timeline.count('checked.rowIds');
  const [before, after] = [await lineageOf(table, parent), await lineageOf(table, snapshot)];
  return before.join() === after.join() ? undefined : `changes the row lineage from [${before}] to [${after}]`;
}
