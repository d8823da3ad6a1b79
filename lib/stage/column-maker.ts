// Fills the columns of one layout of one table: from values, or where no step needs those, from the records' bytes.
import { ConversionError } from '../convert/error.ts';
import { nameHistory, ROOT_ID } from '../convert/field-names.ts';
import { rowConverter, type RowConverter } from '../convert/row.ts';
import { zoneOffsets } from '../convert/time-zone.ts';
import { valueConverter } from '../convert/value.ts';
import { flatBytes } from '../convert/weight.ts';
import type { WireOf } from '../decode/decoder.ts';
import { DirectReader } from '../direct/reader.ts';
import { Terms } from '../direct/slots.ts';
import { type RecordDecoder, UNREAD } from '../flow/decode-records.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Item } from '../flow/item.ts';
import type { Routed } from '../flow/outputs.ts';
import { preparedSchemaOf } from '../iceberg/write/file-plan.ts';
import { columnNamed, encodeKey, keyFieldsOf } from '../log/keys.ts';
import type { LayoutNote } from '../log/notes.ts';
import { BatchBuilder, type FieldBuilder } from '../parquet/batch-builder.ts';
import type { DecodedBatch } from '../parquet/batch.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { SOURCE_COLUMNS } from '../pipeline/source-columns.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import type { Field, Row, Value } from '../spec/schema.ts';

/** What items do to a table. Each gives it a row, or in an upsert may delete one instead. */
export interface Changes {
  items: Item[];
  batch: DecodedBatch;
  /** For each item, its key and its row in the batch, which is -1 for a delete. Otherwise item and row go together. */
  upserts?: { keys: string[]; rows: number[] };
}

export interface Conversion {
  changes: Changes;
  /** `index` is among the routed values. */
  misfits: { item: Item; index: number; error: unknown }[];
  unknownFields: Map<string, number>;
}

/** The memory that the routes of a slice may still take. Once it is negative, conversions stop and are of no use. */
export interface Meter {
  leftBytes: number;
  stoppedAt?: Item;
}

/** How to get at a record that the flow left unread. */
export interface Reading extends Pick<RecordDecoder, 'unread' | 'respells'> {
  wireOf: WireOf | undefined;
}

const CHANGE_BYTES = 150;
/** A key is held as text, in maps, and in the entry and its JSON. */
const KEY_BYTES = 300;
const KEY_COPIES = 4;

interface Filler {
  field: FieldBuilder;
  fill: (record: KafkaRecord, logPosition: number) => Value;
}

export class ColumnMaker {
  readonly #builder: BatchBuilder;
  readonly #weigh: (row: Row) => number;
  readonly #flatBytes: number;
  readonly #rows: RowConverter;
  readonly #fillers: Filler[] = [];
  readonly #absentSourceColumns: string[] = [];
  readonly #key: { fields: Field[]; builders: FieldBuilder[]; converter: RowConverter } | undefined;
  readonly #openDirect: (reading: Reading) => DirectReader;
  #direct: DirectReader | undefined;
  /** Of the change that is being made. */
  #lastKey = '';

  constructor({ table, layout: { schema }, formerSchemas }: LayoutNote, definition: TableDefinition) {
    const prepared = preparedSchemaOf(schema);
    const { fields: builders } = (this.#builder = new BatchBuilder(prepared));
    const builderOf = ({ id }: Field) => builders.find(({ column }) => column.id === id)!;
    for (const [name, part] of Object.entries(definition.sourceColumns)) {
      const field = columnNamed(name, schema, formerSchemas);
      if (!field) {
        this.#absentSourceColumns.push(name);
        continue;
      }
      const convert = valueConverter(field.type, { name });
      const { read } = SOURCE_COLUMNS[part];
      this.#fillers.push({ field: builderOf(field), fill: (record, at) => convert(read(record, at)) });
    }

    const { columns, timeZone, evolve } = definition;
    const options = { formerSchemas, columns, timeZone };
    const skipFieldIds = this.#fillers.map(({ field }) => field.column.id);
    this.#rows = rowConverter({ ...options, schema, skipFieldIds, needsColumns: evolve.addColumns });
    this.#weigh = prepared.weigh;
    this.#flatBytes = flatBytes(schema);
    if (definition.upsertKey) {
      const fields = keyFieldsOf(table, definition.upsertKey, schema, formerSchemas);
      const converter = rowConverter({ ...options, schema: { ...schema, fields } });
      this.#key = { fields, builders: fields.map(builderOf), converter };
    }
    this.#openDirect = ({ respells }) => {
      const ofValue = builders.filter(({ column }) => !skipFieldIds.includes(column.id));
      const root = { id: ROOT_ID, name: '', fields: schema.fields, builders: ofValue, columns, respells };
      const evolves = Object.values(evolve).includes(true);
      return new DirectReader(root, new Terms(nameHistory(formerSchemas), zoneOffsets(timeZone), !evolves));
    };
  }

