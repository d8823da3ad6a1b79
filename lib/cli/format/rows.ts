import { toPlain } from '../../convert/plain.ts';
import type { Field, Row } from '../../spec/schema.ts';
import { csvLine } from './csv.ts';
import { jsonText, plainText } from './json.ts';
import { headerLines, layoutFor, rowLine, shortCell } from './terminal.ts';

export type RowFormat = 'table' | 'jsonl' | 'csv';

/** The table format takes its column widths from this many rows, and streams the rest. */
const ROWS_MEASURED = 1000;
const ROWS_PER_WRITE = 1000;
const NUMERIC_TYPE = /^(int|long|float|double|decimal)/;

type PlainRows = AsyncIterable<unknown[][]>;

/** The rows as pieces of text, each of whole lines. */
export function formatRows(format: RowFormat, fields: Field[], batches: AsyncIterable<Row[]>): AsyncIterable<string> {
  return { table: asTable, jsonl: asJsonLines, csv: asCsv }[format](fields, plainRows(fields, batches));
}

async function* plainRows(fields: Field[], batches: AsyncIterable<Row[]>): PlainRows {
  for await (const batch of batches) {
    for (let start = 0; start < batch.length; start += ROWS_PER_WRITE) {
      const rows = batch.slice(start, start + ROWS_PER_WRITE);
      yield rows.map((row) => fields.map(({ type }, column) => toPlain(type, row[column] ?? null)));
    }
  }
}

async function* asJsonLines(fields: Field[], batches: PlainRows): AsyncIterable<string> {
  const keys = fields.map(({ name }) => `${jsonText(name)}:`);
  const line = (row: unknown[]) => `{${keys.map((key, column) => key + jsonText(row[column])).join(',')}}\n`;
  for await (const rows of batches) yield rows.map(line).join('');
}

async function* asCsv(fields: Field[], batches: PlainRows): AsyncIterable<string> {
  yield csvLine(fields.map(({ name }) => name));
  for await (const rows of batches) yield rows.map(csvLine).join('');
}

async function* asTable(fields: Field[], batches: PlainRows): AsyncIterable<string> {
  const names = fields.map(({ name }) => shortCell(name));
  const numeric = fields.map(({ type }) => typeof type === 'string' && NUMERIC_TYPE.test(type));
  let waiting: string[][] = [];
  let layout: ReturnType<typeof layoutFor> | undefined;
  const flush = () => {
    const isFirst = !layout;
    const columns = (layout ??= layoutFor([names, ...waiting], numeric));
    const lines = [...(isFirst ? headerLines(names, columns) : []), ...waiting.map((row) => rowLine(row, columns))];
    waiting = [];
    return lines.map((line) => `${line}\n`).join('');
  };
  for await (const rows of batches) {
    for (const row of rows) waiting.push(row.map((value) => (value === null ? 'NULL' : shortCell(plainText(value)))));
    if (layout || waiting.length >= ROWS_MEASURED) yield flush();
  }
  yield flush();
}
