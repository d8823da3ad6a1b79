import { beforeAll, describe, expect, test } from 'vitest';
import { FOREIGN_ACTIONS } from './foreign.ts';
import { SABOTAGE } from './sabotage.ts';
import { addCounts, simulate } from './simulate.ts';

const SEEDS = 200;
const SEEDS_TO_NOTICE = 100;

const each = (prefixes, names) => prefixes.flatMap((prefix) => names.map((name) => `${prefix}.${name}`));

describe(`over ${SEEDS} seeds`, () => {
  const violations = [];
  const counts = {};

  beforeAll(async () => {
    for (let seed = 1; seed <= SEEDS; seed++) {
      const outcome = await simulate(seed);
      addCounts(counts, outcome.counts);
      if (outcome.violation)
        violations.push({ replay: `npm run simulate -- --seed ${seed} --trace`, ...outcome.violation });
    }
  }, 900_000);

  test('no invariant is broken', () => {
    expect(violations).toEqual([]);
  });

  test.each(
    Object.entries({
      'every fault strikes every service': each(
        ['store', 'log', 'catalog', 'producer'],
        ['crashBefore', 'crashAfter', 'throttle', 'expiredToken', 'lostReply', 'stall', 'lateLanding', 'repeat'],
      ),
      'replies are false, cut short and empty': [
        ...each(['catalog'], ['false409', 'false400', 'false503', 'outage']),
        ...each(['store', 'log'], ['emptyPage', 'shortPage']),
        ...each(['store', 'producer'], ['partial']),
        'log.falseReply',
      ],
      'invocations overlap, are overtaken and time out': [
        ...each(['overlap'], ['ingest', 'commit', 'maintain']),
        ...['overtake', 'lambda.timeout', 'step.transient', 'commit.retries', 'ingest.staleLayouts'],
      ],
      'batches have gaps, and are recut, diverted and replayed': [
        ...each(['kafka'], ['gap', 'recut', 'diverted']),
        ...each(['ingest'], ['duplicates', 'tooOld']),
        ...each(['replay'], ['replayDiverted', 'replayErrors', 'recordRefused']),
        ...each(['log'], ['entryBelowHighWater', 'oversizeEntry']),
      ],
      'offsets are reused, and holes are filled from Kafka': [
        ...each(['kafka'], ['truncated', 'recreated', 'passedOver']),
        ...['ingest.reused', 'audit.hole', 'audit.other-record', 'replay.replayHoles', 'replay.rebuild'],
      ],
      "a table's owner does all that it can": each(
        ['owner'],
        ['drop', 'removeCursor', 'rename', 'replace', 'retire', 'sweep', 'upgrade'],
      ),
      'tables stop, and the operator applies the remedies': [
        ...each(['stop'], ['file-lost', 'log-mismatch', 'table-recreated', 'unsupported-format']),
        ...each(['remedy'], ['log-mismatch', 'table-recreated', 'move', 'raise', 'raiseByMistake']),
      ],
      'another engine does all that it can': each(['foreign'], Object.keys(FOREIGN_ACTIONS)),
      'every task of maintenance does work': each(
        ['maintain'],
        [
          ...['filesCompacted', 'deleteFilesRemoved', 'manifestsMerged', 'task', 'isUnfinished'],
          ...['snapshotsExpired', 'expiredFilesDeleted', 'metadataFilesDeleted', 'orphansDeleted', 'receiptsDeleted'],
          ...['logEntriesPruned', 'logObjectsDeleted'],
        ],
      ),
      'every output has something to check': [
        ...each(['checked.db'], ['events@main', 'state@main', 'items@main', 'items@draft', 'errors@main']),
        ...['checked.published', 'checked.watermarkAdvance', 'audit.clean'],
      ],
    }),
  )('%s', (_, names) => {
    expect(names.filter((name) => !counts[name])).toEqual([]);
  });
});

test('a seed replays exactly, failing or not', async () => {
  for (const options of [{}, { sabotage: SABOTAGE['cursor-before-files'] }]) {
    const first = await simulate(7, options);
    expect((await simulate(8, options)).traceHash).not.toBe(first.traceHash);
    expect(await simulate(7, options)).toEqual(first);
  }
});

// The catalog's check of sequence numbers hides the want of a branch requirement, but for a rollback just before a
// commit. So that the search is short, those are made common.
const ROLLBACKS = { foreign: { rollBack: 1 }, ambushShare: 0.3 };

test.each([
  ['log-condition', ['coverage']],
  ['branch-requirement', ['doubled', 'stale', 'lost'], ROLLBACKS],
  ['branch-requirement-and-sequence-check', ['lost', 'watermark']],
  ['cursor-before-files', ['lost']],
  ['cursor-after-files', ['false stop']],
])('with the sabotage %s, a seed that passed fails as %j', async (name, kinds, plan = {}) => {
  let seed = 1;
  const kindOf = async (options) => (await simulate(seed, { plan, ...options })).violation?.kind;
  while (seed <= SEEDS_TO_NOTICE && !kinds.includes(await kindOf({ sabotage: SABOTAGE[name] }))) seed++;
  expect(seed).toBeLessThanOrEqual(SEEDS_TO_NOTICE);
  expect(await kindOf({})).toBeUndefined();
});
