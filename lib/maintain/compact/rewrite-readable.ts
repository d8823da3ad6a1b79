// Rewrites a group without the files that cannot be rewritten as they are, so that those hold back no others.
import type { Table } from '../../iceberg/catalog/catalog.ts';
import type { DeleteIndex } from '../../iceberg/scan/deletes.ts';
import { InexactValueError } from '../../parquet/from-arrow.ts';
import { UnreadableFileError } from '../../parquet/open-file.ts';
import type { DataFile, ManifestEntry } from '../../spec/data-file.ts';
import type { Deadline, Run } from '../run.ts';
import type { Origins } from './origins.ts';
import { GroupRewriter } from './rewrite-group.ts';

export interface Rewritten {
  inputs: ManifestEntry[];
  outputs: DataFile[];
  origins?: Origins;
}

/** Undefined if what is left is not worth a rewrite. */
export async function rewriteReadable(
  run: Run,
  table: Table,
  deletes: DeleteIndex,
  group: ManifestEntry[],
  until: Deadline,
): Promise<Rewritten | undefined> {
  let inputs = group;
  do {
    try {
      const tasks = inputs.map((entry) => ({ entry, deletes }));
      const rewriter = new GroupRewriter(table, run.host, until, tasks);
      return { inputs, outputs: await rewriter.rewrite(), origins: rewriter.origins };
    } catch (error) {
      if (!(error instanceof UnreadableFileError) || !inputs.some(({ file }) => file.path === error.path)) throw error;
      inputs = inputs.filter(({ file }) => file.path !== error.path);
      const list = error.cause instanceof InexactValueError ? run.report.skipped : run.report.failures;
      list.push({ table: table.name, chore: 'compact', message: `${error.message}. It is left as it is.` });
      until.check();
    }
  } while (inputs.length > 1 || inputs.some((entry) => deletes.groupsFor(entry).length > 0));
  return undefined;
}
