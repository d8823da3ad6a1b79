import { expect, test } from 'vitest';
import { SABOTAGE } from './sabotage.ts';
import { simulate } from './simulate.ts';

const SEEDS = 25;
const SEEDS_TO_NOTICE = 100;

test(`no invariant is broken in ${SEEDS} seeds`, async () => {
  for (let seed = 1; seed <= SEEDS; seed++) expect((await simulate(seed)).violation, `seed ${seed}`).toBeUndefined();
});

test('a seed replays exactly, failing or not', async () => {
  for (const options of [{}, { sabotage: SABOTAGE['cursor-before-files'] }]) {
    const first = await simulate(7, options);
    expect((await simulate(8, options)).traceHash).not.toBe(first.traceHash);
    expect(await simulate(7, options)).toEqual(first);
  }
});

/** In version 3 the catalog's check of row ids backs the requirement up too. */
const VERSION_2 = { formatVersion: 2, deletes: undefined, actions: { upgrade: 0, retireTasks: 0 } };
// The catalog's check of sequence numbers hides the want of a branch requirement, but for a rollback just before a
// commit. So that the search is short, those are made common.
const ROLLBACKS = { foreign: { rollBack: 1 }, ambushShare: 0.3, ...VERSION_2 };

test.each([
  ['log-condition', ['coverage']],
  ['branch-requirement', ['doubled', 'stale', 'lost'], ROLLBACKS],
  ['branch-requirement-and-sequence-check', ['lost', 'watermark'], VERSION_2],
  ['cursor-before-files', ['lost']],
  ['cursor-after-files', ['false stop']],
])('with the sabotage %s, a seed that passed fails as %j', async (name, kinds, plan = {}) => {
  let seed = 1;
  const kindOf = async (options) => (await simulate(seed, { plan, ...options })).violation?.kind;
  while (seed <= SEEDS_TO_NOTICE && !kinds.includes(await kindOf({ sabotage: SABOTAGE[name] }))) seed++;
  expect(seed).toBeLessThanOrEqual(SEEDS_TO_NOTICE);
  expect(await kindOf({})).toBeUndefined();
});
