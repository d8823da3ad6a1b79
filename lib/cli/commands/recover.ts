import { type RecoverOptions, recoverTable } from '../../commit/recover.ts';
import type { Context, ExitCode } from '../context.ts';
import { findDirectory } from '../embedded/directory.ts';
import { printSummary } from '../run/summary.ts';
import { Tally } from '../run/tally.ts';
import { configure, withSession } from '../session.ts';

export async function recover(
  context: Context,
  file: string,
  { table, branch, keep, to, giveUpLost }: RecoverOptions,
): Promise<ExitCode> {
  // A lost log is one of the things to recover from, so a new one may be created. But a mistyped directory must not
  // take a healthy table away from its log.
  const create = findDirectory(context.options.dir) !== undefined;
  return withSession(context, await configure(context, file), { create }, async (session) => {
    const report = await recoverTable(session.pipeline, session.ports, { table, branch, keep, to, giveUpLost });
    const tally = new Tally(context, session);
    await tally.commit();
    const rewinds = report.rewinds
      // A file has no consumer group.
      .filter(({ chain }) => !chain.startsWith('file:'))
      .map(
        ({ chain, toOffset }) =>
          `${chain}: move the consumer group back to offset ${toOffset}, in case records were lost with the log.`,
      );
    const actions = report.actions.length > 0 ? report.actions : [`${table} and the log agree. Nothing was changed.`];
    return printSummary(context, session, tally, { headline: [...actions, ...rewinds], data: report });
  });
}
