// What each item does to its key, in one layout of an upsert table.
import { ConversionError } from '../convert/error.ts';
import { nameHistory, nameMatcher, ROOT_ID } from '../convert/field-names.ts';
import { isRecord, recordOf } from '../convert/nested.ts';
import { RetypedError } from '../convert/retyped.ts';
import { carrySpellings } from '../convert/spellings.ts';
import { DEFAULT_PLACEHOLDER, placeholderTest } from '../decode/debezium/placeholder.ts';
import { columnsOfKey, PrintedStruct } from '../decode/keys.ts';
import type { Item } from '../flow/item.ts';
import { type KeyChange, TRUNCATE } from '../log/changes.ts';
import { encodeKey, keyFieldsOf, orderFieldOf, partsReader } from '../log/keys.ts';
import type { LayoutNote } from '../log/notes.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import { RECORD_KEY } from '../pipeline/upsert-key.ts';
import type { Field, Row, Schema, StructType } from '../spec/schema.ts';
import { onlyFields } from '../spec/types.ts';
import type { RowMaker } from './row-maker.ts';

/** `row` is its place in the batch of columns, or -1 for a delete. */
export interface StagedChange extends KeyChange {
  row: number;
}

/** What a table is upserted by. */
export interface UpsertTerms {
  keyColumns: string[];
  order?: { column: string; field: Field };
  byPosition?: true;
  /** The names of all its top-level columns. */
  columns: readonly string[];
}

const MAX_COLUMN_LISTS = 1000;
const isPlaceholder = placeholderTest(DEFAULT_PLACEHOLDER);

export class ChangeMaker {
  readonly terms: UpsertTerms;
  readonly keyFields: Field[];
  /** The table's, with no default for the key or the order, which each record has to give. */
  readonly rowSchema: Schema;
  /** The key's columns and the order's, which is all that a delete needs. */
  readonly deleteSchema: Schema;
  readonly #definition: TableDefinition;
  readonly #schema: Schema;
  readonly #match: ReturnType<typeof nameMatcher>;
  readonly #partsOfRow: (row: Row) => Row;
  readonly #partsOfDelete: (row: Row) => Row;
  readonly #columnLists = new Map<string, { sets: string[]; lacks: string[] }>();

  constructor(
    { table, layout: { schema }, formerSchemas }: LayoutNote,
    definition: TableDefinition,
    keyColumns: string[],
  ) {
    const { upsertOrder: column } = definition;
    const order =
      column === undefined ? undefined : { column, field: orderFieldOf(table, column, schema, formerSchemas) };
    this.terms = { keyColumns, order, columns: schema.fields.map(({ name }) => name) };
    if (definition.deletes === 'position') this.terms.byPosition = true;
    this.keyFields = keyFieldsOf(table, keyColumns, schema, formerSchemas);
    const fields = [...this.keyFields, ...(order ? [order.field] : [])];
    const ids = fields.map(({ id }) => id);
    this.rowSchema = withoutDefaults(schema, ids);
    this.deleteSchema = optional(onlyFields(this.rowSchema, ids));
    this.#partsOfRow = partsReader(schema, fields);
    this.#partsOfDelete = partsReader(this.deleteSchema, fields);
    this.#match = nameMatcher(schema.fields, ROOT_ID, nameHistory(formerSchemas));
    this.#definition = definition;
    this.#schema = schema;
  }

