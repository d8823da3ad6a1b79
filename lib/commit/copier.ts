// Writes staged rows again, in the layout that a table has now. Columns are matched by name, and values converted as
// a record's would be. The originals are left alone.
import { ConversionError, rowConverter } from '../convert/row.ts';
import { columnsOfStruct } from '../convert/schema.ts';
import { randomId } from '../host.ts';
import type { Table } from '../iceberg/catalog/catalog.ts';
import { toPlain, toPlainObject } from '../convert/plain.ts';
import { readRows } from '../iceberg/scan/read-file.ts';
import { DataFiles } from '../iceberg/write/data-files.ts';
import { preparedSchemaOf } from '../iceberg/write/file-plan.ts';
import { TRUNCATE } from '../log/changes.ts';
import { rowsInFile, type StagedFile, type Write } from '../log/entry.ts';
import { maintainedPrefix } from '../log/file-owner.ts';
import { columnNamed, decodeKey, encodeKey, partsReader } from '../log/keys.ts';
import type { LayoutNote } from '../log/notes.ts';
import { decodeOffsets, encodeOffsets } from '../log/offsets.ts';
import { fromStoredFile, toStoredFile } from '../log/stored-file.ts';
import { shredRows } from '../parquet/batch-builder.ts';
import { ownSchemaOf } from '../parquet/own-schema.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { Target } from '../pipeline/target.ts';
import type { Ports } from '../ports.ts';
import { schemasNewestFirst } from '../spec/partition.ts';
import type { Field, Schema } from '../spec/schema.ts';
import { layoutOf } from '../spec/table.ts';
import { evolveTable, noteOf, wantedSchema } from '../stage/table-schema.ts';
import type { ObjectStore } from '../storage/object-store.ts';
import { namedAfter } from './schema-fit.ts';
import { tableChanged } from './stops.ts';

/** The table had to be given columns first. */
export class TableEvolved extends Error {}

/** What is wanted of one entry's rows in a file, by their indexes among those. */
export interface Part {
  staged: StagedFile;
  wanted: readonly number[];
}

interface Wanted {
  part: number;
  offset: number;
  key: NonNullable<StagedFile['keys']>[number] | undefined;
}

/** By their places in the file. */
function wantedByRow(parts: readonly Part[]): Map<number, Wanted> {
  const byRow = new Map<number, Wanted>();
  for (const [part, { staged, wanted }] of parts.entries()) {
    const [rows, offsets] = [rowsInFile(staged), decodeOffsets(staged.offsets)];
    for (const index of wanted) byRow.set(rows[index]!, { part, offset: offsets[index]!, key: staged.keys?.[index] });
  }
  return byRow;
}

export class Copier {
  readonly #ports: Ports;
  readonly #pipeline: Pipeline;
  readonly #table: Table;
  readonly #target: Target;
  readonly #notes: LayoutNote[];

  /** `notes` are all of the log's. */
  constructor(ports: Ports, pipeline: Pipeline, table: Table, branch: string, notes: LayoutNote[]) {
    this.#ports = ports;
    this.#pipeline = pipeline;
    this.#table = table;
    this.#target = { table: table.name, branch };
    this.#notes = notes;
  }

