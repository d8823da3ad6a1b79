import { CreateTableCommand, DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { execFile } from 'node:child_process';
import { cpSync, existsSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { beforeAll, expect, test } from 'vitest';
import { cdk } from '../../localstack/cdk.ts';
import { repositoryDirectory } from '../../localstack/layout.ts';
import { eventText } from '../../localstack/poller/event.ts';
import { parseLines, project } from '../cli/harness.ts';
import { awsClientOptions, pyiceberg, stack, uniqueName } from './support/index.ts';

const ORDERS = ['A-1001', 'A-1002', 'A-1004'];
const orderIds = (rows) => rows.map((row) => row.order_id).sort();

/** What `npm run` says of this checkout must not reach the projects. npm's registry and cache settings do. */
const NPM_ENVIRONMENT = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/^(npm_(package|lifecycle|config_local_prefix)|NODE_(ENV|OPTIONS)$|CALVE_)/.test(name),
  ),
);

async function sh(cwd, command, args, env = { PATH: process.env.PATH }) {
  const { stdout } = await promisify(execFile)(command, args, { cwd, env }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}
const npm = (cwd, ...args) => sh(cwd, 'npm', [...args, '--prefer-offline', '--no-audit', '--no-fund'], NPM_ENVIRONMENT);

// The working tree as a repository of its own, so that uncommitted changes are tested too.
const source = project().root;
beforeAll(async () => {
  const files = await sh(repositoryDirectory, 'git', ['ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0').filter((name) => name && existsSync(join(repositoryDirectory, name)))) {
    cpSync(join(repositoryDirectory, file), join(source, file));
  }
  await sh(source, 'git', ['init', '--quiet']);
  await sh(source, 'git', ['add', '.']);
  await sh(source, 'git', ['-c', 'user.name=test', '-c', 'user.email=test@example.com', 'commit', '-qm', 'Test']);
});

async function tarball() {
  symlinkSync(join(repositoryDirectory, 'node_modules'), join(source, 'node_modules'));
  return join(source, (await npm(source, 'pack', '--silent')).trim());
}

test.concurrent.each([
  ['a tarball', tarball, 'module'],
  ['a git URL', () => `git+${pathToFileURL(source)}`, 'commonjs'],
])('installed from %s, the starter runs, synthesizes and lands rows from its bundle', async (_, specifier, type) => {
  const { root, path } = project({ 'package.json': JSON.stringify({ private: true, type }) });
  await npm(root, 'install', await specifier());
  expect(readdirSync(path('node_modules/calve'))).not.toContain('lib');
  const calve = (...args) => sh(root, path('node_modules/.bin/calve'), args);

  await calve('init');
  expect(await calve('run', 'pipeline.ts', '--input', 'sample.jsonl')).toMatch(/^shop\.orders +3 /m);
  expect(orderIds(parseLines(await calve('scan', 'shop.orders', '--json')))).toEqual(ORDERS);
  if (type === 'module') await checkTypes(root);

  await cdk(['synth', '--quiet'], { cwd: root });
  const asset = readdirSync(path('cdk.out')).find((name) => existsSync(path('cdk.out', name, 'index.mjs')));
  const bundled = readdirSync(path('cdk.out', asset)).map((name) =>
    readFileSync(path('cdk.out', asset, name), 'latin1'),
  );
  expect(bundled.filter((text) => /dynalite|ESBUILD_BINARY_PATH/.test(text))).toHaveLength(0);

  const values = readFileSync(path('sample.jsonl'), 'utf8').trim().split('\n');
  expect(readFileSync(path('cdk.out/calve-orders.template.json'), 'utf8')).toMatch(
    /"CATALOG_VENDED_CREDENTIALS": ?"true"/,
  );
  const namespace = await invokeBundle(path('cdk.out', asset), values);
  expect(orderIds(await pyiceberg.read(`${namespace}.orders`))).toEqual(ORDERS);
});

/** The published types accept the starter, and refuse a misspelt column. */
async function checkTypes(root) {
  const misspelt = readFileSync(join(root, 'pipeline.ts'), 'utf8').replace('order.status', 'order.staus');
  cpSync(project().write('misspelt.ts', misspelt), join(root, 'misspelt.ts'));
  const options = `--noEmit --strict --skipLibCheck --module nodenext --types node --typeRoots`.split(' ');
  const files = ['pipeline.ts', 'stack.mts', 'misspelt.ts'];
  const modules = join(repositoryDirectory, 'node_modules');
  const output = await sh(root, join(modules, '.bin/tsc'), [...options, join(modules, '@types'), ...files]).catch(
    String,
  );
  expect(output.match(/^\S+\(\d+,\d+\): error .*/gm)).toEqual([expect.stringMatching(/^misspelt\.ts.*'staus'/)]);
}

/** Runs the ingest handler and then the commit handler, in a folder with no node_modules to fall back on. */
async function invokeBundle(asset, values) {
  const name = uniqueName('package');
  const keys = Object.entries({ pk: 'HASH', sk: 'RANGE' });
  await new DynamoDBClient(awsClientOptions).send(
    new CreateTableCommand({
      TableName: name,
      BillingMode: 'PAY_PER_REQUEST',
      KeySchema: keys.map(([AttributeName, KeyType]) => ({ AttributeName, KeyType })),
      AttributeDefinitions: keys.map(([AttributeName]) => ({ AttributeName, AttributeType: 'S' })),
    }),
  );
  const common = { topic: 'orders', partition: 0, timestampMs: Date.now(), key: null, headers: [] };
  const records = values.map((value, offset) => ({ ...common, offset, value: Buffer.from(value) }));
  const { root } = project({
    'event.json': eventText({ bootstrapServers: stack.KAFKA_BOOTSTRAP_SERVERS }, records),
    'invoke.mjs': `import event from './event.json' with { type: 'json' };
      import { commit, ingest } from './index.mjs';
      const context = { awsRequestId: 'test', getRemainingTimeInMillis: () => 120_000 };
      await ingest(event, context);
      await commit({}, context);
      process.exit(0);`,
  });
  cpSync(asset, root, { recursive: true });
  const deployment = { ICEBERG_NAMESPACE: name, CALVE_LOG_TABLE: name, CALVE_LOG_LOCATION: `s3://unused/${name}` };
  // As in the starter's stack, all that the functions know of the tables' store comes from the catalog.
  const settings = Object.fromEntries(Object.entries(stack).filter(([setting]) => !setting.startsWith('S3_')));
  const vending = { CATALOG_VENDED_CREDENTIALS: 'true', POLARIS_CREDENTIAL: stack.POLARIS_VENDING_CREDENTIAL };
  await sh(root, process.execPath, ['invoke.mjs'], { ...settings, ...vending, ...deployment });
  return name;
}
