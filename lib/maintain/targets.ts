import { EXPIRY_DEFAULTS, type Maintenance } from '../pipeline/maintenance.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import type { Run } from './run.ts';

export interface MaintainedTable {
  name: string;
  definitions: TableDefinition[];
  branches: Map<string, Maintenance>;
  /** The branches that this very log has staged files for. */
  stagedBranches: string[];
  /** For the chores that concern the whole table. */
  settings: Maintenance;
}

function greater(a: number | undefined, b: number | undefined, unsaid: number): number | undefined {
  return a === b ? a : Math.max(a ?? unsaid, b ?? unsaid);
}

/** Where two definitions name one table, whichever keeps more holds. */
function moreCautious(a: Maintenance, b: Maintenance): Maintenance {
  const [expiry, otherExpiry] = [a.expireSnapshots, b.expireSnapshots];
  return {
    compact: a.compact && b.compact,
    mergeManifests: a.mergeManifests && b.mergeManifests,
    deleteOldMetadata: b.deleteOldMetadata !== false && a.deleteOldMetadata && b.deleteOldMetadata,
    takeOver: a.takeOver && b.takeOver,
    expireSnapshots: expiry &&
      otherExpiry && {
        afterDays: greater(expiry.afterDays, otherExpiry.afterDays, EXPIRY_DEFAULTS.afterDays),
        keepAtLeast: Math.max(expiry.keepAtLeast, otherExpiry.keepAtLeast),
        keepAtMost: greater(expiry.keepAtMost, otherExpiry.keepAtMost, EXPIRY_DEFAULTS.keepAtMostWithAge),
      },
    removeOrphans: a.removeOrphans &&
      b.removeOrphans && { afterDays: Math.max(a.removeOrphans.afterDays, b.removeOrphans.afterDays) },
  };
}

/** The declared tables, and those whose names or branches were computed. One that the pipeline gave up is left alone. */
export async function maintainedTables({ pipeline, log }: Run): Promise<MaintainedTable[]> {
  const tables = new Map<string, MaintainedTable>();
  const add = (name: string, branch: string, definition: TableDefinition) => {
    const settings = definition.maintenance;
    const table: MaintainedTable = tables.get(name) ?? {
      name,
      definitions: [],
      branches: new Map(),
      stagedBranches: [],
      settings,
    };
    if (!table.definitions.includes(definition)) table.definitions.push(definition);
    table.branches.set(branch, moreCautious(table.branches.get(branch) ?? settings, settings));
    table.settings = moreCautious(table.settings, settings);
    tables.set(name, table);
  };
  for (const definition of pipeline.tables) add(definition.name, definition.branch, definition);
  const notes = await log.layoutNotes();
  for (const { table, branch, definition } of notes) {
    const declared = pipeline.definitions.get(definition);
    if (declared) add(table, branch, declared);
  }
  for (const { table, branch } of notes) {
    const staged = tables.get(table)?.stagedBranches;
    if (staged && !staged.includes(branch)) staged.push(branch);
  }
  return [...tables.values()];
}
