// A changed key is a delete and a create. The create lacks the large values that only the deleted row has, and the two
// may come in either order, through different partitions. So the half that comes first is remembered.
import type { Host } from '../../host.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { writeWhole } from '../../iceberg/write/delete-files.ts';
import { filePlanOf } from '../../iceberg/write/file-plan.ts';
import type { UpsertMemory } from '../../log/cursor.ts';
import { type StoredDataFile, toStoredFile } from '../../log/stored-file.ts';
import { shredRows } from '../../parquet/batch-builder.ts';
import type { Row } from '../../spec/schema.ts';
import { layoutOf } from '../../spec/table.ts';
import { loadMemory, newMemoryPath, saveMemory } from './memory-files.ts';
import type { Debt, Version } from './versions.ts';

interface Stored {
  /** When the first half of each came. */
  since: [moveId: string, timeMs: number][];
  /** Deletes that wait for their create, each with its old row's place in the file, if it had one. */
  deletes: [moveId: string, row: number | null, debt?: Debt][];
  file?: StoredDataFile;
  debts: [key: string, debt: Debt][];
  /** The latest of those that have had both halves. */
  whole: [moveId: string, timeMs: number][];
}

/** The other half may never come, as when a step has filtered it out. */
const KEPT_MS = 7 * 24 * 60 * 60 * 1000;
const MAX_WHOLE = 10_000;

/** The waiting deletes' rows can change only when a half comes, and that shows here. */
const outlineOf = (...parts: unknown[][]) => JSON.stringify(parts);

export class Moves {
  /** By key. */
  readonly debts = new Map<string, Debt>();
  readonly #since = new Map<string, number>();
  readonly #deleted = new Map<string, Version>();
  readonly #created = new Set<string>();
  #whole = new Map<string, number>();
  #loaded: { saved: UpsertMemory['moves']; outline: string } | undefined;

  static async load(table: Table, saved: UpsertMemory['moves']): Promise<Moves> {
    const moves = new Moves();
    const {
      since = [],
      deletes = [],
      file,
      debts = [],
      whole,
    } = saved ? await loadMemory<Stored>(table, saved.path) : {};
    moves.#whole = new Map(whole);
    for (const [id, row, debt] of deletes) moves.addDelete(id, { layers: row === null ? [] : [{ file, row }], debt });
    for (const [id, timeMs] of since) {
      moves.#since.set(id, timeMs);
      if (!moves.#deleted.has(id)) moves.addCreate(id);
    }
    for (const [key, debt] of debts) moves.debts.set(key, debt);
    moves.#loaded = { saved, outline: outlineOf(since, debts, whole ?? []) };
    return moves;
  }

  /** The first counts. One that is sent again finds the row gone. */
  addDelete(id: string, old: Version): void {
    if (!this.#deleted.has(id)) this.#deleted.set(id, old);
  }

  addCreate(id: string): void {
    this.#created.add(id);
  }

  /** A connector that starts again sends events twice. By then the old key may have another row. */
  isRepeat(id: string): boolean {
    return this.#whole.has(id);
  }

  /** The old rows that the version takes columns from: that of its former key, and so on back. */
  sourcesOf(version: Version): Version[] {
    const sources = new Set<Version>();
    for (let next = version; next.debt;) {
      const source = this.#deleted.get(next.debt.moveId);
      if (!source || sources.size === sources.add((next = source)).size) break;
    }
    return [...sources];
  }

  /** The deletes whose create has not come. */
  unclaimed(): Map<string, Version> {
    return new Map([...this.#deleted].filter(([id]) => !this.#created.has(id)));
  }

  /** What is still owed once the deletes that have come are counted. */
  debtOf(version: Version): Debt | undefined {
    const [first, ...others] = [version, ...this.sourcesOf(version)].map(({ debt }) => debt);
    const last = others.length > 0 ? others.at(-1) : first;
    if (!first || !last || this.#deleted.has(last.moveId)) return undefined;
    const columns = first.columns.filter((name) => others.every((debt) => debt!.columns.includes(name)));
    return columns.length > 0 ? { moveId: last.moveId, columns } : undefined;
  }

  async save(table: Table, host: Host, rowOf: (version: Version) => Row | undefined): Promise<UpsertMemory['moves']> {
    const nowMs = host.nowMs();
    const halves = [...this.unclaimed().keys(), ...[...this.#created].filter((id) => !this.#deleted.has(id))];
    const since = new Map(
      halves.map((id) => [id, this.#since.get(id) ?? nowMs] as const).filter(([, timeMs]) => nowMs - timeMs < KEPT_MS),
    );
    const completed = [...this.#created].filter((id) => this.#deleted.has(id)).map((id) => [id, nowMs] as const);
    const whole = [...new Map([...this.#whole, ...completed])]
      .filter(([, timeMs]) => nowMs - timeMs < KEPT_MS)
      .slice(-MAX_WHOLE);
    if (since.size + whole.length === 0) return undefined;
    const debts = [...this.debts].filter(([, { moveId }]) => since.has(moveId));
    if (outlineOf([...since], debts, whole) === this.#loaded?.outline) return this.#loaded.saved;
    const rows: Row[] = [];
    const deletes = [...this.unclaimed()]
      .filter(([id]) => since.has(id))
      .map(([id, old]): Stored['deletes'][number] => {
        const row = rowOf(old);
        return [id, row ? rows.push(row) - 1 : null, this.debtOf(old)];
      });
    const place = {
      content: 'data' as const,
      path: newMemoryPath(table, host, 'moved.parquet'),
      specId: 0,
      partition: [],
    };
    const plan = rows.length > 0 ? filePlanOf(layoutOf(table.metadata)) : undefined;
    const file = plan && toStoredFile(await writeWhole(table.store, plan, shredRows(plan.schema, rows), place));
    const stored: Stored = { since: [...since], deletes, file, debts, whole };
    return { path: await saveMemory(table, host, 'moves', stored), rowsPath: file?.path };
  }
}
