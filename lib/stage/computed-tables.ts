import type { Item } from '../flow/item.ts';
import type { Route } from '../flow/outputs.ts';
import type { CommitLog } from '../log/commit-log.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { targetKey } from '../pipeline/target.ts';

/** Bounds the tables that messages can bring into being. Rival invocations may each admit a few past the bound. */
export class ComputedTables {
  readonly #pipeline: Pipeline;
  readonly #log: CommitLog;
  /** By target key, the name of the definition that it follows. */
  readonly #admitted = new Map<string, string>();
  /** Admitted targets that the log has no note of yet, each with an item that was bound for it. */
  readonly #unproven = new Map<string, Item | undefined>();

  constructor(pipeline: Pipeline, log: CommitLog) {
    this.#pipeline = pipeline;
    this.#log = log;
  }

  /** Fails the items of the routes that are refused. */
  async admit(routes: Iterable<Route>): Promise<void> {
    const computed = [...routes].filter((route) => route.maxTables !== undefined);
    if (computed.some((route) => !this.#admitted.has(targetKey(route.target)))) await this.#readNotes();
    for (const route of computed) {
      const key = targetKey(route.target);
      const refusal = this.#refusalOf(route);
      if (refusal) for (const item of route.routed.items) item.fail('transformation_error', refusal);
      else if (!this.#admitted.has(key)) {
        this.#admitted.set(key, route.definition.name);
        this.#unproven.set(key, route.routed.items[0]);
      }
    }
  }

  async #readNotes(): Promise<void> {
    // A table that could not be made, as when the catalog refuses its name, gives its place back.
    const failed = [...this.#unproven].filter(([, item]) => item?.hasFailed);
    const notes = await this.#log.layoutNotes();
    for (const [key] of failed) if (this.#unproven.delete(key)) this.#admitted.delete(key);
    for (const note of notes.reverse()) {
      this.#admitted.set(targetKey(note), note.definition);
      this.#unproven.delete(targetKey(note));
    }
  }

  #refusalOf({ target, definition, maxTables }: Route): string | undefined {
    const { definitions, lookupTables } = this.#pipeline;
    const admittedAs = this.#admitted.get(targetKey(target));
    const owner = definitions.get(target.table) ?? definitions.get(admittedAs ?? '') ?? definition;
    if (owner !== definition || lookupTables.includes(target.table)) {
      return `The computed table ${target.table} is one that the pipeline uses for something else`;
    }
    if (admittedAs !== undefined) return undefined;
    const count = [...this.#admitted.values()].filter((name) => name === definition.name).length;
    if (count < maxTables!) return undefined;
    return `${targetKey(target)} would be one more than the ${maxTables} tables and branches that maxTables allows`;
  }
}
