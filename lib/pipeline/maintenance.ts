import * as z from 'zod';

/** Each task is on unless set to `false`, as it should be where something else maintains the table. */
export interface MaintenanceOptions {
  compact?: boolean;
  mergeManifests?: boolean;
  expireSnapshots?: false | { afterDays?: number; keepAtLeast?: number; keepAtMost?: number };
  deleteOldMetadata?: boolean;
  removeOrphans?: false | { afterDays?: number };
}

const expireSnapshots = z
  .strictObject({
    afterDays: z.number().positive().default(7),
    keepAtLeast: z.int().min(1).default(10),
    keepAtMost: z.int().min(1).optional(),
  })
  .transform((given) => ({ ...given, keepAtMost: given.keepAtMost ?? Math.max(300, given.keepAtLeast) }))
  .refine(({ keepAtLeast, keepAtMost }) => keepAtLeast <= keepAtMost, 'keepAtLeast must not exceed keepAtMost');

// A younger file may belong to a write that has not reached the log or the catalog yet.
const removeOrphans = z.strictObject({ afterDays: z.number().min(1).default(3) });

/** `false` becomes null. Unlike a union, this keeps the names of wrong fields in the error. */
const unlessOff = <S extends z.ZodType>(schema: S) =>
  z.preprocess((value) => (value === false ? null : (value ?? {})), schema.nullable()).prefault({});

const tasks = z.strictObject({
  compact: z.boolean().default(true),
  mergeManifests: z.boolean().default(true),
  expireSnapshots: unlessOff(expireSnapshots),
  deleteOldMetadata: z.boolean().default(true),
  removeOrphans: unlessOff(removeOrphans),
});

/** A task with settings is null when it is off. */
export type Maintenance = z.output<typeof tasks>;

const NONE: Maintenance = {
  compact: false,
  mergeManifests: false,
  expireSnapshots: null,
  deleteOldMetadata: false,
  removeOrphans: null,
};

export const maintenanceSchema = unlessOff(tasks).transform((given) => given ?? NONE);
