import { Command, CommanderError, Option } from 'commander';
import { createRequire } from 'node:module';
import { inspect } from 'node:util';
import { messageOf } from '../errors.ts';
import { nameList, nonEmpty, snapshotId, wholeNumber } from './arguments.ts';
import { type CommonOptions, Context, type ExitCode, type Io, UsageError } from './context.ts';

/** A command's module exports one of these. It gets its argument and its options. */
type Action = (context: Context, argument: string, options: never) => Promise<ExitCode>;

const SINCE = 'with --brokers: only records read since then, as 12h, 3d, ISO 8601 or epoch milliseconds';

/** Each command's code is imported only when it runs, which keeps start-up short. */
function addCommands(add: (usage: string, description: string, load: () => Promise<Action>) => Command): void {
  add(
    'run <pipeline>',
    'ingest a file, captured events or a live topic, and commit',
    async () => (await import('./commands/run.ts')).run,
  )
    .addOption(new Option('--input <file>', 'JSON records, one a line; - is stdin').conflicts(['events', 'brokers']))
    .addOption(new Option('--events <file>', 'Lambda Kafka events, one a line; - is stdin').conflicts('brokers'))
    .option('--brokers [hosts]', 'read the topic from HOST:PORT,… (default: KAFKA_BOOTSTRAP_SERVERS)')
    .option('--until-caught-up', 'with --brokers: stop after what the topic holds now')
    .option('--topic <name>', "with --input: the topic that the records count as (default: the pipeline's first)");

  add('scan <table>', 'print the rows of NAMESPACE.TABLE', async () => (await import('./commands/scan.ts')).scan)
    .addOption(
      new Option('--format <format>', 'default: table, or jsonl with --json').choices(['table', 'jsonl', 'csv']),
    )
    .option('--where <filter>', `such as "status = 'sent' AND timestamp >= '2025-01-15'"`, nonEmpty)
    .option('--columns <names>', 'joined by commas', nameList)
    .option('--limit <rows>', 'print at most this many', wholeNumber)
    .option('--branch <name>', 'a branch or tag (default: ICEBERG_BRANCH, or main)', nonEmpty)
    .addOption(new Option('--snapshot <id>', 'the table at this snapshot').argParser(snapshotId).conflicts('asOf'))
    .option('--as-of <time>', 'the table at this time: ISO 8601 (UTC unless it says otherwise) or epoch milliseconds')
    .option('--since <id>', 'only rows appended after this snapshot', snapshotId);

  add(
    'status <pipeline>',
    "show each table's backlog, last commit, watermark and files",
    async () => (await import('./commands/status.ts')).status,
  );

  add(
    'audit <pipeline>',
    'reconcile the log with the tables, and name any discrepancy',
    async () => (await import('./commands/audit.ts')).audit,
  )
    .option('--brokers [hosts]', 'also check the log against Kafka at HOST:PORT,… (default: KAFKA_BOOTSTRAP_SERVERS)')
    .option('--since <time>', SINCE, nonEmpty);

  add(
    'lineage <pipeline>',
    'follow an offset to its rows, or list the offsets of files and snapshots',
    async () => (await import('./commands/lineage.ts')).lineage,
  )
    .addOption(
      new Option('--offset <offset>', 'what became of this record')
        .argParser(wholeNumber)
        .conflicts(['snapshot', 'file', 'format']),
    )
    .addOption(new Option('--snapshot <id>', 'the files of this commit').argParser(snapshotId).conflicts('file'))
    .option('--file <path>', 'the offsets in this data file, by its location or its name', nonEmpty)
    .option('--partition <number>', 'only this Kafka partition', wholeNumber)
    .option('--topic <name>', 'only this topic', nonEmpty)
    .option('--generation <name>', 'only this generation: a number, or the start of file:HASH', nonEmpty)
    .addOption(new Option('--table <name>', 'only this table').argParser(nonEmpty).conflicts('offset'))
    .addOption(
      new Option('--format <format>', 'default: table, or jsonl with --json').choices(['table', 'jsonl', 'csv']),
    );

  add(
    'replay <pipeline>',
    'ingest the batches that Lambda gave up on, and commit',
    async () => (await import('./commands/replay.ts')).replay,
  )
    .addOption(
      new Option('--errors', 'instead, run the error rows through the pipeline as it is now').conflicts('brokers'),
    )
    .option(
      '--brokers [hosts]',
      'instead, read what is missing from Kafka at HOST:PORT,… (default: KAFKA_BOOTSTRAP_SERVERS)',
    )
    .option('--since <time>', SINCE, nonEmpty);

  add(
    'maintain <pipeline>',
    'compact, expire snapshots, remove orphans and prune the log',
    async () => (await import('./commands/maintain.ts')).maintain,
  )
    .option('--dry-run', 'change nothing, and print what would be done')
    .option('--full', 'compact into the fewest files now, and leave no delete file');

  add(
    'recover <pipeline>',
    'resume a table that has stopped loudly',
    async () => (await import('./commands/recover.ts')).recover,
  )
    .requiredOption('--table <name>', 'the stopped table, as NAMESPACE.TABLE', nonEmpty)
    .option('--branch <name>', "default: the pipeline's branch for that table", nonEmpty)
    .addOption(
      new Option(
        '--keep <rows>',
        "for a recreated table: which of the former one's rows to copy (default: pending). none also forgets a table that has left the pipeline",
      ).choices(['pending', 'all', 'none']),
    )
    .addOption(
      new Option('--to <table>', 'put the rows that wait for it in this table of the pipeline')
        .argParser(nonEmpty)
        .conflicts(['keep', 'giveUpLost']),
    )
    .option('--give-up-lost', 'go on without the rows of staged files that were deleted');

  add(
    'doctor <pipeline>',
    'check the definition, brokers, catalog, tables, files and log',
    async () => (await import('./commands/doctor.ts')).doctor,
  );
}

