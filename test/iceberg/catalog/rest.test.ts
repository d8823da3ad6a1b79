import { createHash, createHmac } from 'node:crypto';
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test } from 'vitest';
import { MetadataLostError } from '../../../lib/iceberg/catalog/catalog.ts';
import { RestCatalog } from '../../../lib/iceberg/catalog/rest.ts';
import { parseJson, stringifyJson } from '../../../lib/spec/json.ts';
import { mockServer } from '../../storage/mock-server.ts';
import { lakeWith, tableOf } from '../transaction/fixtures.ts';

const lake = await lakeWith();
const CHANGE = await lake.prepare({});
const { metadata } = await lake.send(CHANGE);
const loaded = (extra = {}) => [200, stringifyJson({ 'metadata-location': 's3://lake/m.json', metadata, ...extra })];
const problem = (code, type = 'SomeException', message = 'Because') => [code, { error: { code, type, message } }];
const inTurn =
  (...replies) =>
  () =>
    replies.length > 1 ? replies.shift() : replies[0];
const failureOf = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

/** Everything but the config and token routes goes to `tables`. */
async function open({ config = () => [200, {}], token, tables = () => loaded(), ...options } = {}) {
  const routeOf = ({ url }) => (url.includes('/v1/config') ? 'config' : url.endsWith('/tokens') ? 'token' : 'tables');
  const server = await mockServer((request) => ({ config, token, tables })[routeOf(request)](request));
  const { host, store } = await lakeWith();
  const catalog = new RestCatalog({ uri: `${server.url}/api/`, host, store, auth: { type: 'none' }, ...options });
  onTestFinished(() => catalog.close());
  const sent = (route) => server.requests.filter((request) => routeOf(request) === route);
  return { catalog, host, store, sent, ...server };
}

describe('routes', () => {
  test('follow the prefix and separator of the config, which is fetched once and only when needed', async () => {
    const config = {
      defaults: { prefix: 'old', 'namespace-separator': '%2E' },
      overrides: { prefix: 'c/arn%3Aa%2Fb' },
    };
    const { catalog, requests, store } = await open({ config: () => [200, config], warehouse: 'a&b c', realm: 'EU' });
    expect(requests).toEqual([]);
    const [table] = await Promise.all([catalog.loadTable('a.b.t'), catalog.loadTable('a.b.t')]);
    expect(table).toEqual({ name: 'a.b.t', metadata, metadataLocation: 's3://lake/m.json', store });
    expect(requests.map(({ url }) => url)).toEqual([
      '/api/v1/config?warehouse=a%26b%20c',
      ...Array(2).fill('/api/v1/c/arn%3Aa%2Fb/namespaces/a%2Eb/tables/t'),
    ]);
    expect(requests[1].headers['polaris-realm']).toBe('EU');
    expect(Object.keys(requests[1].headers).join()).not.toMatch(/authorization|delegation/);
  });

  test('hold names as text', async () => {
    const { catalog, sent } = await open();
    await catalog.loadTable('a/b.é?.%2e%2e#x y');
    expect(sent('tables')[0].url).toBe('/api/v1/namespaces/a%2Fb%1F%C3%A9%3F/tables/%252e%252e%23x%20y');
    await expect(catalog.loadTable('a..t')).rejects.toThrow('NAMESPACE.TABLE');
  });

  test('a failed config fetch is not remembered, nor taken for a missing table', async () => {
    const { catalog } = await open({ warehouse: 'w', config: inTurn(problem(404), [200, {}]) });
    await expect(catalog.loadTable('a.t')).rejects.toThrow('configuration of warehouse w');
    expect(await catalog.loadTable('a.t')).toBeDefined();
  });
});

