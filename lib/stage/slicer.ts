// Cuts a partition's records into slices whose rows fit in memory. Each slice becomes one entry of the log. Steps run
// once, and only the conversion to rows, which has no side effects, is tried again with fewer records.
import type { EventTimes } from '../flow/event-time.ts';
import { FlowRun, type Flow, type Flowed } from '../flow/flow-run.ts';
import { TOO_LARGE, type Item } from '../flow/item.ts';
import type { Route } from '../flow/outputs.ts';
import { LIMITS } from '../limits.ts';
import type { Placement } from '../log/chain-state.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Allowance } from './budget.ts';
import type { ConvertedRoute, RouteConversion } from './convert-route.ts';
import type { PartitionLimit } from './partition-limit.ts';
import type { Meter } from './row-maker.ts';

/** Records that have been through the flow and are rows. Nothing has been written yet. */
export interface Slice extends Flowed {
  routes: ConvertedRoute[];
  eventTimes: EventTimes;
}

/** What a process keeps from batch to batch. */
export interface SlicerParts {
  flow: Flow;
  /** Fails the items of computed tables that are refused. */
  admit(routes: Route[]): Promise<void>;
  convert(routes: Route[], logPosition: number, meter: Meter): Promise<RouteConversion[]>;
  eventTimesOf(values: readonly Item[], state: Placement): EventTimes;
}

const FIRST_EXPANSION = 2;
/** So that a slice like the last one seldom just misses. */
const EXPANSION_MARGIN = 1.1;

const bytesOf = (roots: readonly Item[]) => roots.reduce((sum, { bytes }) => sum + bytes, 0);

export class Slicer {
  readonly #parts: SlicerParts;
  readonly #allowance: Allowance;
  readonly #partitionLimit: PartitionLimit;
  #run: FlowRun | undefined;
  /** What records take with their rows, over what they took in the flow. */
  #expansion = FIRST_EXPANSION;

  constructor(parts: SlicerParts, allowance: Allowance, partitionLimit: PartitionLimit) {
    this.#parts = parts;
    this.#allowance = allowance;
    this.#partitionLimit = partitionLimit;
  }

  /** The first of the records, and as many more as fit. Given those that the last slice left, it goes on from there. */
  async next(records: readonly KafkaRecord[], state: Placement): Promise<Slice> {
    if (!this.#run?.isLeftWith(records)) this.#run = new FlowRun(this.#parts.flow, records);
    const run = this.#run;
    const allowance = this.#allowance;
    for (let most = Infinity; ;) {
      const roots = (await run.next(allowance.bytes / this.#expansion)).slice(0, most);
      const outcome = allowance.isWhole || roots.length === records.length ? await this.#convert(run, roots, state) : 0;
      if (typeof outcome !== 'number') return this.#settle(run.take(roots), outcome, state);
      if (!allowance.isWhole) await allowance.enlarge();
      else if (roots.length === 1) roots[0]!.fail('schema_error', TOO_LARGE);
      // Earlier tables may have used up the budget, so that the count says too little.
      else most = Math.max(1, roots.length >> 3, Math.min(outcome, roots.length - 1));
    }
  }

  /** If they do not fit, how many of the records had been converted by then. */
  async #convert(run: FlowRun, roots: Item[], { position }: Placement): Promise<RouteConversion[] | number> {
    const routes = run.routesOf(roots);
    await this.#parts.admit(routes);
    const flowBytes = bytesOf(roots);
    const isAlone = roots.length === 1 && this.#allowance.isWhole;
    const roomBytes = isAlone ? LIMITS.expandedRecordBytes : this.#allowance.bytes - flowBytes;
    const meter: Meter = { leftBytes: roomBytes };
    const conversions = await this.#parts.convert(routes, position, meter);
    if (meter.leftBytes < 0) return (meter.stoppedAt?.root.index ?? roots[0]!.index) - roots[0]!.index;
    this.#expansion = (EXPANSION_MARGIN * (flowBytes + roomBytes - meter.leftBytes)) / flowBytes;
    return conversions;
  }

  #settle(flowed: Flowed, conversions: RouteConversion[], state: Placement): Slice {
    for (const { misfits } of conversions) {
      for (const { routed, error } of misfits) routed.item.fail('schema_error', error);
    }
    const routes = conversions.flatMap(({ converted }) => converted ?? []);
    for (const route of routes) this.#partitionLimit.refuseExcess(route, flowed.roots.length);
    return { ...flowed, routes, eventTimes: this.#parts.eventTimesOf(flowed.values, state) };
  }
}
