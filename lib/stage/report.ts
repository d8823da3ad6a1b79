import { addCounts, NO_COUNTS, rowCountOf, type ChainId, type Counts, type Write } from '../log/entry.ts';
import { decodeRanges } from '../log/offsets.ts';

/** What a batch added to the log. `read` is the sum of `written`, `filtered`, `failed` and `tombstones`. */
export interface IngestReport extends Counts {
  /** Records that an entry already covered. They are not in `read`. */
  duplicates: number;
  /** Records skipped because they are older than the retained log, where nobody can tell whether they landed. */
  tooOld: number;
  /** Offsets that a partition's records jumped over, in mid-stream. Compaction and transactions leave such gaps too. */
  gapOffsets: number;
  /** Partitions in which Kafka gave logged offsets to other records, each with the generation that it went on in. */
  reused: (ChainId & { fromOffset: number })[];
  /** Records in which `eventTime.from` found no time, and which so have no part in the watermark. */
  untimed: number;
  entries: number;
  files: number;
  bytes: number;
  errorRows: number;
  /** Messages sent to output topics. */
  produced: number;
  /** Rows staged, by table name. */
  rows: Record<string, number>;
  /** By table name, how often each field had no column. Field names can be message text: keep them out of logs. */
  unknownFields: Record<string, Record<string, number>>;
  /** Tables staged under their last known layout, because the catalog did not give the current one. */
  staleLayouts: number;
}

const MAX_REPORTED_FIELDS = 100;
const SUMMED = [
  'duplicates',
  'tooOld',
  'gapOffsets',
  'untimed',
  'entries',
  'files',
  'bytes',
  'errorRows',
  'produced',
  'staleLayouts',
] as const;

export function emptyIngestReport(): IngestReport {
  return {
    ...NO_COUNTS,
    duplicates: 0,
    tooOld: 0,
    gapOffsets: 0,
    reused: [],
    untimed: 0,
    entries: 0,
    files: 0,
    bytes: 0,
    errorRows: 0,
    produced: 0,
    rows: {},
    unknownFields: {},
    staleLayouts: 0,
  };
}

/** A file that several writes share counts once, with the one that has its first row. */
export function reportOfWrites(writes: readonly Write[]): IngestReport {
  const report = emptyIngestReport();
  for (const { table, files } of writes) {
    for (const staged of files) {
      report.rows[table] = (report.rows[table] ?? 0) + rowCountOf(staged);
      if (staged.rows !== undefined && decodeRanges(staged.rows)[0]![0] > 0) continue;
      report.files++;
      report.bytes += staged.file.sizeBytes;
    }
  }
  return report;
}

export function addIngestReports(total: IngestReport, more: IngestReport): IngestReport {
  const sum = { ...total, ...addCounts(total, more), unknownFields: { ...total.unknownFields } };
  for (const name of SUMMED) sum[name] += more[name];
  sum.reused = [...total.reused, ...more.reused];
  sum.rows = addTallies(total.rows, more.rows, Infinity);
  for (const [table, fields] of Object.entries(more.unknownFields)) {
    sum.unknownFields[table] = addTallies(sum.unknownFields[table] ?? {}, fields, MAX_REPORTED_FIELDS);
  }
  return sum;
}

function addTallies(total: Record<string, number>, more: Record<string, number>, maxNames: number) {
  const sum = new Map(Object.entries(total));
  for (const [name, count] of Object.entries(more)) {
    const counted = sum.has(name) || sum.size < maxNames ? name : '(others)';
    sum.set(counted, (sum.get(counted) ?? 0) + count);
  }
  return Object.fromEntries(sum);
}
