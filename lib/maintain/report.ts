export type Chore =
  | 'load'
  | 'compact'
  | 'mergeManifests'
  | 'expireSnapshots'
  | 'removeSchemas'
  | 'deleteOldMetadata'
  | 'removeOrphans'
  | 'pruneLog';

/** In a dry run, what would have been done. Nothing is then counted as written. */
export interface TableMaintainReport {
  table: string;
  /** calve did not create the table, and touched only its own files. */
  isGuest: boolean;
  /** The data files that compaction replaced, and those it wrote. */
  filesCompacted: number;
  bytesCompacted: number;
  filesWritten: number;
  bytesWritten: number;
  deleteFilesRemoved: number;
  manifestsMerged: number;
  snapshotsExpired: number;
  /** Data files, manifests and the like that only expired snapshots held. */
  expiredFilesDeleted: number;
  schemasRemoved: number;
  metadataFilesDeleted: number;
  orphansDeleted: number;
  receiptsDeleted: number;
}

export interface Remark {
  /** Missing if it is about the log. */
  table?: string;
  chore: Chore;
  /** It never holds message text. */
  message: string;
}

export interface MaintainReport {
  tables: TableMaintainReport[];
  logEntriesPruned: number;
  logObjectsDeleted: number;
  tasksDispatched: number;
  /** Of the time that a table had for retiring its equality deletes, the greatest share that one took. */
  retiringShare?: number;
  /** After expiry, among all of the pipeline's tables, maintained or not. */
  largestMetadata?: { table: string; bytes: number; snapshots: number };
  /** Work was left for lack of time. The next run goes on with it. */
  isUnfinished: boolean;
  failures: Remark[];
  /** What was left alone on purpose, and why. */
  skipped: Remark[];
}

export function emptyTableReport(table: string): TableMaintainReport {
  return {
    table,
    isGuest: false,
    filesCompacted: 0,
    bytesCompacted: 0,
    filesWritten: 0,
    bytesWritten: 0,
    deleteFilesRemoved: 0,
    manifestsMerged: 0,
    snapshotsExpired: 0,
    expiredFilesDeleted: 0,
    schemasRemoved: 0,
    metadataFilesDeleted: 0,
    orphansDeleted: 0,
    receiptsDeleted: 0,
  };
}

export function emptyReport(): MaintainReport {
  return {
    tables: [],
    logEntriesPruned: 0,
    logObjectsDeleted: 0,
    tasksDispatched: 0,
    isUnfinished: false,
    failures: [],
    skipped: [],
  };
}
