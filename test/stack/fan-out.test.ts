import { expect, onTestFinished, test, vi } from 'vitest';
import { range } from '../support/events-pipeline.ts';
import { deploy } from './support/deploy.ts';
import { duckdb, produce } from './support/index.ts';

const PIPELINE = 'test/stack/support/wide-pipeline.ts';
const RECORDS = 100_000;

test('the deployed function shares a backlog among further invocations of itself', async () => {
  const deployment = await deploy(PIPELINE);
  onTestFinished(deployment.close);
  await deployment.setSchedules('DISABLED');
  await produce(
    deployment.topic,
    range(0, RECORDS).map((id) => ({ value: JSON.stringify({ id }) })),
  );
  await deployment.poll();
  await deployment.invoke('commit');

  await deployment.setTimeout('maintain', 100);
  await deployment.invoke('maintain');
  const table = `lakehouse.${deployment.namespace}.events`;
  const counts = `select count(*)::int as total, count(distinct id)::int as ids, count(distinct filename)::int as files from ${table}`;
  await vi.waitFor(async () => expect(await duckdb.sql(counts)).toEqual([{ total: RECORDS, ids: RECORDS, files: 4 }]), {
    timeout: 120_000,
    interval: 2000,
  });
  const dispatched = (await deployment.logs('maintain')).map(({ tasksDispatched = 0 }) => tasksDispatched);
  expect(Math.max(...dispatched)).toBeGreaterThan(1);
  expect(await deployment.calve('audit', PIPELINE)).toContain('No discrepancies');
});
