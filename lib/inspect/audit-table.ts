// Reconciles one table and branch with the entries that wrote to it.
import pMap from 'p-map';
import { messageOf } from '../errors.ts';
import { positionIn, readCursor } from '../log/cursor.ts';
import type { Entry, Write } from '../log/entry.ts';
import { decodeRanges } from '../log/offsets.ts';
import { merged, rangesText } from '../log/ranges.ts';
import { receiptPathOf } from '../log/rewrites.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { canonicalLocation } from '../storage/location.ts';
import { auditRemovedDeletes } from './audit-deletes.ts';
import { doubledFiles, summaryFaults, undoneCommits } from './audit-snapshots.ts';
import { despiteExpiry, headOrMain, readLiveFiles, type Branch } from './branch.ts';
import { describeLoss, fateOf, type Fate, type Staging } from './fate.ts';
import type { DiscrepancyKind, Findings } from './findings.ts';
import { parseStagedName } from './staged-name.ts';
import { targetName } from './targets.ts';

const STATS_AT_ONCE = 16;
const MAX_LISTED_RANGES = 5;
const KIND_OF_LOSS = { removed: 'removed-file', 'rolled-back': 'rolled-back', missing: 'missing-file' } as const;

export interface TableAudit extends Target {
  snapshotId?: bigint;
  /** The retained entries' files, by what became of them. One that entries share counts for each. */
  stagedFiles: Partial<Record<Fate['state'], number>>;
  /** Live files of any writer whose objects were checked. */
  liveFiles: number;
}

/** An object that was not there. It is a discrepancy only if the table still needs it afterwards. */
interface Absent {
  path: string;
  pending?: { table: string; chain: string; position: number };
}

export class TableAuditor {
  readonly #pipeline: string;
  readonly #ports: Ports;
  readonly #branch: Branch;
  readonly #findings: Findings;
  readonly #stagedFiles: TableAudit['stagedFiles'] = {};
  /** Live files that are named as this pipeline's, until an entry claims them. */
  readonly #unclaimed: Set<string>;
  /** Many staged files can go into one that is then lost, which is reported once. */
  readonly #reportedLosses = new Set<string>();
  readonly #absent: Absent[] = [];
  #firstUnknown: string | undefined;

