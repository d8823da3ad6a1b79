// Loads the tables that a pipeline writes, and finds which of them have stopped.
import pMap from 'p-map';
import { adoptersOf, isRetired, targetsOf, viewOf, type LogView } from '../commit/log-view.ts';
import { proveStanding } from '../commit/proven-cursor.ts';
import { tableDropped } from '../commit/stops.ts';
import { messageOf, StopError, type StopReason } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { cursorProperty } from '../log/cursor.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey, targetOf, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';

export const TABLES_AT_ONCE = 4;
const MAX_LOOKS = 5;

export interface LoadedTarget {
  target: Target;
  /** Missing if it has not been created, was dropped, or could not be loaded. */
  table?: Table;
  /** As the committer would report it. Without `stop`, the table could not be read. */
  failure?: { message: string; stop?: StopReason };
}

/** The declared tables too, since one with a cursor that the log knows nothing of has lost its log. */
export async function loadTargets(
  pipeline: Pipeline,
  ports: Ports,
  wants: (target: Target) => boolean = () => true,
): Promise<LoadedTarget[]> {
  const readView = () => viewOf({ ...ports, pipeline });
  const before = await readView();
  const staged = new Set(targetsOf(before).map(targetKey));
  const declared = pipeline.tables.map(({ name, branch }) => targetKey({ table: name, branch }));
  const load = async (target: Target): Promise<LoadedTarget> => {
    try {
      const table = await ports.catalog.loadTable(target.table);
      if (!table && staged.has(targetKey(target))) throw tableDropped(target);
      return { target, table };
    } catch (error) {
      return { target, failure: failureOf(error) };
    }
  };
  // Its rows are another table's by now.
  const isTakenOver = (target: Target) => adoptersOf(before, target).length > 0 && isRetired(before, target);
  const targets = [...new Set([...staged, ...declared])]
    .sort()
    .map(targetOf)
    .filter((target) => wants(target) && !isTakenOver(target));
  const loaded = await pMap(targets, load, { concurrency: TABLES_AT_ONCE });
  const view = await readView();

  // Entries past a cursor may be committed and pruned while they are read, so a stop is believed only if it lasts.
  const settle = async (first: LoadedTarget) => {
    let current = await proven(view, first);
    for (let look = 1; look < MAX_LOOKS && current.table && current.failure?.stop; look++) {
      const again = await load(first.target);
      if (versionOf(pipeline, again) === versionOf(pipeline, current)) break;
      current = await proven(await readView(), again);
    }
    return current;
  };
  const isForgotten = ({ target, failure }: LoadedTarget) =>
    failure?.stop && failure.stop !== 'log-mismatch' && isRetired(view, target);
  return (await pMap(loaded, settle, { concurrency: TABLES_AT_ONCE })).filter((each) => !isForgotten(each));
}

async function proven(view: LogView, loaded: LoadedTarget): Promise<LoadedTarget> {
  const { table, target } = loaded;
  if (!table) return loaded;
  try {
    assertWritable(table.name, table.metadata);
    await proveStanding(view, table, target.branch);
    return loaded;
  } catch (error) {
    return { ...loaded, failure: failureOf(error) };
  }
}

function versionOf(pipeline: Pipeline, { table, target }: LoadedTarget): string {
  return `${table?.metadata['table-uuid']} ${table?.metadata.properties[cursorProperty(pipeline.name, target.branch)]}`;
}

function failureOf(error: unknown): LoadedTarget['failure'] {
  return { message: messageOf(error), ...(error instanceof StopError && { stop: error.reason }) };
}

/** As a person would write it: the branch only if it is not main. */
export function targetName({ table, branch }: Target): string {
  return branch === 'main' ? table : `${table}@${branch}`;
}
