import middy from '@middy/core';
import type { Context } from 'aws-lambda';
import { assertPipeline, type Pipeline } from '../lib/pipeline/definition.ts';
import type { Ports } from '../lib/ports.ts';
import { isDoctorEvent } from '../lib/runtime/deployment.ts';
import { openPorts } from '../lib/runtime/ports.ts';
import { configuredPipeline, readSettings, type Settings } from '../lib/runtime/settings.ts';
import type { Job } from '../lib/telemetry/metrics.ts';
import { Telemetry } from '../lib/telemetry/telemetry.ts';

export type Handler<Event> = (event: Event, context: Context) => Promise<unknown>;
export type OpenPorts = (pipeline: Pipeline, settings: Settings) => Promise<Ports & { close?(): Promise<void> }>;

/**
 * What the three handlers share. `start` runs on the first invocation that can open the ports, and returns the work of
 * each invocation. The result takes the pipeline file's default export.
 */
export function defineHandler<Event>(
  job: Job,
  start: (pipeline: Pipeline, ports: Ports, telemetry: Telemetry) => Handler<Event>,
) {
  return (exported: unknown, open: OpenPorts = openPorts): Handler<Event> => {
    const defined = assertPipeline(exported, 'The pipeline file');
    const telemetry = new Telemetry(job, process.env.CALVE_STACK ?? 'none', defined.name);
    let work: Handler<Event> | undefined;

    // Middy's early timeout would answer while the batch ran on. Lambda's own timeout ends the process.
    return middy<Event, unknown, Error, Context>({ timeoutEarlyInMillis: 0 })
      .before(({ context }) => telemetry.logger.addContext(context))
      .onError((request) => {
        // Thrown from here, the new error would carry the original along.
        request.error = telemetry.failed(request.error);
      })
      .handler(async (event, context) => {
        if (isDoctorEvent(event)) return (await import('./doctor.ts')).examineFromInside(job, defined, open, context);
        if (!work) {
          const settings = readSettings(process.env);
          const pipeline = configuredPipeline(defined, settings);
          work = start(pipeline, await open(pipeline, settings), telemetry);
        }
        await work(event, context);
        return undefined;
      });
  };
}
