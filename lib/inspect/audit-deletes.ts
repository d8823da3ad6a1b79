// Finds rows that came back because another engine removed the file that deleted them.
import pMap from 'p-map';
import { reportedMessageOf } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { DeleteIndex } from '../iceberg/scan/deletes.ts';
import { tasksOf } from '../iceberg/scan/plan.ts';
import { TaskReader } from '../iceberg/scan/task-reader.ts';
import { liveEntries } from '../iceberg/transaction/manifest-files.ts';
import type { ManifestEntry } from '../spec/data-file.ts';
import type { Snapshot } from '../spec/metadata.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import type { Branch } from './branch.ts';
import { deletesRemovedBy, isByCalve } from './changes.ts';
import type { Findings } from './findings.ts';
import { targetName } from './targets.ts';

const FILES_AT_ONCE = 4;

interface Revival {
  rows: number;
  dataFiles: Set<string>;
}

export async function auditRemovedDeletes({ table, target, removals }: Branch, findings: Findings): Promise<void> {
  const subject = targetName(target);
  for (const { snapshot } of removals.filter((change) => !isByCalve(change.snapshot))) {
    const id = snapshot['snapshot-id'];
    try {
      for (const [path, { rows, dataFiles }] of await revivalsBy(table, snapshot)) {
        const [first, ...others] = [...dataFiles].sort();
        const where = others.length > 0 ? `${first} and ${others.length} more` : first;
        const message =
          `${path} was removed by snapshot ${id} while it still applied. ` +
          `That brought back ${rows} of the deleted or replaced rows in ${where}.`;
        findings.add('removed-delete', subject, message);
      }
    } catch (error) {
      const cause = error instanceof ObjectNotFoundError ? 'A file that would tell is gone.' : reportedMessageOf(error);
      findings.unverified.push({ subject, message: `Snapshot ${id} may have removed deletes that applied. ${cause}` });
    }
  }
}

/**
 * By delete file, or by those that one commit added to one partition. Rows are read, since manifests cannot tell: a
 * delete may match no row of the files in its reach, and other deletes may have taken its place.
 */
async function revivalsBy(table: Table, snapshot: Snapshot): Promise<Map<string, Revival>> {
  const revivals = new Map<string, Revival>();
  const removedEntries = await deletesRemovedBy(table, snapshot);
  if (removedEntries.length === 0) return revivals;
  const removed = new DeleteIndex(table.metadata, removedEntries);
  const entries: ManifestEntry[] = [];
  for await (const entry of liveEntries(table, snapshot)) {
    if (entry.file.content !== 'data') entries.push(entry);
    else if (removed.groupsFor(entry).length > 0) entries.push({ ...entry, file: { ...entry.file, columns: [] } });
  }
  const reader = new TaskReader(table, { type: 'struct', fields: [] }, { isExact: false });
  await pMap(
    tasksOf(table.metadata, entries),
    async (task) => {
      for await (const deletes of reader.deletesAmong(removed, task)) {
        for (const { group, sequenceNumber } of deletes) {
          const files = group.entries.filter((entry) => entry.sequenceNumber === sequenceNumber);
          const path = files.map(({ file }) => file.path).join(' or ');
          const revival = revivals.get(path) ?? { rows: 0, dataFiles: new Set() };
          revival.rows++;
          revival.dataFiles.add(task.entry.file.path);
          revivals.set(path, revival);
        }
      }
    },
    { concurrency: FILES_AT_ONCE },
  );
  return revivals;
}
