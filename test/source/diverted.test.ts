import { expect, test } from 'vitest';
import { listDiverted, waitingBatches } from '../../lib/source/diverted.ts';
import pipeline from '../cdk/support/pipeline.ts';
import { World } from '../support/world.ts';

test("diverted batches are found under any key of the bucket, and the log's objects are not taken for them", async () => {
  const world = new World(pipeline);
  const ports = { ...world.ports, divertedLocation: 's3://own' };
  const batches = ['aws/lambda/id/orders-0/a', 'id/b', 'log-c', 'logs/d', 'orders-0/e'].map((key) => `s3://own/${key}`);
  for (const location of [...batches, 's3://own/log/orders/entry.json.gz', 's3://own/log/former-name/entry.json.gz']) {
    await world.store.put(location, Buffer.from('{}'));
  }
  expect(await Array.fromAsync(listDiverted(ports), ({ location }) => location)).toEqual(batches);
  expect(await waitingBatches(ports)).toMatchObject({ batches: batches.length });
});
