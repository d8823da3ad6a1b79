import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { buildSync } from 'esbuild';
import type { Job } from '../../lib/telemetry/metrics.ts';
import { repositoryDirectory } from '../../localstack/layout.ts';
import manifest from '../../package.json' with { type: 'json' };
import type { Child } from './children.ts';
import type { Arena, Contender } from './contender.ts';
import { deploy, type Deployment } from './deployment.ts';
import { invoke } from './invoke.ts';
import type { PollerOrder } from './poller.ts';
import { COMMIT_EVERY_SECONDS } from './terms.ts';

const SCHEDULE_MS = 60_000;
const MAX_MAINTENANCE_RUNS = 20;

interface HostedFunction {
  child: Child;
  port: number;
}

interface LogLine {
  level?: string;
  message?: string;
  filesCompacted?: number;
}

/** Given TypeScript, Node would load a compiler whose memory would count against the process. */
function compiled(script: string): string {
  const outfile = join(repositoryDirectory, 'node_modules/.cache/peers', `${script}.mjs`);
  const entryPoints = [join(import.meta.dirname, `${script}.ts`)];
  buildSync({ entryPoints, outfile, bundle: true, packages: 'external', platform: 'node', format: 'esm' });
  return outfile;
}

/** The start script of Lambda's Node runtime sizes the heap in this way. */
function heapFlags(memoryMb: number): string[] {
  const newSpaceMb = Math.floor(memoryMb / 10);
  return [`--max-semi-space-size=${Math.floor(newSpaceMb / 2)}`, `--max-old-space-size=${memoryMb - newSpaceMb}`];
}

async function host({ stack, children }: Arena, { indexFile, functions }: Deployment, job: Job, more = {}) {
  const deployed = functions.find(({ Handler }) => Handler === `index.${job}`);
  if (!deployed?.MemorySize) throw new Error(`The stack has no ${job} function`);
  const { MemorySize, Timeout, FunctionName = job, Environment } = deployed;
  const args = [...heapFlags(MemorySize), compiled('function-host'), indexFile, job, String(Timeout)];
  const child = children.start(job, process.execPath, args, {
    AWS_ENDPOINT_URL: stack.AWS_ENDPOINT_URL,
    AWS_LAMBDA_FUNCTION_NAME: FunctionName,
    AWS_LAMBDA_FUNCTION_MEMORY_SIZE: String(MemorySize),
    ...Environment?.Variables,
    ...more,
  });
  const [port] = (await once(child.process, 'message')) as [number];
  return { child, port };
}

async function runEvery(intervalMs: number, { port }: HostedFunction, signal: AbortSignal): Promise<void> {
  while (!signal.aborted) await Promise.all([invoke(port, '{}'), sleep(intervalMs, undefined, { signal })]);
}

/** A handler returns nothing, so its log says what it did. */
function filesCompactedBy({ logFile }: Child): number {
  const lines = readFileSync(logFile, 'utf8')
    .split('\n')
    .filter((line) => line.startsWith('{'))
    .map((line) => JSON.parse(line) as LogLine);
  if (lines.some(({ level, message }) => level === 'ERROR' || message === 'Maintenance skipped')) {
    throw new Error(`Maintenance failed or skipped work. See ${logFile}`);
  }
  return lines.reduce((sum, { filesCompacted = 0 }) => sum + filesCompacted, 0);
}

async function compactAll({ child, port }: HostedFunction): Promise<void> {
  for (let run = 0; run < MAX_MAINTENANCE_RUNS; run++) {
    const before = filesCompactedBy(child);
    await invoke(port, '{}');
    if (filesCompactedBy(child) === before) return;
  }
  throw new Error(`Compaction did not come to an end. See ${child.logFile}`);
}

/** One instance of each deployed function, and the poller that feeds the first. */
export const calve: Contender = {
  title: `calve ${manifest.version}`,

  async start(arena) {
    const { stack, children } = arena;
    const deployment = await deploy(arena, 'mapping');
    const ingest = await host(arena, deployment, 'ingest');
    const commit = await host(arena, deployment, 'commit');
    const maintain = await host(arena, deployment, 'maintain');
    const mapping = deployment.mapping!;
    const order: PollerOrder = { mapping, bootstrapServers: stack.KAFKA_BOOTSTRAP_SERVERS, ingestPort: ingest.port };
    const poller = children.start('poller', process.execPath, [compiled('poller'), JSON.stringify(order)]);
    // A run that finds the pipeline idle skips the rest of its minute.
    children.watch(once(poller.process, 'message').then(() => runEvery(SCHEDULE_MS, commit, children.signal)));
    return {
      core: [ingest.child, commit.child],
      extras: [poller, maintain.child],
      compact: () => compactAll(maintain),
    };
  },
};

/** Takes the tasks of a run that fans out and drops them, which leaves their partitions to the next run. */
async function taskSink(signal: AbortSignal): Promise<string> {
  const server = createServer((request, response) => request.resume().on('end', () => response.writeHead(202).end()));
  await once(server.listen({ port: 0, host: '127.0.0.1', signal }).unref(), 'listening');
  return `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

/** The same functions, with ingest reading Kafka itself. Every contender has one writer, so it cannot fan out. */
export const pull: Contender = {
  title: `calve ${manifest.version} in pull mode`,

  async start(arena) {
    const { children } = arena;
    const deployment = await deploy(arena, 'pull');
    const ingest = await host(arena, deployment, 'ingest', {
      AWS_ENDPOINT_URL_LAMBDA: await taskSink(children.signal),
    });
    const commit = await host(arena, deployment, 'commit');
    const maintain = await host(arena, deployment, 'maintain');
    children.watch(runEvery(COMMIT_EVERY_SECONDS * 1000, ingest, children.signal));
    children.watch(runEvery(SCHEDULE_MS, commit, children.signal));
    return { core: [ingest.child, commit.child], extras: [maintain.child], compact: () => compactAll(maintain) };
  },
};
