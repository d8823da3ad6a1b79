// Points a cursor into a log that is not the one it came from. Positions mean nothing across logs, but offsets do: the
// table has every row up to its cursor's high-water offset.
import { StopError } from '../errors.ts';
import type { ChainHead } from '../log/commit-log.ts';
import { cursorPlace, landedThrough, type Adoption, type Cursor, type Places } from '../log/cursor.ts';
import { chainKey, latestMark, type Entry, type Place } from '../log/entry.ts';
import { declaredGeneration } from '../log/epoch.ts';
import { chainIdOf, chainsOf, isPartition, lastChainGeneration } from '../log/partitions.ts';
import { generationOf } from '../pipeline/definition.ts';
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
  const known = [cursor.landedThrough ?? {}, ...sources.map(([, { chains }]) => chains)].flatMap(Object.keys);
  const heirOf = heirFinder(view.heads, known);
  carryOverLanded(cursor, heirOf);
  for (const [table, adoption] of sources) {
    const { chains, until } = adoption;
    const firstEpochs = until ? new Map<string, number>() : carryOverPlaces(chains, heirOf);
    for (const chain of until ? [] : outdatedIn(chains, view)) {
      for (const places of [chains, cursor.landedThrough, cursor.landedEpoch]) delete places?.[chain];
      firstEpochs.set(chain, 0);
    }
    const source = { table, branch: target.branch };
    for (const chain of new Set([...heads.keys(), ...Object.keys(chains), ...firstEpochs.keys()])) {
      const isAstray = until ? false : firstEpochs.has(chain) || !heads.has(chain);
      if (!isAstray && !broken.has(`${table} ${chain}`)) continue;
      const lane = { source, chain, head: heads.get(chain), firstEpoch: firstEpochs.get(chain) ?? 0 };
      if (until) delete until[chain];
      else await realignLane(view, standing, adoption, lane, report);
    }
  }
}

/** The chain of this log that goes on from another log's, and its epoch that stands for the other's first. */
interface Heir {
  chain: string;
  firstEpoch: number;
}

/** Undefined for a place in a topic that has been replaced, whose offsets say nothing about the new one's. */
type HeirFinder = (chain: string, epoch: number) => Heir | undefined;

/** Format 1 named a chain after its generation, so two logs may keep one partition under different names. */
function heirFinder(heads: readonly ChainHead[], known: readonly string[]): HeirFinder {
  const logged = heads.map(({ chain }) => chain);
  const epochsByChain = new Map(heads.map(({ key, head }) => [key, head?.epochs]));
  const all = [...logged, ...known.map(chainIdOf)];
  return (chain, epoch) => {
    const id = chainIdOf(chain);
    const same = { chain, firstEpoch: 0 };
    if (!isPartition(id) || epochsByChain.get(chain)?.[0]!.generation === id.generation) return same;
    if (epoch === 0 && lastChainGeneration(all, id.topic, Infinity) > Number(id.generation)) return undefined;
    const heir = epochsByChain.has(chain) ? chain : chainKey(chainsOf(logged, id, Infinity).open);
    if (heir === chain) return same;
    // A log that was restored to an earlier generation has yet to begin this one.
    const epochs = epochsByChain.get(heir) ?? [];
    const earlier = epochs.filter((each) => Number(declaredGeneration(each)) < Number(id.generation));
    return { chain: heir, firstEpoch: earlier.length };
  };
}

/** Gives the chains whose places have changed, each with the epoch below which it has nothing new for the table. */
function carryOverPlaces(chains: Places, heirOf: HeirFinder): Map<string, number> {
  const changed = new Map<string, number>();
  const moved: Places = {};
  for (const [chain, place] of Object.entries(chains)) {
    const heir = heirOf(chain, place.epoch ?? 0);
    if (heir?.chain === chain) continue;
    delete chains[chain];
    if (heir)
      moved[heir.chain] = {
        generation: chainIdOf(chain).generation,
        ...place,
        epoch: heir.firstEpoch + (place.epoch ?? 0),
      };
    if (heir || !changed.has(chain)) changed.set(heir?.chain ?? chain, heir?.firstEpoch ?? 0);
  }
  Object.assign(chains, moved);
  return changed;
}

/** The chains whose places are in a generation that the pipeline has left, and that this log has nothing of. */
function outdatedIn(chains: Places, { pipeline, heads }: LogView): string[] {
  const firstEpochs = new Map(heads.map(({ key, head }) => [key, head?.epochs[0]]));
  return Object.entries(chains).flatMap(([chain, place]) => {
    const { generation, topic } = chainIdOf(chain);
    const first = firstEpochs.get(chain);
    const logged = first ? Number(declaredGeneration(first)) : generationOf(pipeline, topic);
    return Number(declaredGeneration({ generation, ...place })) < logged ? chain : [];
  });
}

function carryOverLanded(cursor: Cursor, heirOf: HeirFinder): void {
  const [offsets, epochs] = [cursor.landedThrough ?? {}, { ...cursor.landedEpoch }];
  const moved: [chain: string, offset: number, epoch: number][] = [];
  for (const [chain, offset] of Object.entries(offsets)) {
    const heir = heirOf(chain, epochs[chain] ?? 0);
    if (heir?.chain === chain) continue;
    if (heir) moved.push([heir.chain, offset, heir.firstEpoch + (epochs[chain] ?? 0)]);
    delete offsets[chain];
    delete epochs[chain];
  }
  for (const [chain, offset, epoch] of moved) [offsets[chain], epochs[chain]] = [offset, epoch];
  if (cursor.landedThrough) cursor.landedEpoch = epochs;
}

async function realignLane(
  { pending }: LogView,
  { cursor }: Standing,
  { chains }: Adoption,
  { source, chain, head, firstEpoch }: Heir & { source: Target; head: Entry | undefined },
  report: Realignment,
) {
  const key = targetKey(source);
  const lastEpoch = Math.max(firstEpoch, (head?.epochs.length ?? 1) - 1);
  const known = Math.max(chains[chain]?.epoch ?? 0, cursor.landedEpoch?.[chain] ?? 0);
  const highWater = chains[chain]?.highWater ?? -1;
  const isFromBefore = (ms: number) => ms <= (cursor.committedAtMs ?? -Infinity);
  // A log that has fewer epochs than the cursor knew begins where the lost one had come to. Or it was restored to
  // before Kafka took offsets back, and has yet to begin the cursor's epoch.
  const last = head?.epochs[lastEpoch];
  const isBehind = last && isFromBefore(last.lastStagedAtMs) && last.highWater > highWater;
  const epoch = Math.min(known, lastEpoch + (isBehind ? 1 : 0));
  const through = Math.max(highWater, landedThrough(cursor, chain, epoch));
  const isPast = (place: Place) => ((place.epoch ?? 0) - epoch || place.highWater - through) > 0;
  let resumeAfter: Place | undefined = head && latestMark(head, key);
  for await (const entry of pending.after(chain, head, key, 0)) {
    if (entry.epoch < epoch ? isFromBefore(entry.stagedAtMs) : !isPast(entry)) continue;
    resumeAfter = entry.earlier[key];
    break;
  }
  if (resumeAfter) chains[chain] = cursorPlace(chain, resumeAfter, head!);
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
