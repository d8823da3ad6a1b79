// Safeguards that lie inside the code, where no wrapper around a port can reach. Each is taken out by changing its
// source as that is loaded, and the simulator must notice. `plan` makes the situation that calls for it common.
import { registerHooks } from 'node:module';

const QUIET = { poll: 8, pull: 0, foreign: 0, owner: 0, truncate: 0, recreate: 0, operator: 1.5, outage: 0 };
const bursts = (...pausesMs) => pausesMs.map((pauseMs) => ({ actions: 7, pauseMs }));
const [SOON, HOURS, DAYS] = [20_000, 90 * 60_000, 1.1 * 86_400_000];

const kafka = (actions, more) => ({
  ...{ tables: ['events'], partitions: 1, longestGap: 3, clock: 'none', sweepShare: 0, ambushShare: 0, badShare: 0 },
  ...more,
  actions: { ...QUIET, ...actions },
});
const owning = (owner, { actions, ...more } = {}) => kafka({ owner: 4, ...actions }, { owner, ...more });
const SHARING = { partitions: 3, spreadShare: 0.5, spacingMs: 200 };
const BY_POSITION = { tables: ['state'], deletes: 'position', keysPerPartition: 4 };
const PRUNING = { logRetentionDays: 1, bursts: bursts(DAYS, DAYS, DAYS, SOON) };