/** Commander keeps the last value alone, so `--input a --input b` would pass over a file without a word. */
function refuseRepeats(command: Command): void {
  for (const option of command.options.filter(({ required, optional }) => required || optional)) {
    let times = 0;
    command.on(`option:${option.name()}`, () => {
      if (++times > 1) command.error(`error: option '${option.flags}' can be given only once`);
    });
  }
}

/** Runs one command line and gives its exit code: 0 for success, 1 for failure, 2 for wrong usage. */
export async function runCli(args: string[], io: Io): Promise<number> {
  const { version } = createRequire(import.meta.url)('calve/package.json') as { version: string };
  let exitCode: number = 0;
  const program = new Command('calve')
    .description('Kafka to Apache Iceberg, exactly once.')
    .version(version)
    .exitOverride()
    .configureOutput({ writeOut: (text) => io.stdout.write(text), writeErr: (text) => io.stderr.write(text) });

  const add = (usage: string, description: string, load: () => Promise<Action>) => {
    const command = program.command(usage).description(description);
    return command
      .showHelpAfterError(`Try "calve ${command.name()} --help".`)
      .option('--json', 'print the result as JSON')
      .action(async (argument: string, options: CommonOptions) => {
        exitCode = await (await load())(new Context(io, options), argument, options as never);
      });
  };
  add(
    'init [directory]',
    'write a starter pipeline, sample input and a stack',
    async () => (await import('./commands/init.ts')).init,
  );
  addCommands((...declaration) =>
    add(...declaration)
      .option('--dir <directory>', 'where the embedded log and tables live', nonEmpty, '.calve')
      .option('--stack <name>', 'use the settings of this deployed CloudFormation stack', nonEmpty),
  );
  program.commands.forEach(refuseRepeats);

  try {
    await program.parseAsync(args, { from: 'user' });
    return exitCode;
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? 0 : 2;
    new Context(io, { dir: '' }).note(
      `error: ${io.env.CALVE_DEBUG ? inspect(error) : messageOf(error) || inspect(error, { depth: 0 })}`,
    );
    return error instanceof UsageError ? 2 : 1;
  }
}
