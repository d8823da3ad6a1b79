// Lands the same JSON in a day-partitioned table with calve and with its peers, and compares CPU time and memory.
import { randomBytes } from 'node:crypto';
import { loadavg } from 'node:os';
import { Command, Option } from 'commander';
import { wholeNumber } from '../lib/cli/arguments.ts';
import { messageOf } from '../lib/errors.ts';
import { readSettings } from '../localstack/settings.ts';
import { stackDown, stackUp } from '../localstack/stack.ts';
import { calve, pull } from './peers/calve.ts';
import { connect } from './peers/connect.ts';
import type { Contender } from './peers/contender.ts';
import { flink } from './peers/flink.ts';
import { measure, type Turn } from './peers/measure.ts';
import { report } from './peers/report.ts';
import { generateWorkload } from './peers/workload.ts';

const CONTENDERS: Record<string, Contender> = { calve, pull, connect, flink };
const MIN_MESSAGES = 1000;

const command = new Command('peers')
  .description('Compares calve with Kafka Connect and Flink on the local stack. Linux only.')
  .option('--messages <count>', 'how many are measured, after a warm-up on half as many', wholeNumber, 2_000_000)
  .addOption(new Option('--only <names...>', 'the contenders to run').choices(Object.keys(CONTENDERS)))
  .parse();
const { messages, only = Object.keys(CONTENDERS) } = command.opts<{ messages: number; only?: string[] }>();
if (messages < MIN_MESSAGES) command.error(`error: --messages must be at least ${MIN_MESSAGES}`);
if (process.platform !== 'linux') command.error('error: this benchmark reads /proc, so it needs Linux');

async function compare(
  contenders: [string, Contender][],
  given: Pick<Turn, 'warmUp' | 'measured' | 'signal'>,
): Promise<string> {
  const stack = readSettings();
  const run = `peers_${randomBytes(4).toString('hex')}`;
  const loads = [loadavg()[0]!];
  const results = [];
  for (const [name, contender] of contenders) {
    results.push(await measure(contender, { ...given, stack, namespace: `${run}_${name}` }));
    loads.push(loadavg()[0]!);
  }
  return report(results, given.warmUp, given.measured, loads);
}

async function main(): Promise<void> {
  const contenders = Object.entries(CONTENDERS).filter(([name]) => only.includes(name));
  for (const [, contender] of contenders) await contender.install?.();
  console.error('Generating messages');
  const warmUp = generateWorkload(Math.ceil(messages / 2), 1, Date.UTC(2025, 0, 1));
  const measured = generateWorkload(messages, 2, Date.UTC(2025, 0, 15));
  // An interrupt ends the run rather than this process, which still has others to stop.
  const interrupt = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => interrupt.abort());
  const { wasUp } = await stackUp();
  try {
    console.log(await compare(contenders, { warmUp, measured, signal: interrupt.signal }));
  } finally {
    if (!wasUp) await stackDown();
  }
}

await main().catch((error: unknown) => {
  console.error(`error: ${messageOf(error)}`);
  process.exitCode = 1;
});