describe('loading', () => {
  test('a missing table is undefined, but only if the catalog says so', async () => {
    const tables = inTurn(
      problem(404, 'NoSuchTableException'),
      [404, '<html>'],
      problem(404, 'NoSuchWarehouseException'),
    );
    const { catalog } = await open({ tables });
    expect(await catalog.loadTable('a.t')).toBeUndefined();
    await expect(catalog.loadTable('a.t')).rejects.toMatchObject({ kind: 'unknown' });
    await expect(catalog.loadTable('a.t')).rejects.toMatchObject({ kind: 'refused' });
  });

  test('a catalog that cannot find its storage has not lost the table', async () => {
    const { catalog } = await open({ tables: () => problem(404, 'FileIOUnknownHostException') });
    await expect(catalog.loadTable('a.t')).rejects.toMatchObject({ kind: 'unknown' });
    await expect(catalog.createTable('a.t', tableOf())).rejects.toThrow('create table a.t');
  });

  test.each([400, 404])('a table whose metadata file is gone is not missing, after a %i', async (status) => {
    const gone = problem(status, 'NotFoundException', 'Location does not exist: s3://lake/m.json');
    const { catalog } = await open({ tables: () => gone });
    await expect(catalog.loadTable('a.t')).rejects.toBeInstanceOf(MetadataLostError);
  });

  test('is retried through passing trouble, a bounded number of times', async () => {
    const { catalog, sent } = await open({
      tables: inTurn('reset', problem(429), [200, '{"meta'], loaded(), problem(503)),
    });
    expect((await catalog.loadTable('a.t')).metadata).toEqual(metadata);
    await expect(catalog.loadTable('a.t')).rejects.toMatchObject({ kind: 'unknown' });
    expect(sent('tables')).toHaveLength(8);
  });

  test.each(['config', 'tables'])('gives up at the timeout when %s hangs', async (route) => {
    const { catalog } = await open({ [route]: () => 'hang' });
    const failure = await failureOf(catalog.loadTable('a.t', { timeoutMs: 50 }));
    expect(failure).toMatchObject({ kind: 'unknown', message: 'Could not load table a.t: no answer within 50 ms' });
  });
});

describe('committing', () => {
  test('carries snapshot ids above 2^53 exactly, both ways', async () => {
    const id = metadata['current-snapshot-id'];
    expect(BigInt(Number(id))).not.toBe(id);
    const { catalog, sent } = await open();
    expect((await catalog.commit('a.t', CHANGE)).metadata.refs.main['snapshot-id']).toBe(id);
    expect(sent('tables')[0].body).toContain(`"snapshot-id":${id},`);
    expect(parseJson(sent('tables')[0].body)).toEqual({ identifier: { namespace: ['a'], name: 't' }, ...CHANGE });
  });

  test.each([
    ['conflict', problem(409)],
    ['conflict', problem(404, 'NoSuchTableException')],
    ['unknown', problem(400)],
    ['unknown', problem(404, 'FileIOUnknownHostException')],
    ['unknown', problem(429)],
    ['unknown', problem(500)],
    ['unknown', [502, '<html>Bad gateway']],
    ['unknown', problem(503)],
    ['unknown', 'reset'],
    ['unknown', [200, '{"metadata":']],
    ['unknown', [200, {}]],
    ['unknown', [200, { metadata: { 'format-version': 2 } }]],
    ['unknown', [204]],
    ['refused', problem(401)],
    ['refused', problem(403)],
    ['refused', [307, '', { location: '/elsewhere' }]],
  ])('is sent once, and is %s after %j', async (kind, reply) => {
    const { catalog, sent } = await open({ tables: () => reply });
    await expect(catalog.commit('a.t', CHANGE)).rejects.toMatchObject({ name: 'CatalogError', kind });
    expect(sent('tables')).toHaveLength(1);
  });

  test('is unknown after a timeout', async () => {
    const { catalog } = await open({ tables: () => 'hang', timeoutMs: 200 });
    await expect(catalog.commit('a.t', CHANGE)).rejects.toMatchObject({ kind: 'unknown' });
  });
});

describe('creating', () => {
  test('makes the namespace, level by level, only if it is missing', async () => {
    const { catalog, sent } = await open({ tables: inTurn(problem(404), problem(403), [200, {}], loaded()) });
    await catalog.createTable('a.b.t', tableOf());
    await catalog.createTable('a.b.u', tableOf());
    expect(sent('tables').map(({ body }) => JSON.parse(body))).toMatchObject([
      { name: 't', properties: { 'format-version': '2' } },
      { namespace: ['a'] },
      { namespace: ['a', 'b'] },
      { name: 't' },
      { name: 'u' },
    ]);
  });

  test.each([409, 403, 500])("returns a rival's table after a %i", async (status) => {
    const { catalog } = await open({ tables: inTurn(problem(status), loaded()) });
    expect((await catalog.createTable('a.t', tableOf())).metadata).toEqual(metadata);
  });

  test("gives Glue a location under the database's, or says that it needs one", async () => {
    const credentials = { accessKeyId: 'key', secretAccessKey: 'secret' };
    const { catalog, sent } = await open({
      auth: { type: 'sigv4', region: 'us-east-1', service: 'glue', credentials },
      tables: inTurn([200, { properties: { location: 's3://lake/a/' } }], loaded(), problem(404)),
    });
    await catalog.createTable('a.t', tableOf());
    expect(JSON.parse(sent('tables')[1].body).location).toBe('s3://lake/a/t');
    await expect(catalog.createTable('b.t', tableOf())).rejects.toThrow('Glue database b with an S3 location');
  });

  test('names the remedies if the folder is taken and the catalog lets it choose no other', async () => {
    const taken = "Unable to create entity at location 's3://lake/a/t/' because it conflicts with existing table";
    const { catalog, sent } = await open({
      tables: inTurn(problem(403, 'ForbiddenException', taken), problem(404), problem(400), problem(404)),
    });
    await expect(catalog.createTable('a.t', tableOf())).rejects.toThrow(/s3:\/\/lake\/a\/t.*new name.*rename it back/);
    expect(JSON.parse(sent('tables')[2].body).location).toMatch(/^s3:\/\/lake\/a\/t-\w+$/);
  });

  test("reports the catalog's reason", async () => {
    const { catalog } = await open({ tables: inTurn(problem(403, 'Forbidden', 'No TABLE_CREATE'), problem(404)) });
    await expect(catalog.createTable('a.t', tableOf())).rejects.toMatchObject({
      kind: 'refused',
      message: 'Could not create table a.t: the catalog answered HTTP 403 (Forbidden: No TABLE_CREATE)',
    });
  });
});

