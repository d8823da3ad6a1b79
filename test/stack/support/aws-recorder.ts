import { once } from 'node:events';
import { createServer, type IncomingMessage, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { stack, WAREHOUSE_BUCKET } from './stack.ts';

/** A proxy on the loopback interface. Requests pass unchanged, Host header included, so their signatures hold. */
export async function startProxy(targetOf: (incoming: IncomingMessage, body: Buffer) => string) {
  const server = createServer(async (incoming, reply) => {
    const body = await buffer(incoming);
    const { hostname, port } = new URL(targetOf(incoming, body));
    const { method, url: path, headers } = incoming;
    request({ hostname, port, method, path, headers, agent: false }, (answer) => {
      answer.pipe(reply.writeHead(answer.statusCode, answer.headers));
    })
      .on('error', () => reply.destroy())
      .end(body);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    url: `http://127.0.0.1:${port}`,
    stop: () => void server.close().closeAllConnections(),
    restart: () => once(server.listen(port, '127.0.0.1'), 'listening'),
  };
}

/** Stands for all of AWS, and notes the IAM action and resource that each request needs. */
export async function startAwsRecorder() {
  const calls: { action: string; arn: string; partitionKey?: string }[] = [];
  const proxy = await startProxy((incoming, body) => {
    calls.push(...needsOf(incoming, body).map(([action, arn, partitionKey]) => ({ action, arn, partitionKey })));
    return new RegExp(`^/${WAREHOUSE_BUCKET}([/?]|$)`).test(incoming.url) ? stack.S3_ENDPOINT : stack.AWS_ENDPOINT_URL;
  });
  return { ...proxy, calls };
}

const regional = (service: string, resource: string) => `arn:aws:${service}:us-east-1:000000000000:${resource}`;

/** A request of a kind not listed here gets an action that no policy allows. */
function needsOf({ method, url, headers }: IncomingMessage, body: Buffer): [string, string, string?][] {
  const service = /\/([\w-]+)\/aws4_request/.exec(headers.authorization ?? '')?.[1];
  const { pathname, searchParams } = new URL(url, 'http://127.0.0.1');
  const path = decodeURIComponent(pathname);
  const operation = String(headers['x-amz-target']).split('.').at(-1);
  const unknown: [string, string][] = [[`unknown ${service} ${method}`, url]];

  if (service === 'dynamodb') {
    const { TableName, Key } = JSON.parse(String(body));
    return [[`dynamodb:${operation}`, regional(service, `table/${TableName}`), Key?.pk.S]];
  }
  if (service === 'secretsmanager') return [[`secretsmanager:${operation}`, JSON.parse(String(body)).SecretId]];
  if (service === 'lambda') {
    const [, , kind, name, action] = path.split('/');
    if (action === 'invocations') return [['lambda:InvokeFunction', regional(service, `function:${name}`)]];
    const readsMapping = kind === 'event-source-mappings' && method === 'GET' && name;
    return readsMapping
      ? [['lambda:GetEventSourceMapping', regional(service, `event-source-mapping:${name}`)]]
      : unknown;
  }
  if (service !== 's3') return unknown;

  const [, bucket, ...key] = path.split('/');
  const bucketArn = `arn:aws:s3:::${bucket}`;
  if (key.join('') === '') {
    if (searchParams.has('list-type')) return [['s3:ListBucket', bucketArn]];
    if (!searchParams.has('delete')) return unknown;
    return [...String(body).matchAll(/<Key>(.*?)<\/Key>/g)].map(([, name]) => [
      's3:DeleteObject',
      `${bucketArn}/${name}`,
    ]);
  }
  const deletion = searchParams.has('uploadId') ? 'AbortMultipartUpload' : 'DeleteObject';
  const action = { GET: 'GetObject', HEAD: 'GetObject', PUT: 'PutObject', POST: 'PutObject', DELETE: deletion }[method];
  return [[`s3:${action}`, `${bucketArn}/${key.join('/')}`]];
}
