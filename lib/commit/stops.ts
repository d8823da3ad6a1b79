// The loud stops of a table. Each keeps the staged files, and names its remedy.
import { StopError } from '../errors.ts';
import { cursorProperty } from '../log/cursor.ts';
import type { OffsetRange } from '../log/offsets.ts';
import { merged, rangesText } from '../log/ranges.ts';
import type { Target } from '../pipeline/target.ts';

const MAX_NAMED = 10;

function remedy({ table, branch }: Target): string {
  return `calve recover PIPELINE --table ${table}${branch === 'main' ? '' : ` --branch ${branch}`}`;
}

export function tableDropped(target: Target): StopError {
  return new StopError(
    'table-recreated',
    `${target.table} is no longer in the catalog. Its staged files are kept. ` +
      'If it was renamed, deploy the pipeline with the new name. Otherwise register it again, or run ' +
      `"${remedy(target)}" to create it anew with the rows that were waiting. If it has left the pipeline, add ` +
      '"--to TABLE" to put them in another table, or "--keep none" to give them up.',
  );
}

export function tableRecreated(target: Target): StopError {
  return new StopError(
    'table-recreated',
    `${target.table} was dropped and created again: the log has files for a table of another UUID. They are kept. ` +
      `Run "${remedy(target)}" to copy the rows that were waiting into the new table.`,
  );
}

export function logMismatch(target: Target, chain: string): StopError {
  return new StopError(
    'log-mismatch',
    `The cursor of ${target.table} does not match the log of ${chain}: one of them was restored or replaced, ` +
      'or a pipeline of the same name with another log has written to the table. ' +
      `Staged files are kept. Put the right log back, or run "${remedy(target)}" to go on with this one.`,
  );
}

export function cursorLost(target: Target, pipeline: string): StopError {
  return new StopError(
    'log-mismatch',
    `The property ${cursorProperty(pipeline, target.branch)} of ${target.table} was removed or set back, so ` +
      `committing would double rows. Run "${remedy(target)}" to restore it.`,
  );
}

export function tableChanged(target: Target, path: string, misfit: string): StopError {
  return new StopError(
    'table-changed',
    `${target.table} has changed since ${path} was staged, and its rows do not fit: ${misfit}. They are kept. ` +
      `Change the table so that they fit, or deploy the pipeline with another table and run "${remedy(target)} --to TABLE".`,
  );
}

/** `lost` has the offsets by `GENERATION/TOPIC/PARTITION`. */
export function filesLost(target: Target, lost: ReadonlyMap<string, OffsetRange[]>): StopError {
  const named = [...lost].map(([source, ranges]) => `${rangesText(merged(ranges), MAX_NAMED)} of ${source}`);
  return new StopError(
    'file-lost',
    `Files that were waiting for ${target.table} have been deleted by something else. They held the offsets ` +
      `${named.slice(0, MAX_NAMED).join('; ')}${named.length > MAX_NAMED ? '; …' : ''}. Run "calve replay PIPELINE --brokers" ` +
      `to read them again. If Kafka no longer has them, "${remedy(target)} --give-up-lost" goes on without them.`,
  );
}