  /** Whether a record with no placeholder can only replace its key's row. */
  get isPlain(): boolean {
    const { partialUpdates, upsertOrder } = this.#definition;
    return (
      !partialUpdates &&
      upsertOrder === undefined &&
      this.keyFields.every((field) => this.#schema.fields.includes(field))
    );
  }

  ofKey(item: Item, key: Row, row: number): StagedChange {
    const missing = this.keyFields[key.indexOf(null)];
    if (missing) throw new ConversionError(missing.name, 'it is part of the upsert key, so it cannot be null');
    return { ...ofRecord(item), key: encodeKey(key), row };
  }

  /** `index` is where the row is to go. */
  ofRow(item: Item, value: unknown, index: number, rows: RowMaker): { change: StagedChange; row: Row } {
    this.#assertKeyedAlike(item);
    const known = withoutPlaceholders(value);
    const isPartial = this.#definition.partialUpdates || known !== value || item.change?.unchanged.length;
    const lists = isPartial ? this.#listsFor(known) : undefined;
    const needed = lists && this.#schema.fields.find((field) => isNeeded(field) && lists.lacks.includes(field.name));
    if (needed && !this.keyFields.includes(needed)) {
      throw new ConversionError(needed.name, 'the update leaves it out, which only an optional column allows');
    }
    const row = rows.convert(item, known);
    const parts = this.#partsOfRow(row);
    const order = this.#orderIn(parts);
    if (this.terms.order && order === undefined) {
      throw new ConversionError(this.terms.order.field.name, 'it is the upsertOrder, so it cannot be null');
    }
    const moveId = item.change?.moveId;
    const change = this.ofKey(item, parts.slice(0, this.keyFields.length), index);
    if (lists ?? order ?? moveId)
      Object.assign(change, { order, sets: lists?.sets, moveId, lacks: moveId && lists?.lacks });
    return { change, row };
  }

  /** Undefined for the tombstone of a change event, if its key is not the table's. The event has done the deleting. */
  ofDelete(item: Item, value: unknown, rows: RowMaker, isAmongChanges: boolean): StagedChange | undefined {
    const { isTombstone, change: event } = item;
    try {
      this.#assertKeyedAlike(item);
      // An event may have no old row, or one without its key.
      const isBare = event && isRecord(value) && !event.before;
      const named = isTombstone
        ? this.#keyAsRow(value)
        : isBare
          ? { ...this.#keyAsRow(recordKeyOf(item)), ...value }
          : value;
      const key = isAmongChanges && (isTombstone || isBare) ? recordKeyOf(item) : undefined;
      const keyColumns = columnsOfKey(key);
      if (keyColumns) rows.assertNotRetyped(named, key, keyColumns);
      const parts = this.#partsOfDelete(rows.convert(item, named));
      const change = this.ofKey(item, parts.slice(0, this.keyFields.length), -1);
      // An old row shows the version that is deleted, or else only the columns' defaults.
      const { column = '' } = this.terms.order ?? {};
      const [name = ''] = column.split('.');
      const isOldOrder =
        event?.before && Object.hasOwn(event.before, name) && recordOf(value)?.[name] === event.before[name];
      return { ...change, order: isOldOrder ? undefined : this.#orderIn(parts), moveId: event?.moveId };
    } catch (error) {
      if (!(error instanceof ConversionError) || error instanceof RetypedError) throw error;
      if (isTombstone && isAmongChanges) return undefined;
      const columns = this.terms.keyColumns.join(', ');
      if (isTombstone)
        throw new ConversionError(
          '',
          `The tombstone's key does not give ${columns} (${error.message}). Read it with tombstoneKey`,
        );
      throw event
        ? new ConversionError('', `The delete event does not give ${columns} (${error.message}). ${NO_OLD_KEY}`)
        : error;
    }
  }

  ofTruncate(item: Item): StagedChange {
    return { ...ofRecord(item), key: TRUNCATE, row: -1 };
  }

  #orderIn(parts: Row): string | undefined {
    const order = parts[this.keyFields.length];
    return order == null || Number.isNaN(order) ? undefined : encodeKey([order]);
  }

  #assertKeyedAlike(item: Item): void {
    if (this.#definition.upsertKey !== RECORD_KEY) return;
    const positions = recordKeyNames(item)?.map((name) => this.#fieldOf(name));
    if (positions?.length === this.keyFields.length && this.keyFields.every((field) => positions.includes(field)))
      return;
    const columns = this.terms.keyColumns.join(', ');
    throw new ConversionError(
      '',
      `the fields of the record's key are not the table's identifier fields, ${columns}. If the source's key has changed, land it in a new table`,
    );
  }

  #fieldOf(key: string): Field | undefined {
    const found = this.#match(key);
    return 'position' in found ? this.#schema.fields[found.position] : undefined;
  }

  /** A key is the only key column's value, or an object that has each by its path or by its last name. */
  #keyAsRow(key: unknown): Record<string, unknown> {
    const { keyColumns } = this.terms;
    const object = recordOf(key);
    if (key == null) throw new ConversionError('', 'the record has no key');
    if (!object && keyColumns.length > 1) throw new ConversionError('', 'it is not an object');
    if (key instanceof PrintedStruct && Object.keys(key).length > keyColumns.length) {
      throw new ConversionError('', 'it is a Struct{…} with further fields, which may be part of a value');
    }
    const row: Record<string, unknown> = carrySpellings(key, { ...object });
    for (const [index, column] of keyColumns.entries()) {
      const path = this.#schema.fields.includes(this.keyFields[index]!) ? [column] : column.split('.');
      const value = object ? (object[column] ?? object[path.at(-1)!]) : key;
      if (value === undefined) continue;
      const parent = path.slice(0, -1).reduce((at, name) => (at[name] = { ...recordOf(at[name]) }), row);
      parent[path.at(-1)!] ??= value;
    }
    return row;
  }

  #listsFor(value: unknown): { sets: string[]; lacks: string[] } {
    const object = recordOf(value) ?? {};
    const keys = Object.keys(object).filter((key) => object[key] !== undefined);
    const signature = JSON.stringify(keys);
    if (!this.#columnLists.has(signature)) {
      if (this.#columnLists.size >= MAX_COLUMN_LISTS) this.#columnLists.clear();
      const given = new Set(
        [...keys, ...Object.keys(this.#definition.sourceColumns)].map((key) => this.#fieldOf(key)?.name),
      );
      const { sets = [], lacks = [] } = Object.groupBy(this.terms.columns, (name) =>
        given.has(name) ? 'sets' : 'lacks',
      );
      this.#columnLists.set(signature, { sets, lacks });
    }
    return this.#columnLists.get(signature)!;
  }
}

const isNeeded = (field: Field) => field.required && field['write-default'] == null;

const NO_OLD_KEY = 'Give the source table that primary key, or REPLICA IDENTITY FULL';

const ofRecord = ({ record, change }: Item) => ({
  offset: record.offset,
  timestampMs: change?.timeMs ?? record.timestampMs,
});

const recordKeyOf = ({ change, given }: Item) => change?.key ?? given.decodedKey;

/** Undefined if the record has no key, or one with no fields. */
export function recordKeyNames(item: Item): string[] | undefined {
  const key = recordKeyOf(item);
  return isRecord(key) && Object.keys(key).length > 0 ? Object.keys(key) : undefined;
}

/** Whatever the decoder, since a connector may have unwrapped its events. The same value if it has none. */
function withoutPlaceholders(value: unknown): unknown {
  if (!isRecord(value)) return value;
  for (const key in value) {
    if (!isPlaceholder(value[key])) continue;
    return carrySpellings(value, Object.fromEntries(Object.entries(value).filter(([, each]) => !isPlaceholder(each))));
  }
  return value;
}

function withoutDefaults<S extends StructType>(struct: S, ids: readonly number[]): S {
  const fields = struct.fields.map((field) => {
    const { id, type } = field;
    if (typeof type === 'object' && type.type === 'struct') return { ...field, type: withoutDefaults(type, ids) };
    return ids.includes(id) ? { ...field, 'write-default': undefined } : field;
  });
  return { ...struct, fields };
}

function optional(schema: Schema): Schema {
  return { ...schema, fields: schema.fields.map((field) => ({ ...field, required: false })) };
}
