// Finds the rows of a data file that equality deletes remove.
import pMap from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { ReadSchema } from '../../iceberg/scan/columns.ts';
import { DeleteIndex, type DeleteGroup } from '../../iceberg/scan/deletes.ts';
import { EVERYTHING, type Filter, isIn } from '../../iceberg/scan/filter.ts';
import { boundsOf } from '../../iceberg/scan/prune.ts';
import { readRows } from '../../iceberg/scan/read-file.ts';
import { TaskReader } from '../../iceberg/scan/task-reader.ts';
import type { ManifestEntry } from '../../spec/data-file.ts';
import { schemasNewestFirst } from '../../spec/partition.ts';
import { keyMakerOf, type Accessor, type Key } from '../../spec/row-access.ts';
import type { Primitive, PrimitiveType, Row } from '../../spec/schema.ts';
import { findField } from '../../spec/types.ts';
import { comparatorFor } from '../../spec/values.ts';
import { REQUESTS_AT_ONCE, type Deadline } from '../run.ts';

/** The values that deleted keys have in one column, each with the sequence number of its delete. */
class KeyColumn {
  readonly get: Accessor;
  readonly #fieldId: number;
  readonly #type: PrimitiveType;
  readonly #isTopLevel: boolean;
  readonly #deletes: { value: Primitive; sequenceNumber: number }[] = [];
  #newestNull = -1;

  constructor(schema: ReadSchema, fieldId: number) {
    this.get = schema.include(fieldId);
    const { field, positions } = findField(schema, fieldId)!;
    this.#fieldId = fieldId;
    this.#type = field.type as PrimitiveType;
    this.#isTopLevel = positions.length === 1;
  }

  add(row: Row, sequenceNumber: number): void {
    const value = this.get(row) as Primitive | null;
    if (value === null) this.#newestNull = Math.max(this.#newestNull, sequenceNumber);
    else this.#deletes.push({ value, sequenceNumber });
  }

  seal(): void {
    const compare = comparatorFor(this.#type);
    this.#deletes.sort((a, b) => compare(a.value, b.value));
  }

  /** Passes every row that has one of the values. */
  filter(): Filter {
    const values = this.#deletes.map(({ value }) => value);
    return this.#newestNull < 0 ? isIn(this.#fieldId, this.#type, values) : EVERYTHING;
  }

  /** Whether a delete that is newer than the file has a value within the file's bounds. */
  mayHit({ file, sequenceNumber }: ManifestEntry): boolean {
    const metrics = file.columns.find(({ fieldId }) => fieldId === this.#fieldId);
    // Bounds leave out NaN.
    if (!metrics || this.#type === 'float' || this.#type === 'double') return true;
    if (this.#newestNull > sequenceNumber && (metrics.nullCount !== 0 || !this.#isTopLevel)) return true;
    const { lower, upper } = boundsOf(this.#type, metrics.lowerBound, metrics.upperBound);
    const compare = comparatorFor(this.#type);
    const deletes = this.#deletes;
    let [low, high] = [0, deletes.length];
    while (lower !== undefined && low < high) {
      const middle = (low + high) >> 1;
      if (compare(deletes[middle]!.value, lower) < 0) low = middle + 1;
      else high = middle;
    }
    while (low < deletes.length && deletes[low]!.sequenceNumber <= sequenceNumber) low++;
    return low < deletes.length && (upper === undefined || compare(deletes[low]!.value, upper) <= 0);
  }
}

interface Keys {
  columns: KeyColumn[];
  keyOf: (row: Row) => Key;
  /** Each key's newest delete. */
  sequenceNumbers: Map<Key, number>;
  reader: TaskReader;
}

export class DeletedKeys {
  readonly index: DeleteIndex;
  readonly #table: Table;
  readonly #deadline: Deadline;
  readonly #noDeletes: DeleteIndex;
  readonly #loaded = new Map<DeleteGroup, Promise<Keys>>();

  constructor(table: Table, equalityDeletes: readonly ManifestEntry[], deadline: Deadline) {
    this.index = new DeleteIndex(table.metadata, equalityDeletes);
    this.#table = table;
    this.#deadline = deadline;
    this.#noDeletes = new DeleteIndex(table.metadata, []);
  }

  /** The file is opened only if its bounds admit a deleted key, and then only its key columns are read. */
  async positionsIn(entry: ManifestEntry): Promise<number[]> {
    const positions: number[] = [];
    for (const group of this.index.groupsFor(entry)) {
      const { columns, keyOf, sequenceNumbers, reader } = await this.#keysOf(group);
      if (!columns.every((column) => column.mayHit(entry))) continue;
      const note = (row: Row, position: number) => {
        if ((sequenceNumbers.get(keyOf(row)) ?? -1) > entry.sequenceNumber) positions.push(position);
      };
      const batches = reader.read({ entry, deletes: this.#noDeletes }, note);
      while (!(await batches.next()).done) this.#deadline.check();
    }
    return positions;
  }

  /** Whether the file's bounds admit a deleted key. It is not opened. */
  async mayHit(entry: ManifestEntry): Promise<boolean> {
    for (const group of this.index.groupsFor(entry)) {
      if ((await this.#keysOf(group)).columns.every((column) => column.mayHit(entry))) return true;
    }
    return false;
  }

  #keysOf(group: DeleteGroup): Promise<Keys> {
    if (!this.#loaded.has(group)) this.#loaded.set(group, this.#load(group));
    return this.#loaded.get(group)!;
  }

  async #load({ equalityIds, entries }: DeleteGroup): Promise<Keys> {
    const schema = new ReadSchema([], schemasNewestFirst(this.#table.metadata));
    const columns = equalityIds!.map((id) => new KeyColumn(schema, id));
    const keyOf = keyMakerOf(columns.map((column) => column.get));
    const sequenceNumbers = new Map<Key, number>();
    const addFile = async ({ file, sequenceNumber }: ManifestEntry) => {
      for await (const rows of readRows(this.#table.store, file, schema)) {
        this.#deadline.check();
        for (const row of rows) {
          const key = keyOf(row);
          if ((sequenceNumbers.get(key) ?? -1) >= sequenceNumber) continue;
          sequenceNumbers.set(key, sequenceNumber);
          for (const column of columns) column.add(row, sequenceNumber);
        }
      }
    };
    await pMap(entries, addFile, { concurrency: REQUESTS_AT_ONCE });
    for (const column of columns) column.seal();
    const filter: Filter = { op: 'and', operands: columns.map((column) => column.filter()) };
    return { columns, keyOf, sequenceNumbers, reader: new TaskReader(this.#table, schema, { filter, isExact: false }) };
  }
}
