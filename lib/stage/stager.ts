// Step 2 of the protocol: decodes, transforms and routes records, and writes their files.
import pMap from 'p-map';
import { messageOf } from '../errors.ts';
import { eventTimesOf } from '../flow/event-time.ts';
import { flowOf, FlowRun } from '../flow/flow-run.ts';
import { Item } from '../flow/item.ts';
import { TableLookup } from '../iceberg/scan/lookup.ts';
import type { Placement } from '../log/chain-state.ts';
import type { Write } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { type Allowance, SLICE_BYTES, wholeAllowance } from './budget.ts';
import { ComputedTables } from './computed-tables.ts';
import { convertRoute, type ConvertedRoute } from './convert-route.ts';
import { errorRoute } from './error-rows.ts';
import { Layouts } from './layouts.ts';
import { PartitionLimit } from './partition-limit.ts';
import { emptyIngestReport, type IngestReport } from './report.ts';
import { Slicer, type Slice, type SlicerParts } from './slicer.ts';
import { noShape } from './table-schema.ts';
import { writeRoute } from './write-route.ts';

export interface Staged {
  writes: Write[];
  report: IngestReport;
}

const TABLE_CONCURRENCY = 8;

export class Stager {
  readonly pipeline: Pipeline;
  /** The memory that one slice of records may take. */
  readonly sliceBytes: number;
  readonly #ports: Ports;
  readonly #layouts: Layouts;
  readonly #parts: SlicerParts;

  constructor(pipeline: Pipeline, ports: Ports, sliceBytes = SLICE_BYTES) {
    this.pipeline = pipeline;
    this.sliceBytes = sliceBytes;
    this.#ports = ports;
    this.#layouts = new Layouts(ports);
    const computedTables = new ComputedTables(pipeline, ports.log);
    this.#parts = {
      flow: flowOf(pipeline, ports.settings, (options) => new TableLookup(ports, options)),
      admit: (routes) => computedTables.admit(routes),
      convert: (routes, position, meter) =>
        pMap(routes, (route) => convertRoute(this.#layouts, pipeline.source.decoder, route, position, meter), {
          concurrency: TABLE_CONCURRENCY,
        }),
      eventTimesOf: (values, { head }) => eventTimesOf(pipeline, values, head?.greatestEventTimeMs, ports.host.nowMs()),
    };
  }

  /**
   * Creates and notes every declared table, so that one first needed in a catalog outage, as the error table often
   * is, can still be staged for. False if any could not be: that matters only once it has rows.
   */
  async openDeclaredTables(): Promise<boolean> {
    const opened = await Promise.allSettled(
      this.pipeline.tables.map((table) =>
        this.#layouts.get({ table: table.name, branch: table.branch }, table, noShape),
      ),
    );
    return opened.every(({ status }) => status === 'fulfilled');
  }

  /** For the records of one partition. By default it shares nothing with another. */
  slicer(allowance: Allowance = wholeAllowance(this.sliceBytes), partitionLimit = new PartitionLimit()): Slicer {
    return new Slicer(this.#parts, allowance, partitionLimit);
  }

  /** Decodes the records and runs the steps, and keeps nothing. */
  async rehearse(records: readonly KafkaRecord[]): Promise<void> {
    await new FlowRun(this.#parts.flow, records).next(Infinity);
  }

  /** Writes the outputs of the items that `lands` picks, and an error row for each of `failed`. */
  async write(batch: Slice, lands: (item: Item) => boolean, failed: Item[], state: Placement): Promise<Staged> {
    const routes = batch.routes
      .map((route) => ({ ...route, changes: route.changes.filter(({ item }) => lands(item)) }))
      .filter(({ changes }) => changes.length > 0);
    const messages = batch.messages.filter(({ item }) => lands(item));
    for (const { item } of messages) item.root.isWritten = true;
    for (const { changes } of routes) for (const { item } of changes) item.root.isWritten = true;
    if (failed.length > 0) routes.push(await this.convertErrors(failed, state));

    const [writes] = await Promise.all([
      pMap(routes, (route, index) => writeRoute(route, state, this.pipeline.name, index), {
        concurrency: TABLE_CONCURRENCY,
      }),
      // Before the entry is put, since afterwards a retry would skip these records.
      messages.length > 0 && this.#ports.producer.send(messages.map(({ message }) => message)),
    ]);
    const report = { ...reportOf(routes, writes), errorRows: failed.length, produced: messages.length };
    return { writes, report };
  }

  async convertErrors(failed: Item[], { chain, position }: Placement): Promise<ConvertedRoute> {
    const route = errorRoute(this.pipeline, chain, failed, this.#ports.host.nowMs());
    const [conversion] = await this.#parts.convert([route], position, { leftBytes: Number.MAX_SAFE_INTEGER });
    const { converted, misfits } = conversion!;
    if (!converted || misfits.length > 0) {
      const cause = messageOf(misfits[0]?.error);
      throw new Error(`The error table ${targetKey(route.target)} cannot hold calve's error rows: ${cause}`);
    }
    return converted;
  }
}

/** Records that have all failed without being looked at. */
export function refused(records: readonly KafkaRecord[], message: string): Slice {
  const roots = records.map((record) => new Item(record, null));
  for (const root of roots) root.fail('transformation_error', message);
  return {
    roots,
    values: [],
    tombstones: [],
    routes: [],
    messages: [],
    eventTimes: { range: undefined, late: 0, untimed: 0 },
  };
}

function reportOf(routes: readonly ConvertedRoute[], writes: readonly Write[]): IngestReport {
  const report = emptyIngestReport();
  for (const { table, files } of writes) {
    for (const { file } of files) {
      report.files++;
      report.bytes += file.sizeBytes;
      report.rows[table] = (report.rows[table] ?? 0) + file.recordCount;
    }
  }
  for (const { route, layout, unknownFields } of routes) {
    if (layout.isStale) report.staleLayouts++;
    if (unknownFields.size > 0) report.unknownFields[route.target.table] = Object.fromEntries(unknownFields);
  }
  return report;
}
