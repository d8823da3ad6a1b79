// What must hold within a branch, whatever the log says. Each check yields what is wrong, in words.
import { SUMMARY } from '../commit/cursor-commit.ts';
import { liveFileCount } from '../iceberg/transaction/manifest-files.ts';
import type { Snapshot } from '../spec/metadata.ts';
import type { Branch } from './branch.ts';
import { isByCalve, isCommitOf, type ChangedFile } from './changes.ts';

const stated = ({ summary }: Snapshot, key: string) => Number(summary[key] ?? 0);
const rowsOf = (files: readonly ChangedFile[]) => files.reduce((sum, { recordCount }) => sum + recordCount, 0);

export function* doubledFiles({ tracer, live }: Branch): Generator<string> {
  for (const path of tracer.knownPaths()) {
    const listings = live.listings.get(path) ?? [];
    // Deleting a row twice does no harm.
    if (listings.some(({ file }) => file.content !== 'data')) continue;
    const copies = tracer.copiesOf(path);
    if (listings.length > 1) {
      const snapshots = listings.toSorted((a, b) => a.fileSequenceNumber - b.fileSequenceNumber);
      yield `${path} is listed ${listings.length} times, added by snapshots ${snapshots.map((each) => each.snapshotId).join(' and ')}.`;
    } else if (copies.length > 1) {
      yield `The rows of ${path} are in the table ${copies.length} times: in ${copies.map(([first]) => first).join(' and in ')}.`;
    }
  }
}

/** Other engines' totals are often estimates, and say nothing of this pipeline's rows. */
export function* summaryFaults({ ancestors, live, removals }: Branch): Generator<string> {
  for (const { manifest, files, rows } of live.manifests) {
    const listedRows = manifest.rows.added + manifest.rows.existing;
    if (files !== liveFileCount(manifest) || rows !== listedRows) {
      yield `${manifest.path} holds ${files} files of ${rows} rows, but its manifest list says ${liveFileCount(manifest)} of ${listedRows}.`;
    }
  }

  const [head] = ancestors;
  if (head && isByCalve(head)) {
    const sumOf = (content: 'data' | 'deletes', measure: 'files' | 'rows') =>
      live.manifests.reduce((sum, held) => sum + (held.manifest.content === content ? held[measure] : 0), 0);
    const totals = {
      'total-records': sumOf('data', 'rows'),
      'total-data-files': sumOf('data', 'files'),
      'total-delete-files': sumOf('deletes', 'files'),
    };
    for (const [key, actual] of Object.entries(totals)) {
      if (stated(head, key) === actual) continue;
      yield `Snapshot ${head['snapshot-id']} has ${key} ${stated(head, key)}, but its manifests hold ${actual}.`;
    }
  }

  const parents = new Map(ancestors.map((snapshot, index) => [snapshot, ancestors[index + 1]]));
  for (const [snapshot, parent] of parents) {
    if (!parent || !isByCalve(snapshot) || !isByCalve(parent)) continue;
    const expected =
      stated(parent, 'total-records') + stated(snapshot, 'added-records') - stated(snapshot, 'deleted-records');
    if (stated(snapshot, 'total-records') === expected) continue;
    yield `Snapshot ${snapshot['snapshot-id']} has total-records ${stated(snapshot, 'total-records')}, but its parent's and its own changes make ${expected}.`;
  }

  for (const { snapshot, added, removed } of removals) {
    if (snapshot.summary.operation !== 'replace') continue;
    const mayDropRows = parents.get(snapshot)?.summary['total-delete-files'] !== '0';
    if (rowsOf(added) === rowsOf(removed) || (rowsOf(added) < rowsOf(removed) && mayDropRows)) continue;
    yield `The compaction in snapshot ${snapshot['snapshot-id']} turned ${rowsOf(removed)} rows into ${rowsOf(added)}.`;
  }
}

/** A pipeline numbers its commits, so a rollback shows as a gap even after the undone snapshots have expired. */
export function undoneCommits({ ancestors, cursor, target }: Branch, pipeline: string): number {
  const numbers = ancestors
    .filter((snapshot) => isCommitOf(snapshot, pipeline, target.branch))
    .map((snapshot) => stated(snapshot, SUMMARY.commit));
  return numbers.length > 0 ? cursor.commits - numbers.at(-1)! + 1 - numbers.length : 0;
}
