// Shares a backlog among invocations, by partition.
import * as z from 'zod/mini';
import { lagOf, type Position } from '../source/group.ts';

const TASK = z.object({
  version: z.literal(1),
  positions: z.array(
    z.object({ topic: z.string(), topicId: z.string(), partition: z.int(), next: z.int(), end: z.int() }),
  ),
  /** After this the next scheduled run may read the same partitions, so a task that comes late does nothing. */
  deadlineMs: z.number(),
});

export type PullTask = z.infer<typeof TASK>;

export function parseTask(given: unknown): PullTask {
  const task = TASK.safeParse(given).data;
  if (!task) throw new Error('The task is not one that this version of calve dispatches.');
  return task;
}

/** At most that many, none empty, and as even as whole partitions allow. */
export function sharesOf(positions: readonly Position[], count: number): Position[][] {
  const shares = Array.from({ length: Math.min(count, positions.length) }, () => ({
    lag: 0,
    positions: [] as Position[],
  }));
  for (const position of positions.toSorted((a, b) => lagOf([b]) - lagOf([a]))) {
    const lightest = shares.reduce((least, share) => (share.lag < least.lag ? share : least));
    lightest.lag += lagOf([position]);
    lightest.positions.push(position);
  }
  return shares.map((share) => share.positions);
}
