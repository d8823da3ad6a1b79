// Reads a table's cursor, and checks it against the table's history and the log.
import pMap from 'p-map';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { LOG_READ_CONCURRENCY } from '../log/commit-log.ts';
import { readCursor, type Cursor } from '../log/cursor.ts';
import type { CursorNote } from '../log/notes.ts';
import { targetKey } from '../pipeline/target.ts';
import { commitsInHistory } from './cursor-commit.ts';
import { assertChainsLogged, verifiedEntries, waitingLanes, type Standing } from './lanes.ts';
import { marksOf, targetsOf, type LogView } from './log-view.ts';
import { cursorLost } from './stops.ts';

/** The cursor goes along when a table is renamed, and what was staged under a former name follows the UUID. */
export function standingOf(
  view: LogView,
  { name, metadata }: Table,
  branch: string,
  stored = readCursor(metadata, view.pipeline.name, branch),
): Standing {
  const tableUuid = metadata['table-uuid'];
  const adopted = { ...stored.adopted };
  let { chains } = stored;
  const formerName = stored.table ?? latestNote(view, tableUuid, branch)?.table ?? name;
  if (formerName !== name && stored.commits > 0) {
    adopted[formerName] = { chains };
    chains = adopted[name]?.chains ?? {};
    delete adopted[name];
  }
  for (const source of targetsOf(view)) {
    if (source.branch !== branch || source.table === name || adopted[source.table]) continue;
    if (!Object.values(marksOf(view, source)).some((mark) => mark.tableUuid === tableUuid)) continue;
    // Format 1 kept only the name's last position, in its note.
    const note = view.notes.get(targetKey(source));
    adopted[source.table] = { chains: stored.commits > 0 && note?.tableUuid === tableUuid ? note.cursor.chains : {} };
  }
  const cursor: Cursor = { ...stored, table: name, chains, adopted };
  if (Object.keys(adopted).length === 0) delete cursor.adopted;
  return { target: { table: name, branch }, tableUuid, cursor };
}

/** The log's latest copy of a table's cursor, under whichever name. */
export function latestNote({ notes }: LogView, tableUuid: string, branch: string): CursorNote | undefined {
  const ofTable = [...notes.values()].filter((note) => note.tableUuid === tableUuid && note.branch === branch);
  return ofTable.sort((a, b) => b.cursor.commits - a.cursor.commits)[0];
}

/** Whether someone removed the cursor or set it back, while the table kept the rows that it stood for. */
export function hasLostCursor(view: LogView, { metadata }: Table, branch: string): boolean {
  const { commits } = readCursor(metadata, view.pipeline.name, branch);
  const inHistory = commitsInHistory(metadata, view.pipeline.name, branch);
  if (inHistory > 0 && inHistory >= commits) return inHistory > commits;
  const note = latestNote(view, metadata['table-uuid'], branch);
  // A table that was restored as a whole lacks the later rows too, and its cursor rightly asks for them.
  const wasRestored = metadata['last-sequence-number'] < (note?.sequenceNumber ?? 1);
  return !!note && note.cursor.commits > commits && !wasRestored;
}

export function intactStanding(view: LogView, table: Table, branch: string): Standing {
  if (hasLostCursor(view, table, branch)) throw cursorLost({ table: table.name, branch }, view.pipeline.name);
  return standingOf(view, table, branch);
}

/**
 * The branch's standing, once its cursor's positions and ids are shown to agree with the log. Otherwise it throws the
 * StopError that the committer would. The view must have been read after the table, or the cursor could be ahead of it.
 */
export async function proveStanding(view: LogView, table: Table, branch: string): Promise<Standing> {
  const standing = intactStanding(view, table, branch);
  assertChainsLogged(view, standing);
  // Entries link to one another, so if the first follows on from the cursor, all do.
  await pMap(waitingLanes(view, standing), (lane) => verifiedEntries(view, lane, standing).next(), {
    concurrency: LOG_READ_CONCURRENCY,
  });
  return standing;
}
