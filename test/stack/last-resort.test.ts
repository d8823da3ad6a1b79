import { expect, onTestFinished, test, vi } from 'vitest';
import { breachedAlarms, dataPointsOf } from '../cdk/support/template.ts';
import { range } from '../support/events-pipeline.ts';
import { deploy } from './support/deploy.ts';
import { produce, pyiceberg } from './support/index.ts';

const PIPELINE = 'test/stack/support/deadly-pipeline.ts';
const DEADLY = 5;

test('a record that kills the process ends as one error row with no operator, while commits go on', async () => {
  const deployment = await deploy(PIPELINE);
  onTestFinished(deployment.close);
  const send = (ids) =>
    produce(
      deployment.topic,
      ids.map((id) => ({ value: JSON.stringify({ id, isDeadly: id === DEADLY }) })),
    );
  const rowsOf = (table) => pyiceberg.read(`${deployment.namespace}.${table}`);
  const ids = async () => (await rowsOf('messages')).map(({ id }) => Number(id)).sort((a, b) => a - b);
  // More often than the schedule would, which runs too.
  const commitUntil = (check) =>
    vi.waitFor(() => deployment.invoke('commit').then(check), { timeout: 600_000, interval: 4000 });

  await send(range(0, 8));
  expect(await deployment.poll('--retries', '1')).toMatchObject([{ event: 'diverted' }]);
  await deployment.invoke('commit');
  await send(range(8, 12));
  await deployment.poll();
  await commitUntil(async () => expect(await ids()).toEqual(expect.arrayContaining(range(8, 12))));
  expect(await rowsOf('errors')).toEqual([]);
  expect(breachedAlarms(deployment.template, dataPointsOf(await deployment.logs('commit')))).toContain(
    'DivertedBatches',
  );

  await commitUntil(async () => expect(await rowsOf('errors')).toHaveLength(1));
  const [{ kafka_offset, error_message }] = await rowsOf('errors');
  expect([Number(kafka_offset), error_message]).toEqual([DEADLY, expect.stringContaining('it ended the process')]);
  expect(await ids()).toEqual(range(0, 12).filter((id) => id !== DEADLY));
  expect(await deployment.calve('audit', PIPELINE, '--brokers')).toMatch(/12 records in the log\nNo discrepancies/);
});