describe('credentials', () => {
  const oauth = (credential = async () => 'id:s3cr:t +&\n') => ({ type: 'oauth2', credential });
  const numberedTokens =
    (issued = 0) =>
    () => [200, { access_token: `token-${++issued}`, expires_in: 3600 }];
  const tokensOf = (requests) => requests.map(({ headers }) => headers.authorization.slice('Bearer '.length));

  test('a token is shared, and renewed before it expires', async () => {
    const { catalog, host, sent } = await open({ auth: oauth(), token: numberedTokens(), realm: 'EU' });
    await Promise.all([catalog.loadTable('a.t'), catalog.loadTable('a.t')]);
    host.timeMs += 3_500_000;
    await catalog.loadTable('a.t');
    expect(tokensOf(sent('tables'))).toEqual(['token-1', 'token-1', 'token-2']);
    expect(sent('token')[0]).toMatchObject({ url: '/api/v1/oauth/tokens', headers: { 'polaris-realm': 'EU' } });
    expect(Object.fromEntries(new URLSearchParams(sent('token')[0].body))).toEqual({
      grant_type: 'client_credentials',
      client_id: 'id',
      client_secret: 's3cr:t +&',
      scope: 'PRINCIPAL_ROLE:ALL',
    });
  });

  test.each([401, 419])('a token is renewed after a %i, once', async (status) => {
    const tables = inTurn(problem(status), loaded(), problem(status));
    const { catalog, sent } = await open({ auth: oauth(), token: numberedTokens(), tables });
    await catalog.commit('a.t', CHANGE);
    await expect(catalog.commit('a.t', CHANGE)).rejects.toMatchObject({ kind: 'refused' });
    expect(tokensOf(sent('tables'))).toEqual(['token-1', 'token-2', 'token-2', 'token-3']);
  });

  test('a rotated secret is picked up, at a token URL of its own', async () => {
    const issuer = await mockServer(({ body }) => (body.includes('=new') ? [200, { access_token: 't' }] : [401, {}]));
    const credential = async ({ refused }) => (refused ? 'id:new' : 'id:old');
    const { catalog, sent } = await open({
      auth: { ...oauth(credential), tokenUrl: `${issuer.url}/t`, scope: 'lake' },
    });
    await catalog.loadTable('a.t');
    expect(tokensOf(sent('tables'))).toEqual(['t']);
    expect(issuer.requests[1].body).toContain('scope=lake');
  });

  test('a refusal is reported without the secret, and is not remembered', async () => {
    let isDown = true;
    const echo = ({ body }) => [401, { error: 'invalid_client', error_description: `${body} s3cr:t +&` }];
    const { catalog } = await open({
      auth: oauth(),
      token: (request) => (isDown ? echo(request) : numberedTokens()()),
    });
    const failure = await failureOf(catalog.loadTable('a.t'));
    expect(failure).toMatchObject({ kind: 'refused', message: expect.stringContaining('HTTP 401 (invalid_client') });
    expect(inspect(failure)).not.toContain('s3cr');
    isDown = false;
    expect(await catalog.loadTable('a.t')).toBeDefined();
  });

  test('a bearer token is asked for again when refused', async () => {
    const auth = { type: 'bearer', token: async ({ refused }) => (refused ? 'new' : 'old') };
    const { catalog, sent } = await open({ auth, tables: inTurn(problem(401), loaded()) });
    await catalog.loadTable('a.t');
    expect(tokensOf(sent('tables'))).toEqual(['old', 'new']);
  });

  test.each(['hunter2', 'hunter2\nx: y'])('the token %j stays out of errors', async (token) => {
    const auth = { type: 'bearer', token: async () => token };
    const { catalog } = await open({ auth, config: ({ headers }) => problem(403, 'Forbidden', headers.authorization) });
    const failure = await failureOf(catalog.loadTable('a.t'));
    expect(failure.kind).toBe('refused');
    expect(inspect(failure)).not.toContain('hunter2');
  });

  test.each(['http://me:hunter2@127.0.0.1/', 'hunter2'])(
    'the URI %s is refused without being repeated',
    async (uri) => {
      expect((await failureOf(open({ uri }))).message).toMatch(/^The catalog URI must (?!.*hunter2)/);
    },
  );

  test('SigV4 signs the request as it arrives', async () => {
    const credentials = { accessKeyId: 'AKID', secretAccessKey: 'secret', sessionToken: 'session' };
    const { catalog, requests } = await open({
      auth: { type: 'sigv4', region: 'eu-west-1', service: 's3tables', credentials },
      warehouse: 'arn:aws:s3tables:eu-west-1:1:bucket/a b',
      config: () => [200, { overrides: { prefix: 'arn%3Aaws%2Fa' } }],
    });
    await catalog.commit('a.b.t', CHANGE);
    const sha256 = (text) => createHash('sha256').update(text).digest('hex');
    expect(requests).toHaveLength(2);
    for (const { method, url, headers, body } of requests) {
      const [, scope, names, signature] = /AKID\/(\S+), SignedHeaders=(\S+), Signature=(\w+)/.exec(
        headers.authorization,
      );
      const [path, query = ''] = url.split('?');
      const signed = names.split(';').map((name) => `${name}:${headers[name]}\n`);
      const canonical = [method, path.replaceAll('%', '%25'), query, signed.join(''), names, sha256(body)].join('\n');
      const toSign = ['AWS4-HMAC-SHA256', headers['x-amz-date'], scope, sha256(canonical)].join('\n');
      const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
      expect(scope).toBe('20250615/eu-west-1/s3tables/aws4_request');
      expect(names).toMatch(/host;.*x-amz-security-token/);
      expect(signature).toBe([...scope.split('/'), toSign].reduce(hmac, 'AWS4secret').toString('hex'));
    }
  });
});

