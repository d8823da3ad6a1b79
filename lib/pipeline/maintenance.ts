import * as z from 'zod';

/** Each task is on unless set to `false`, as it should be where something else maintains the table. */
export interface MaintenanceOptions {
  compact?: boolean;
  mergeManifests?: boolean;
  expireSnapshots?: false | { afterDays?: number; keepAtLeast?: number; keepAtMost?: number };
  deleteOldMetadata?: boolean;
  removeOrphans?: false | { afterDays?: number };
  /**
   * Maintains a table that calve did not create as if it had, and on any table removes other writers' orphans too.
   * Default: false.
   */
  takeOver?: boolean;
}

/** For a table that calve created. On another, the table's own retention is the default. */
export const EXPIRY_DEFAULTS = {
  afterDays: 7,
  keepAtMost: 300,
  /** Where `afterDays` is given, with room for the older snapshots that thinning leaves. */
  keepAtMostWithAge: 500,
};

const expireSnapshots = z
  .strictObject({
    afterDays: z.number().positive().optional(),
    keepAtLeast: z.int().min(1).default(10),
    keepAtMost: z.int().min(1).optional(),
  })
  .refine(
    ({ keepAtLeast, keepAtMost = Infinity }) => keepAtLeast <= keepAtMost,
    'keepAtLeast must not exceed keepAtMost',
  );

// A younger file may belong to a write that has not reached the log or the catalog yet.
const removeOrphans = z.strictObject({ afterDays: z.number().min(1).default(3) });

/** `false` becomes null. Unlike a union, this keeps the names of wrong fields in the error. */
const unlessOff = <S extends z.ZodType>(schema: S) =>
  z.preprocess((value) => (value === false ? null : (value ?? {})), schema.nullable()).prefault({});

const tasks = z.strictObject({
  compact: z.boolean().default(true),
  mergeManifests: z.boolean().default(true),
  expireSnapshots: unlessOff(expireSnapshots),
  deleteOldMetadata: z.boolean().optional(),
  removeOrphans: unlessOff(removeOrphans),
  takeOver: z.boolean().default(false),
});

/** A task with settings is null when it is off. What is undefined was not given, and depends on the table. */
export type Maintenance = z.output<typeof tasks>;

const NONE: Maintenance = {
  compact: false,
  mergeManifests: false,
  expireSnapshots: null,
  deleteOldMetadata: false,
  removeOrphans: null,
  takeOver: false,
};

export const maintenanceSchema = unlessOff(tasks).transform((given) => given ?? NONE);
