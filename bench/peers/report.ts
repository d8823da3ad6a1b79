import { readFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { findJavaHome } from '../../localstack/servers/java.ts';
import { figure } from '../support/report.ts';
import type { Usage } from './children.ts';
import { JVM_FLAGS } from './jvm.ts';
import type { Result, Totals } from './measure.ts';
import { COMMIT_EVERY_SECONDS, TOPIC_PARTITIONS, ZSTD_LEVEL } from './terms.ts';
import type { Workload } from './workload.ts';

const megabytes = (bytes: number) => figure(bytes / 1e6);
const sum = (usages: Usage[], field: Exclude<keyof Usage, 'name'>) =>
  usages.reduce((total, usage) => total + usage[field], 0);
const namesOf = (usages: Usage[]) => usages.map(({ name }) => name).join(' + ');

function table(header: string[], rows: string[][]): string {
  return [header, header.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

/** The sets of processes that are compared: calve has several, without and with its extras. */
function tallies({ core, extras }: Result): Usage[][] {
  return [core, ...extras.map((_, index) => [...core, ...extras.slice(0, index + 1)])];
}

function usageTable(results: Result[], messages: number): string {
  const rows = results.flatMap((result) => {
    const all = [...result.core, ...result.extras];
    const sets = all.length > 1 ? [...all.map((usage) => [usage]), ...tallies(result)] : [all];
    return sets.map((usages) => [
      all.length > 1 ? `${result.title}: ${namesOf(usages)}` : result.title,
      sum(usages, 'cpuSeconds').toFixed(2),
      all.length > 1 ? '' : sum(usages, 'jitSeconds').toFixed(2),
      figure(messages / sum(usages, 'cpuSeconds')),
      megabytes(sum(usages, 'peakBytes')),
    ]);
  });
  return table(['Processes', 'CPU s', 'Of which JIT', 'Records per CPU s', 'Peak RSS MB'], rows);
}

function fileTable(results: Result[]): string {
  const row = (title: string, { commits, files, sizeBytes }: Totals) => [
    title,
    figure(commits),
    figure(files),
    megabytes(sizeBytes),
    (sizeBytes / files / 1e6).toFixed(1),
  ];
  const rows = results.flatMap(({ title, landed, compacted }) => [
    row(title, landed),
    ...(compacted ? [row(`${title}, compacted`, compacted)] : []),
  ]);
  return table(['Written by', 'Commits', 'Data files', 'MB', 'MB a file'], rows);
}

function ratioTable(results: Result[]): string[] {
  const own = results.filter(({ extras }) => extras.length > 0);
  const [fastest] = results
    .filter((result) => !own.includes(result))
    .sort((left, right) => sum(left.core, 'cpuSeconds') - sum(right.core, 'cpuSeconds'));
  if (own.length === 0 || !fastest) return [];
  const rows = own.flatMap((result) =>
    tallies(result).map((usages) => [
      `${result.title}: ${namesOf(usages)}`,
      (sum(fastest.core, 'cpuSeconds') / sum(usages, 'cpuSeconds')).toFixed(2),
      (sum(usages, 'peakBytes') / sum(fastest.core, 'peakBytes')).toFixed(2),
    ]),
  );
  return [
    `As multiples of the fastest peer, ${fastest.title}:`,
    table(['Processes', 'Records per CPU s', 'Peak RSS'], rows),
  ];
}

export function report(results: Result[], warmUp: Workload, measured: Workload, loads: number[]): string {
  const java = /JAVA_VERSION="(.*)"/.exec(readFileSync(join(findJavaHome(), 'release'), 'utf8'))?.[1];
  const setting = [
    `${figure(measured.messages)} JSON messages of ${figure(measured.sizeBytes / measured.messages)} bytes on average,`,
    `after a warm-up on ${figure(warmUp.messages)} others. ${TOPIC_PARTITIONS} Kafka partitions, one writer,`,
    `zstd level ${ZSTD_LEVEL}, a commit every ${COMMIT_EVERY_SECONDS} s.`,
    "DuckDB verified each table's count, distinct ids and checksum.",
  ];
  const machine = [
    `${cpus()[0]?.model}, ${availableParallelism()} cores, ${figure(totalmem() / 2 ** 30)} GiB.`,
    `Node ${process.versions.node}. Java ${java} with \`${JVM_FLAGS.join(' ')}\`.`,
    `Load average at the start and after each contender: ${loads.map((load) => load.toFixed(1)).join(', ')}.`,
  ];
  return [
    setting.join(' '),
    machine.join(' '),
    usageTable(results, measured.messages),
    "The peak of several processes is the sum of each one's own peak, as if all came at once and they shared no page.",
    fileTable(results),
    ...ratioTable(results),
  ].join('\n\n');
}
