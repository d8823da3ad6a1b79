// The remedies for a table's loud stop. They only rewrite its cursor; the committer does the rest (see restage.ts).
import { backOff } from '../host.ts';
import { CatalogError, type Table } from '../iceberg/catalog/catalog.ts';
import { cursorProperty } from '../log/cursor.ts';
import type { LayoutNote } from '../log/notes.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { declaredSchema, declaresColumns, newTableOf } from '../pipeline/table.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';
import { waitingWrites } from './backlog.ts';
import { cursorChange, cursorNoteOf } from './cursor-commit.ts';
import type { Standing } from './lanes.ts';
import { isDeclared, marksOf, notedCursor, viewOf, type LogView } from './log-view.ts';
import { restoredStanding } from './lost-cursor.ts';
import { lossOf, WaitingFiles } from './lost-files.ts';
import { hasLostCursor, proveStanding, standingOf } from './proven-cursor.ts';
import { realign, type Realignment } from './realign.ts';
import { unwantedThrough } from './restage.ts';
import { adopt, giveUp } from './retire.ts';

export interface RecoverOptions {
  table: string;
  branch?: string;
  /**
   * For a recreated table, which rows staged for the former one are copied into it: those it had not yet taken
   * (the default), all that the log still has, or none. For one that has left the pipeline, `none` forgets it.
   */
  keep?: 'pending' | 'all' | 'none';
  /** A table of the pipeline that is to get the rows which wait for this one. */
  to?: string;
  /** Goes on without the rows of staged files that have been deleted. */
  giveUpLost?: boolean;
}

export interface RecoverReport extends Target, Realignment {}

const MAX_ATTEMPTS = 6;

/** `actions` is empty if the table and the log agreed already. */
export async function recoverTable(pipeline: Pipeline, ports: Ports, options: RecoverOptions): Promise<RecoverReport> {
  const layouts = (await ports.log.layoutNotes()).filter(({ table }) => table === options.table);
  const branch =
    options.branch ??
    pipeline.definitions.get(options.table)?.branch ??
    (layouts.length === 1 ? layouts[0]!.branch : 'main');
  const target = { table: options.table, branch };
  const last = layouts.find((note) => note.branch === branch);
  const definition = pipeline.definitions.get(last?.definition ?? options.table);
  if (!last && layouts.length > 0 && branch !== definition?.branch && !(await hasCursor(pipeline, ports, target))) {
    const known = [...new Set(layouts.map((note) => note.branch))].join(', ');
    throw new Error(`${pipeline.name} has not written to a branch "${branch}" of ${target.table}, only to ${known}.`);
  }
  const done: string[] = [];
  for (let attempt = 1; ; attempt++) {
    const report: RecoverReport = { ...target, actions: [], rewinds: [] };
    try {
      if (options.to !== undefined) await move(pipeline, ports, target, options.to, report);
      else if (!definition && options.keep === 'none') await forget(pipeline, ports, target, report);
      else {
        const table =
          (await ports.catalog.loadTable(target.table)) ??
          (await createAgain(pipeline, ports, target, last, options, done));
        await resume(pipeline, ports, table, options, report);
      }
      return { ...report, actions: [...done, ...report.actions] };
    } catch (error) {
      // The committer and maintenance go on meanwhile.
      if (!(error instanceof CatalogError) || error.kind !== 'conflict' || attempt === MAX_ATTEMPTS) throw error;
      await backOff(ports.host, attempt);
    }
  }
}

/** A log that was replaced knows nothing of the branches that only the former one wrote to. */
async function hasCursor(pipeline: Pipeline, { catalog }: Ports, { table, branch }: Target): Promise<boolean> {
  const properties = (await catalog.loadTable(table))?.metadata.properties ?? {};
  return cursorProperty(pipeline.name, branch) in properties;
}

async function resume(pipeline: Pipeline, ports: Ports, table: Table, options: RecoverOptions, report: RecoverReport) {
  assertWritable(table.name, table.metadata);
  const view = await viewOf({ ...ports, pipeline });
  const isLost = hasLostCursor(view, table, report.branch);
  const standing = isLost ? await restoredStanding(view, table, report.branch) : standingOf(view, table, report.branch);
  if (isLost) report.actions.push('Restored the cursor.');
  await settleFormerTables(view, standing, options.keep, report);
  await realign(view, standing, report);
  if (report.actions.length > 0) await save(ports, view, table, standing);
  if (options.giveUpLost) await giveUpLostFiles(ports, view, table, standing, report);
}

async function save({ catalog, log, host }: Ports, { pipeline }: LogView, table: Table, { target, cursor }: Standing) {
  const next = await cursorChange(table, host, { pipeline: pipeline.name, branch: target.branch, cursor, files: [] });
  await log.putCursorNote(cursorNoteOf(await catalog.commit(table.name, next.change), target.branch, next.cursor));
}

const ACTION_BY_KEEP = {
  pending: 'Rows that were waiting for the former table will be copied into this one.',
  all: 'All rows of the former table that the log still has will be copied into this one.',
  none: 'Rows that were waiting for the former table are given up.',
};

