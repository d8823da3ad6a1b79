// Points a cursor into a log that is not the one it came from. Positions mean nothing across logs, but offsets do: the
// table has every row up to its cursor's high-water offset.
import { StopError } from '../errors.ts';
import { landedThrough, type Adoption } from '../log/cursor.ts';
import { latestMark, placeOf, type Entry, type Place } from '../log/entry.ts';
import { isFileGeneration } from '../log/epoch.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import { verifiedEntries, waitingLanes, type Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';

export interface Realignment {
  /** What was done, in words. */
  actions: string[];
  /** Records after these offsets may have been lost with the log. Moving the consumer group back there is safe. */
  rewinds: { chain: string; toOffset: number }[];
}

/** Changes the standing's cursor wherever it does not agree with the log. */
export async function realign(view: LogView, standing: Standing, report: Realignment): Promise<void> {
  const { target, cursor } = standing;
  const heads = new Map(view.heads.map(({ key, head }) => [key, head]));
  const sources = Object.entries<Adoption>({ ...cursor.adopted, [target.table]: cursor });
  const broken = new Set<string>();
  for (const lane of waitingLanes(view, standing)) {
    try {
      // Entries link to one another, so if the first follows on from the cursor, all do.
      await verifiedEntries(view, lane, standing).next();
    } catch (error) {
      if (!(error instanceof StopError) || error.reason === 'unsupported-format') throw error;
      broken.add(`${lane.source.table} ${lane.chain}`);
    }
  }
  for (const [table, adoption] of sources) {
    const { chains, until } = adoption;
    const unlogged = Object.keys(chains).filter((chain) => !heads.has(chain));
    const continued = until ? [] : unlogged.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })).map((chain) => continuedIn(chain, heads));
    for (const [index, chain] of continued.entries()) {
      if (chain === unlogged[index]) continue;
      chains[chain] = chains[unlogged[index]!]!;
      delete chains[unlogged[index]!];
    }
    for (const chain of new Set([...heads.keys(), ...continued])) {
      if (!broken.has(`${table} ${chain}`) && !continued.includes(chain)) continue;
      if (until) delete until[chain];
      else await realignLane(view, standing, { table, branch: target.branch }, adoption, chain, heads.get(chain), report);
    }
  }
}

/** Format 1 named a chain after its generation. A new log keeps that partition in a chain of generation 1. */
function continuedIn(chain: string, heads: ReadonlyMap<string, unknown>): string {
  if (isFileGeneration(chain)) return chain;
  const partition = chain.slice(chain.indexOf('/'));
  const logged = [...heads.keys()].filter((key) => key.endsWith(partition) && !isFileGeneration(key));
  return logged.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10)).at(-1) ?? `1${partition}`;
}

async function realignLane(
  { pending }: LogView,
  { cursor }: Standing,
  source: Target,
  { chains }: Adoption,
  chain: string,
  head: Entry | undefined,
  report: Realignment,
) {
  const key = targetKey(source);
  // A log that has fewer epochs than the cursor knew begins where the lost one had come to.
  const epoch = Math.min(Math.max(chains[chain]?.epoch ?? 0, cursor.landedEpoch?.[chain] ?? 0), (head?.epochs.length ?? 1) - 1);
  const through = Math.max(chains[chain]?.highWater ?? -1, epoch === (cursor.landedEpoch?.[chain] ?? 0) ? landedThrough(cursor, chain, epoch) : -1);
  const isPast = (place: Place) => ((place.epoch ?? 0) - epoch || place.highWater - through) > 0;
  let resumeAfter: Place | undefined = head && latestMark(head, key);
  for await (const entry of pending.after(chain, head, key, 0)) {
    if (!isPast(entry)) continue;
    resumeAfter = entry.earlier[key];
    break;
  }
  if (resumeAfter) chains[chain] = placeOf(resumeAfter);
  else delete chains[chain];

  report.actions.push(`${chain}: goes on after log position ${resumeAfter?.position ?? 0}.`);
  if (resumeAfter && isPast(resumeAfter)) {
    report.actions.push(
      `${chain}: the entries of offsets ${through + 1} to ${resumeAfter.highWater} were pruned, so their rows are not restored.`,
    );
  } else if (through >= 0) {
    report.rewinds.push({ chain, toOffset: through + 1 });
  }
  if (through < 0) return;
  cursor.landedThrough = { ...cursor.landedThrough, [chain]: through };
  cursor.landedEpoch = { ...cursor.landedEpoch, [chain]: epoch };
}
