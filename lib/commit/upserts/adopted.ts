// A table that takes over another's waiting upserts may have later changes of their keys already.
import { changesIn, leftAfter } from '../../log/changes.ts';
import { positionIn } from '../../log/cursor.ts';
import { writeTo } from '../../log/entry.ts';
import { targetKey } from '../../pipeline/target.ts';
import type { Standing } from '../lanes.ts';
import type { LogView } from '../log-view.ts';
import type { Arrival } from './arrivals.ts';

/** What is left of the arrivals after those. `columns` are all of the table's. */
export async function afterOwnChanges(
  view: LogView,
  { target, cursor }: Standing,
  arrivals: readonly Arrival[],
  columns: readonly string[],
): Promise<Arrival[]> {
  const left = new Map<Arrival, Arrival | undefined>();
  const adopted = arrivals.filter(({ table }) => table !== target.table);
  for (const [chain, ofChain] of Map.groupBy(adopted, (arrival) => arrival.chain)) {
    const byKey = Map.groupBy(ofChain, ({ key }) => key);
    const { head } = view.heads.find(({ key }) => key === chain)!;
    const [from, until] = [ofChain[0]!.position, positionIn(cursor, target.table, chain)];
    for await (const entry of view.pending.after(chain, head, targetKey(target), from, until)) {
      const own = writeTo(await view.log.detailsOf(entry), targetKey(target));
      // Versions that have an order are ranked by that.
      for (const later of own.upsert ? changesIn(own).filter(({ order }) => order === undefined) : []) {
        for (const arrival of byKey.get(later.key) ?? []) {
          const sofar = left.has(arrival) ? left.get(arrival) : arrival;
          if (sofar && arrival.position < entry.position) left.set(arrival, leftAfter(sofar, later, columns));
        }
      }
    }
  }
  return arrivals.flatMap((arrival) => (left.has(arrival) ? (left.get(arrival) ?? []) : arrival));
}
