// How much of a branch's history stays, by the pipeline's settings, the table's properties and the branch's own.
import { EXPIRY_DEFAULTS, type Maintenance } from '../../pipeline/maintenance.ts';
import type { SnapshotRef, TableMetadata } from '../../spec/metadata.ts';
import { integerProperty } from '../../spec/table.ts';
import { DAY_MS } from '../run.ts';

export type ExpirySettings = NonNullable<Maintenance['expireSnapshots']> & { isGuest: boolean };

export interface Retention {
  ageMs: number;
  /** What someone asked Iceberg itself to keep is not cut short by `atMost`. */
  promisedMs: number;
  atLeast: number;
  atMost: number;
  /** Whether `atMost` is met by thinning, so that the history still reaches back `ageMs`. */
  thins: boolean;
}

const MAX_AGE_PROPERTY = 'history.expire.max-snapshot-age-ms';
const ICEBERG_MAX_AGE_MS = 5 * DAY_MS;

/** A branch's own settings win. The table's properties can only keep more than the pipeline asks for. */
export function retentionOf(metadata: TableMetadata, settings: ExpirySettings, ref?: SnapshotRef): Retention {
  const { afterDays, keepAtLeast, keepAtMost, isGuest } = settings;
  const isAgeGiven = afterDays !== undefined;
  const defaults = isGuest
    ? { ageMs: integerProperty(metadata, MAX_AGE_PROPERTY, ICEBERG_MAX_AGE_MS), atMost: Infinity }
    : {
        ageMs: EXPIRY_DEFAULTS.afterDays * DAY_MS,
        atMost: isAgeGiven ? EXPIRY_DEFAULTS.keepAtMostWithAge : EXPIRY_DEFAULTS.keepAtMost,
      };
  const tableAgeMs = integerProperty(metadata, MAX_AGE_PROPERTY, 0);
  const tableCount = integerProperty(metadata, 'history.expire.min-snapshots-to-keep', 0);
  const ownAgeMs = ref?.['max-snapshot-age-ms'];
  const ageMs = Number(ownAgeMs ?? Math.max(isAgeGiven ? afterDays * DAY_MS : defaults.ageMs, tableAgeMs));
  const promisedMs = Number(ownAgeMs ?? tableAgeMs);
  const atMost = keepAtMost ?? Math.max(defaults.atMost, keepAtLeast);
  return {
    ageMs,
    promisedMs,
    atLeast: ref?.['min-snapshots-to-keep'] ?? Math.max(keepAtLeast, tableCount),
    atMost,
    thins: isAgeGiven && promisedMs < ageMs && atMost < Infinity,
  };
}
