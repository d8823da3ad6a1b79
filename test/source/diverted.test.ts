import { expect, onTestFinished, test } from 'vitest';
import { listDiverted, waitingBatches } from '../../lib/source/diverted.ts';
import { S3Store } from '../../lib/storage/s3.ts';
import pipeline from '../cdk/support/pipeline.ts';
import { mockServer } from '../storage/mock-server.ts';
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

test("listing them takes no more requests however many objects the log's folder holds", async () => {
  const inLog = Array.from({ length: 500 }, (_, index) => `log/orders/${index}.json.gz`);
  const keys = ['aws/a', ...inLog, 'orders-0/b'].sort();
  const { url, requests } = await mockServer((request) => {
    const query = new URL(request.url, url).searchParams;
    const rest = keys.filter((key) => key > (query.get('continuation-token') ?? query.get('start-after') ?? ''));
    const contents = rest.slice(0, 10).map((key) => `<Contents><Key>${key}</Key></Contents>`);
    const more = `<IsTruncated>true</IsTruncated><NextContinuationToken>${rest[9]}</NextContinuationToken>`;
    return [200, `<ListBucketResult>${contents.join('')}${rest.length > 10 ? more : ''}</ListBucketResult>`];
  });
  const store = new S3Store({ endpoint: url, credentials: { accessKeyId: 'a', secretAccessKey: 'b' } });
  onTestFinished(() => store.close());
  const listed = listDiverted({ ...new World(pipeline).ports, store, divertedLocation: 's3://own' });
  expect(await Array.fromAsync(listed, ({ location }) => location)).toEqual(['s3://own/aws/a', 's3://own/orders-0/b']);
  expect(requests).toHaveLength(2);
});
