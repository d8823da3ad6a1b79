// What the chores of one run share: its ports, its report and its time.
import { reportedMessageOf } from '../errors.ts';
import type { Host } from '../host.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Ports } from '../ports.ts';
import { assertWritable } from '../spec/table.ts';
import { emptyTableReport, type Chore, type MaintainReport, type TableMaintainReport } from './report.ts';

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const DAY_MS = 24 * HOUR_MS;
export const REQUESTS_AT_ONCE = 8;

export class OutOfTime extends Error {
  override name = 'OutOfTime';
}

/** Going on would be unsafe or in vain, through no fault. The message says why. */
export class Skip extends Error {
  override name = 'Skip';
}

export class Deadline {
  readonly atMs: number;
  readonly #host: Host;

  constructor(host: Host, atMs: number) {
    this.#host = host;
    this.atMs = atMs;
  }

  get leftMs(): number {
    return this.atMs - this.#host.nowMs();
  }

  check(): void {
    if (this.leftMs <= 0) throw new OutOfTime();
  }

  /** An earlier deadline, after this share of the time that is left. */
  share(fraction: number): Deadline {
    return new Deadline(this.#host, this.#host.nowMs() + this.leftMs * fraction);
  }
}

export interface Run extends Pick<Ports, 'host' | 'log' | 'catalog' | 'store'> {
  pipeline: Pipeline;
  deadline: Deadline;
  dryRun: boolean;
  full: boolean;
  report: MaintainReport;
}

export function countsOf({ report }: Run, table: string): TableMaintainReport {
  let counts = report.tables.find((each) => each.table === table);
  if (!counts) report.tables.push((counts = emptyTableReport(table)));
  return counts;
}

/** Whatever the work throws goes into the report, so that it holds back nothing else. The result is then undefined. */
export async function attempt<T>(
  { report, deadline }: Run,
  where: { table?: string; chore: Chore },
  work: () => Promise<T>,
): Promise<T | undefined> {
  try {
    deadline.check();
    return await work();
  } catch (error) {
    if (error instanceof OutOfTime) report.isUnfinished = true;
    else
      (error instanceof Skip ? report.skipped : report.failures).push({ ...where, message: reportedMessageOf(error) });
    return undefined;
  }
}

const LOAD_TIMEOUT_MS = 15_000;

export async function findTable({ catalog }: Run, name: string): Promise<Table | undefined> {
  const table = await catalog.loadTable(name, { timeoutMs: LOAD_TIMEOUT_MS });
  if (table) assertWritable(name, table.metadata);
  return table;
}

/** The same table as it is now. */
export async function reload(run: Run, { name, metadata }: Table): Promise<Table> {
  const table = await findTable(run, name);
  if (table?.metadata['table-uuid'] !== metadata['table-uuid']) throw new Skip('The table was dropped meanwhile.');
  return table;
}
