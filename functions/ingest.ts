import type { Context } from 'aws-lambda';
import { Ingester } from '../lib/ingest/ingest.ts';
import { pullSettingsIn } from '../lib/runtime/deployment.ts';
import { collectYoungGarbage } from '../lib/young-garbage.ts';
import { recordsOfEvent } from '../lib/source/event.ts';
import { recordDelivery, recordIngest } from '../lib/telemetry/reports.ts';
import { defineHandler, type Handler } from './handler.ts';

type IngestEvent = { records?: unknown; task?: unknown } | null;

/**
 * Stages one Kafka batch. If it throws, Lambda delivers the batch again. In pull mode it reads Kafka itself, and still
 * takes a mapping's batches, since a deploy that switches modes deletes the mapping last.
 */
export const ingestHandler = defineHandler<IngestEvent>('ingest', (pipeline, ports, telemetry) => {
  const ingester = new Ingester(pipeline, ports);
  const pulling = pullSettingsIn(process.env);
  let pull: Handler<IngestEvent> | undefined;
  async function stage(event: IngestEvent, context: Context) {
    if (pulling && event?.records === undefined) {
      pull ??= (await import('./pull.ts')).pullHandler(pipeline, ports, telemetry, pulling);
      return void (await pull(event, context));
    }
    const records = recordsOfEvent(event);
    // Before staging, so that a batch which keeps failing is seen to grow old.
    recordDelivery(telemetry, records, ports.host.nowMs());
    recordIngest(telemetry, await ingester.ingest(records));
  }
  return (event, context) => stage(event, context).finally(() => setImmediate(collectYoungGarbage));
});
