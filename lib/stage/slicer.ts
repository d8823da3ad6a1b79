// Cuts a partition's records into slices that fit in memory as values. Steps run once, and only the conversion to
// columns, which has no side effects, is tried again with fewer records.
import type { Flowed, FlowRun } from '../flow/flow-run.ts';
import { TOO_LARGE, type Item } from '../flow/item.ts';
import type { Route } from '../flow/outputs.ts';
import { LIMITS } from '../limits.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Allowance } from './budget.ts';
import type { Meter } from './column-maker.ts';
import type { ConvertedRoute, RouteConversion } from './convert-route.ts';
import type { PartitionLimit } from './partition-limit.ts';

/** Records that have been through the flow and are columns. Nothing has been written yet. */
export interface Slice extends Flowed {
  routes: ConvertedRoute[];
}

/** What a process keeps from batch to batch. */
export interface SlicerParts {
  begin(records: readonly KafkaRecord[]): FlowRun;
  /** Fails the items of computed tables that are refused. */
  admit(routes: Route[]): Promise<void>;
  convert(routes: Route[], logPosition: number, meter: Meter): Promise<RouteConversion[]>;
}

/** Where a slice is to go. */
export interface Room {
  /** Of its entry. */
  position: number;
  allowance: Allowance;
  /** Whether there is still room, once the slice has waited for a larger allowance. */
  isOpen?: () => boolean;
  accepts?: (route: ConvertedRoute) => boolean;
}

const FIRST_EXPANSION = 2;
/** So that a slice like the last one seldom just misses. */
const EXPANSION_MARGIN = 1.1;

const bytesOf = (roots: readonly Item[]) => roots.reduce((sum, { bytes }) => sum + bytes, 0);

export class Slicer {
  readonly #parts: SlicerParts;
  readonly #partitionLimit: PartitionLimit;
  #run: FlowRun | undefined;
  /** What records take with their columns, over what they took in the flow. */
  #expansion = FIRST_EXPANSION;

  constructor(parts: SlicerParts, partitionLimit: PartitionLimit) {
    this.#parts = parts;
    this.#partitionLimit = partitionLimit;
  }

  /**
   * The first of the records, and as many more as fit. Given those that the last call left, it goes on from there.
   * Undefined, having taken none, if the room turns them away.
   */
  async next(records: readonly KafkaRecord[], room: Room): Promise<Slice | undefined> {
    if (!this.#run?.isLeftWith(records)) this.#run = this.#parts.begin(records);
    const run = this.#run;
    const { allowance, isOpen = () => true, accepts = () => true } = room;
    for (let most = Infinity; ;) {
      const roots = (await run.next(allowance.bytes / this.#expansion)).slice(0, most);
      const outcome = allowance.isWhole || roots.length === records.length ? await this.#convert(run, roots, room) : 0;
      if (typeof outcome !== 'number') {
        const routes = outcome.flatMap(({ converted }) => converted ?? []);
        return routes.every(accepts) ? this.#settle(run.take(roots), outcome, routes) : undefined;
      }
      if (!allowance.isWhole) {
        await allowance.enlarge();
        if (!isOpen()) return undefined;
      } else if (roots.length === 1) roots[0]!.fail('schema_error', TOO_LARGE);
      // Earlier tables may have used up the budget, so that the count says too little.
      else most = Math.max(1, roots.length >> 3, Math.min(outcome, roots.length - 1));
    }
  }

  /** If they do not fit, how many of the records had been converted by then. */
  async #convert(run: FlowRun, roots: Item[], { position, allowance }: Room): Promise<RouteConversion[] | number> {
    const routes = run.routesOf(roots);
    await this.#parts.admit(routes);
    const flowBytes = bytesOf(roots);
    const isAlone = roots.length === 1 && allowance.isWhole;
    const roomBytes = isAlone ? LIMITS.expandedRecordBytes : allowance.bytes - flowBytes;
    const meter: Meter = { leftBytes: roomBytes };
    const conversions = await this.#parts.convert(routes, position, meter);
    if (meter.leftBytes < 0) return (meter.stoppedAt?.root.index ?? roots[0]!.index) - roots[0]!.index;
    this.#expansion = (EXPANSION_MARGIN * (flowBytes + roomBytes - meter.leftBytes)) / flowBytes;
    return conversions;
  }

  #settle(flowed: Flowed, conversions: RouteConversion[], routes: ConvertedRoute[]): Slice {
    for (const { misfits } of conversions) for (const { item, error } of misfits) item.fail('schema_error', error);
    for (const route of routes) this.#partitionLimit.refuseExcess(route, flowed.roots.length);
    return { ...flowed, routes };
  }
}
