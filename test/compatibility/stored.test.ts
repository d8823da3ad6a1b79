import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { replayDiverted, replayErrorRows } from '../../lib/ingest/replay.ts';
import { auditPipeline } from '../../lib/inspect/audit.ts';
import { range } from '../support/events-pipeline.ts';
import { records } from '../support/world.ts';
import { messages, restore, SHARED, TRUNCATED } from './stored.ts';

const stored = (version) => restore(readFileSync(new URL(`format-${version}.json.gz`, import.meta.url)));

test.each([1, 2])('a log and tables stored in format version %i go on where they left off', async (version) => {
  const world = await stored(version);
  expect(await replayErrorRows(world.ingester)).toMatchObject({ replayed: 0, alreadyReplayed: 1 });
  expect(await replayDiverted(world.ingester, { deadlineMs: Infinity })).toMatchObject({ replayed: 1 });
  await world.commit();
  expect(await world.column('db.upserted', 'id')).toEqual([9, 10, 11]);

  expect(await world.land(messages(0, 13))).toMatchObject({ duplicates: 12, written: 1 });
  expect(await world.column('db.appended', 'id')).toEqual(range(0, 13));
  expect((await auditPipeline(world.pipeline, world.ports)).discrepancies).toEqual([]);
});

test('the fingerprints and epochs stored in format version 2 still tell records apart', async () => {
  const world = await stored(2);
  for (const batch of TRUNCATED) expect(await world.land(batch)).toMatchObject({ duplicates: batch.length });
  await world.land(records(['d'], { partition: 1, from: 1 }));
  const ids = await world.column('db.errors', 'error_id');
  expect(ids.filter((id) => id.endsWith(':in:1:1'))).toEqual(['1.1:in:1:1', '1.2:in:1:1', '1:in:1:1']);
});

test('entries that were stored with shared files go on where they left off', async () => {
  const world = await stored('2-shared-files');
  expect(await world.land(SHARED)).toMatchObject({ duplicates: 12, written: 0 });
  expect(await world.column('db.appended', 'id')).toEqual(range(0, 12));
  expect(await world.column('db.upserted', 'id')).toEqual(range(8, 12));
  expect((await auditPipeline(world.pipeline, world.ports)).discrepancies).toEqual([]);
});
