// The staged files of a pipeline, a snapshot or a data file, each with its offsets and its commit.
import { pMapIterable } from 'p-map';
import type { CommitLog } from '../log/commit-log.ts';
import { chainKey, generationIn, type Chain, type ChainId, type Entry } from '../log/entry.ts';
import { declaredGeneration } from '../log/epoch.ts';
import { decodeRanges, type OffsetRange } from '../log/offsets.ts';
import { merged } from '../log/ranges.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { snapshotById } from '../spec/table.ts';
import { baseName, canonicalLocation } from '../storage/location.ts';
import type { Branch } from './branch.ts';
import { changeOf } from './changes.ts';
import { detailedEntries, detailsUnlessPruned } from './entries.ts';
import type { Staging } from './fate.ts';
import { parseStagedName, type StagedName } from './staged-name.ts';
import { Locator, type Whereabouts } from './whereabouts.ts';

const LOOKUPS_AT_ONCE = 16;

export interface FileQuery extends Partial<ChainId> {
  table?: string;
  snapshotId?: bigint;
  /** A location, or just a file's name. */
  file?: string;
}

/** Once its entry is pruned, only what the file's name and its table tell is left. */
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
          for (const staged of write.files) yield await this.#describe(id, { chain, entry, write, staged });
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
    const entry = staged && (await this.#findEntry(staged));
    const described = entry && (await this.#filesOf(entry, new Set([name])));
    if (described?.length) return yield* described;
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
      own.sort((a, b) => a.partition - b.partition || a.position - b.position);
      const byEntry = Map.groupBy(own, ({ entryId }) => entryId).values();
      const read = (files: typeof own) => this.#ofOneEntry(branch, files);
      for await (const files of pMapIterable(byEntry, read, { concurrency: LOOKUPS_AT_ONCE })) yield* files;
    }
    if (strangers.size > 0) {
      note(
        `Not listed: ${strangers.size} of the files are another writer's, or older than the log of ${this.#pipeline}.`,
      );
    }
  }

  async #ofOneEntry(branch: Branch, files: (StagedName & { path: string })[]): Promise<FileLineage[]> {
    const { partition, position } = files[0]!;
    if (partition !== (this.#query.partition ?? partition)) return [];
    const entry = await this.#findEntry(files[0]!);
    if (entry && !this.#matches(entry.id, entry.entry)) return [];
    const described = entry && (await this.#filesOf(entry, new Set(files.map(({ path }) => baseName(path)))));
    const pruned = async ({ path }: { path: string }): Promise<FileLineage> => {
      const commit = await this.#locator.commitOf(branch, canonicalLocation(path));
      return { ...branch.target, file: path, partition, position, state: 'pruned', ...commit };
    };
    return described ?? Promise.all(files.map(pruned));
  }

  #matches(id: ChainId, entry: Entry): boolean {
    return matchesChain(this.#query, { ...id, generation: generationIn(entry) });
  }

  async #findEntry({ partition, position, entryId }: StagedName) {
    for (const id of this.#chains.filter((chain) => chain.partition === partition)) {
      const entry = await this.#log.first(chainKey(id), { from: position, to: position });
      if (entry?.id === entryId) return { id, entry };
    }
    return undefined;
  }

  async #filesOf({ id, entry }: { id: ChainId; entry: Entry }, names: ReadonlySet<string>) {
    const chain = chainKey(id);
    const stagings = (await detailsUnlessPruned(this.#log, chain, entry))?.writes.flatMap((write) =>
      write.files
        .filter(({ file }) => names.has(baseName(file.path)))
        .map((staged) => ({ chain, entry, write, staged })),
    );
    return stagings && Promise.all(stagings.map((staging) => this.#describe(id, staging)));
  }

  async #describe({ topic, partition }: ChainId, staging: Staging): Promise<FileLineage> {
    const { chain, entry, write, staged } = staging;
    const { table, branch } = this.#locator.branchFor(chain, entry, write)?.target ?? write;
    return {
      table,
      branch,
      file: staged.file.path,
      generation: generationIn(entry),
      topic,
      partition,
      position: entry.position,
      stagedAtMs: entry.stagedAtMs,
      rows: staged.file.recordCount,
      offsets: merged(decodeRanges(staged.offsets)),
      ...(await this.#locator.locate(staging)),
    };
  }
}
