import type { IngestReport } from '../../stage/report.ts';
import { commandLine, placeOptions } from '../command-line.ts';
import type { Context, ExitCode } from '../context.ts';
import { FileProducer } from '../embedded/file-producer.ts';
import { count, counted, shortCell, tableLines } from '../format/terminal.ts';
import type { Session } from '../session.ts';
import type { TableTally, Tally } from './tally.ts';

const MAX_FIELDS_SHOWN = 10;

/** Prints what was staged and committed, under the command's own headline. Fails if a table could not commit. */
export async function printSummary(
  context: Context,
  session: Session,
  tally: Tally,
  { headline, data }: { headline: string[]; data: object },
): Promise<ExitCode> {
  const { pipeline, ports, warehouse } = session;
  const { read, written, filtered, failed, tombstones, duplicates, tooOld, untimed, produced, unknownFields } =
    tally.ingest;
  const tables = withUntouchedTables(session, tally.tables);
  const { producer } = ports;
  const topicFiles = producer instanceof FileProducer ? pipeline.outputTopics.map((each) => producer.fileOf(each)) : [];

  const json = {
    pipeline: pipeline.name,
    ...data,
    records: { read, written, filtered, failed, tombstones, duplicates, tooOld },
    tables,
    output: { topics: pipeline.outputTopics, messages: produced, files: topicFiles },
    unknownFields,
    untimed,
    reused: tally.ingest.reused,
    warehouse,
  };
  await context.result(json, () => {
    const destination = topicFiles.length > 0 ? `No brokers are set, so they are in ${topicFiles.join(', ')}.` : '';
    const columns = ['--columns', 'kafka_offset,error_type,error_message'];
    const errorScan = ['scan', pipeline.errors.table.name, ...placeOptions(context), ...columns];
    const notes = [
      produced > 0 && `${counted(produced, 'message')} for ${pipeline.outputTopics.join(', ')}. ${destination}`.trim(),
      tooOld > 0 &&
        `Skipped ${counted(tooOld, 'record')} older than the retained log, which may or may not have landed.`,
      ...tally.ingest.reused.map(
        ({ topic, partition, fromOffset, generation }) =>
          `${topic}/${partition} has other records than before from offset ${fromOffset}: it was truncated, or its ` +
          `topic recreated. They landed as generation ${generation}. "calve audit --brokers" shows if any were passed over.`,
      ),
      untimed > 0 &&
        `eventTime found no time in ${counted(untimed, 'record')}. If that is a surprise, check its from and epochUnit.`,
      ...Object.entries(unknownFields).map(([table, fields]) => describeUnknownFields(table, fields)),
      tally.ingest.errorRows > 0 && `To see what failed: ${commandLine(context, errorScan)}`,
    ].filter((note) => typeof note === 'string');
    const rows = tables.map(({ table, branch, rows, files, failure }) => [
      branch === 'main' ? table : `${table} (branch ${branch})`,
      failure && rows === 0 ? 'failed' : rows,
      files,
    ]);
    const hasNews = read > 0 || tables.some((table) => table.rows > 0 || table.failure);
    const table = hasNews ? ['', ...tableLines(['table', 'rows added', 'files'], rows)] : [];
    return [...headline, ...table, ...(notes.length > 0 ? ['', ...notes] : [])];
  });

  const failures = tables.filter(({ failure }) => failure);
  for (const { table, failure } of failures) {
    context.note(`error: ${table} was not committed, and its rows stay staged. ${failure?.message}`);
  }
  return failures.length > 0 ? 1 : 0;
}

export function describeRecords({ read, written, filtered, failed, tombstones, duplicates }: IngestReport): string {
  const parts = [`${count(written)} written`, `${count(filtered)} filtered out`, `${count(failed)} failed`];
  if (tombstones > 0) parts.push(counted(tombstones, 'tombstone'));
  const repeated = duplicates > 0 ? ` Skipped ${count(duplicates)} already ingested.` : '';
  return `Read ${counted(read, 'record')}: ${parts.join(', ')}.${repeated}`;
}

/** The declared tables in their order, at zero if need be, and then any others for which there is news. */
function withUntouchedTables({ pipeline }: Session, touched: TableTally[]): TableTally[] {
  const hasNews = ({ snapshots, failure }: TableTally) => snapshots > 0 || failure !== undefined;
  const declared = pipeline.tables.flatMap(({ name: table, branch }) => {
    const found = touched.filter((each) => each.table === table && (each.branch === branch || hasNews(each)));
    return found.length > 0 ? found : [{ table, branch, rows: 0, files: 0, snapshots: 0 }];
  });
  return [...declared, ...touched.filter((each) => !declared.includes(each) && hasNews(each))];
}

function describeUnknownFields(table: string, fields: Record<string, number>): string | false {
  const byCount = Object.entries(fields).sort(([, a], [, b]) => b - a);
  const shown = byCount
    .slice(0, MAX_FIELDS_SHOWN)
    .map(([name, times]) => `${shortCell(name) || '""'} (${count(times)})`);
  if (byCount.length > shown.length) shown.push(`and ${count(byCount.length - shown.length)} more`);
  return shown.length > 0 && `Fields with no column in ${table}, left out: ${shown.join(', ')}`;
}
