import { Ingester } from '../lib/ingest/ingest.ts';
import { collectYoungGarbage } from '../lib/runtime/young-garbage.ts';
import { recordsOfEvent } from '../lib/source/event.ts';
import { recordIngest } from '../lib/telemetry/reports.ts';
import { defineHandler } from './handler.ts';

/** Stages one Kafka batch. If it throws, Lambda delivers the batch again. */
export const ingestHandler = defineHandler<unknown>('ingest', (pipeline, ports, telemetry) => {
  const ingester = new Ingester(pipeline, ports);
  const stage = async (event: unknown) => recordIngest(telemetry, await ingester.ingest(recordsOfEvent(event)));
  return (event) => stage(event).finally(() => setImmediate(collectYoungGarbage));
});
