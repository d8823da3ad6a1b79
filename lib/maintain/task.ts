// Work that one invocation hands to another.
import * as z from 'zod';
import { MINUTE_MS } from './run.ts';

const common = {
  table: z.string(),
  branch: z.string(),
  share: z.int().min(0),
  /** After this the next scheduled run may plan the same files, so a task that comes late does nothing. */
  notAfterMs: z.number(),
};

/** A share of a plan. It names no files: each invocation makes the same plan, and takes every `shares`-th group. */
const compacting = z.object({
  ...common,
  version: z.literal(1),
  snapshotId: z.string().regex(/^-?\d+$/),
  rules: z.object({
    full: z.boolean(),
    isGuest: z.boolean().default(true),
    targetFileBytes: z.number(),
    coldThrough: z.number(),
    maxGroupMs: z.number(),
  }),
  shares: z.int().min(1),
});

/** A share of the data files, to be checked against a batch of equality deletes. */
const retiring = z.object({ ...common, version: z.literal(1), batchThrough: z.int(), isGuest: z.boolean() });

const taskSchema = z.union([compacting, retiring]);

export type CompactingTask = z.infer<typeof compacting>;
export type RetiringTask = z.infer<typeof retiring>;
export type MaintainTask = z.infer<typeof taskSchema>;
export type Dispatch = (task: MaintainTask) => Promise<void>;

export const MAX_TASKS_PER_RUN = 8;
export const MAX_LEASE_MS = 15 * MINUTE_MS;

export function parseTask(given: unknown): MaintainTask {
  const parsed = taskSchema.safeParse(given);
  if (!parsed.success) throw new Error('The task is not one that this version of calve dispatches.');
  return parsed.data;
}
