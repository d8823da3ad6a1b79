import type { StopReason } from '../errors.ts';

export interface TableCommitReport {
  table: string;
  branch: string;
  /** Commits that this run saw accepted, and what they held. */
  snapshots: number;
  files: number;
  rows: number;
  /** Attempts that ended in a conflict or an unknown outcome. */
  retries: number;
  /** Staged rows left out after `calve recover`, since the table had them already or the operator gave them up. */
  skippedRows: number;
  /** How long it took to find and delete the rows that upserts replace. */
  upsertMs?: number;
  watermarkMs?: number;
  /** When the oldest entry still waiting was staged. Known from the log alone while the catalog is down. */
  oldestPendingMs?: number;
  /** `stop` is set when retrying cannot help. The message then names the remedy. */
  failure?: { message: string; stop?: StopReason };
}

export interface CommitReport {
  /** The declared tables that the log has staged rows for, and any others for which rows were waiting. */
  tables: TableCommitReport[];
  /** When the log's newest entry was staged. */
  lastStagedMs?: number;
}