  /** Copies parts of one file, and gives the files that then hold each part. `store` reaches the file. */
  async copy(write: Write, parts: readonly Part[], store: ObjectStore): Promise<StagedFile[][]> {
    const { metadata } = this.#table;
    const layout = layoutOf(metadata);
    const { file } = parts[0]!.staged;
    const from = namedAfter(ownSchemaOf(await store.get(file.path)), this.#namesFor(write));
    const converter = rowConverter({ schema: layout.schema, formerSchemas: write.schema ? metadata.schemas : [] });
    const { keyColumns = [], orderColumn } = write.upsert ?? {};
    const keyOf = partsReader(layout.schema, this.#fieldsNamed(keyColumns));
    const orderOf =
      orderColumn === undefined ? undefined : partsReader(layout.schema, this.#fieldsNamed([orderColumn]));
    const wanted = wantedByRow(parts);
    const copied: Wanted[] = [];
    const files = new DataFiles(layout);
    let position = 0;
    for await (const stored of readRows(store, fromStoredFile(file), from)) {
      const here = stored.map(() => wanted.get(position++));
      const values = stored.filter((_, row) => here[row]).map((row) => toPlainObject(from, row));
      if (values.length === 0) continue;
      if (!this.#isOwn(write)) await this.#evolve(values, columnsOfStruct(from));
      const rows = this.#converting(file.path, () => values.map((value) => converter.convert(value)));
      for (const batch of shredRows(preparedSchemaOf(layout.schema), rows)) files.add({ batch });
      for (const [row, each] of here.filter((each) => each !== undefined).entries()) {
        const key = each.key && ([...each.key] as NonNullable<Wanted['key']>);
        if (key) key[0] = encodeKey(keyOf(rows[row]!));
        if (key && orderOf) key[2] = { ...key[2], order: encodeKey(orderOf(rows[row]!)) };
        copied.push({ ...each, key });
      }
    }
    if (copied.length < wanted.size) throw new Error(`${file.path} holds fewer rows than the log says.`);

    const copies = parts.map((): StagedFile[] => []);
    const fileName = `${maintainedPrefix(metadata['table-uuid'])}-copied-${randomId(this.#ports.host)}`;
    for (const { file, rowIndexes } of await files.upload(this.#table.store, fileName)) {
      const [stored, held] = [toStoredFile(file), Array.from(rowIndexes, (index) => copied[index]!)];
      for (const [part, rows] of Map.groupBy(held.keys(), (row) => held[row]!.part)) {
        const offsets = encodeOffsets(rows.map((row) => held[row]!.offset));
        const keys = write.upsert && rows.map((row) => held[row]!.key!);
        copies[part]!.push({ file: stored, rows: encodeOffsets(rows), offsets, keys });
      }
    }
    return copies;
  }

  /** Turns the write's keys into those of the table as it is now, where a key column may have another type. */
  keyConverter(write: Write, columns = write.upsert!.keyColumns): (key: string) => string {
    const schemas = this.#namesFor(write);
    const staged =
      write.schema ?? schemas.find((schema) => schema['schema-id'] === write.schemaId) ?? this.#notedSchemas(write)[0];
    const from = staged && columns.map((name) => columnNamed(name, staged, schemas));
    if (!from?.every((field) => field !== undefined)) return (key) => key;
    const fields = this.#fieldsNamed(columns).map((field) => ({ ...field, required: true }));
    const converter = rowConverter({ schema: { type: 'struct', 'schema-id': 0, fields }, formerSchemas: [] });
    return (key) => {
      if (key === TRUNCATE) return key;
      const parts = decodeKey(key, from).map((part, index) => [fields[index]!.name, toPlain(from[index]!.type, part)]);
      return this.#converting('a deleted key', () => encodeKey(converter.convert(Object.fromEntries(parts))));
    };
  }

  #fieldsNamed(columns: readonly string[]): Field[] {
    const { name, metadata } = this.#table;
    return columns.map((column) => {
      const field = columnNamed(column, layoutOf(metadata).schema, metadata.schemas);
      if (!field) throw new Error(`${name} has no column "${column}", which its upserts go by.`);
      return field;
    });
  }

  /** Whether the files' field ids are the table's. */
  #isOwn({ tableUuid, schema }: Write): boolean {
    return tableUuid === this.#table.metadata['table-uuid'] && !schema;
  }

  #notedSchemas({ tableUuid }: Write): Schema[] {
    const notes = this.#notes.filter((note) => note.tableUuid === tableUuid && !note.isProvisional);
    return notes.flatMap(({ layout, formerSchemas }) => [layout.schema, ...formerSchemas.toReversed()]);
  }

  #namesFor(write: Write): Schema[] {
    if (write.schema) return [write.schema];
    return [...(this.#isOwn(write) ? schemasNewestFirst(this.#table.metadata) : []), ...this.#notedSchemas(write)];
  }

  /** As ingest would have, had the rows come now. */
  async #evolve(values: unknown[], columns: ReturnType<typeof columnsOfStruct>): Promise<void> {
    const { table } = this.#target;
    const definition = this.#pipeline.definitions.get(
      this.#notes.find((note) => note.table === table)?.definition ?? table,
    );
    const shape = () => ({ values, described: [columns] });
    if (!definition || !wantedSchema(noteOf(this.#target, definition, this.#table, 0), definition, shape)) return;
    await evolveTable(this.#ports, this.#target, definition, shape);
    throw new TableEvolved();
  }

  #converting<T>(what: string, convert: () => T): T {
    try {
      return convert();
    } catch (error) {
      throw error instanceof ConversionError ? tableChanged(this.#target, what, error.message) : error;
    }
  }
}
