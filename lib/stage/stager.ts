// Step 2 of the protocol: decodes, transforms and routes records, and writes their files.
import pMap from 'p-map';
import { recordDecoder, type Decoded } from '../flow/decode-records.ts';
import { eventTimeReader, type EventTimes } from '../flow/event-time.ts';
import { eachItem, Item } from '../flow/item.ts';
import { Outputs } from '../flow/outputs.ts';
import { stepRunner } from '../flow/run-steps.ts';
import { TableLookup } from '../iceberg/scan/lookup.ts';
import type { Placement } from '../log/chain-state.ts';
import type { Write } from '../log/entry.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { targetKey } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { ComputedTables } from './computed-tables.ts';
import { convertRoute, type ConvertedRoute } from './convert-route.ts';
import { errorRoute } from './error-rows.ts';
import { Layouts } from './layouts.ts';
import { emptyIngestReport, type IngestReport } from './report.ts';
import { noShape } from './table-schema.ts';
import { writeRoute } from './write-route.ts';

/** Records that have been through the flow. Nothing has been written yet. */
export interface Transformed extends Decoded {
  routes: ConvertedRoute[];
  messages: Outputs['messages'];
  eventTimes: EventTimes;
}

export interface Staged {
  writes: Write[];
  report: IngestReport;
}

const TABLE_CONCURRENCY = 8;

export class Stager {
  readonly pipeline: Pipeline;
  readonly #ports: Ports;
  readonly #layouts: Layouts;
  readonly #computedTables: ComputedTables;
  readonly #decode: ReturnType<typeof recordDecoder>;
  readonly #runSteps: ReturnType<typeof stepRunner>;
  readonly #readEventTimes: ReturnType<typeof eventTimeReader>;

  constructor(pipeline: Pipeline, ports: Ports) {
    this.pipeline = pipeline;
    this.#ports = ports;
    this.#layouts = new Layouts(ports);
    this.#computedTables = new ComputedTables(pipeline, ports.log);
    this.#decode = recordDecoder(pipeline, ports.settings);
    this.#runSteps = stepRunner(pipeline.steps, (options) => new TableLookup(ports, options));
    this.#readEventTimes = eventTimeReader(pipeline);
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

  async transform(records: readonly KafkaRecord[], state: Placement): Promise<Transformed> {
    const decoded = await this.#decode(records);
    const eventTimes = this.#readEventTimes(decoded.values, state.head?.greatestEventTimeMs, this.#ports.host.nowMs());
    const outputs = new Outputs();
    await this.#runSteps(decoded.values, outputs);
    for (const step of this.pipeline.steps) {
      if (step.kind === 'toTable') eachItem(decoded.tombstones, (item) => outputs.addTombstone(step, item));
    }
    await this.#computedTables.admit(outputs.routes.values());
    const routes = await pMap(
      outputs.routes.values(),
      (route) => convertRoute(this.#layouts, this.pipeline.source.decoder, route, state.position),
      { concurrency: TABLE_CONCURRENCY },
    );
    return {
      ...decoded,
      routes: routes.filter((route) => route !== undefined),
      messages: outputs.messages,
      eventTimes,
    };
  }

  /** Decodes the records and runs the steps, and keeps nothing. */
  async rehearse(records: readonly KafkaRecord[]): Promise<void> {
    await this.#runSteps((await this.#decode(records)).values, new Outputs());
  }

  /** Writes the outputs of the items that `lands` picks, and an error row for each of `failed`. */
  async write(batch: Transformed, lands: (item: Item) => boolean, failed: Item[], state: Placement): Promise<Staged> {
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
    const converted = await convertRoute(this.#layouts, this.pipeline.source.decoder, route, position);
    const misfit = route.values.find(({ item }) => item.failure)?.item.failure;
    if (!converted || misfit) {
      throw new Error(`The error table ${targetKey(route.target)} cannot hold calve's error rows: ${misfit?.message}`);
    }
    return converted;
  }
}

/** Records that have all failed without being looked at. */
export function refused(records: readonly KafkaRecord[], message: string): Transformed {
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
