// Makes rows of one schema: from values, with what their records' schemas say of them, and from the source columns.
import { type Columns, columnSearch, optionsOf, structOf } from '../convert/columns.ts';
import { Describer, withDeclaredUnits } from '../convert/described.ts';
import { ConversionError } from '../convert/error.ts';
import { retypeCheck } from '../convert/retyped.ts';
import { rowConverter, type RowConverter } from '../convert/row.ts';
import { valueConverter } from '../convert/value.ts';
import { isConnectWrapper } from '../decode/connect-json.ts';
import type { Item } from '../flow/item.ts';
import { columnNamed } from '../log/keys.ts';
import { SOURCE_COLUMNS } from '../pipeline/source-columns.ts';
import type { TableDefinition } from '../pipeline/table.ts';
import type { Row, Schema, Value } from '../spec/schema.ts';

export interface Filler {
  /** Among the schema's fields. */
  position: number;
  fill: (item: Item) => Value;
}

export const CONNECT_WRAPPER =
  "the value is Kafka Connect's wrapper of a schema and a payload. Use json({ connect: true })";

const hasUnits = columnSearch((column) => optionsOf(column).epochUnit !== undefined);

export function describeRow(describer: Describer, { root, columns, change }: Item, row: unknown): Columns | undefined {
  return (
    columns && describer.describe(row, change ? [root.original, change.before, change.after] : [root.original], columns)
  );
}

export class RowMaker {
  /** Of the entry that the rows are for. */
  logPosition = 0;
  readonly fillers: Filler[] = [];
  readonly absentSourceColumns: string[] = [];
  /** It counts the unknown fields for all. */
  readonly converter: RowConverter;
  readonly assertNotRetyped: ReturnType<typeof retypeCheck>;
  readonly #declared: Columns;
  readonly #withUnits = new WeakMap<Columns, Columns>();
  readonly #takesWrappers: boolean;
  readonly #describer = new Describer();

  /** With `isWhole` false, the schema has only some of the table's columns. */
  constructor(schema: Schema, formerSchemas: readonly Schema[], definition: TableDefinition, isWhole = true) {
    const { columns, timeZone, evolve, sourceColumns } = definition;
    for (const [name, part] of Object.entries(sourceColumns)) {
      const position = schema.fields.indexOf(columnNamed(name, schema, formerSchemas)!);
      if (position < 0) {
        this.absentSourceColumns.push(name);
        continue;
      }
      const convert = valueConverter(schema.fields[position]!.type, { name });
      const { read } = SOURCE_COLUMNS[part];
      this.fillers.push({ position, fill: (item) => convert(read(item.record, this.logPosition, item)) });
    }
    const skipFieldIds = this.fillers.map(({ position }) => schema.fields[position]!.id);
    const needsColumns = isWhole && evolve.addColumns;
    this.converter = rowConverter({ schema, formerSchemas, columns, timeZone, skipFieldIds, needsColumns });
    this.#takesWrappers = schema.fields.some(({ name }) => name === 'payload');
    this.#declared = columns;
    this.assertNotRetyped = retypeCheck(schema, formerSchemas, columns);
  }

  convert(item: Item, value: unknown): Row {
    if (!this.#takesWrappers && isConnectWrapper(value)) {
      throw new ConversionError('', CONNECT_WRAPPER);
    }
    if (item.change && item.columns) this.assertNotRetyped(value, item.root.original, item.columns);
    const row = this.converter.convert(value, item.root.original, this.#unitsFor(item, value));
    for (const { position, fill } of this.fillers) row[position] = fill(item);
    return row;
  }

  /** debezium() has spelled its counts out. */
  #unitsFor(item: Item, value: unknown): Columns | undefined {
    const described =
      item.columns && !item.change && hasUnits(item.columns) && describeRow(this.#describer, item, value);
    if (!described) return undefined;
    if (!this.#withUnits.has(described)) {
      this.#withUnits.set(described, structOf(withDeclaredUnits({ struct: described }, { struct: this.#declared }))!);
    }
    return this.#withUnits.get(described);
  }
}
