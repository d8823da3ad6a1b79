import type { Maintenance } from '../pipeline/maintenance.ts';
import type { Run } from './run.ts';

export interface MaintainedTable {
  name: string;
  branches: Map<string, Maintenance>;
  /** The branches that this very log has staged files for. */
  stagedBranches: string[];
  /** For the chores that concern the whole table. */
  settings: Maintenance;
}

/** Where two definitions name one table, whichever keeps more holds. */
function moreCautious(a: Maintenance, b: Maintenance): Maintenance {
  const [expiry, otherExpiry] = [a.expireSnapshots, b.expireSnapshots];
  return {
    compact: a.compact && b.compact,
    mergeManifests: a.mergeManifests && b.mergeManifests,
    deleteOldMetadata: a.deleteOldMetadata && b.deleteOldMetadata,
    expireSnapshots: expiry &&
      otherExpiry && {
        afterDays: Math.max(expiry.afterDays, otherExpiry.afterDays),
        keepAtLeast: Math.max(expiry.keepAtLeast, otherExpiry.keepAtLeast),
        keepAtMost: Math.max(expiry.keepAtMost, otherExpiry.keepAtMost),
      },
    removeOrphans: a.removeOrphans &&
      b.removeOrphans && { afterDays: Math.max(a.removeOrphans.afterDays, b.removeOrphans.afterDays) },
  };
}

/** The declared tables, and those whose names or branches were computed. One that the pipeline gave up is left alone. */
export async function maintainedTables({ pipeline, log }: Run): Promise<MaintainedTable[]> {
  const tables = new Map<string, MaintainedTable>();
  const add = (name: string, branch: string, settings: Maintenance) => {
    const table = tables.get(name) ?? { name, branches: new Map<string, Maintenance>(), stagedBranches: [], settings };
    table.branches.set(branch, moreCautious(table.branches.get(branch) ?? settings, settings));
    table.settings = moreCautious(table.settings, settings);
    tables.set(name, table);
  };
  for (const { name, branch, maintenance } of pipeline.tables) add(name, branch, maintenance);
  const notes = await log.layoutNotes();
  for (const { table, branch, definition } of notes) {
    const settings = pipeline.definitions.get(definition)?.maintenance;
    if (settings) add(table, branch, settings);
  }
  for (const { table, branch } of notes) {
    const staged = tables.get(table)?.stagedBranches;
    if (staged && !staged.includes(branch)) staged.push(branch);
  }
  return [...tables.values()];
}
