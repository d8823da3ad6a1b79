// The two ends for rows that wait for a table which will never take them: another table, or none.
import { isDeepStrictEqual } from 'node:util';
import { positionIn, type Cursor, type Places } from '../log/cursor.ts';
import { placeOf, writeTo } from '../log/entry.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import { RECORD_KEY } from '../pipeline/upsert-key.ts';
import type { Ports } from '../ports.ts';
import { firstWaiting, type Standing } from './lanes.ts';
import { marksOf, notedCursor, type LogView } from './log-view.ts';
import { hasLostCursor, standingOf } from './proven-cursor.ts';

function endsOf(view: LogView, target: Target): Places {
  return Object.fromEntries(Object.entries(marksOf(view, target)).map(([chain, mark]) => [chain, placeOf(mark)]));
}

/** The note is all that is left of such a table, so this only has to move it on. False if nothing was waiting. */
export async function giveUp(view: LogView, target: Target): Promise<boolean> {
  const noted = notedCursor(view, target);
  const chains = endsOf(view, target);
  if (isDeepStrictEqual(noted.chains, chains)) return false;
  const [{ tableUuid }] = Object.values(marksOf(view, target)) as [ReturnType<typeof marksOf>[string]];
  const note = view.notes.get(targetKey(target)) ?? { ...target, tableUuid };
  await view.log.putCursorNote({ ...note, cursor: { ...noted, chains }, stop: undefined });
  return true;
}

/**
 * Changes the heir's cursor so that it takes what waits for the source, with what the source was to take from others.
 * False if nothing was waiting.
 */
export async function adopt(ports: Ports, view: LogView, source: Target, heir: Standing): Promise<boolean> {
  const reached = await reachedBy(ports, view, source);
  let isChanged = await adoptFrom(view, source, reached, heir);
  for (const [table, adoption] of Object.entries(reached.adopted ?? {})) {
    if (table === heir.target.table) continue;
    const former = { ...source, table };
    const chains = furthest(notedCursor(view, former).chains, adoption.chains);
    if (await adoptFrom(view, former, { ...reached, table, chains }, heir)) isChanged = true;
  }
  return isChanged;
}

async function adoptFrom(view: LogView, source: Target, reached: Cursor, heir: Standing): Promise<boolean> {
  const { cursor, target } = heir;
  const known = cursor.adopted?.[source.table];
  // It is the same table under a new name.
  if (known && !known.until) return false;

  const chains = { ...reached.chains };
  for (const [chain, place] of Object.entries(known?.chains ?? {})) {
    if (place.position > positionIn(reached, source.table, chain)) chains[chain] = place;
  }
  const until = endsOf(view, source);
  const waiting = await firstWaiting(view, { target: source, tableUuid: undefined, cursor: { commits: 0, chains } });
  if (waiting.length === 0 || isDeepStrictEqual(known?.until, until)) return false;

  const upsertKey = view.pipeline.definitions.get(target.table)?.upsertKey;
  const { upsert } = writeTo(await view.log.detailsOf(waiting[0]!.entry), targetKey(source));
  if (upsertKey !== RECORD_KEY && !isDeepStrictEqual(upsert?.keyColumns, upsertKey)) {
    throw new Error(`${target.table} must have the same upsertKey as the rows that wait for ${source.table}.`);
  }
  const uuids = [...(await view.log.layoutNotes(source)), ...Object.values(marksOf(view, source))].map(
    ({ tableUuid }) => tableUuid,
  );
  const fates = Object.fromEntries(uuids.map((uuid) => [uuid, reached.formerTables?.[uuid] ?? 'copy']));
  cursor.formerTables = { ...fates, ...cursor.formerTables };
  cursor.adopted = { ...cursor.adopted, [source.table]: { chains, until } };
  return true;
}

/** By the table's own cursor if it is still there, since the note may be a commit behind. */
async function reachedBy({ catalog }: Ports, view: LogView, source: Target) {
  const table = await catalog.loadTable(source.table);
  const own = table && !hasLostCursor(view, table, source.branch) && standingOf(view, table, source.branch).cursor;
  const noted = notedCursor(view, source);
  return own ? { ...own, chains: furthest(noted.chains, own.chains) } : noted;
}

function furthest(these: Places, those: Places): Places {
  const further = Object.entries(those).filter(([chain, { position }]) => position > (these[chain]?.position ?? 0));
  return { ...these, ...Object.fromEntries(further) };
}
