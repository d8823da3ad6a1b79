import { createHash } from 'node:crypto';
import { mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { systemHost } from '../../lib/host.ts';
import { DirectoryStore } from '../../lib/storage/directory.ts';
import { canonicalLocation } from '../../lib/storage/location.ts';
import { ObjectNotFoundError } from '../../lib/storage/object-store.ts';
import { S3Store } from '../../lib/storage/s3.ts';
import { MemoryStore } from '../support/memory-store.ts';
import { mockServer } from './mock-server.ts';
import { testStoreBehaviour } from './store-behaviour.ts';

test.each([
  ['s3a://b/k%20//x', 's3://b/k%20//x'],
  ['S3N://b/K', 's3://b/K'],
  ['file:///tmp/a%20b', '/tmp/a%20b'],
  ['file:/tmp//a', '/tmp/a'],
  ['file://localhost/tmp/a', '/tmp/a'],
  ['gs://b/k', 'gs://b/k'],
])('%s is spelled %s', (location, canonical) => expect(canonicalLocation(location)).toBe(canonical));

describe('MemoryStore', () => testStoreBehaviour(() => ({ store: new MemoryStore(systemHost), folder: 's3a://b/f' })));

describe('DirectoryStore', () => {
  function open() {
    const path = mkdtempSync(join(tmpdir(), 'calve-store-'));
    onTestFinished(() => rmSync(path, { recursive: true, force: true }));
    return { store: new DirectoryStore(), path, folder: `file://${path}` };
  }

  testStoreBehaviour(open);

  test.each(['relative/path', 's3://bucket/key'])('refuses the location %s', async (location) => {
    await expect(new DirectoryStore().get(location)).rejects.toThrow('is not an absolute local path');
  });

  test('does not list what a link leads to', async () => {
    const { store, path } = open();
    await store.put(`${path}/elsewhere/precious`, Buffer.of(1));
    await store.put(`${path}/table/file`, Buffer.of(1));
    symlinkSync(`${path}/elsewhere`, `${path}/table/link`);
    expect(await Array.fromAsync(store.list(`${path}/table`))).toMatchObject([{ location: `${path}/table/file` }]);
  });
});

// The shared behaviour runs against a real server in test/stack. These are the replies that one cannot be made to give.
describe('S3Store', () => {
  const error = (status, code) => [status, `<Error><Code>${code}</Code><Message>No</Message></Error>`];

  async function open(answer, credentials = { accessKeyId: 'key', secretAccessKey: 'secret' }) {
    const { url, requests } = await mockServer(answer);
    const store = new S3Store({ endpoint: url, region: 'us-east-1', credentials });
    onTestFinished(() => store.close());
    return { store, requests };
  }

  test('sends a plain body without the checksums that some stores refuse', async () => {
    const { store, requests } = await open(() => [200]);
    await store.put('s3a://bucket/a%2Fb c', Buffer.from('body'));
    expect(requests).toMatchObject([{ url: expect.stringMatching(/^\/bucket\/a%252Fb%20c\b/), body: 'body' }]);
    expect(Object.keys(requests[0].headers).join()).not.toMatch(/checksum|trailer/);
  });

  test('deletes a thousand keys at a time with Content-MD5, and reports those that stay', async () => {
    const refusal = '<Error><Key>7</Key><Code>AccessDenied</Code></Error>';
    const { store, requests } = await open(({ body }) => [
      200,
      `<DeleteResult>${body.includes('>7<') ? refusal : ''}</DeleteResult>`,
    ]);
    const locations = [...Array.from({ length: 1001 }, (_, key) => `s3://bucket/${key}`), 's3://other/k'];
    await expect(store.delete(locations)).rejects.toThrow('1 of 1002 objects, such as s3://bucket/7: AccessDenied');
    expect(requests.map(({ body }) => body.split('<Key>').length - 1)).toEqual([1000, 1, 1]);
    expect(requests[0].headers['content-md5']).toBe(createHash('md5').update(requests[0].bytes).digest('base64'));
  });

  test('lists page after page, without folder marks', async () => {
    const page = (key, more) => [
      200,
      `<ListBucketResult><Contents><Key>${key}</Key></Contents>${more}</ListBucketResult>`,
    ];
    const more = '<IsTruncated>true</IsTruncated><NextContinuationToken>next</NextContinuationToken>';
    const { store } = await open(({ url }) => (url.includes('token=next') ? page('f/b', '') : page('f/a/', more)));
    expect(await Array.fromAsync(store.list('s3a://bucket/f'))).toMatchObject([{ location: 's3a://bucket/f/b' }]);
  });

  test('aborts an upload whose part is refused', async () => {
    const started = '<InitiateMultipartUploadResult><UploadId>u1</UploadId></InitiateMultipartUploadResult>';
    const { store, requests } = await open(
      ({ method }) => ({ POST: [200, started], PUT: error(403, 'AccessDenied'), DELETE: [204] })[method],
    );
    async function* chunks() {
      yield Buffer.alloc(33 << 20);
    }
    await expect(store.putStream('s3://bucket/k', chunks())).rejects.toThrow('write s3://bucket/k: AccessDenied');
    expect(requests.at(-1)).toMatchObject({ method: 'DELETE', url: expect.stringContaining('uploadId=u1') });
  });

  test('repeats a conditional put that met another request', async () => {
    const replies = [error(409, 'ConditionalRequestConflict'), [200]];
    const { store } = await open(() => replies.shift());
    expect(await store.putIfAbsent('s3://bucket/k', Buffer.of(1))).toBe(true);
  });

  test('does not take a missing bucket for a missing object', async () => {
    const { store } = await open(() => error(404, 'NoSuchBucket'));
    const failure = await store.get('s3://bucket/k').catch((thrown) => thrown);
    expect(failure).not.toBeInstanceOf(ObjectNotFoundError);
    expect(failure.message).toContain('read s3://bucket/k: NoSuchBucket');
  });

  test('picks up rotated keys when the old ones are refused, and keeps them', async () => {
    const { store, requests } = await open(
      ({ headers }) => (headers.authorization.includes('=new/') ? [200] : error(403, 'InvalidAccessKeyId')),
      async ({ refused }) => ({ accessKeyId: refused ? 'new' : 'old', secretAccessKey: 'secret' }),
    );
    await store.put('s3://bucket/a', Buffer.of(1));
    await store.put('s3://bucket/b', Buffer.of(1));
    expect(requests).toHaveLength(3);
  });
});
