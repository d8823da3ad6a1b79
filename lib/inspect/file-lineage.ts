// The staged files of a pipeline, a snapshot or a data file, each with its offsets and its commit.
import pMap from 'p-map';
import type { CommitLog } from '../log/commit-log.ts';
import { chainKey, generationIn, type Chain, type ChainId, type Entry } from '../log/entry.ts';
import { declaredGeneration } from '../log/epoch.ts';
import { decodeRanges, type OffsetRange } from '../log/offsets.ts';
import { chainIdOf } from '../log/partitions.ts';
import { merged, sizeOf } from '../log/ranges.ts';
import { receiptPathOf, wholePathOf } from '../log/rewrites.ts';
import type { Share } from '../log/shared-details.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { snapshotById } from '../spec/table.ts';
import { baseName, canonicalLocation } from '../storage/location.ts';
import type { Branch } from './branch.ts';
import { changeOf } from './changes.ts';
import { detailedEntries, detailsUnlessPruned } from './entries.ts';
import { byFate, type Staging } from './fate.ts';
import { parseStagedName, type StagedName } from './staged-name.ts';
import { Locator, type Whereabouts } from './whereabouts.ts';

const LOOKUPS_AT_ONCE = 16;

export interface FileQuery extends Partial<ChainId> {
  table?: string;
  snapshotId?: bigint;
  /** A location, or just a file's name. */
  file?: string;
}

/** A file that several entries share has one for each. Once an entry is pruned, only what the file's name and its table tell is left. */
export interface FileLineage extends Target, Omit<Whereabouts, 'state'>, Partial<ChainId> {
  file: string;
  partition: number;
  /** Of its entry. */
  position: number;
  state: Whereabouts['state'] | 'pruned';
  stagedAtMs?: number;
  rows?: number;
  offsets?: OffsetRange[];
}

/** A file's generation is a long hash, so its start is enough. `2` also means `2.1`. */
export function matchesChain({ generation, topic, partition }: Partial<ChainId>, chain: ChainId): boolean {
  const isOfGeneration = generation?.startsWith('file:')
    ? chain.generation.startsWith(generation)
    : [chain.generation, declaredGeneration(chain)].includes(generation ?? chain.generation);
  return isOfGeneration && chain.topic === (topic ?? chain.topic) && chain.partition === (partition ?? chain.partition);
}

/** `note` hears of what qualifies the answer. It throws if the table, snapshot or file is not known. */
export async function* traceFiles(
  pipeline: Pipeline,
  ports: Ports,
  query: FileQuery,
  note: (message: string) => void,
): AsyncGenerator<FileLineage> {
  const isWanted = ({ table }: Target) => table === (query.table ?? table);
  const locator = await Locator.open(pipeline, ports, isWanted);
  for (const message of locator.failures.values()) note(message);
  if (query.table !== undefined && locator.branches.size + locator.failures.size === 0) {
    throw new Error(`${query.table} is not a table that ${pipeline.name} has written to.`);
  }
  const chains = (await ports.log.chains()).sort(inChainOrder);
  const finder = new Finder(pipeline.name, ports.log, locator, chains, query);
  if (query.snapshotId !== undefined) yield* finder.ofSnapshot(query.snapshotId, note);
  else if (query.file !== undefined) yield* finder.ofFile(query.file, note);
  else yield* finder.all(isWanted);
}

export const inChainOrder = (a: ChainId, b: ChainId) => chainKey(a).localeCompare(chainKey(b), 'en', { numeric: true });

/** An entry that a file's name leads to. */
interface Origin {
  partition: number;
  position: number;
  /** Missing once it has been pruned. */
  logged?: { id: ChainId; entry: Entry };
  /** If it shares files, the names of those that it has rows in, and of its parts of them. */
  paths?: Set<string>;
}

class Finder {
  readonly #pipeline: string;
  readonly #log: CommitLog;
  readonly #locator: Locator;
  readonly #chains: Chain[];
  readonly #query: FileQuery;

