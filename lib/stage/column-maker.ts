// Fills the columns of one layout of one table: from values, or where no step needs those, from the records' bytes.
import type { Columns } from '../convert/columns.ts';
import { ConversionError } from '../convert/error.ts';
import { nameHistory, ROOT_ID } from '../convert/field-names.ts';
import { zoneOffsets } from '../convert/time-zone.ts';
import { flatBytes } from '../convert/weight.ts';
import { PLACEHOLDER_MARKS } from '../decode/debezium/placeholder.ts';
import type { WireOf } from '../decode/decoder.ts';
import { DirectReader } from '../direct/reader.ts';
import { Terms } from '../direct/slots.ts';
import { type RecordDecoder, UNREAD } from '../flow/decode-records.ts';
import { FAILURE_BYTES } from '../flow/heap-bytes.ts';
import type { Item } from '../flow/item.ts';
import type { Action, Routed } from '../flow/outputs.ts';
import { preparedSchemaOf } from '../iceberg/write/file-plan.ts';
import type { LayoutNote } from '../log/notes.ts';
import { BatchBuilder, type FieldBuilder } from '../parquet/batch-builder.ts';
import type { DecodedBatch } from '../parquet/batch.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import { keyColumnsOf, RECORD_KEY } from '../pipeline/upsert-key.ts';
import type { Row } from '../spec/schema.ts';
import { ChangeMaker, recordKeyNames, type StagedChange, type UpsertTerms } from './change-maker.ts';
import { RowMaker } from './row-maker.ts';

/** What items do to a table. Each gives it a row, or in an upsert may delete one instead. */
export interface Changes {
  items: Item[];
  batch: DecodedBatch;
  /** With a change for each item. Otherwise item and row go together. */
  upserts?: UpsertTerms & { changes: StagedChange[] };
}

export interface Conversion {
  changes: Changes;
  /** `index` is among the routed values. */
  misfits: { item: Item; index: number; error: unknown }[];
  unknownFields: Map<string, number>;
  /** Rows' schemas that may be wider than the table. They need not make a misfit: a double fits a float, rounded. */
  newSchemas: Set<Columns>;
}

/** The memory that the routes of a slice may still take. Once it is negative, conversions stop and are of no use. */
export interface Meter {
  leftBytes: number;
  stoppedAt?: Item;
}

/** How to get at a record that the flow left unread. */
export interface Reading extends Pick<RecordDecoder, 'unread' | 'respells'> {
  wireOf: WireOf | undefined;
  isAmongChanges: boolean;
}

const CHANGE_BYTES = 150;
/** A key is held as text, in maps, and in the entry and its JSON. */
const KEY_BYTES = 300;
const KEY_COPIES = 4;

export class ColumnMaker {
  /** Records' schemas that the table has been widened for, or need not be. Undefined if it may not widen. */
  readonly #acceptedSchemas: WeakSet<Columns> | undefined;
  readonly #builder: BatchBuilder;
  readonly #weigh: (row: Row) => number;
  readonly #flatBytes: number;
  readonly #rows: RowMaker;
  readonly #upserts: { changes: ChangeMaker; deletes: RowMaker } | undefined;
  /** It was to be upserted by its records' keys, and its first record had none. */
  readonly #isKeyless: boolean;
  /** By the position of their columns. */
  readonly #builders: Map<number, FieldBuilder>;
  readonly #openDirect: ((reading: Reading) => DirectReader) | undefined;
  /** A record that has one may be a partial update. */
  readonly #placeholderMarks: Buffer[];
  #direct: DirectReader | undefined;
  #keyBuilders: FieldBuilder[] | undefined;
  /** Of the item that is being converted. */
  #change: StagedChange | undefined;

