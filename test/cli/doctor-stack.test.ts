import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { afterAll, beforeEach, expect, test, vi } from 'vitest';
import { checkClientKey } from '../../lib/cli/doctor/client-key.ts';
import { notesPipeline, project } from './harness.ts';

// One server plays CloudFormation, Lambda, CloudWatch and a catalog that shuts this machine out.
let aws;
const server = createServer(async (request, response) => {
  const body = (await request.toArray()).join('');
  const { url, headers } = request;
  if (body.includes('Action=DescribeStacks')) {
    const value = JSON.stringify({ pipeline: 'notes', settings: { POLARIS_URI: origin }, resources: aws.resources });
    const stack = `<Outputs><member><OutputKey>CalveSettings</OutputKey><OutputValue>${value}</OutputValue></member></Outputs>`;
    const result = `<DescribeStacksResult><Stacks><member>${stack}</member></Stacks></DescribeStacksResult>`;
    return response.end(`<DescribeStacksResponse>${result}</DescribeStacksResponse>`);
  }
  if (url.includes('/event-source-mappings/')) return response.end(JSON.stringify(aws.mapping));
  if (url.endsWith('/invocations')) {
    aws.invoked++;
    if (!Array.isArray(aws.answer)) response.setHeader('x-amz-function-error', 'Unhandled');
    return response.end(JSON.stringify(aws.answer));
  }
  if (!headers['x-amz-target']?.endsWith('.DescribeAlarms')) return response.writeHead(403).end('{}');
  // One alarm to a page.
  const index = Number(JSON.parse(body).NextToken ?? 0);
  const NextToken = index + 1 < aws.alarms.length ? String(index + 1) : undefined;
  response.end(JSON.stringify({ MetricAlarms: [aws.alarms[index]], NextToken }));
});
await once(server.listen(0, '127.0.0.1'), 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;
vi.stubEnv('AWS_ENDPOINT_URL', origin);
afterAll(() => server.close().closeAllConnections());

const alarm = (name, StateValue) => ({ AlarmName: `live/notes/${name}`, StateValue, AlarmDescription: 'See there.' });
const fault = (check) => [{ check, status: 'failed', detail: 'No answer.', mend: 'Add a route.' }];

beforeEach(() => {
  aws = {
    resources: { functions: { ingest: 'f' }, mappings: [{ topic: 'notes', id: 'm' }], alarmPrefix: 'live/notes/' },
    mapping: { State: 'Enabled', LastProcessingResult: 'OK' },
    answer: [{ check: 'catalog', status: 'ok', detail: 'It answers.' }],
    alarms: [alarm('critical/Stopped', 'OK')],
    invoked: 0,
  };
});

const it = project({ 'pipeline.ts': notesPipeline() });

test.each([
  ['all is well on AWS', {}, 0, ['warning catalog']],
  ['a function is shut out too', { answer: fault('catalog') }, 1, ['failed ingest: catalog', 'failed catalog']],
  ['a function dies', { answer: { errorType: 'Sandbox.Timedout' } }, 1, ['failed ingest: function', 'failed catalog']],
  [
    'the pollers cannot sign in',
    { mapping: { State: 'Enabled', LastProcessingResult: 'PROBLEM: SASL authentication failed' } },
    1,
    ['failed mapping of notes', 'warning catalog'],
  ],
  ['the mapping is new', { mapping: { State: 'Creating' } }, 0, ['warning mapping of notes', 'warning catalog']],
  [
    'ingest cannot reach self-managed brokers',
    { answer: fault('brokers') },
    1,
    ['failed ingest: brokers', 'failed catalog'],
  ],
  [
    'only the pollers reach MSK',
    { answer: fault('brokers'), mapping: { State: 'Enabled', EventSourceArn: 'arn:cluster' } },
    0,
    ['warning catalog'],
  ],
  [
    'alarms are firing',
    {
      alarms: [
        alarm('critical/Stopped', 'ALARM'),
        alarm('warning/OffsetLag', 'OK'),
        alarm('warning/RecordAge', 'ALARM'),
      ],
    },
    1,
    ['failed alarm Stopped', 'warning alarm RecordAge', 'warning catalog'],
  ],
  ['an earlier release is deployed, which is not invoked', { resources: undefined }, 1, ['failed catalog']],
])('doctor --stack, on a machine that cannot reach the catalog, when %s', async (_, state, exitCode, problems) => {
  Object.assign(aws, state);
  const { code, stdout } = await it.calve(['doctor', it.path('pipeline.ts'), '--stack', 'live', '--json']);
  const found = JSON.parse(stdout).checks.flatMap(({ status, check, mend }) => (mend ? `${status} ${check}` : []));
  expect([code, found, aws.invoked]).toEqual([exitCode, problems, aws.resources ? 1 : 0]);
});

test("doctor fails a client key that calve can read and Lambda's pollers cannot", async () => {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const verdictOn = async (options, flatten = (pem) => pem) => {
    const KAFKA_CLIENT_KEY = flatten(privateKey.export({ format: 'pem', ...options }));
    const [{ status, detail }] = await checkClientKey({ KAFKA_AUTH: 'mtls', KAFKA_CLIENT_KEY });
    return `${status}: ${detail}`;
  };
  const encrypted = { type: 'pkcs8', cipher: 'aes-256-cbc', passphrase: 'secret' };
  expect(await verdictOn({ type: 'pkcs8' })).toMatch(/^ok/);
  expect(await verdictOn({ type: 'sec1' })).toMatch(/^failed: .*not PKCS #8/);
  expect(await verdictOn(encrypted)).toMatch(/^failed: .*PBES2/);
  expect(await verdictOn(encrypted, (pem) => pem.replaceAll('\n', '\\n'))).toMatch(/^failed: .*PBES2/);
});
