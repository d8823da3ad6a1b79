// Which snapshots a scan reads.
import type { Snapshot, TableMetadata } from '../../spec/metadata.ts';
import { ancestorsOf, branchHead, snapshotById } from '../../spec/table.ts';
import type { Table } from '../catalog/catalog.ts';
import { ScanError } from './columns.ts';

/** The table had a snapshot at that time, or may have had, and it has expired. */
export class ExpiredHistoryError extends ScanError {
  override name = 'ExpiredHistoryError';

  constructor(tableName: string) {
    super(`Table ${tableName} no longer has the snapshot of the time asked for. Keep its snapshots for longer`);
  }
}

/** Undefined if the table is still empty. A tag counts as a branch. */
export function headOf({ name, metadata }: Table, branch = 'main'): Snapshot | undefined {
  const head = branchHead(metadata, branch);
  if (head || branch === 'main') return head;
  const known = Object.keys(metadata.refs).join(', ') || 'none';
  throw new ScanError(`Table ${name} has no branch or tag "${branch}". It has: ${known}`);
}

/** A snapshot, or the lack of one, and the time from which it was current. */
type Period = { fromMs: number; state: Snapshot | 'empty' | 'expired' };

/** Says which snapshot was current on a branch at any time. */
export class History {
  readonly #periods: Period[] = [{ fromMs: -Infinity, state: 'empty' }];

  constructor(metadata: TableMetadata, branch = 'main') {
    const byId = new Map(metadata.snapshots.map((snapshot) => [snapshot['snapshot-id'], snapshot]));
    const sequenceNumbers = new Set(metadata.snapshots.map((snapshot) => snapshot['sequence-number']));
    // Only main has a log, which also tells of rollbacks.
    const hasLog = branch === 'main' && metadata['snapshot-log'].length > 0;
    const log = hasLog ? metadata['snapshot-log'] : ancestorsOf(metadata, branchHead(metadata, branch)).reverse();

    // Expiry takes entries out of the log, and some writers also forget an expired parent.
    function followsGap(snapshot: Snapshot, before: Snapshot | undefined): boolean {
      const parentId = snapshot['parent-snapshot-id'];
      const numberBefore = before?.['sequence-number'] ?? 0;
      if (snapshot['sequence-number'] < numberBefore) return false;
      if (parentId !== undefined) return !before || !byId.has(parentId);
      for (let number = numberBefore + 1; number < snapshot['sequence-number']; number++) {
        if (!sequenceNumbers.has(number)) return true;
      }
      return false;
    }

    for (const entry of log) {
      const snapshot = byId.get(entry['snapshot-id']);
      const { fromMs, state } = this.#periods.at(-1)!;
      const before = typeof state === 'string' ? undefined : state;
      if (snapshot && followsGap(snapshot, before)) {
        this.#periods.push({ fromMs: fromMs + 1, state: 'expired' });
      }
      this.#periods.push({ fromMs: entry['timestamp-ms'], state: snapshot ?? 'expired' });
    }
  }

  at(timeMs: number): Period['state'] {
    return this.#periods.findLast((period) => period.fromMs <= timeMs)?.state ?? 'empty';
  }
}

/** The snapshots after `sinceId`, up to and with `end`, oldest first. */
export function snapshotsSince({ name, metadata }: Table, end: Snapshot | undefined, sinceId: bigint): Snapshot[] {
  if (end?.['snapshot-id'] === sinceId) return [];
  const ancestors = ancestorsOf(metadata, end);
  const firstIndex = ancestors.findIndex((snapshot) => snapshot['parent-snapshot-id'] === sinceId);
  if (firstIndex >= 0) return ancestors.slice(0, firstIndex + 1).reverse();
  const problem = snapshotById(metadata, sinceId)
    ? 'is not an ancestor of the snapshot being read'
    : 'is unknown, or it and later ones have expired';
  throw new ScanError(`Cannot read ${name} since snapshot ${sinceId}: it ${problem}`);
}