describe('vended credentials', () => {
  const keys = (id, extra = {}) => ({ 's3.access-key-id': id, 's3.secret-access-key': 'secret', ...extra });
  const keyOf = ({ headers }) => /Credential=([^/]+)/.exec(headers.authorization)[1];
  const vending = (s3, tables) =>
    open({ vendedCredentials: true, s3: { region: 'us-east-1', endpoint: s3.url }, tables });

  test('are chosen by the longest prefix, and outlive a commit', async () => {
    const s3 = await mockServer(() => [200]);
    const grants = {
      config: keys('general'),
      'storage-credentials': [
        { prefix: 's3://lake/db', config: keys('short') },
        { prefix: 's3://lake/db/t', config: keys('long', { 's3.session-token': 'session' }) },
      ],
    };
    const { catalog, sent } = await vending(s3, inTurn(loaded(grants), loaded()));
    await catalog.loadTable('a.t');
    const { store } = await catalog.commit('a.t', CHANGE);
    for (const key of ['db/t/x', 'db/u/x', 'x']) await store.put(`s3a://lake/${key}`, Buffer.of(1));
    expect(s3.requests.map(keyOf)).toEqual(['long', 'short', 'general']);
    expect(s3.requests[0].headers['x-amz-security-token']).toBe('session');
    expect(sent('tables').map(({ headers }) => headers['x-iceberg-access-delegation'])).toEqual([
      'vended-credentials',
      undefined,
    ]);
  });

  test('are renewed before they expire, and when S3 refuses them', async () => {
    const expired = [400, '<Error><Code>ExpiredToken</Code></Error>'];
    const s3 = await mockServer(inTurn([200], [200], expired, [200]));
    let issued = 0;
    const { catalog, host } = await vending(s3, () =>
      loaded({ config: keys(`key${++issued}`, { 's3.session-token-expires-at-ms': String(host.timeMs + 3_600_000) }) }),
    );
    const { store } = await catalog.loadTable('a.t');
    await store.put('s3://lake/a', Buffer.of(1));
    host.timeMs += 3_500_000;
    await store.put('s3://lake/b', Buffer.of(1));
    await store.put('s3://lake/c', Buffer.of(1));
    expect(s3.requests.map(keyOf)).toEqual(['key1', 'key2', 'key2', `key${issued}`]);
    expect(issued).toBeGreaterThan(2);
  });

  test('a catalog that vends none is named as the cause', async () => {
    const { catalog } = await vending(await mockServer(() => [200]), () => loaded());
    await expect((await catalog.loadTable('a.t')).store.get('s3://lake/a')).rejects.toThrow('vended no S3 credentials');
  });
});
