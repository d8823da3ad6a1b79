// The remedy for a table's loud stop. It only rewrites the cursor; the committer does the rest (see restage.ts).
import { StopError } from '../errors.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import type { ChainHead } from '../log/commit-log.ts';
import { cursorAt, readCursor, type ChainCursor, type Cursor } from '../log/cursor.ts';
import { latestMark, type Entry } from '../log/entry.ts';
import type { LayoutNote } from '../log/notes.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { declaredSchema, declaresColumns, newTableOf } from '../pipeline/table.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';
import { verifiedEntries, viewOf, type LogView } from './backlog.ts';
import { commitsInHistory, cursorChange } from './cursor-commit.ts';

export interface RecoverOptions {
  table: string;
  branch?: string;
  /**
   * For a recreated table, which rows staged for the former one are copied into it: those it had not yet taken
   * (the default), all that the log still has, or none.
   */
  keep?: 'pending' | 'all' | 'none';
}

export interface RecoverReport extends Target {
  /** What was done, in words. Empty if the table and the log agreed already. */
  actions: string[];
  /** Records after these offsets may have been lost with the log. Moving the consumer group back there is safe. */
  rewinds: { chain: string; toOffset: number }[];
}

export async function recoverTable(pipeline: Pipeline, ports: Ports, options: RecoverOptions): Promise<RecoverReport> {
  const { catalog, log, host } = ports;
  const branch = options.branch ?? pipeline.definitions.get(options.table)?.branch ?? 'main';
  const target = { table: options.table, branch };
  const report: RecoverReport = { ...target, actions: [], rewinds: [] };
  const layouts = await log.layoutNotes(target);
  const table =
    (await catalog.loadTable(target.table)) ?? (await createAgain(pipeline, ports, target, layouts[0], report));
  assertWritable(table.name, table.metadata);
  const uuid = table.metadata['table-uuid'];
  const note = (await log.cursorNotes()).get(targetKey(target));
  const view = await viewOf(ports);

  let cursor = readCursor(table.metadata, pipeline.name, branch);
  const commits = commitsInHistory(table.metadata, pipeline.name, branch);
  if (commits > cursor.commits) {
    if (note?.tableUuid !== uuid || note.cursor.commits !== commits) {
      throw new Error(`The log has no copy of the lost cursor of ${target.table}. Set it from an older metadata file.`);
    }
    cursor = structuredClone(note.cursor);
    report.actions.push('Restored the cursor from the copy in the log.');
  }

  const keep = options.keep ?? 'pending';
  const fate = keep === 'none' ? 'skip' : 'copy';
  const marked = view.heads.map(({ head }) => head && latestMark(head, targetKey(target))?.tableUuid);
  const formerUuids = [...new Set([...layouts.map(({ tableUuid }) => tableUuid), ...marked])].filter(
    (each): each is string => each !== undefined && each !== uuid,
  );
  // Once given, a fate changes only on request.
  const unsettled = formerUuids.filter(
    (each) => !cursor.formerTables?.[each] || (options.keep && cursor.formerTables[each] !== fate),
  );
  if (unsettled.length > 0) {
    cursor.formerTables = {
      ...cursor.formerTables,
      ...Object.fromEntries(unsettled.map((each) => [each, fate] as const)),
    };
    if (cursor.commits === 0 && note && note.tableUuid !== uuid && keep !== 'all') {
      cursor = { ...cursor, chains: { ...note.cursor.chains }, landedThrough: note.cursor.landedThrough };
    }
    report.actions.push(ACTION_BY_KEEP[keep]);
  }

  const logged = new Map(view.heads.map((chain) => [chain.key, chain]));
  for (const key of new Set([...logged.keys(), ...Object.keys(cursor.chains)])) {
    const chain = logged.get(key);
    if (!chain || !(await followsOn(view, chain, target, table, cursor)))
      await realign(view, key, chain?.head, cursor, report);
  }

  if (report.actions.length > 0) {
    const next = await cursorChange(table, host, { pipeline: pipeline.name, branch, cursor, files: [] });
    await catalog.commit(table.name, next.change);
    await log.putCursorNote({ ...target, tableUuid: uuid, cursor: next.cursor });
  }
  return report;
}

const ACTION_BY_KEEP = {
  pending: 'Rows that were waiting for the former table will be copied into this one.',
  all: 'All rows of the former table that the log still has will be copied into this one.',
  none: 'Rows that were waiting for the former table are given up.',
};

async function createAgain(
  pipeline: Pipeline,
  { catalog }: Ports,
  target: Target,
  last: LayoutNote | undefined,
  report: RecoverReport,
) {
  const definition = last && pipeline.definitions.get(last.definition);
  if (!last || !definition) throw new Error(`${target.table} is not a table that ${pipeline.name} has written to.`);
  const isDeclaredWhole = declaresColumns(definition) && !definition.evolve.addColumns;
  const table = await catalog.createTable(
    target.table,
    newTableOf(definition, isDeclaredWhole ? declaredSchema(definition) : last.layout.schema),
  );
  report.actions.push('Created the table.');
  return table;
}

async function followsOn(
  view: LogView,
  chain: ChainHead,
  target: Target,
  table: Table,
  cursor: Cursor,
): Promise<boolean> {
  try {
    // Entries link to one another, so if the first follows on from the cursor, all do.
    await verifiedEntries(view, chain, target, table.metadata, cursor).next();
    return true;
  } catch (error) {
    if (error instanceof StopError && error.reason !== 'unsupported-format') return false;
    throw error;
  }
}

/** Positions mean nothing across logs, but offsets do: the table has every row up to its cursor's high-water offset. */
async function realign(
  { pending }: LogView,
  chain: string,
  head: Entry | undefined,
  cursor: Cursor,
  report: RecoverReport,
) {
  const target = targetKey(report);
  const landedThrough = Math.max(cursor.chains[chain]?.highWater ?? -1, cursor.landedThrough?.[chain] ?? -1);
  let resumeAfter: ChainCursor | undefined = head && latestMark(head, target);
  for await (const entry of pending.after(chain, head, target, 0)) {
    if (entry.highWater <= landedThrough) continue;
    resumeAfter = entry.earlier[target];
    break;
  }
  if (resumeAfter) cursor.chains[chain] = cursorAt(resumeAfter);
  else delete cursor.chains[chain];

  report.actions.push(`${chain}: goes on after log position ${resumeAfter?.position ?? 0}.`);
  if (resumeAfter && resumeAfter.highWater > landedThrough) {
    report.actions.push(
      `${chain}: the entries of offsets ${landedThrough + 1} to ${resumeAfter.highWater} were pruned, so their rows are not restored.`,
    );
  } else if (landedThrough >= 0) {
    report.rewinds.push({ chain, toOffset: landedThrough + 1 });
  }
  if (landedThrough >= 0) cursor.landedThrough = { ...cursor.landedThrough, [chain]: landedThrough };
}