  constructor(pipeline: string, ports: Ports, branch: Branch, findings: Findings) {
    this.#pipeline = pipeline;
    this.#ports = ports;
    this.#branch = branch;
    this.#findings = findings;
    this.#unclaimed = new Set(
      [...branch.live.listings.keys()].filter((path) =>
        branch.ownPrefixes.includes(parseStagedName(path)?.prefix ?? ''),
      ),
    );
  }

  async checkWrite(chain: string, entry: Entry, write: Write): Promise<void> {
    await pMap(write.files, (staged) => this.#checkFile({ chain, entry, write, staged }), {
      concurrency: STATS_AT_ONCE,
    });
  }

  /** `prunedThrough` gives the greatest position that has been pruned from any chain of a Kafka partition. */
  async finish(prunedThrough: (partition: number) => number): Promise<TableAudit> {
    const { target, ancestors, live, cursor } = this.#branch;
    for (const fault of doubledFiles(this.#branch)) this.#report('doubled-file', fault);
    for (const fault of summaryFaults(this.#branch)) this.#report('wrong-count', fault);
    await auditRemovedDeletes(this.#branch, this.#findings);
    // After a log was replaced, the table rightly has files that this one never saw.
    for (const path of cursor.landedThrough ? [] : this.#unclaimed) {
      const { partition, position } = parseStagedName(path)!;
      if (position <= prunedThrough(partition)) continue;
      const snapshotId = live.listings.get(path)![0]!.snapshotId;
      this.#report(
        'unlogged-file',
        `${path}, added by snapshot ${snapshotId}, is in no log entry, so its rows may be doubles.`,
      );
    }
    this.#reportUnknown();
    await pMap(live.listings.values(), ([entry]) => this.#checkObject(entry!.file), { concurrency: STATS_AT_ONCE });
    await this.#reportAbsent();
    return {
      ...target,
      snapshotId: ancestors[0]?.['snapshot-id'],
      stagedFiles: this.#stagedFiles,
      liveFiles: live.listings.size,
    };
  }

  async #checkFile(staging: Staging): Promise<void> {
    const { chain, entry, staged } = staging;
    const { live, tracer } = this.#branch;
    const path = canonicalLocation(staged.file.path);
    const fate = fateOf(this.#branch, staging);
    this.#stagedFiles[fate.state] = (this.#stagedFiles[fate.state] ?? 0) + 1;
    this.#unclaimed.delete(path);
    const named = () =>
      `${path} (${chain}, offsets ${rangesText(merged(decodeRanges(staged.offsets)), MAX_LISTED_RANGES)})`;

    if (fate.state === 'pending') {
      if (tracer.copiesOf(canonicalLocation(receiptPathOf(entry, staged))).length === 0)
        return this.#checkObject(staged.file, { table: staging.write.table, chain, position: entry.position });
      this.#report('doubled-file', `${named()} is waiting to be committed, but the table has its rows already.`);
    } else if (fate.state === 'live') {
      const { recordCount, sizeBytes } = live.listings.get(path)![0]!.file;
      if (recordCount === staged.file.recordCount && sizeBytes === staged.file.sizeBytes) return;
      const logged = `${staged.file.recordCount} rows and ${staged.file.sizeBytes} bytes`;
      this.#report(
        'wrong-count',
        `${named()} has ${logged} in the log, but ${recordCount} and ${sizeBytes} in its manifest.`,
      );
    } else if (fate.state === 'unknown') {
      this.#firstUnknown ??= named();
    } else if ('file' in fate && !this.#reportedLosses.has(fate.file)) {
      this.#reportedLosses.add(fate.file);
      const subject = fate.file === path ? named() : `${fate.file}, which took rows of ${named()},`;
      this.#report(KIND_OF_LOSS[fate.state], `${subject} ${describeLoss(fate)}.`);
    }
  }

  #reportUnknown(): void {
    if (!this.#firstUnknown) return;
    const files = `${this.#stagedFiles.unknown} of its committed files cannot be traced, such as ${this.#firstUnknown}.`;
    const undone = undoneCommits(this.#branch, this.#pipeline);
    if (undone > 0)
      return this.#report('rolled-back', `A rollback undid ${undone} of this pipeline's commits, and ${files}`);
    this.#findings.unverified.push({
      subject: targetName(this.#branch.target),
      message: `${files} Another engine compacted or removed them, and the snapshots that would tell which have expired.`,
    });
  }

  async #checkObject({ path, sizeBytes }: { path: string; sizeBytes: number }, pending?: Absent['pending']) {
    try {
      const { log } = this.#ports;
      const object = await (log.parkedBy(path) ? log : this.#branch.table).store.stat(path);
      if (!object) this.#absent.push({ path, pending });
      else if (object.sizeBytes !== sizeBytes) {
        this.#report('wrong-size', `${path} has ${object.sizeBytes} bytes in the store, and should have ${sizeBytes}.`);
      }
    } catch (error) {
      this.#report('unreadable', `${path} could not be checked: ${messageOf(error)}`);
    }
  }

  async #reportAbsent(): Promise<void> {
    if (this.#absent.length === 0) return;
    const { catalog } = this.#ports;
    const { table: before, target } = this.#branch;
    const { cursor, live } = await despiteExpiry(
      catalog,
      (await catalog.loadTable(before.name)) ?? before,
      async (table) => ({
        cursor: readCursor(table.metadata, this.#pipeline, target.branch),
        live: await readLiveFiles(table, headOrMain(table.metadata, target.branch)),
      }),
    );
    for (const { path, pending } of this.#absent) {
      if (live.listings.has(canonicalLocation(path))) {
        this.#report('missing-object', `${path} is in the table, but not in the store.`);
      } else if (pending && pending.position > positionIn(cursor, pending.table, pending.chain)) {
        this.#report(
          'missing-object',
          `${path} (${pending.chain}) is waiting to be committed, but is not in the store. Run "calve replay --brokers".`,
        );
      }
    }
  }

  #report(kind: DiscrepancyKind, message: string): void {
    this.#findings.add(kind, targetName(this.#branch.target), message);
  }
}