export const SAFEGUARDS = {
  fingerprints: {
    file: 'ingest/matches.ts',
    edit: ['fingerprints[index] === fingerprintOf(record)', 'true'],
    plan: kafka({ truncate: 3 }),
  },
  'earlier-generations': {
    file: 'ingest/coverage.ts',
    edit: ["if (match.kind === 'same')", "if (match.kind === 'same' && matches === coverage.matches.at(-1))"],
    plan: kafka({ truncate: 3, redeliver: 3 }),
  },
  'filled-holes': {
    file: 'log/history.ts',
    edit: ['reached < end ?', 'false ?'],
    plan: kafka({ divert: 3, replayDiverted: 3, redeliver: 4 }),
  },
  'evidence-for-a-raised-generation': {
    file: 'ingest/coverage.ts',
    edit: ['&& isLostTo(epoch, offset, epochs, delivery);', ';'],
    plan: kafka({ truncate: 2, maintain: 4 }, { ...PRUNING, mistakeShare: 1 }),
  },
  'records-that-landed-before-the-raise': {
    file: 'ingest/coverage.ts',
    edit: ['epoch.holdsSuccessors ??', ''],
    plan: kafka({ recreate: 1, maintain: 4, redeliver: 4 }, { ...PRUNING, passOverShare: 1 }),
  },
  'entries-kept-for-reuse': {
    file: 'maintain/prune/prune-log.ts',
    edit: ['if (mayBeReused(head!, entry))', 'if (false)'],
    plan: kafka({ truncate: 3, maintain: 5, poll: 5 }, { ...PRUNING, passOverShare: 0 }),
  },
  'order-of-generations': {
    file: 'ingest/placement.ts',
    edit: ['if (witness)', 'if (false)'],
    plan: kafka({ truncate: 3 }, { tables: ['state'], passOverShare: 1, keysPerPartition: 10 }),
  },
  'copies-of-shared-files': {
    file: 'commit/restage.ts',
    edit: [' && hasWholeFiles(taken)', ''],
    plan: kafka({ redeliver: 4 }, SHARING),
  },
  'rows-in-shared-files': {
    file: 'log/changes.ts',
    edit: ['row: rows[index]!', 'row: index'],
    plan: kafka({}, { ...SHARING, tables: ['state'], keysPerPartition: 4 }),
  },
  'offsets-of-logged-batches': {
    file: 'pull/puller.ts',
    edit: ['filter(({ partition }) => !failed.has(partition))', 'filter(Boolean)'],
    plan: kafka({ poll: 0, pull: 8, outage: 2, operator: 0 }, SHARING),
  },
  'schema-fit': {
    file: 'commit/schema-fit.ts',
    edit: ['schema === current || readsAs(schema, current)', 'true'],
    plan: owning({ replace: 1 }),
  },
  'schema-requirement': {
    file: 'iceberg/catalog/apply-change.ts',
    edit: ["requirement['current-schema-id'], metadata['current-schema-id']", '0, 0'],
    plan: owning({ replace: 1 }, { spacingMs: 100, hasNewField: false, actions: { owner: 12, commit: 12 } }),
  },
  'former-names': {
    file: 'commit/lanes.ts',
    edit: ['isFormerName ? mark : undefined', 'undefined'],
    plan: owning({ rename: 1 }),
  },
  'staging-for-a-stopped-table': {
    file: 'stage/table-schema.ts',
    edit: [
      'const layout = layoutOf(metadata);',
      'assertWritable(target.table, metadata); const layout = layoutOf(metadata);',
    ],
    plan: owning({ outgrow: 1 }),
  },
  'retired-tables': {
    file: 'commit/log-view.ts',
    edit: ['if (isDeclared(view, target)) return false;', 'return false;'],
    plan: owning({ retire: 1 }),
  },
  'overtaken-keys': {
    file: 'commit/upserts/adopted.ts',
    edit: ['left.set(arrival, leftAfter(sofar, later, columns))', '{}'],
    plan: owning(
      { outgrow: 1 },
      {
        tables: ['state'],
        isOrdered: false,
        isPartial: false,
        keysPerPartition: 4,
        spacingMs: 200,
        actions: { operator: 5 },
      },
    ),
  },
  'carried-deletes': {
    file: 'maintain/compact/origins.ts',
    edit: ['if (isDeleted[this.#numbers[row++]!])', 'if (false)'],
    plan: kafka({ commit: 10, compactTask: 6 }, { ...BY_POSITION, spacingMs: 100 }),
  },
  'merged-vectors': {
    file: 'iceberg/row-deleter.ts',
    edit: ['...(await positionsIn(merged, file))', ''],
    plan: kafka({ commit: 10 }, { ...BY_POSITION, formatVersion: 3, keysPerPartition: 10 }),
  },
  'kept-row-ids': {
    file: 'maintain/compact/rewrite-group.ts',
    edit: ['[] : ROW_LINEAGE', '[] : []'],
    plan: kafka({ compactTask: 4 }, { formatVersion: 3 }),
  },
  'order-of-stored-rows': {
    file: 'commit/upserts/order.ts',
    edit: ['compareAny(order, known) >= 0', 'true'],
    plan: kafka({}, { tables: ['state'], isOrdered: true }),
  },
  'order-of-deleted-keys': {
    file: 'commit/upserts/deleted-keys.ts',
    edit: ['if (keys.has(key))', 'if (false)'],
    plan: kafka({ commit: 8 }, { tables: ['state'], isOrdered: true, keysPerPartition: 10 }),
  },
  'late-partial-updates': {
    file: 'log/changes.ts',
    edit: ['if (!later.sets) return undefined;', 'return undefined;'],
    plan: kafka({ divert: 4 }, { tables: ['state'], isOrdered: false, isPartial: true, keysPerPartition: 10 }),
  },
  'note-of-the-cursor': {
    file: 'commit/proven-cursor.ts',
    edit: ['note.cursor.commits > commits && !wasRestored', 'false'],
    plan: owning({ removeCursor: 1 }),
  },
  'commits-after-the-note': {
    file: 'commit/lost-cursor.ts',
    edit: ['await passCommitted(view, table, standing)', '{}'],
    plan: owning(
      { removeCursor: 1 },
      { lostNoteShare: 0.6, bursts: bursts(SOON, SOON, SOON, SOON), actions: { owner: 2, commit: 10, operator: 0 } },
    ),
  },
  'check-of-waiting-files': {
    file: 'commit/restage.ts',
    edit: ['const loss = through < Infinity ?', 'const loss = false ?'],
    plan: kafka({ commit: 1 }, { sweepShare: 1, bursts: bursts(HOURS, HOURS) }),
  },
  'identity-of-rebuilt-records': {
    file: 'commit/rebuild.ts',
    edit: ["(matches.get(record)?.kind ?? 'other') !== 'other'", 'true'],
    plan: kafka({ commit: 1, truncate: 4, operator: 0 }, { sweepShare: 1, bursts: bursts(HOURS, HOURS) }),
  },
};

/** Must be called before the code is imported. */
export function takeOut({ file, edit: [safeguard, without] }) {
  registerHooks({
    load(url, context, nextLoad) {
      const loaded = nextLoad(url, context);
      if (!url.endsWith(`/lib/${file}`)) return loaded;
      const parts = String(loaded.source).split(safeguard);
      if (parts.length !== 2) throw new Error(`lib/${file} does not hold "${safeguard}" exactly once.`);
      return { ...loaded, source: parts.join(without) };
    },
  });
}