async function settleFormerTables(
  view: LogView,
  standing: Standing,
  given: RecoverOptions['keep'],
  report: RecoverReport,
) {
  const { target, tableUuid, cursor } = standing;
  const keep = given ?? 'pending';
  const fate = keep === 'none' ? 'skip' : 'copy';
  const note = view.notes.get(targetKey(target));
  const isNew = cursor.commits === 0 && note?.tableUuid !== tableUuid;
  if (isNew && note && keep !== 'all') cursor.adopted = { ...note.cursor.adopted, ...cursor.adopted };
  const uuids = new Set<string>(isNew ? Object.keys(note?.cursor.formerTables ?? {}) : []);
  for (const table of [target.table, ...Object.keys(cursor.adopted ?? {})]) {
    const source = { table, branch: target.branch };
    const seen = [...(await view.log.layoutNotes(source)), ...Object.values(marksOf(view, source))];
    // A former name that another table has taken is that table's to recover.
    if (table === target.table || !isDeclared(view, source)) for (const each of seen) uuids.add(each.tableUuid);
  }
  // Once given, a fate changes only on request.
  const unsettled = [...uuids].filter(
    (uuid) => uuid !== tableUuid && (!cursor.formerTables?.[uuid] || (given && cursor.formerTables[uuid] !== fate)),
  );
  if (unsettled.length === 0) return;
  cursor.formerTables = { ...cursor.formerTables, ...Object.fromEntries(unsettled.map((uuid) => [uuid, fate])) };
  if (isNew && keep !== 'all') {
    const { chains, landedThrough, landedEpoch } = notedCursor(view, target);
    Object.assign(cursor, { chains, landedThrough, landedEpoch });
  }
  report.actions.push(ACTION_BY_KEEP[keep]);
}

async function createAgain(
  pipeline: Pipeline,
  { catalog }: Ports,
  target: Target,
  last: LayoutNote | undefined,
  { keep }: RecoverOptions,
  done: string[],
) {
  if (!last) throw new Error(`${target.table} is not a table that ${pipeline.name} has written to.`);
  const definition = pipeline.definitions.get(last.definition);
  if (!definition) {
    throw new Error(
      `${target.table} has left both the pipeline and the catalog. If it was renamed, its rows follow it with no ` +
        'command. Otherwise add "--to TABLE" to put those that wait in another table, or "--keep none" to give them up.',
    );
  }
  const isDeclaredWhole = declaresColumns(definition) && !definition.evolve.addColumns;
  const table = await catalog.createTable(
    target.table,
    newTableOf(definition, isDeclaredWhole ? declaredSchema(definition) : last.layout.schema),
    { inheritsFiles: keep !== 'none' },
  );
  done.push('Created the table.');
  return table;
}

async function forget(pipeline: Pipeline, ports: Ports, target: Target, report: RecoverReport) {
  const view = await viewOf({ ...ports, pipeline });
  assertStaged(view, target);
  if (await giveUp(view, target)) report.actions.push(`Rows that were waiting for ${target.table} are given up.`);
}

async function move(pipeline: Pipeline, ports: Ports, source: Target, to: string, report: RecoverReport) {
  const definition = pipeline.tables.find(({ name, branch }) => name === to && branch === source.branch);
  if (!definition)
    throw new Error(`--to must be a table that ${pipeline.name} declares, with the branch ${source.branch}.`);
  if (pipeline.tables.some(({ name }) => name === source.table)) {
    throw new Error(`${pipeline.name} still writes to ${source.table}. Deploy it without that table first.`);
  }
  const last = (await ports.log.layoutNotes(source))[0];
  if (!last) throw new Error(`${source.table} is not a table that ${pipeline.name} has written to.`);
  const schema = declaresColumns(definition) ? declaredSchema(definition) : last.layout.schema;
  const table =
    (await ports.catalog.loadTable(to)) ?? (await ports.catalog.createTable(to, newTableOf(definition, schema)));
  assertWritable(to, table.metadata);
  const view = await viewOf({ ...ports, pipeline });
  const heir = await proveStanding(view, table, source.branch);
  if (!(await adopt(ports, view, source, heir))) return;
  await save(ports, view, table, heir);
  report.actions.push(`Rows that were waiting for ${source.table} will be copied into ${to}.`);
}

function assertStaged(view: LogView, target: Target): void {
  if (Object.keys(marksOf(view, target)).length > 0) return;
  throw new Error(`${target.table} is not a table that ${view.pipeline.name} has written to.`);
}

async function giveUpLostFiles(ports: Ports, view: LogView, table: Table, standing: Standing, report: RecoverReport) {
  const waiting = new WaitingFiles(ports, table);
  let records = 0;
  for await (const taken of waitingWrites(view, standing)) {
    const loss = await lossOf(view.log, waiting, taken, unwantedThrough(standing, taken));
    if (!loss || loss.offsets.length === 0 || loss.repair?.givesUp) continue;
    await view.log.putRepair(taken.entry, taken.write, { offsets: '', ...loss.repair, givesUp: true });
    records += loss.offsets.length;
  }
  if (records > 0) report.actions.push(`The rows that ${records} records had in lost files are given up.`);
}
