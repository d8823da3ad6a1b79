// Nearly all staged files are committed as they are. The others are copied, as far as their rows are wanted: those made
// for another table or a layout that no longer fits, those with rows that the table has, those beside a lost one,
// and those shared with an entry that is not in the commit.
import pMap from 'p-map';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { landedThrough } from '../log/cursor.ts';
import { generationIn, type StagedFile, type Write } from '../log/entry.ts';
import { decodeOffsets, rangesOf, type OffsetRange } from '../log/offsets.ts';
import { receiptPathOf, saveRewrites, type Rewrite } from '../log/rewrites.ts';
import type { Ports } from '../ports.ts';
import { hasWholeFiles, type Taken } from './backlog.ts';
import { Copier, type Part, TableEvolved } from './copier.ts';
import type { Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';
import { type Loss, lossOf, WaitingFiles } from './lost-files.ts';
import { fitChecker } from './schema-fit.ts';
import { filesLost } from './stops.ts';

const WRITES_AT_ONCE = 32;

interface Plan extends Taken {
  /** Rows of offsets up to this one are left out. */
  unwantedThrough: number;
  fits: boolean;
  loss: Loss | undefined;
}

/** The offsets up to which the table does not want a write's rows. */
export function unwantedThrough({ cursor }: Standing, { chain, entry, write }: Taken): number {
  return cursor.formerTables?.[write.tableUuid] === 'skip' ? Infinity : landedThrough(cursor, chain, entry.epoch);
}

/** The writes as they are to be committed. Undefined if the table first had to be given columns. */
export async function restage(ports: Ports, view: LogView, table: Table, standing: Standing, taken: Taken[]) {
  const { host, log } = ports;
  const [fitsTable, waiting] = [fitChecker(table.metadata), new WaitingFiles(ports, table)];
  const planOf = async (each: Taken): Promise<Plan> => {
    const [through, fits] = [unwantedThrough(standing, each), fitsTable(each.write)];
    // It costs a request a file, but a snapshot that names a missing one leaves the whole table unreadable.
    const loss = through < Infinity ? await lossOf(log, waiting, each, through) : undefined;
    return { ...each, unwantedThrough: through, fits, loss };
  };
  const plans = await pMap(taken, planOf, { concurrency: WRITES_AT_ONCE });
  assertNoneLost(standing, plans);
  const isPlain = ({ fits, loss, unwantedThrough }: Plan) => fits && !loss && unwantedThrough < 0;
  if (plans.every(isPlain) && hasWholeFiles(taken)) return taken;

  const { branch } = standing.target;
  const copier = new Copier(ports, view.pipeline, table, branch, await log.layoutNotes());
  const rewrites: Rewrite[] = [];
  const restaged: Taken[] = [];
  const shares: Share[] = [];
  try {
    for (const plan of plans) {
      const write = await withoutOwnFiles(plan, copier, waiting, (share) => shares.push(share));
      restaged.push({ chain: plan.chain, entry: plan.entry, write });
    }
    for (const ofFile of Map.groupBy(shares, ({ staged }) => staged.file.path).values()) {
      const rewrite = await restageFile(ofFile, copier, waiting);
      if (rewrite) rewrites.push({ branch, ...rewrite });
    }
  } catch (error) {
    if (error instanceof TableEvolved) return undefined;
    throw error;
  }
  if (rewrites.length > 0) await saveRewrites(table, host, rewrites);
  return restaged;
}

function assertNoneLost({ target }: Standing, plans: readonly Plan[]): void {
  const lost = new Map<string, OffsetRange[]>();
  for (const { chain, entry, loss } of plans) {
    if (!loss || loss.offsets.length === 0 || loss.repair?.givesUp) continue;
    const source = generationIn(entry) + chain.slice(chain.indexOf('/'));
    lost.set(source, [...(lost.get(source) ?? []), ...rangesOf(loss.offsets)]);
  }
  if (lost.size > 0) throw filesLost(target, lost);
}

/** One entry's part of a staged file. */
interface Share extends Part {
  plan: Plan;
  /** The write's files as they are to be committed, and those of them that stand in for rows of this part. */
  into: StagedFile[];
  rebuilt: StagedFile[];
}

/** Adds the file, or its copies, to each of its writes. It gives a receipt unless the file stays as it is. */
async function restageFile(
  shares: Share[],
  copier: Copier,
  waiting: WaitingFiles,
): Promise<Omit<Rewrite, 'branch'> | undefined> {
  const [{ plan, staged }] = shares as [Share];
  const wantedCount = shares.reduce((sum, { wanted }) => sum + wanted.length, 0);
  if (wantedCount === staged.file.recordCount && shares.every((share) => share.plan.fits)) {
    for (const share of shares) share.into.push(share.staged);
    return undefined;
  }
  const copies = wantedCount > 0 ? await copier.copy(plan.write, shares, await waiting.storeOf(plan.write)) : [];
  for (const [index, ofShare] of copies.entries()) for (const copy of ofShare) shares[index]!.into.push(copy);
  const outputs = [...copies.flat(), ...shares.flatMap(({ rebuilt }) => rebuilt)].map(({ file }) => file.path);
  return {
    inputs: shares.map((share) => ({ path: receiptPathOf(share.plan.entry, share.staged) })),
    outputs: [...new Set(outputs)],
  };
}

/** The write with its wanted deletes and any rebuilt files. What is wanted of its own files goes to `onShare`. */
async function withoutOwnFiles(
  plan: Plan,
  copier: Copier,
  waiting: WaitingFiles,
  onShare: (share: Share) => void,
): Promise<Write> {
  const { write, fits, loss, unwantedThrough } = plan;
  const wantedIn = ({ offsets }: StagedFile, elsewhere?: ReadonlySet<number>) =>
    decodeOffsets(offsets).flatMap((offset, row) => (offset <= unwantedThrough || elsewhere?.has(offset) ? [] : row));

  const rebuilt: StagedFile[] = [];
  const repair = loss?.repair?.write;
  for (const staged of repair?.files ?? []) {
    const part = { staged, wanted: wantedIn(staged) };
    rebuilt.push(...(await copier.copy(repair!, [part], await waiting.storeOf(repair!))).flat());
  }
  const repaired = new Set(decodeOffsets(loss?.repair?.offsets ?? ''));
  const files = [...rebuilt];
  for (const staged of write.files) {
    const wanted = loss?.files.has(staged) ? [] : wantedIn(staged, repaired);
    const isRepaired = repaired.size > 0 && decodeOffsets(staged.offsets).some((offset) => repaired.has(offset));
    onShare({ plan, staged, wanted, into: files, rebuilt: isRepaired ? rebuilt : [] });
  }
  if (!write.upsert) return { ...write, files };
  const keyOf = fits ? (key: string) => key : copier.keyConverter(write);
  const { orderColumn } = write.upsert;
  const orderOf = orderColumn === undefined || fits ? undefined : copier.keyConverter(write, [orderColumn]);
  const deletes = write.upsert.deletes
    .filter(([, , offset]) => offset > unwantedThrough)
    .map(([key, timestampMs, offset, more]): NonNullable<Write['upsert']>['deletes'][number] => {
      const order = more?.order !== undefined && orderOf ? orderOf(more.order) : more?.order;
      return [keyOf(key), timestampMs, offset, more && { ...more, order }];
    });
  return { ...write, files, upsert: { ...write.upsert, deletes } };
}
