// Makes the rows that have more than one layer. The table's rows stream through, and only staged ones are held.
import { randomId, type Host } from '../../host.ts';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { readRows } from '../../iceberg/scan/read-file.ts';
import { DataFiles } from '../../iceberg/write/data-files.ts';
import { preparedSchemaOf } from '../../iceberg/write/file-plan.ts';
import { maintainedPrefix } from '../../log/file-owner.ts';
import { columnNamed } from '../../log/keys.ts';
import { fromStoredFile } from '../../log/stored-file.ts';
import { shredRows } from '../../parquet/batch-builder.ts';
import type { DataFile } from '../../spec/data-file.ts';
import type { Field, Row } from '../../spec/schema.ts';
import { currentSchema, layoutOf } from '../../spec/table.ts';
import { onlyFields } from '../../spec/types.ts';
import type { Moves } from './moves.ts';
import type { StoredRows } from './stored-rows.ts';
import type { Layer, Version } from './versions.ts';

const WAITING_BYTES = 8 * 1024 * 1024;
const HELD_BYTES = 64 * 1024 * 1024;

export class Merger {
  readonly #table: Table;
  readonly #host: Host;
  readonly #moves: Moves;
  /** Of a top-level column that is part of the key, or holds one. */
  readonly #keyPosition: number;
  readonly #staged = new Map<string, Map<number, Row>>();
  readonly #stored = new Map<string, Row>();
  readonly #positions = new Map<readonly string[], number[]>();

  constructor(table: Table, host: Host, moves: Moves, keyFields: readonly Field[]) {
    const schema = currentSchema(table.metadata);
    const [holder] = onlyFields(schema, [keyFields[0]!.id]).fields;
    this.#keyPosition = schema.fields.findIndex(({ id }) => id === holder!.id);
    this.#table = table;
    this.#host = host;
    this.#moves = moves;
  }

  /** Writes the rows of these versions. Afterwards `rowOf` also knows the old rows that moves have to keep. */
  async write(versions: ReadonlyMap<string, Version>, stored: StoredRows): Promise<DataFile[]> {
    const unclaimed = [...this.#moves.unclaimed().values()];
    const sources = [
      ...unclaimed,
      ...[...versions.values(), ...unclaimed].flatMap((each) => this.#moves.sourcesOf(each)),
    ];
    const storedKeysOf = (some: Iterable<Version>) =>
      new Set([...some].flatMap(({ layers }) => layers[0]?.storedKey ?? []));
    const kept = storedKeysOf(sources);
    await this.#readStaged([...versions.values(), ...sources].flatMap(({ layers }) => layers));

    const output = new Output(this.#table, this.#host);
    const waiting = new Map(versions);
    for await (const [key, row] of stored.read(storedKeysOf([...versions.values(), ...sources]))) {
      this.#stored.set(key, row);
      const version = waiting.get(key);
      if (version?.debt) continue;
      if (version && waiting.delete(key)) await output.add(this.rowOf(version));
      if (!kept.has(key)) this.#stored.delete(key);
    }
    for (const version of waiting.values()) await output.add(this.rowOf(version));
    return output.close();
  }

  /** Undefined if no layer has a row. */
  rowOf(version: Version): Row | undefined {
    const row = this.#stacked(version.layers);
    let [wanted, { debt }] = [version.debt?.columns ?? [], version];
    for (const source of row ? this.#moves.sourcesOf(version) : []) {
      const old = this.#stacked(source.layers);
      // What the new key already has is right in a repeat. Otherwise it is from before a truncate that has yet to come.
      const [first, second] = this.#moves.isRepeat(debt!.moveId) ? [row, old] : [old, row];
      for (const position of this.#positionsOf(wanted))
        row![position] = first?.[position] ?? second?.[position] ?? null;
      debt = source.debt;
      wanted = wanted.filter((name) => debt?.columns.includes(name));
    }
    return row;
  }

  /** What is left of an overtaken change sets no key. If the row that it was to complete has gone, it makes none. */
  #stacked(layers: readonly Layer[]): Row | undefined {
    let row: Row | undefined;
    let hasKey = false;
    for (const { storedKey, file, row: index, sets } of layers) {
      const values = file ? this.#staged.get(file.path)!.get(index!) : this.#stored.get(storedKey ?? '');
      if (!row || !sets) row = values && [...values];
      else for (const position of this.#positionsOf(sets)) row[position] = values?.[position] ?? null;
      hasKey ||= !!values && (!sets || this.#positionsOf(sets).includes(this.#keyPosition));
    }
    return hasKey ? row : undefined;
  }

  #positionsOf(columns: readonly string[]): number[] {
    if (!this.#positions.has(columns)) {
      const { metadata } = this.#table;
      const schema = currentSchema(metadata);
      const positions = columns.map((name) => schema.fields.indexOf(columnNamed(name, schema, metadata.schemas)!));
      this.#positions.set(
        columns,
        positions.filter((position) => position >= 0),
      );
    }
    return this.#positions.get(columns)!;
  }

  async #readStaged(layers: readonly Layer[]): Promise<void> {
    const { store, metadata } = this.#table;
    for (const [path, ofFile] of Map.groupBy(
      layers.filter(({ file }) => file),
      ({ file }) => file!.path,
    )) {
      const [wanted, rows] = [new Set(ofFile.map(({ row }) => row)), new Map<number, Row>()];
      let index = 0;
      for await (const batch of readRows(store, fromStoredFile(ofFile[0]!.file!), currentSchema(metadata))) {
        for (const row of batch) if (wanted.has(index++)) rows.set(index - 1, row);
      }
      if (rows.size < wanted.size) throw new Error(`${path} holds fewer rows than the log says.`);
      this.#staged.set(path, rows);
    }
  }
}

class Output {
  readonly #table: Table;
  readonly #host: Host;
  readonly #prepared;
  readonly #written: DataFile[] = [];
  #files: DataFiles | undefined;
  #waiting: Row[] = [];
  #waitingBytes = 0;

  constructor(table: Table, host: Host) {
    this.#table = table;
    this.#host = host;
    this.#prepared = preparedSchemaOf(currentSchema(table.metadata));
  }

  async add(row: Row | undefined): Promise<void> {
    if (!row) return;
    this.#waiting.push(row);
    if ((this.#waitingBytes += this.#prepared.weigh(row)) < WAITING_BYTES) return;
    this.#encode();
    if (this.#files!.heldBytes >= HELD_BYTES) await this.close();
  }

  /** It may be added to afterwards. */
  async close(): Promise<DataFile[]> {
    const { store, metadata } = this.#table;
    this.#encode();
    const name = () => `${maintainedPrefix(metadata['table-uuid'])}-merged-${randomId(this.#host)}`;
    for (const { file } of (await this.#files?.upload(store, name())) ?? []) this.#written.push(file);
    this.#files = undefined;
    return this.#written;
  }

  #encode(): void {
    for (const batch of shredRows(this.#prepared, this.#waiting))
      (this.#files ??= new DataFiles(layoutOf(this.#table.metadata))).add({ batch });
    [this.#waiting, this.#waitingBytes] = [[], 0];
  }
}
