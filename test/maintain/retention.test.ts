// What expiry keeps for other writers, for other refs, and for an age that the user gives.
import { describe, expect, test } from 'vitest';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { ancestorsOf, branchHead } from '../../lib/spec/table.ts';
import { before, DAY, HOUR, Lake, MINUTE, NAME, pipelineOf, range } from './fixtures.ts';

const FEW = { maintenance: { expireSnapshots: { keepAtLeast: 1, keepAtMost: 3 } } };

async function historyOf(lake, branch = 'main') {
  const { metadata } = await lake.table();
  return ancestorsOf(metadata, branchHead(metadata, branch));
}

/** As a writer does after a restart. */
async function lookUp(lake, key, identity = {}) {
  const isOwn = ({ summary }) => key in summary && Object.entries(identity).every(([k, value]) => summary[k] === value);
  return (await historyOf(lake)).find(isOwn)?.summary[key];
}

describe("other writers' newest commit markers", () => {
  const CHECKPOINT = 'flink.max-committed-checkpoint-id';
  const [OFFSETS, EPOCH] = ['kafka.connect.offsets.control.group', 'spark.sql.streaming.epochId'];
  const flink = (job, operator) => ({ 'flink.job-id': job, 'flink.operator-id': operator });
  const QUERY = { 'spark.sql.streaming.queryId': 'q' };
  const found = async (lake) => [
    await lookUp(lake, CHECKPOINT, flink('a', '1')),
    await lookUp(lake, CHECKPOINT, flink('a', '2')),
    await lookUp(lake, CHECKPOINT, flink('b', '1')),
    await lookUp(lake, OFFSETS),
    await lookUp(lake, EPOCH, QUERY),
  ];
  const NEWEST = ['41', '7', '3', '{"0":7}', '9'];

  async function shared() {
    const lake = new Lake(FEW);
    await lake.add(0);
    for (const summary of [
      { ...flink('a', '1'), [CHECKPOINT]: '40' },
      { ...flink('a', '1'), [CHECKPOINT]: '41' },
      { ...flink('a', '2'), [CHECKPOINT]: '7' },
      { ...flink('b', '1'), [CHECKPOINT]: '3' },
      { [OFFSETS]: '{"0":7}' },
      { ...QUERY, [EPOCH]: '9' },
    ]) {
      await lake.snapshot({ operation: 'append', summary });
    }
    return lake;
  }

  test('stay among the ancestors, and older snapshots go', async () => {
    const lake = await shared();
    const { skipped } = await lake.runFor(10, DAY);
    expect(await found(lake)).toEqual(NEWEST);
    expect((await historyOf(lake)).at(-1).summary[CHECKPOINT]).toBe('41');
    expect(skipped).toMatchObject([{ message: expect.stringContaining('Flink job a/1') }]);
  });

  test('do not make the history grow for ever once their writers have stopped', async () => {
    const lake = await shared();
    for (let round = 0; round < 3; round++) {
      await lake.addEmptySnapshots(120, MINUTE);
      lake.host.timeMs += HOUR;
      await lake.maintain();
      expect(await found(lake)).toEqual(NEWEST);
      expect((await lake.snapshotIds()).length).toBeLessThan(10);
    }
    expect(await lake.ids()).toEqual([0]);
  });

  test('are never hidden by an older one, if the writer commits while that is being repeated', async () => {
    const lake = await shared();
    await lake.addEmptySnapshots(120, HOUR);
    const isRepeat = (_, { updates }) => updates[0].snapshot?.summary[OFFSETS];
    before(lake.catalog, 'commit', isRepeat, () =>
      lake.snapshot({ operation: 'append', summary: { [OFFSETS]: '{"0":8}' } }),
    );
    await lake.maintain();
    expect(await lookUp(lake, OFFSETS)).toBe('{"0":8}');
  });
});

describe('a branch that is behind another', () => {
  const headId = async (lake, ref) => (await lake.table()).metadata.refs[ref]['snapshot-id'];
  const isBehind = async (lake, behind, ahead) => {
    const id = await headId(lake, behind);
    return (await historyOf(lake, ahead)).some((snapshot) => snapshot['snapshot-id'] === id);
  };

  test('can be fast-forwarded however far behind it is, and then the snapshots between them go', async () => {
    const lake = new Lake({ branch: 'staging', ...FEW });
    await lake.add(0);
    await lake.setRef('main', await headId(lake, 'staging'));
    const { skipped } = await lake.runFor(20, DAY);
    expect(await isBehind(lake, 'main', 'staging')).toBe(true);
    expect(skipped).toMatchObject([{ message: expect.stringContaining('the branch main can be fast-forwarded') }]);

    await lake.setRef('main', await headId(lake, 'staging'));
    lake.host.timeMs += HOUR;
    await lake.maintain();
    expect((await lake.snapshotIds()).length).toBeLessThanOrEqual(4);
  });

  test('can be fast-forwarded to a tag', async () => {
    const lake = new Lake({ branch: 'staging', ...FEW });
    await lake.add(0);
    await lake.setRef('main', await headId(lake, 'staging'));
    await lake.addEach(range(4, 1));
    await lake.setRef('approved', await headId(lake, 'staging'), { type: 'tag' });
    await lake.update({ action: 'remove-snapshot-ref', 'ref-name': 'staging' });
    lake.host.timeMs += 30 * DAY;
    await lake.maintain();
    expect(await isBehind(lake, 'main', 'approved')).toBe(true);
  });

  test('gets no commit from maintenance if no pipeline writes to it', async () => {
    const lake = new Lake({ branch: 'staging' });
    await lake.addEach(range(6));
    await lake.setRef('main', await headId(lake, 'staging'));
    lake.deploy(pipelineOf());
    await lake.maintain({ full: true });
    expect(await isBehind(lake, 'main', 'staging')).toBe(true);
  });
});