  /** Leaves the items as they are, since a misfit may yet fit a newer layout. Only one that cannot be decoded fails. */
  convert(routed: Routed, logPosition: number, meter: Meter, reading: Reading): Conversion {
    const items: Item[] = [];
    const upserts = this.#key && { keys: [] as string[], rows: [] as number[] };
    const misfits: Conversion['misfits'] = [];
    for (let index = 0; index < routed.length && meter.leftBytes >= 0; index++) {
      const item = routed.items[index]!;
      const isDelete = routed.isDelete[index]!;
      const bytesBefore = item.bytes;
      try {
        const value = routed.values[index];
        const bytes = isDelete ? this.#addDelete(item, value) : this.#addRow(item, value, logPosition, reading);
        if (bytes !== undefined) {
          items.push(item);
          upserts?.keys.push(this.#lastKey);
          upserts?.rows.push(isDelete ? -1 : this.#builder.rowCount - 1);
          meter.leftBytes -= CHANGE_BYTES + bytes + (upserts ? KEY_BYTES + KEY_COPIES * this.#lastKey.length : 0);
        }
      } catch (error) {
        misfits.push({ item, index, error });
        // What it had made is garbage, and counts so that a record cannot take endless time by failing late.
        meter.leftBytes -= FAILURE_BYTES + (isDelete ? 0 : this.#rows.lastItemBytes());
      }
      meter.leftBytes -= item.bytes - bytesBefore;
      if (meter.leftBytes < 0) meter.stoppedAt = item;
    }
    const unknownFields = this.#rows.takeUnknownFields();
    for (const name of this.#absentSourceColumns) unknownFields.set(name, items.length);
    return { changes: { items, batch: this.#builder.take(), upserts }, misfits, unknownFields };
  }

  /** Gives about how many bytes the row takes. Undefined if the record cannot be decoded. */
  #addRow(item: Item, routedValue: unknown, logPosition: number, reading: Reading): number | undefined {
    if (item.value === UNREAD) {
      const bytes = this.#addDirectly(item.record, logPosition, reading);
      if (bytes !== undefined) return bytes;
      reading.unread(item);
    }
    if (item.failure?.type === 'deserialization_error') return undefined;
    const row = this.#rows.convert(routedValue === UNREAD ? item.value : routedValue, item.root.original);
    for (const { field, fill } of this.#fillers) row[field.column.position] = fill(item.record, logPosition);
    if (this.#key) this.#lastKey = this.#encode(this.#key.builders.map(({ column }) => row[column.position]!));
    this.#builder.addRow(row);
    return this.#weigh(row);
  }

  #addDirectly(record: KafkaRecord, logPosition: number, reading: Reading): number | undefined {
    const direct = (this.#direct ??= this.#openDirect(reading));
    const payload = record.value!;
    if (!direct.reads(payload, reading.wireOf!) || !this.#completes(record, logPosition)) {
      this.#builder.dropRow();
      return undefined;
    }
    this.#builder.endRow();
    for (const name of direct.terms.unknown) this.#rows.countUnknown(name);
    return this.#flatBytes + payload.length + direct.terms.itemBytes;
  }

  /** If not, the ordinary way says why. */
  #completes(record: KafkaRecord, logPosition: number): boolean {
    try {
      for (const { field, fill } of this.#fillers) field.add(fill(record, logPosition), 0);
      if (this.#key) this.#lastKey = this.#encode(this.#key.builders.map(({ leaf }) => leaf!.valueInRow()));
      return true;
    } catch {
      return false;
    }
  }

  #addDelete(item: Item, value: unknown): number {
    this.#lastKey = this.#encode(this.#key!.converter.convert(value, item.root.original));
    return 0;
  }

  #encode(key: Row): string {
    const missing = this.#key!.fields[key.indexOf(null)];
    if (missing) throw new ConversionError(missing.name, 'it is part of the upsert key, so it cannot be null');
    return encodeKey(key);
  }
}

/** The rows of these changes in their batch. */
export function rowsOf({ upserts }: Changes, indexes: readonly number[]): Uint32Array {
  return new Uint32Array(upserts ? indexes.map((index) => upserts.rows[index]!).filter((row) => row >= 0) : indexes);
}

/** The indexes of the changes whose items pass. */
export function indexesWhere({ items }: Changes, passes: (item: Item) => boolean): number[] {
  const indexes: number[] = [];
  for (let index = 0; index < items.length; index++) if (passes(items[index]!)) indexes.push(index);
  return indexes;
}
