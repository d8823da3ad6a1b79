import { Ingester } from '../lib/ingest/ingest.ts';
import { collectYoungGarbage } from '../lib/runtime/young-garbage.ts';
import { recordsOfEvent } from '../lib/source/event.ts';
import { recordDelivery, recordIngest } from '../lib/telemetry/reports.ts';
import { defineHandler } from './handler.ts';

/** Stages one Kafka batch. If it throws, Lambda delivers the batch again. */
export const ingestHandler = defineHandler<unknown>('ingest', (pipeline, ports, telemetry) => {
  const ingester = new Ingester(pipeline, ports);
  async function stage(event: unknown) {
    const records = recordsOfEvent(event);
    // Before staging, so that a batch which keeps failing is seen to grow old.
    recordDelivery(telemetry, records, ports.host.nowMs());
    recordIngest(telemetry, await ingester.ingest(records));
  }
  return (event) => stage(event).finally(() => setImmediate(collectYoungGarbage));
});
