// Finds the rows that hold sought values in a file that calve wrote, and decodes only those.
import { defaultOf } from '../convert/defaults.ts';
import type { Field, PrimitiveType, Row, StructType, Value } from '../spec/schema.ts';
import { splitBatch } from './batch.ts';
import { chosenPages, type Page, type Span } from './chosen-pages.ts';
import { gathered, joinColumns, type LeafColumn, takeRows } from './columns.ts';
import { widthOf } from './file-schema.ts';
import { Repetition, type RowGroup, WRITER } from './format.ts';
import type { OpenFile } from './open-file.ts';
import type { StoredLeaf } from './page-decoder.ts';
import { primitivesOf } from './plain-values.ts';
import type { ProjectionOptions } from './projection.ts';
import { type Node, treeOf } from './schema-tree.ts';
import type { SoughtValues } from './sought-values.ts';
import { isStoredAsSpecified } from './stored-type.ts';

/** What is sought in one chunk of a row group: the values at the `allowed` indexes. */
export interface Search {
  chunkIndex: number;
  sought: SoughtValues;
  allowed: Uint32Array;
}

interface FlatLeaf extends StoredLeaf {
  chunkIndex: number;
  type: PrimitiveType;
}

/** Gives a field's value in each row, from a column for each leaf. */
type Assembler = (columns: readonly LeafColumn[], rowCount: number) => Value[];

const BATCH_ROWS = 4096;

function firstAtLeast(ascending: Uint32Array, least: number): number {
  let [low, high] = [0, ascending.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (ascending[middle]! < least) low = middle + 1;
    else high = middle;
  }
  return low;
}

const within = (rows: Uint32Array, firstRow: number, endRow: number) =>
  rows.subarray(firstAtLeast(rows, firstRow), firstAtLeast(rows, endRow));

export class RowPicker {
  readonly #open: OpenFile;
  readonly #constants: ProjectionOptions['constants'];
  readonly #leaves: FlatLeaf[] = [];
  #assemble: Assembler | undefined;

  private constructor(open: OpenFile, { constants }: ProjectionOptions) {
    this.#open = open;
    this.#constants = constants;
  }

  /** Undefined for another writer's file, or a schema with more than primitives and structs. Its types must have been checked. */
  static of(open: OpenFile, { fields }: StructType, options: ProjectionOptions): RowPicker | undefined {
    if (open.footer.createdBy !== WRITER) return undefined;
    const picker = new RowPicker(open, options);
    picker.#assemble = picker.#structAssembler(treeOf(open.footer.schema), fields, 0);
    return picker.#assemble && picker;
  }

  /** The rows that pass every search, with their places in the group. */
  async *pick(group: RowGroup, searches: readonly Search[]): AsyncGenerator<{ rows: Row[]; places: Uint32Array }> {
    const pagesOf = (leaves: FlatLeaf[], isWanted: (span: Span) => boolean) =>
      chosenPages(
        this.#open,
        leaves.map((leaf) => ({ leaf, chunk: group.columns[leaf.chunkIndex]! })),
        isWanted,
      );
    const found = new Map<FlatLeaf, LeafColumn>();
    let places: Uint32Array | undefined;
    const holdsAny = ({ firstRow, endRow }: Span) => !places || within(places, firstRow, endRow).length > 0;
    for (const { chunkIndex, sought, allowed } of searches) {
      const leaf = this.#leaves.find((each) => each.chunkIndex === chunkIndex)!;
      const mayHold = (span: Span) => holdsAny(span) && (!span.min || sought.isAnyWithin(allowed, span.min, span.max!));
      const before = places;
      const taken = take((await pagesOf([leaf], mayHold))[0]!, before, sought);
      if (!taken) return;
      places = taken.places;
      const kept = before && places.map((place) => firstAtLeast(before, place));
      for (const [earlier, column] of found) found.set(earlier, takeRows(column, kept!));
      found.set(leaf, taken.column);
    }
    const others = this.#leaves.filter((leaf) => !found.has(leaf));
    (await pagesOf(others, holdsAny)).forEach((pages, at) => found.set(others[at]!, take(pages, places)!.column));

    let rest = { rowCount: places!.length, columns: this.#leaves.map((leaf) => found.get(leaf)!) };
    for (let start = 0; rest.rowCount > 0; start += BATCH_ROWS) {
      const [{ columns, rowCount }, after] = splitBatch(rest, BATCH_ROWS);
      rest = after;
      yield { rows: this.#assemble!(columns, rowCount) as Row[], places: places!.subarray(start, start + rowCount) };
    }
  }

  #structAssembler(node: Node, fields: readonly Field[], definition: number): Assembler | undefined {
    const witness = this.#leaves.length;
    const byId = new Map(node.children.map((child) => [child.element.fieldId, child]));
    const parts = fields.map((field) => this.#fieldAssembler(byId.get(field.id), field, definition));
    // Whether a struct is null shows only in its leaves.
    if (this.#leaves.length === witness || !parts.every((part) => part !== undefined)) return undefined;
    return (columns, rowCount) => {
      const values = parts.map((part) => part(columns, rowCount));
      const { definitions } = columns[witness]!;
      return Array.from({ length: rowCount }, (_, row) =>
        definitions && definitions[row]! < definition ? null : values.map((ofField) => ofField[row]!),
      );
    };
  }

  #fieldAssembler(node: Node | undefined, field: Field, definitionAbove: number): Assembler | undefined {
    const { id, type } = field;
    if (!node) {
      const value = this.#constants?.has(id) ? this.#constants.get(id)! : defaultOf(field, 'initial-default');
      return (_, rowCount) => new Array<Value>(rowCount).fill(value);
    }
    const { element, index: chunkIndex } = node;
    const definition = definitionAbove + Number(element.repetition !== Repetition.required);
    if (typeof type !== 'string')
      return type.type === 'struct' ? this.#structAssembler(node, type.fields, definition) : undefined;
    if (type === 'variant' || !isStoredAsSpecified(element, type)) return undefined;
    const leaf = { chunkIndex, type, definition, repetition: 0, physical: element.physical!, width: widthOf(element) };
    const at = this.#leaves.push(leaf) - 1;
    return (columns) => primitivesOf(leaf, columns[at]!);
  }
}

/** Of the pages' rows, those at these places, or all; and of those the ones that hold a sought value, or all. */
function take(pages: Iterable<Page>, among: Uint32Array | undefined, sought?: SoughtValues) {
  const [places, columns]: [number[], LeafColumn[]] = [[], []];
  for (const { firstRow, column } of pages) {
    let rows = among && within(among, firstRow, firstRow + column.length).map((place) => place - firstRow);
    if (sought) {
      const candidates = rows;
      const matches = new Uint32Array(sought.rowsIn(candidates ? takeRows(column, candidates) : column));
      rows = candidates ? matches.map((match) => candidates[match]!) : matches;
    }
    if (rows!.length === 0) continue;
    for (const row of rows!) places.push(firstRow + row);
    columns.push(gathered(takeRows(column, rows!)));
  }
  return places.length > 0 ? { places: new Uint32Array(places), column: joinColumns(columns) } : undefined;
}
