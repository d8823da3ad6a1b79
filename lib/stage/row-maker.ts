// Turns routed values into rows of one layout of one table.
import { ConversionError } from '../convert/error.ts';
import { rowConverter, type RowConverter } from '../convert/row.ts';
import { valueConverter } from '../convert/value.ts';
import { weigherOf } from '../convert/weight.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Item } from '../flow/item.ts';
import type { RoutedValue } from '../flow/outputs.ts';
import { columnNamed, encodeKey, keyFieldsOf } from '../log/keys.ts';
import type { LayoutNote } from '../log/notes.ts';
import type { KafkaRecord } from '../pipeline/record.ts';
import { SOURCE_COLUMNS } from '../pipeline/source-columns.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import type { Field, Row, Value } from '../spec/schema.ts';

/** A class for the same reason as RoutedValue. */
export class Change {
  readonly item: Item;
  /** Null deletes the key's row. */
  readonly row: Row | null;
  /** Only in a table with an upsert key. */
  readonly key: string | undefined;

  constructor(item: Item, row: Row | null, key: string | undefined) {
    this.item = item;
    this.row = row;
    this.key = key;
  }
}

export interface Conversion {
  changes: Change[];
  misfits: { routed: RoutedValue; error: unknown }[];
  unknownFields: Map<string, number>;
}

/** The memory that the routes of a slice may still take. Once it is negative, conversions stop and are of no use. */
export interface Meter {
  leftBytes: number;
  stoppedAt?: Item;
}

const CHANGE_BYTES = 150;
/** A key is held as text, in maps, and in the entry and its JSON. */
const KEY_BYTES = 300;
const KEY_COPIES = 4;

export class RowMaker {
  readonly #weigh: (row: Row) => number;
  readonly #rows: RowConverter;
  readonly #fillers: { position: number; fill: (record: KafkaRecord, logPosition: number) => Value }[] = [];
  readonly #absentSourceColumns: string[] = [];
  readonly #key: { fields: Field[]; positions: number[]; converter: RowConverter } | undefined;

  constructor({ table, layout: { schema }, formerSchemas }: LayoutNote, definition: TableDefinition) {
    const skipFieldIds: number[] = [];
    for (const [name, part] of Object.entries(definition.sourceColumns)) {
      const field = columnNamed(name, schema, formerSchemas);
      if (!field) {
        this.#absentSourceColumns.push(name);
        continue;
      }
      const convert = valueConverter(field.type, { name });
      const { read } = SOURCE_COLUMNS[part];
      skipFieldIds.push(field.id);
      this.#fillers.push({ position: schema.fields.indexOf(field), fill: (record, at) => convert(read(record, at)) });
    }
    const options = { formerSchemas, columns: definition.columns, timeZone: definition.timeZone };
    this.#rows = rowConverter({ ...options, schema, skipFieldIds, needsColumns: definition.evolve.addColumns });
    this.#weigh = weigherOf(schema);
    if (definition.upsertKey) {
      const fields = keyFieldsOf(table, definition.upsertKey, schema, formerSchemas);
      const positions = fields.map((field) => schema.fields.indexOf(field));
      this.#key = { fields, positions, converter: rowConverter({ ...options, schema: { ...schema, fields } }) };
    }
  }

  /** Leaves the items as they are, since a misfit may yet fit a newer layout. */
  convert(values: readonly RoutedValue[], logPosition: number, meter: Meter): Conversion {
    const changes: Change[] = [];
    const misfits: Conversion['misfits'] = [];
    for (const routed of values) {
      if (meter.leftBytes < 0) break;
      try {
        const change = routed.isDelete ? this.#deleteOf(routed) : this.#rowOf(routed, logPosition);
        changes.push(change);
        meter.leftBytes -= this.#bytesOf(change);
      } catch (error) {
        misfits.push({ routed, error });
        // What it had made is garbage, and counts so that a record cannot take endless time by failing late.
        meter.leftBytes -= FAILURE_BYTES + (routed.isDelete ? 0 : this.#rows.lastItemBytes());
      }
      if (meter.leftBytes < 0) meter.stoppedAt = routed.item;
    }
    const unknownFields = this.#rows.takeUnknownFields();
    for (const name of this.#absentSourceColumns) unknownFields.set(name, changes.length);
    return { changes, misfits, unknownFields };
  }

  #bytesOf({ row, key }: Change): number {
    return CHANGE_BYTES + (row ? this.#weigh(row) : 0) + (key ? KEY_BYTES + KEY_COPIES * key.length : 0);
  }

  #rowOf({ item, value }: RoutedValue, logPosition: number): Change {
    const row = this.#rows.convert(value, item.root.original);
    for (const { position, fill } of this.#fillers) row[position] = fill(item.record, logPosition);
    const key = this.#key && this.#encode(this.#key.positions.map((position) => row[position]!));
    return new Change(item, row, key);
  }

  #deleteOf({ item, value }: RoutedValue): Change {
    return new Change(item, null, this.#encode(this.#key!.converter.convert(value, item.root.original)));
  }

  #encode(key: Row): string {
    const missing = this.#key!.fields[key.indexOf(null)];
    if (missing) throw new ConversionError(missing.name, 'it is part of the upsert key, so it cannot be null');
    return encodeKey(key);
  }
}
