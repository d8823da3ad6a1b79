// A commit's changes, key by key and in the order in which they were made.
import { changesIn, type LoggedChange, TRUNCATE } from '../../log/changes.ts';
import type { Moment } from '../../log/cursor.ts';
import type { Taken } from '../backlog.ts';

export interface Arrival extends LoggedChange, Moment {
  /** Of its entry. */
  position: number;
  stagedAtMs: number;
  /** The table that it was staged for. */
  table: string;
}

/** Kafka gives no order between partitions, so times are all there is. With equal or missing ones, neither came first. */
export function isBefore(a: Moment, b: Moment): boolean {
  if (a.chain === b.chain) return (a.epoch - b.epoch || a.offset - b.offset) < 0;
  return a.timestampMs >= 0 && a.timestampMs < b.timestampMs;
}

export const isDelete = ({ file, sets }: Arrival) => !file && !sets;

const isBareDelete = (change: Arrival) => isDelete(change) && change.key !== TRUNCATE && change.order === undefined;

export function arrivalsIn({ chain, entry: { epoch, position, stagedAtMs }, write }: Taken): Arrival[] {
  return changesIn(write).map((change) =>
    Object.assign(change, { chain, epoch, position, stagedAtMs, table: write.table }),
  );
}

/** Leaves out whatever came before a truncate, whether that is among these or `truncated` earlier. */
export function sinceLastTruncate(all: readonly Arrival[], truncated: Moment | undefined) {
  const known = [...all.filter(({ key }) => key === TRUNCATE), ...(truncated ? [truncated] : [])];
  // A tombstone's time is Kafka's and not the connector's, so it is not compared. Deleting once more does no harm.
  const isOutdatedBy = (truncate: Moment, change: Arrival) =>
    isBefore(change, truncate) && (change.chain === truncate.chain || !isBareDelete(change));
  const left = all.filter((change) => !known.some((truncate) => isOutdatedBy(truncate, change)));
  const byKey = Map.groupBy(left, ({ key }) => key);
  const truncates = byKey.get(TRUNCATE) ?? [];
  byKey.delete(TRUNCATE);
  for (const [key, changes] of byKey)
    if (changes.some(({ chain }) => chain !== changes[0]!.chain)) byKey.set(key, interleaved(changes));
  return { byKey, truncates };
}

/** For a key that did not stay in one partition. Each chain keeps its own order, whatever its timestamps say. */
function interleaved(changes: readonly Arrival[]): Arrival[] {
  const byTime = (a: Arrival, b: Arrival) => a.timestampMs - b.timestampMs || a.stagedAtMs - b.stagedAtMs;
  const timed = [...Map.groupBy(changes, ({ chain }) => chain).values()].flatMap((ofChain) => {
    let latest = ofChain.at(-1)!;
    return ofChain
      .toReversed()
      .map((change) => ({ change, asOf: (latest = byTime(change, latest) < 0 ? change : latest) }))
      .reverse();
  });
  return timed.sort((a, b) => byTime(a.asOf, b.asOf)).map(({ change }) => change);
}
