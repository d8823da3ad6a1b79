import type { FileLineage } from '../../inspect/file-lineage.ts';
import { rangesText } from '../../log/ranges.ts';
import { targetName } from '../../inspect/targets.ts';
import { baseName } from '../../storage/location.ts';
import { csvLine } from './csv.ts';
import { jsonText } from './json.ts';
import { instantText, shortHashes } from './quantities.ts';
import type { RowFormat } from './rows.ts';
import { tableLines, type Cell } from './terminal.ts';

const FILES_PER_WRITE = 1000;
const RANGES_IN_TABLE = 3;

const instantOrNone = (ms: number | undefined) => (ms === undefined ? undefined : instantText(ms));

const CSV_COLUMNS: Record<string, (file: FileLineage) => unknown> = {
  checkpoint_id: ({ position }) => position,
  s3_key: ({ file }) => file,
  commit_timestamp: ({ committedAtMs }) => instantOrNone(committedAtMs),
  topic: ({ topic }) => topic,
  partition: ({ partition }) => partition,
  snapshot_id: ({ snapshotId }) => snapshotId,
  table: ({ table }) => table,
  branch: ({ branch }) => branch,
  generation: ({ generation }) => generation,
  // Two numbers, since a spreadsheet would read a range such as 1-12 as a date.
  first_offset: ({ offsets }) => offsets?.[0]?.[0],
  last_offset: ({ offsets }) => offsets?.at(-1)?.[1],
  rows: ({ rows }) => rows,
  staged_timestamp: ({ stagedAtMs }) => instantOrNone(stagedAtMs),
  state: ({ state }) => state,
};

const TABLE_COLUMNS: Record<string, (file: FileLineage) => Cell> = {
  table: targetName,
  chain: ({ generation = '?', topic = '?', partition }) => shortHashes(`${generation}/${topic}/${partition}`),
  entry: ({ position }) => position,
  offsets: ({ offsets = [] }) =>
    offsets.length > RANGES_IN_TABLE ? `within ${offsets[0]![0]}-${offsets.at(-1)![1]}` : rangesText(offsets),
  rows: ({ rows }) => rows ?? '',
  state: ({ state }) => state,
  snapshot: ({ snapshotId }) => String(snapshotId ?? ''),
  committed: ({ committedAtMs }) => instantOrNone(committedAtMs) ?? '',
  file: ({ file }) => baseName(file),
};

const cellsOf = <T>(columns: Record<string, (file: FileLineage) => T>, file: FileLineage) =>
  Object.values(columns).map((cellOf) => cellOf(file));

const PAGE_TEXT: Record<RowFormat, (files: FileLineage[], isFirst: boolean) => string> = {
  jsonl: (files) => files.map((file) => `${jsonText(file)}\n`).join(''),
  csv: (files, isFirst) =>
    [...(isFirst ? [Object.keys(CSV_COLUMNS)] : []), ...files.map((file) => cellsOf(CSV_COLUMNS, file))]
      .map(csvLine)
      .join(''),
  // Each page has its own widths, and so its own header.
  table: (files) =>
    `${tableLines(
      Object.keys(TABLE_COLUMNS),
      files.map((file) => cellsOf(TABLE_COLUMNS, file)),
    ).join('\n')}\n`,
};

/** The files as pieces of text, each of whole lines. */
export async function* formatFiles(format: RowFormat, files: AsyncIterable<FileLineage>): AsyncGenerator<string> {
  let page: FileLineage[] = [];
  let isFirst = true;
  for await (const file of files) {
    if (page.push(file) < FILES_PER_WRITE) continue;
    yield PAGE_TEXT[format](page, isFirst);
    [page, isFirst] = [[], false];
  }
  if (isFirst || page.length > 0) yield PAGE_TEXT[format](page, isFirst);
}