  constructor(pipeline: string, log: CommitLog, locator: Locator, chains: Chain[], query: FileQuery) {
    this.#pipeline = pipeline;
    this.#log = log;
    this.#locator = locator;
    this.#chains = chains;
    this.#query = query;
  }

  async *all(isWanted: (target: Target) => boolean): AsyncGenerator<FileLineage> {
    for (const id of this.#chains.filter((chain) => matchesChain({ ...this.#query, generation: undefined }, chain))) {
      const chain = chainKey(id);
      for await (const { entry, details } of detailedEntries(this.#log, chain, {}, (entry) =>
        this.#matches(id, entry),
      )) {
        for (const write of details.writes.filter((write) =>
          isWanted(this.#locator.branchFor(chain, entry, write)?.target ?? write),
        )) {
          for (const staged of write.files) yield* await this.#describe(id, { chain, entry, write, staged });
        }
      }
    }
  }

  async *ofSnapshot(id: bigint, note: (message: string) => void): AsyncGenerator<FileLineage> {
    const branches = [...this.#locator.branches.values()];
    const holders = branches.filter(({ table }) => snapshotById(table.metadata, id));
    const found: [Branch, string[]][] = [];
    for (const branch of holders) {
      const { added } = await changeOf(branch.table, snapshotById(branch.table.metadata, id)!);
      found.push([branch, added.map(({ path }) => path)]);
    }
    for (const branch of holders.length === 0 ? branches : []) {
      const added = [...branch.tracer.knownPaths()].filter((path) => branch.tracer.addedBy(path) === id);
      if (added.length > 0) found.push([branch, added]);
    }
    if (found.length === 0) throw new Error(`No table of ${this.#pipeline} has a snapshot ${id}, or a trace of one.`);
    if (holders.length === 0) note(`Snapshot ${id} has expired. Files that other engines took from it are not listed.`);
    yield* this.#sourcesOf(found, note);
  }

  async *ofFile(file: string, note: (message: string) => void): AsyncGenerator<FileLineage> {
    const name = baseName(file);
    const staged = parseStagedName(name);
    const origins = staged ? await this.#originsOf(staged) : [];
    const described = (await Promise.all(origins.map((origin) => this.#filesOf(origin, new Set([name]))))).flatMap(
      (files) => files ?? [],
    );
    if (described.length > 0) return yield* described.filter((each) => matchesChain(this.#query, each as ChainId));

    const found = [...this.#locator.branches.values()]
      .map((branch): [Branch, string[]] => [
        branch,
        [...branch.tracer.knownPaths()].filter((path) => baseName(path) === name),
      ])
      .filter(([, paths]) => paths.length > 0);
    if (found.length === 0) throw new Error(`${name} is neither in the log of ${this.#pipeline} nor in its tables.`);
    yield* this.#sourcesOf(found, note);
  }

  async *#sourcesOf(found: [Branch, string[]][], note: (message: string) => void): AsyncGenerator<FileLineage> {
    const sources = found.map(([branch, paths]) => [branch, branch.tracer.sourcesOf(paths)] as const);
    const asked = new Set(found.flatMap(([, paths]) => paths));
    const strangers = new Set(sources.flatMap(([, paths]) => paths));
    if ([...strangers].some((path) => !asked.has(path))) {
      note('These files were rewritten from others. Listed are the staged files that went into the same rewrites.');
    }
    for (const [branch, paths] of sources) {
      const own = paths.flatMap((path) => {
        const name = parseStagedName(path);
        return name && branch.ownPrefixes.includes(name.prefix) && strangers.delete(path) ? { path, ...name } : [];
      });
      const byId = Map.groupBy(own, ({ id }) => id).values();
      const read = (files: typeof own) => this.#ofOneId(branch, files);
      const files = (await pMap(byId, read, { concurrency: LOOKUPS_AT_ONCE })).flat();
      yield* files.sort((a, b) => a.partition - b.partition || a.position - b.position);
    }
    if (strangers.size > 0) {
      note(
        `Not listed: ${strangers.size} of the files are another writer's, or older than the log of ${this.#pipeline}.`,
      );
    }
  }

  async #ofOneId(branch: Branch, files: (StagedName & { path: string })[]): Promise<FileLineage[]> {
    const names = new Set(files.map(({ path }) => baseName(path)));
    const describe = async (origin: Origin) => {
      const { partition, position, logged, paths } = origin;
      if (partition !== (this.#query.partition ?? partition)) return [];
      if (logged && !this.#matches(logged.id, logged.entry)) return [];
      const pruned = async ({ path }: { path: string }): Promise<FileLineage> => {
        const commit = await this.#locator.commitOf(branch, canonicalLocation(path));
        return { ...branch.target, file: wholePathOf(path), partition, position, state: 'pruned', ...commit };
      };
      const own = files.filter(({ path }) => paths?.has(baseName(path)) ?? true);
      return (await this.#filesOf(origin, names)) ?? Promise.all(own.map(pruned));
    };
    return (await pMap(await this.#originsOf(files[0]!), describe, { concurrency: LOOKUPS_AT_ONCE })).flat();
  }

  #matches(id: ChainId, entry: Entry): boolean {
    return matchesChain(this.#query, { ...id, generation: generationIn(entry) });
  }

  async #originsOf({ partition, position, id }: StagedName): Promise<Origin[]> {
    const entryAt = async (chain: ChainId, position: number, entryId: string) => {
      const entry = await this.#log.first(chainKey(chain), { from: position, to: position });
      return entry?.id === entryId ? { id: chain, entry } : undefined;
    };
    for (const chain of this.#chains.filter((each) => each.partition === partition)) {
      const logged = await entryAt(chain, position, id);
      if (logged) return [{ partition, position, logged }];
    }
    const originOf = async (share: Share): Promise<Origin> => {
      const chain = chainIdOf(share.chain);
      const files = share.details.writes.flatMap((write) => write.files);
      const paths = new Set(files.flatMap((staged) => [staged.file.path, receiptPathOf(share, staged)]).map(baseName));
      const logged = await entryAt(chain, share.position, share.id);
      return { partition: chain.partition, position: share.position, logged, paths };
    };
    const shared = await pMap(await this.#log.sharesOf(id), originOf, { concurrency: LOOKUPS_AT_ONCE });
    return shared.length > 0 ? shared.sort((a, b) => a.partition - b.partition) : [{ partition, position }];
  }

  /** Undefined if the log does not have the entry. */
  async #filesOf({ logged }: Origin, names: ReadonlySet<string>) {
    if (!logged) return undefined;
    const { id, entry } = logged;
    const chain = chainKey(id);
    const stagings = (await detailsUnlessPruned(this.#log, chain, entry))?.writes.flatMap((write) =>
      write.files
        .filter((staged) => [staged.file.path, receiptPathOf(entry, staged)].some((path) => names.has(baseName(path))))
        .map((staged) => ({ chain, entry, write, staged })),
    );
    return stagings && (await Promise.all(stagings.map((staging) => this.#describe(id, staging)))).flat();
  }

  #describe({ topic, partition }: ChainId, whole: Staging): Promise<FileLineage[]> {
    const { chain, entry, write, staged } = whole;
    const found = this.#locator.branchFor(chain, entry, write);
    const { table, branch } = found?.target ?? write;
    const describe = async (staging: Staging) => {
      const offsets = decodeRanges(staging.offsets ?? staged.offsets);
      return {
        table,
        branch,
        file: staged.file.path,
        generation: generationIn(entry),
        topic,
        partition,
        position: entry.position,
        stagedAtMs: entry.stagedAtMs,
        rows: sizeOf(offsets),
        offsets: merged(offsets),
        ...(await this.#locator.locate(staging)),
      };
    };
    return Promise.all(byFate(found, whole).map(describe));
  }
}
