// What the construct, the command line and the functions tell one another about a deployed pipeline.
import * as z from 'zod/mini';

/** A stack has one such output for each pipeline. */
export const STACK_OUTPUT = z.object({
  pipeline: z.string(),
  settings: z.record(z.string(), z.string()),
  /** Missing if an earlier release deployed it, whose functions would take `DOCTOR_EVENT` for work. */
  resources: z.optional(
    z.object({
      /** Names, by job. */
      functions: z.record(z.string(), z.string()),
      mappings: z.array(z.object({ topic: z.string(), id: z.string() })),
      alarmPrefix: z.string(),
    }),
  ),
});

export type StackOutput = z.infer<typeof STACK_OUTPUT>;
export type DeployedResources = NonNullable<StackOutput['resources']>;

/** Makes a function try what it needs and answer with its findings, instead of doing its job. */
export const DOCTOR_EVENT = { calve: 'doctor' } as const;

export function isDoctorEvent(event: unknown): boolean {
  return (event as { calve?: unknown } | null)?.calve === DOCTOR_EVENT.calve;
}

/** What the ingest function finds in `CALVE_PULL`, as JSON, when it is to read Kafka itself. */
export interface PullSettings {
  /** The consumer group of each topic. */
  groups: Record<string, string>;
  diverts: boolean;
}

export function pullSettingsIn({ CALVE_PULL }: NodeJS.ProcessEnv): PullSettings | undefined {
  return CALVE_PULL ? (JSON.parse(CALVE_PULL) as PullSettings) : undefined;
}
