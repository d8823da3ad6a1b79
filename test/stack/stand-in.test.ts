// The catalog answers as Polaris 1.7.0 was seen to, so that calve's handling of those answers stays tested.
import { beforeAll, expect, test } from 'vitest';
import { requestToken } from '../../localstack/servers/lakehouse.ts';
import { callCatalog, ID_SCHEMA, renameTable } from './support/catalog-calls.ts';
import { principalWith, stack, uniqueName } from './support/stack.ts';
import { openCatalog } from './support/tables.ts';

const namespace = uniqueName('stand_in');
const tables = `namespaces/${namespace}/tables`;
const create = (name, more = {}) => callCatalog(tables, { name, schema: ID_SCHEMA, ...more });
const commit = (name, updates, options) => callCatalog(`${tables}/${name}`, { requirements: [], updates }, options);
const setting = (key) => [{ action: 'set-properties', updates: { [key]: 'set' } }];

beforeAll(async () => {
  await callCatalog('namespaces', { namespace: [namespace] });
  await create('t');
});

test.each([
  ['history', 500],
  ['ALL_Files', 500],
  ['a+b', 400],
  ['a:b', 400],
  ['history2', 200],
])('creating the table %s gets %i', async (name, status) => {
  expect(await create(name)).toMatchObject({ status });
});

test('a scope with a role that is not held gets a token that is refused', async () => {
  const [client_id, client_secret] = stack.POLARIS_CREDENTIAL.split(':');
  const statusAs = async (role) => {
    const form = { grant_type: 'client_credentials', client_id, client_secret, scope: `PRINCIPAL_ROLE:${role}` };
    const reply = await fetch(`${stack.POLARIS_URI}/v1/oauth/tokens`, {
      method: 'POST',
      body: new URLSearchParams(form),
    });
    return (await callCatalog(`${tables}/t`, undefined, { token: (await reply.json()).access_token })).status;
  };
  expect([await statusAs('writer'), await statusAs('admin')]).toEqual([200, 401]);
});

test('a commit with no updates needs the privilege for any update', async () => {
  expect(await commit('t', [], { credential: stack.POLARIS_READER_CREDENTIAL })).toMatchObject({ status: 403 });
  expect(await commit('t', [], { credential: await principalWith(['TABLE_WRITE_DATA']) })).toMatchObject({
    status: 200,
  });
});

test('a commit that loses a race gets 409, though no requirement failed', async () => {
  const token = await requestToken(stack.POLARIS_URI, stack.POLARIS_CREDENTIAL);
  const lost = [];
  for (let round = 0; round < 20 && lost.length === 0; round++) {
    const replies = await Promise.all([...'abcdefgh'].map((key) => commit('t', setting(key + round), { token })));
    lost.push(...replies.filter(({ status }) => status !== 200));
  }
  expect(lost[0]).toMatchObject({ status: 409, error: { type: 'CommitConflictException' } });
});

test('a stale sequence number gets 400', async () => {
  const { metadata } = await create('stale');
  const adding = (id, more) => {
    const snapshot = { 'snapshot-id': id, 'sequence-number': 1, 'timestamp-ms': Date.now(), ...more };
    const rest = { 'manifest-list': `${metadata.location}/metadata/${id}.avro`, summary: { operation: 'append' } };
    return commit('stale', [{ action: 'add-snapshot', snapshot: { ...snapshot, ...rest } }]);
  };
  expect(await adding(1)).toMatchObject({ status: 200 });
  expect(await adding(2, { 'parent-snapshot-id': 1 })).toMatchObject({ status: 400 });
});

test('no table or namespace may share a folder with one beside it', async () => {
  const { metadata, 'metadata-location': file } = await create('before');
  await renameTable(namespace, 'before', 'after');
  const replies = [
    await create('before'),
    await create('inside', { location: `${metadata.location}/inside` }),
    await callCatalog(`namespaces/${namespace}/register`, { name: 'copy', 'metadata-location': file }),
    await callCatalog('namespaces', { namespace: [namespace, 'before'] }),
    await commit('t', [{ action: 'set-location', location: metadata.location }]),
  ];
  const overlap = { status: 403, error: { message: expect.stringContaining('conflicts with existing') } };
  expect(replies).toMatchObject(Array(5).fill(overlap));
  expect(await create('before_too')).toMatchObject({ status: 200 });
});

test("vended keys reach one table's files, and a reader's only read them", async () => {
  const load = (credential) => openCatalog({ credential, vendedCredentials: true }).loadTable(`${namespace}.t`);
  await expect(load(stack.POLARIS_CREDENTIAL)).rejects.toThrow('HTTP 403');
  const { store, metadata } = await load(stack.POLARIS_VENDING_CREDENTIAL);
  const [file, bytes] = [`${metadata.location}/data/file`, Buffer.from('bytes')];
  await store.put(file, bytes);
  expect(await Array.fromAsync(store.list(`${metadata.location}/data`))).toMatchObject([{ location: file }]);
  await expect(store.put(`${metadata.location}2/file`, bytes)).rejects.toThrow(/AccessDenied/);

  const reader = (await load(stack.POLARIS_READER_CREDENTIAL)).store;
  expect(Buffer.from(await reader.get(file))).toEqual(bytes);
  await expect(reader.put(file, bytes)).rejects.toThrow(/AccessDenied/);
  await store.delete([file]);
  expect(await store.stat(file)).toBeUndefined();
});
