// Nearly all staged files are committed as they are. The others are copied, as far as their rows are wanted: those made
// for another table or a layout that no longer fits, those with rows that the table has, and those beside a lost one.
import pMap from 'p-map';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { landedThrough, positionIn } from '../log/cursor.ts';
import { generationIn, writeTo, type StagedFile, type Write } from '../log/entry.ts';
import { keysIn } from '../log/keys.ts';
import { decodeOffsets, rangesOf, type OffsetRange } from '../log/offsets.ts';
import { saveRewrites, type Rewrite } from '../log/rewrites.ts';
import { targetKey } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import type { Taken } from './backlog.ts';
import { Copier, TableEvolved } from './copier.ts';
import type { Standing } from './lanes.ts';
import type { LogView } from './log-view.ts';
import { lossOf, storeFinder, type Loss, type StoreFinder } from './lost-files.ts';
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
  const [fitsTable, storeOf] = [fitChecker(table.metadata), storeFinder(ports, table)];
  const planOf = async (each: Taken): Promise<Plan> => {
    const [through, fits] = [unwantedThrough(standing, each), fitsTable(each.write)];
    // It costs a request a file, but a snapshot that names a missing one leaves the whole table unreadable.
    const loss = through < Infinity ? await lossOf(log, storeOf, each, through) : undefined;
    return { ...each, unwantedThrough: through, fits, loss };
  };
  const plans = await pMap(taken, planOf, { concurrency: WRITES_AT_ONCE });
  assertNoneLost(standing, plans);
  if (plans.every(({ fits, loss, unwantedThrough }) => fits && !loss && unwantedThrough < 0)) return taken;

  const { branch } = standing.target;
  const copier = new Copier(ports, view.pipeline, table, branch, await log.layoutNotes());
  const rewrites: Rewrite[] = [];
  const restaged: Taken[] = [];
  try {
    const overtaken = await overtakenKeys(view, standing, plans, copier);
    for (const plan of plans) {
      const isOvertaken = (key: string) => (overtaken.get(plan.chain)?.get(key) ?? 0) > plan.entry.position;
      const write = await restageWrite(plan, copier, storeOf, isOvertaken, (input, outputs) =>
        rewrites.push({ branch, inputs: [{ path: input.file.path }], outputs: outputs.map(({ file }) => file.path) }),
      );
      restaged.push({ chain: plan.chain, entry: plan.entry, write });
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

async function restageWrite(
  { write, fits, loss, unwantedThrough }: Plan,
  copier: Copier,
  storeOf: StoreFinder,
  isOvertaken: (key: string) => boolean,
  onRewrite: (input: StagedFile, outputs: StagedFile[]) => void,
): Promise<Write> {
  const keyConverterOf = (of: Write) =>
    of.upsert && !(fits && of === write) ? copier.keyConverter(of) : (key: string) => key;
  const wantedIn = (of: Write, { offsets, keys }: StagedFile, isElsewhere: (offset: number) => boolean) => {
    const keyOf = keyConverterOf(of);
    return decodeOffsets(offsets).flatMap((offset, row) =>
      offset <= unwantedThrough || isElsewhere(offset) || (keys && isOvertaken(keyOf(keys[row]![0]))) ? [] : row,
    );
  };

  const rebuilt: StagedFile[] = [];
  const repair = loss?.repair?.write;
  for (const staged of repair?.files ?? []) {
    rebuilt.push(
      ...(await copier.copy(
        repair!,
        staged,
        wantedIn(repair!, staged, () => false),
        await storeOf(repair!),
      )),
    );
  }
  const repaired = new Set(decodeOffsets(loss?.repair?.offsets ?? ''));
  const files = [...rebuilt];
  for (const staged of write.files) {
    const wanted = loss?.files.has(staged) ? [] : wantedIn(write, staged, (offset) => repaired.has(offset));
    if (fits && wanted.length === staged.file.recordCount) {
      files.push(staged);
      continue;
    }
    const copies = wanted.length > 0 ? await copier.copy(write, staged, wanted, await storeOf(write)) : [];
    files.push(...copies);
    onRewrite(
      staged,
      decodeOffsets(staged.offsets).some((offset) => repaired.has(offset)) ? [...copies, ...rebuilt] : copies,
    );
  }
  if (!write.upsert) return { ...write, files };
  const keyOf = keyConverterOf(write);
  const deletes = write.upsert.deletes
    .filter(([, , offset]) => offset > unwantedThrough)
    .map(([key, timestampMs, offset]): [string, number, number] => [keyOf(key), timestampMs, offset])
    .filter(([key]) => !isOvertaken(key));
  return { ...write, files, upsert: { ...write.upsert, deletes } };
}

/**
 * A table that takes over another's waiting upserts may have later rows of their keys already. By chain, this gives
 * the position of the last entry with which it took each such key.
 */
async function overtakenKeys(view: LogView, { target, cursor }: Standing, plans: readonly Plan[], copier: Copier) {
  const overtaken = new Map<string, Map<string, number>>();
  const adopted = plans.filter(
    ({ write, unwantedThrough }) => write.upsert && write.table !== target.table && unwantedThrough < Infinity,
  );
  for (const [chain, ofChain] of Map.groupBy(adopted, (plan) => plan.chain)) {
    const keys = ofChain.flatMap(({ write }) =>
      keysIn(write)
        .map(([key]) => key)
        .map(copier.keyConverter(write)),
    );
    const positions = new Map(keys.map((key) => [key, 0]));
    const { head } = view.heads.find(({ key }) => key === chain)!;
    const [from, until] = [ofChain[0]!.entry.position, positionIn(cursor, target.table, chain)];
    for await (const entry of view.pending.after(chain, head, targetKey(target), from, until)) {
      const later = writeTo(await view.log.detailsOf(entry), targetKey(target));
      for (const [key] of later.upsert ? keysIn(later) : []) if (positions.has(key)) positions.set(key, entry.position);
    }
    overtaken.set(chain, positions);
  }
  return overtaken;
}
