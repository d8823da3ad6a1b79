// Finds keys' rows in the snapshot that a commit builds on.
import pMap from 'p-map';
import type { Table } from '../../iceberg/catalog/catalog.ts';
import { type Filter, keyFilter } from '../../iceberg/scan/filter.ts';
import { type FileTask, planScan } from '../../iceberg/scan/plan.ts';
import { TaskReader } from '../../iceberg/scan/task-reader.ts';
import { decodeKey, encodeKey, partsReader } from '../../log/keys.ts';
import type { Snapshot } from '../../spec/metadata.ts';
import type { Field, Primitive, PrimitiveType, Row, Schema } from '../../spec/schema.ts';
import { currentSchema } from '../../spec/table.ts';
import { onlyFields } from '../../spec/types.ts';

export interface Found {
  key: string;
  task: FileTask;
  position: number;
  order?: string;
}

const FILES_AT_ONCE = 8;

export class StoredRows {
  readonly #table: Table;
  readonly #head: Snapshot | undefined;
  readonly #schema: Schema;
  readonly #keyFields: Field[];
  readonly #orderField: Field | undefined;

  constructor(table: Table, head: Snapshot | undefined, keyFields: Field[], orderField: Field | undefined) {
    this.#table = table;
    this.#head = head;
    this.#schema = currentSchema(table.metadata);
    this.#keyFields = keyFields;
    this.#orderField = orderField;
  }

  /** It reads only keys and orders, of files whose bounds allow them. Rows of less than `leastOrder` are left out. */
  async find(keys: ReadonlySet<string>, leastOrder?: string): Promise<Found[]> {
    if (keys.size === 0) return [];
    const order = this.#orderField;
    const operands = [this.#filterFor(keys)];
    if (order && leastOrder !== undefined) {
      const [value] = decodeKey(leastOrder, [order]) as [Primitive];
      operands.unshift({ op: '>=', fieldId: order.id, type: order.type as PrimitiveType, value });
    }
    const filter: Filter = { op: 'and', operands };
    const fields = [...this.#keyFields, ...(order ? [order] : [])];
    const schema = onlyFields(
      this.#schema,
      fields.map(({ id }) => id),
    );
    const partsOf = partsReader(schema, fields);
    const reader = new TaskReader(this.#table, schema, { filter, filterSchema: this.#schema, isExact: false });
    const findIn = async (task: FileTask) => {
      const found: Found[] = [];
      const note = (row: Row, position: number) => {
        const parts = partsOf(row);
        const held = order ? parts.pop() : null;
        const key = encodeKey(parts);
        if (keys.has(key)) found.push({ key, task, position, order: held == null ? undefined : encodeKey([held]) });
      };
      for await (const rows of reader.read(task, note)) void rows;
      return found;
    };
    return (await pMap(await planScan(this.#table, this.#head, filter), findIn, { concurrency: FILES_AT_ONCE })).flat();
  }

  /** Whole rows, from just the files that hold them. Of a key that another engine has doubled, it gives one. */
  async *read(keys: ReadonlySet<string>): AsyncGenerator<[key: string, row: Row]> {
    const newest = new Map((await this.find(keys)).map((found) => [found.key, found]));
    const partsOf = partsReader(this.#schema, this.#keyFields);
    const reader = new TaskReader(this.#table, this.#schema, { filter: this.#filterFor(keys) });
    for (const task of new Set([...newest.values()].map((found) => found.task))) {
      for await (const rows of reader.read(task)) {
        for (const row of rows) {
          const key = encodeKey(partsOf(row));
          if (newest.get(key)?.task === task && newest.delete(key)) yield [key, row];
        }
      }
    }
  }

  #filterFor(keys: ReadonlySet<string>): Filter {
    return keyFilter(
      this.#keyFields,
      [...keys].map((key) => decodeKey(key, this.#keyFields)),
    );
  }
}
