// Where a staged file is now, and which snapshot brought it in.
import pMap from 'p-map';
import { adoptersOf, isRetired, targetsOf, viewOf, type LogView } from '../commit/log-view.ts';
import type { Entry, Write } from '../log/entry.ts';
import { wholePathOf } from '../log/rewrites.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey, type Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { snapshotById } from '../spec/table.ts';
import { ObjectNotFoundError } from '../storage/object-store.ts';
import { branchFor, openBranch, type Branch } from './branch.ts';
import { changeOf, isCommitOf } from './changes.ts';
import { describeLoss, fateOf, tracedPathOf, type Fate, type Staging } from './fate.ts';
import type { Rewriter } from './file-tracer.ts';
import { loadTargets, TABLES_AT_ONCE } from './targets.ts';

const SNAPSHOTS_AT_ONCE = 8;

export interface Whereabouts {
  /** `unavailable`: the table has stopped or cannot be read. */
  state: Fate['state'] | 'unavailable';
  /** Why, if the rows are not in the table or may not be. */
  cause?: string;
  snapshotId?: bigint;
  /** Missing once the snapshot has expired. */
  committedAtMs?: number;
  rewrittenBy?: Rewriter;
  /** The live files among which the rows of a rewritten file now are. */
  heldBy?: readonly string[];
}

/** Some of a pipeline's tables, each as it was at one moment. */
export class Locator {
  /** By target key. */
  readonly branches = new Map<string, Branch>();
  readonly failures = new Map<string, string>();
  readonly #view: LogView;
  readonly #commitsByFile = new Map<Branch, Promise<Map<string, bigint>>>();

  private constructor(view: LogView) {
    this.#view = view;
  }

  static async open(pipeline: Pipeline, ports: Ports, wants: (target: Target) => boolean): Promise<Locator> {
    const view = await viewOf({ ...ports, pipeline });
    const locator = new Locator(view);
    const heirs = new Set(
      targetsOf(view)
        .filter(wants)
        .flatMap((target) => adoptersOf(view, target).map(targetKey)),
    );
    await pMap(
      await loadTargets(pipeline, ports, (target) => wants(target) || heirs.has(targetKey(target))),
      async ({ target, table, failure }) => {
        const key = targetKey(target);
        if (failure) locator.failures.set(key, failure.message);
        else if (table) locator.branches.set(key, await openBranch(ports.catalog, table, view, target.branch));
      },
      { concurrency: TABLES_AT_ONCE },
    );
    return locator;
  }

  branchFor(chain: string, entry: Entry, write: Write): Branch | undefined {
    return branchFor(this.branches.values(), chain, entry, write);
  }

  async locate(staging: Staging): Promise<Whereabouts> {
    const branch = this.branchFor(staging.chain, staging.entry, staging.write);
    if (!branch) return this.withoutBranch(staging.write);
    const path = tracedPathOf(branch, staging);
    const fate = fateOf(branch, staging);
    const loss = describeLoss(fate);
    const wasNeverAdded = ['pending', 'former-table', 'landed-earlier'].includes(fate.state);
    return {
      state: fate.state,
      ...(loss && 'file' in fate && { cause: `${fate.file === wholePathOf(path) ? 'The file' : fate.file} ${loss}.` }),
      ...(!wasNeverAdded && (await this.commitOf(branch, path))),
      ...(fate.state === 'rewritten' && { rewrittenBy: fate.by, heldBy: fate.heldBy }),
    };
  }

  /** A table that was first written to after the tables were loaded has nothing committed that they could show. */
  withoutBranch(target: Target): Whereabouts {
    const cause = this.failures.get(targetKey(target));
    if (cause === undefined && isRetired(this.#view, target)) return { state: 'former-table' };
    return cause === undefined ? { state: 'pending' } : { state: 'unavailable', cause };
  }

  async commitOf(branch: Branch, staged: string): Promise<Pick<Whereabouts, 'snapshotId' | 'committedAtMs'>> {
    const path = branch.tracer.restagedAs(staged) ?? staged;
    const snapshotId = branch.tracer.addedBy(path) ?? (await this.#commitsOf(branch)).get(path);
    if (snapshotId === undefined) return {};
    return { snapshotId, committedAtMs: snapshotById(branch.table.metadata, snapshotId)?.['timestamp-ms'] };
  }

  /** Reads every retained commit, which only a file that another engine has rewritten or removed calls for. */
  #commitsOf(branch: Branch): Promise<Map<string, bigint>> {
    const read = async () => {
      const commits = new Map<string, bigint>();
      await pMap(
        branch.ancestors.filter((snapshot) => isCommitOf(snapshot, this.#view.pipeline.name, branch.target.branch)),
        async (snapshot) => {
          try {
            for (const { path } of (await changeOf(branch.table, snapshot)).added)
              commits.set(path, snapshot['snapshot-id']);
          } catch (error) {
            // It has expired meanwhile.
            if (!(error instanceof ObjectNotFoundError)) throw error;
          }
        },
        { concurrency: SNAPSHOTS_AT_ONCE },
      );
      return commits;
    };
    const commits = this.#commitsByFile.get(branch) ?? read();
    this.#commitsByFile.set(branch, commits);
    return commits;
  }
}