  constructor(note: LayoutNote, definition: TableDefinition) {
    const { formerSchemas, layout } = note;
    const { schema } = layout;
    const prepared = preparedSchemaOf(schema);
    const { fields: builders } = (this.#builder = new BatchBuilder(prepared));
    this.#builders = new Map(builders.map((builder) => [builder.column.position, builder]));
    this.#acceptedSchemas = definition.evolve.widenTypes ? new WeakSet() : undefined;
    this.#weigh = prepared.weigh;
    this.#flatBytes = flatBytes(schema);
    const keyColumns = keyColumnsOf(definition, schema);
    const changes = keyColumns && new ChangeMaker(note, definition, keyColumns);
    const rowSchema = changes?.rowSchema ?? schema;
    this.#rows = new RowMaker(rowSchema, formerSchemas, definition);
    this.#upserts = changes && {
      changes,
      deletes: new RowMaker(changes.deleteSchema, formerSchemas, definition, false),
    };
    this.#isKeyless = definition.upsertKey === RECORD_KEY && !changes;

    const isAllText = !schema.fields.some(
      ({ type }) => type === 'binary' || (typeof type === 'object' && type.type === 'list'),
    );
    this.#placeholderMarks = changes ? [...PLACEHOLDER_MARKS.text, ...(isAllText ? [] : PLACEHOLDER_MARKS.others)] : [];
    if (changes && !changes.isPlain) return;
    this.#keyBuilders = changes?.keyFields.map((field) => this.#builders.get(schema.fields.indexOf(field))!);
    this.#openDirect = ({ respells }) => {
      const { columns, timeZone, evolve } = definition;
      const ofValue = builders.filter(
        ({ column }) => !this.#rows.fillers.some(({ position }) => position === column.position),
      );
      const root = { id: ROOT_ID, name: '', fields: rowSchema.fields, builders: ofValue, columns, respells };
      const evolves = Object.values(evolve).includes(true);
      return new DirectReader(root, new Terms(nameHistory(formerSchemas), zoneOffsets(timeZone), !evolves));
    };
  }

  /** Leaves the items as they are, since a misfit may yet fit a newer layout. Only one that cannot be decoded fails. */
  convert(routed: Routed, logPosition: number, meter: Meter, reading: Reading): Conversion {
    const items: Item[] = [];
    const upserts = this.#upserts && { ...this.#upserts.changes.terms, changes: [] as StagedChange[] };
    const misfits: Conversion['misfits'] = [];
    const newSchemas = new Set<Columns>();
    this.#rows.logPosition = logPosition;
    if (this.#upserts) this.#upserts.deletes.logPosition = logPosition;
    for (let index = 0; index < routed.length && meter.leftBytes >= 0; index++) {
      const item = routed.items[index]!;
      const action = routed.actions[index]!;
      const bytesBefore = item.bytes;
      try {
        const bytes = this.#add(item, action, routed.values[index], reading);
        if (bytes !== undefined) {
          items.push(item);
          if (action === 'row' && this.#isNew(item.columns)) newSchemas.add(item.columns);
          upserts?.changes.push(this.#change!);
          meter.leftBytes -= CHANGE_BYTES + bytes + (upserts ? KEY_BYTES + KEY_COPIES * this.#change!.key.length : 0);
        }
      } catch (error) {
        misfits.push({ item, index, error });
        // What it had made is garbage, and counts so that a record cannot take endless time by failing late.
        meter.leftBytes -= FAILURE_BYTES + (action === 'row' ? this.#rows.converter.lastItemBytes() : 0);
      }
      meter.leftBytes -= item.bytes - bytesBefore;
      if (meter.leftBytes < 0) meter.stoppedAt = item;
    }
    const unknownFields = this.#rows.converter.takeUnknownFields();
    for (const name of this.#rows.absentSourceColumns) unknownFields.set(name, items.length);
    return { changes: { items, batch: this.#builder.take(), upserts }, misfits, unknownFields, newSchemas };
  }

  /** The table is as wide as these schemas will make it. */
  accept(schemas: Iterable<Columns>): void {
    for (const columns of schemas) this.#acceptedSchemas?.add(columns);
  }

  #isNew(columns: Columns | undefined): columns is Columns {
    return !!columns && this.#acceptedSchemas?.has(columns) === false;
  }

  /** Gives about how many bytes its row takes. Undefined if the item does nothing, as when it cannot be decoded. */
  #add(item: Item, action: Action, value: unknown, reading: Reading): number | undefined {
    if (this.#isKeyless) assertOnlyAdds(item, action);
    if (action === 'row') return this.#addRow(item, value, reading);
    const { changes, deletes } = this.#upserts!;
    this.#change =
      action === 'delete' ? changes.ofDelete(item, value, deletes, reading.isAmongChanges) : changes.ofTruncate(item);
    return this.#change && 0;
  }

  #addRow(item: Item, routedValue: unknown, reading: Reading): number | undefined {
    if (item.value === UNREAD) {
      const bytes = this.#addDirectly(item, reading);
      if (bytes !== undefined) return bytes;
      reading.unread(item);
    }
    if (item.failure?.type === 'deserialization_error') return undefined;
    const value = routedValue === UNREAD ? item.value : routedValue;
    const upserted = this.#upserts?.changes.ofRow(item, value, this.#builder.rowCount, this.#rows);
    const row = upserted?.row ?? this.#rows.convert(item, value);
    this.#change = upserted?.change;
    this.#builder.addRow(row);
    return this.#weigh(row);
  }

  #addDirectly(item: Item, reading: Reading): number | undefined {
    const direct = (this.#direct ??= this.#openDirect?.(reading));
    const payload = item.record.value!;
    const wire = direct && reading.wireOf!(payload, item.record);
    if (!wire || this.#isNew(wire.columns)) return undefined;
    for (const mark of this.#placeholderMarks) if (payload.includes(mark)) return undefined;
    if (!direct.reads(payload, wire) || !this.#completes(item)) {
      this.#builder.dropRow();
      return undefined;
    }
    this.#builder.endRow();
    for (const name of direct.terms.unknown) this.#rows.converter.countUnknown(name);
    return this.#flatBytes + payload.length + direct.terms.itemBytes;
  }

  /** If not, the ordinary way says why. */
  #completes(item: Item): boolean {
    try {
      for (const { position, fill } of this.#rows.fillers) this.#builders.get(position)!.add(fill(item), 0);
      const key = this.#keyBuilders?.map(({ leaf }) => leaf!.valueInRow());
      this.#change = key && this.#upserts!.changes.ofKey(item, key, this.#builder.rowCount);
      return true;
    } catch {
      return false;
    }
  }
}

function assertOnlyAdds(item: Item, action: Action): void {
  if (recordKeyNames(item)) {
    throw new ConversionError(
      '',
      'the record has a key, but the table has no identifier fields to upsert by, as its first record had no key. Land it in a new table, or set them with another engine',
    );
  }
  if (action !== 'row' || item.change?.op === 'u') {
    throw new ConversionError(
      '',
      'the record has no key with named fields, so it names no row to change. Give the source table a primary key',
    );
  }
}

/** The indexes of the changes whose items pass. */
export function indexesWhere({ items }: Changes, passes: (item: Item) => boolean): number[] {
  const indexes: number[] = [];
  for (let index = 0; index < items.length; index++) if (passes(items[index]!)) indexes.push(index);
  return indexes;
}
