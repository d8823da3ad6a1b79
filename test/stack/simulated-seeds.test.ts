// It needs no server. It is here because enough seeds to meet every fault are too slow for `npm test`.
import { beforeAll, describe, expect, test } from 'vitest';
import { FOREIGN_ACTIONS } from '../simulator/foreign.ts';
import { addCounts, simulate } from '../simulator/simulate.ts';

const SEEDS = 200;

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
        ['drop', 'outgrow', 'removeCursor', 'rename', 'replace', 'retire', 'sweep', 'upgrade'],
      ),
      'tables stop, and the operator applies the remedies': [
        ...each(['stop'], ['file-lost', 'log-mismatch', 'table-recreated', 'unsupported-format']),
        ...each(['remedy'], ['log-mismatch', 'table-recreated', 'move', 'raise', 'raiseByMistake']),
      ],
      'another engine does all that it can': each(['foreign'], Object.keys(FOREIGN_ACTIONS)),
      'every task of maintenance does work': each(
        ['maintain'],
        [
          ...['filesCompacted', 'deleteFilesRemoved', 'manifestsMerged', 'task', 'retiringTask', 'isUnfinished'],
          ...['snapshotsExpired', 'expiredFilesDeleted', 'metadataFilesDeleted', 'orphansDeleted', 'receiptsDeleted'],
          ...['logEntriesPruned', 'logObjectsDeleted'],
        ],
      ),
      'every output has something to check': [
        ...each(['checked.db'], ['events@main', 'state@main', 'items@main', 'items@draft', 'errors@main']),
        ...['checked.published', 'checked.watermarkAdvance', 'audit.clean'],
        ...['checked.olderVersionLast', 'checked.keptColumn'],
        ...each(['checked'], ['vector', 'positionDeleteFile', 'rowIds']),
      ],
    }),
  )('%s', (_, names) => {
    expect(names.filter((name) => !counts[name])).toEqual([]);
  });
});
