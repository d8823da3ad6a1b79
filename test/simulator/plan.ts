// What a seed makes of the pipeline, the workload and the faults. Each seed leaves some things out altogether, since
// a fault that is always on can hide another.
import { FAULTS } from './faults.ts';
import { FOREIGN_ACTIONS } from './foreign.ts';
import { OWNER_ACTIONS } from './owner.ts';
import { DAY_MS, MINUTE_MS } from './timeline.ts';

const PAUSES_MS = [20_000, 25 * MINUTE_MS, 90 * MINUTE_MS, 1.1 * DAY_MS, 1.1 * DAY_MS, 3.5 * DAY_MS];

const UPSERTS = [{}, { isOrdered: true }, { isPartial: true }, {}, { isOrdered: true, isPartial: true }];

const FORMATS = [
  {},
  { formatVersion: 3, sharesRetiring: true },
  { deletes: 'position' },
  {},
  { formatVersion: 3, deletes: 'position' },
  { isUpgraded: true, sharesRetiring: true },
  { isUpgraded: true, deletes: 'position' },
];

export function planOf(random, seed) {
  const sometimes = (share, value) => (random.chance(share) ? value : 0);
  const faultRate = random.pick([0.0005, 0.001, 0.003]);
  const removesRows = random.chance(0.5);
  const foreignWeight = ([name, action]) => [
    name,
    action.removesRows && !removesRows ? 0 : sometimes(0.6, action.weight ?? 1),
  ];
  const foreign = Object.fromEntries(Object.entries(FOREIGN_ACTIONS).map(foreignWeight));
  const hasForeign = Object.values(foreign).some(Boolean);
  const badShare = sometimes(0.5, random.pick([0.08, 0.25]));
  const kafka = random.chance(0.4) ? { truncate: sometimes(0.7, 2), recreate: sometimes(0.5, 1) } : {};
  const hasReuse = Object.values(kafka).some(Boolean);
  const ownerWeight = (name) => [name, sometimes(0.35, 1)];
  const owner = random.chance(0.4) ? Object.fromEntries(Object.keys(OWNER_ACTIONS).map(ownerWeight)) : {};
  const hasOwner = Object.values(owner).some(Boolean);
  const format = FORMATS[seed % FORMATS.length];
  return {
    ...format,
    partitions: random.int(1, 3),
    tables: random.pick([
      ['state'],
      ['state'],
      ['events'],
      ['events', 'state'],
      ['events', 'items'],
      ['state', 'items'],
    ]),
    /** How often a batch of the poller's holds each further partition. */
    spreadShare: random.pick([0.25, 0.9]),
    batchSize: random.pick([2, 5, 10_000]),
    tablePartitions: random.int(1, 2),
    keysPerPartition: random.pick([2, 4, 10]),
    hasHugeKey: random.chance(0.2),
    hasNewField: random.chance(0.3),
    isSorted: random.chance(0.3),
    badShare,
    gapShare: sometimes(0.5, 0.2),
    // Offsets that are far apart would never be used twice.
    longestGap: hasReuse ? 3 : 2 ** 40,
    clock: random.pick(['ordinary', 'ordinary', 'none', 'stuck', 'wild']),
    /** How often the consumer reads on at its old offset, after Kafka has taken that back. */
    passOverShare: sometimes(0.5, 0.6),
    /** How often the operator raises the generation though the topic was not recreated. */
    mistakeShare: sometimes(0.4, 0.5),
    /** Something else removes a waiting file during a long pause. */
    sweepShare: sometimes(0.15, 0.8),
    /** So small that a batch of a few records is cut into slices. */
    sliceBytes: random.chance(0.25) ? 3000 : undefined,
    ...UPSERTS[seed % UPSERTS.length],
    isPartitionedByKey: random.chance(0.4),
    owner,
    logRetentionDays: random.pick([1, 1, 3]),
    manifestsToMerge: random.pick([3, 100]),
    expiry: { afterDays: random.pick([0.0001, 0.01, 1]), keepAtLeast: random.int(1, 2) },
    faults: Object.fromEntries(Object.keys(FAULTS).map((name) => [name, sometimes(0.5, faultRate)])),
    foreign,
    /** How often another engine gets in just before one of our commits. */
    ambushShare: hasForeign ? sometimes(0.5, 0.15) : 0,
    /** During how many stalled calls the other jobs are started on purpose. */
    overtakes: sometimes(0.4, 2),
    actions: {
      ...random.pick([{ poll: 8 }, { poll: 8 }, { poll: 8 }, { poll: 0, pull: 8 }, { poll: 3, pull: 5 }]),
      redeliver: sometimes(0.6, 1.5),
      divert: sometimes(0.5, 1.5),
      commit: random.pick([3, 6]),
      maintain: random.pick([1, 2]),
      compactTask: sometimes(0.3, 1.5),
      replayDiverted: 1,
      audit: 0.5,
      replayErrors: badShare && 1.5,
      deploy: badShare && 1,
      outage: sometimes(0.3, 0.5),
      foreign: hasForeign ? 1.5 : 0,
      ...kafka,
      upgrade: format.isUpgraded ? 2.5 : 0,
      retireTasks: format.sharesRetiring ? 1 : 0,
      owner: hasOwner ? 3 : 0,
      operator: hasReuse || hasOwner ? 1.5 : 0,
    },
    spacingMs: random.pick([200, 800, 3000]),
    bursts: Array.from({ length: random.int(2, 4) }, () => ({
      actions: random.int(4, 8),
      pauseMs: random.pick(PAUSES_MS),
    })),
  };
}
