// Data files carry their owner in their names. Whether a staged file is still wanted is known only to the log that
// staged it, which may be in another account, so orphan removal must be able to tell its own from a stranger's.
import { createHash } from 'node:crypto';
import { targetKey, type Target } from '../pipeline/target.ts';

const prefixFor = (owner: string) => `calve-${createHash('sha256').update(owner).digest('hex').slice(0, 12)}`;

/**
 * How the names of the files that a pipeline stages for a target begin. The UUID counts, because a table that was
 * renamed may live on in the folder of its successor.
 */
export function stagedPrefix(pipeline: string, target: Target, tableUuid: string): string {
  return prefixFor(`${pipeline} ${targetKey(target)} ${tableUuid}`);
}

/** How the names of the files that maintenance writes for a table begin. */
export function maintainedPrefix(tableUuid: string): string {
  return prefixFor(tableUuid);
}

export function ownerPrefixOf(fileName: string): string | undefined {
  return /^calve-[0-9a-f]{12}(?=-)/.exec(fileName)?.[0];
}