describe('an age that the user gives', () => {
  const expiring = (expireSnapshots) => ({ maintenance: { expireSnapshots } });
  const tagsOf = async (lake) => Object.keys((await lake.table()).metadata.refs).filter((name) => name !== 'main');

  test('is kept whole while the snapshots are few enough', async () => {
    const lake = new Lake(expiring({ afterDays: 7, keepAtLeast: 10 }));
    await lake.add(0);
    await lake.addEmptySnapshots(400, MINUTE);
    expect((await lake.maintain()).snapshotsExpired).toBe(0);
    expect(await tagsOf(lake)).toEqual([]);
  });

  test('of seven days is thinned to a snapshot an hour', async () => {
    const lake = new Lake(expiring({ afterDays: 7, keepAtLeast: 10 }));
    await lake.add(0);
    await lake.addEmptySnapshots(1000, 12 * MINUTE);
    await lake.maintain();
    const times = (await lake.table()).metadata.snapshots.map((snapshot) => snapshot['timestamp-ms']);
    expect(times.length).toBeLessThanOrEqual(500);
    expect(lake.host.timeMs - times[0]).toBeGreaterThan(7 * DAY - HOUR);
    expect(Math.max(...times.slice(1).map((time, index) => time - times[index]))).toBe(HOUR);
    expect((await historyOf(lake)).length).toBeGreaterThanOrEqual(300);
  });

  test('is kept within the maximum count as days pass, and no read or audit goes wrong', async () => {
    const lake = new Lake(expiring({ afterDays: 1, keepAtLeast: 2, keepAtMost: 14 }));
    const startMs = lake.host.timeMs;
    const rowsAt = (timeMs) => range(Math.floor((timeMs - startMs) / (HOUR / 2)), 1000);
    await lake.runFor(50, HOUR / 2, 5);
    for (let round = 0; round < 4; round++) {
      await lake.runFor(10, HOUR / 2, 5);
      const { snapshots } = (await lake.table()).metadata;
      expect(snapshots.length).toBeLessThanOrEqual(14);
      expect(lake.host.timeMs - snapshots[0]['timestamp-ms']).toSatisfy((ms) => ms >= DAY && ms <= DAY + 4 * HOUR);
    }

    const { metadata } = await lake.table();
    for (const tag of await tagsOf(lake)) {
      expect(await lake.ids({ branch: tag })).toEqual(rowsAt(branchHead(metadata, tag)['timestamp-ms']));
    }
    const answers = [];
    for (let asOfMs = lake.host.timeMs - DAY + MINUTE; asOfMs < lake.host.timeMs; asOfMs += HOUR / 2) {
      const rows = await lake.ids({ asOfMs }).catch(({ name }) => name);
      if (rows !== 'ExpiredHistoryError') expect(rows).toEqual(rowsAt(asOfMs));
      answers.push(typeof rows);
    }
    expect(new Set(answers)).toEqual(new Set(['string', 'object']));
    await expect(lake.rows(NAME, { sinceSnapshotId: metadata.snapshots[0]['snapshot-id'] })).rejects.toThrow('since');
    expect((await auditPipeline(lake.pipeline, lake.ports, {})).discrepancies).toEqual([]);
  });

  test('is thinned though another engine expires a snapshot just as it is to be tagged', async () => {
    const lake = new Lake(expiring({ afterDays: 1, keepAtLeast: 1, keepAtMost: 7 }));
    await lake.add(0);
    await lake.addEmptySnapshots(20, HOUR);
    const [first] = await lake.snapshotIds();
    const isTagging = (_, { updates }) => updates.some(({ type }) => type === 'tag');
    before(lake.catalog, 'commit', isTagging, () =>
      lake.update({ action: 'remove-snapshots', 'snapshot-ids': [first] }),
    );
    await lake.maintain();
    expect((await lake.snapshotIds()).length).toBeLessThanOrEqual(7);
  });

  test('leaves no tag and no file behind once it is no longer given', async () => {
    const lake = new Lake(expiring({ afterDays: 1, keepAtLeast: 1, keepAtMost: 7 }));
    await lake.runFor(20, HOUR);
    expect(await tagsOf(lake)).toContain('calve-main-20250601T080000Z');
    lake.deploy(pipelineOf(expiring({ keepAtLeast: 1, keepAtMost: 1 })));
    for (let round = 0; round < 2; round++) {
      lake.host.timeMs += 2 * HOUR;
      await lake.maintain();
    }
    expect([await tagsOf(lake), (await lake.snapshotIds()).length]).toEqual([[], 1]);
    expect(lake.paths(/parquet$/)).toHaveLength((await lake.files()).length);
  });
});
