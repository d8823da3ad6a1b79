// The loud stops of a table. Each keeps the staged files, and names its remedy.
import { StopError } from '../errors.ts';
import { cursorProperty } from '../log/cursor.ts';
import type { Target } from '../pipeline/target.ts';

function remedy({ table, branch }: Target): string {
  return `calve recover PIPELINE --table ${table}${branch === 'main' ? '' : ` --branch ${branch}`}`;
}

export function tableDropped(target: Target): StopError {
  return new StopError(
    'table-recreated',
    `${target.table} is no longer in the catalog. Its staged files are kept. ` +
      `Register the table again, or run "${remedy(target)}" to create it anew with the rows that were waiting.`,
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
    `The cursor of ${target.table} does not match the log of ${chain}: one of them was restored or replaced. ` +
      `Staged files are kept. Put the right log back, or run "${remedy(target)}" to go on with this one.`,
  );
}

export function cursorLost(target: Target, pipeline: string): StopError {
  return new StopError(
    'log-mismatch',
    `The property ${cursorProperty(pipeline, target.branch)} of ${target.table} was removed or set back, so ` +
      `committing would double rows. Run "${remedy(target)}", or set it again from an older metadata file.`,
  );
}
