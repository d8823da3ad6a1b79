// A record's key, in the forms that need no schema.
import { isUtf8 } from 'node:buffer';
import { type Columns, structOf } from '../convert/columns.ts';
import { isRecord } from '../convert/nested.ts';
import { connectJsonReader, type Typed } from './connect-json.ts';
import { spellOut } from './connect-types.ts';

const STRUCT = /^Struct\{(.*)\}$/s;
/** Binary formats start with a length or a tag, or hold zeros. */
const BINARY = /^[\0-\x1f]|\0/; // eslint-disable-line no-control-regex

/** A key that was written as `Struct{a=1,b=2}`. A value that holds `,c=` cannot be told from a further field. */
export class PrintedStruct {}

const KEY_COLUMNS = Symbol.for('calve.keyColumns');

/** The key as steps see it. What its schema says goes along, out of their sight. */
export function keyOf({ value, column }: Typed): unknown {
  const key = column ? spellOut(value, column) : value;
  return column && isRecord(key) ? Object.defineProperty(key, KEY_COLUMNS, { value: structOf(column) }) : key;
}

export function columnsOfKey(key: unknown): Columns | undefined {
  return (key as { [KEY_COLUMNS]?: Columns } | null | undefined)?.[KEY_COLUMNS];
}

/** JSON, with or without Kafka Connect's wrapper, or a struct as Connect prints it, or else plain text. */
export function plainKeyReader(): (key: Buffer) => unknown {
  const readJson = connectJsonReader();
  return (key) => {
    const text = key.toString();
    if (/^\s*\{|^".*"$/s.test(text)) return keyOf(readJson(key));
    if (!isUtf8(key) || BINARY.test(text)) {
      throw new Error('it is binary. Set source.keyDecoder, such as to schemaRegistry(), avro(KEY_SCHEMA) or bytes()');
    }
    const fields = STRUCT.exec(text)?.[1];
    if (fields === undefined) return text;
    const pairs = fields.split(/,(?=[\w$]+=)/).map((field) => /^([\w$]+)=(?!Struct\{)(.*)$/s.exec(field)?.slice(1));
    if (!pairs.every((pair) => pair !== undefined) || new Set(pairs.map(([name]) => name)).size < pairs.length) {
      throw new Error('it is a Struct{…} that cannot be read back. Give the connector a JSON or Avro key.converter');
    }
    return Object.setPrototypeOf(Object.fromEntries(pairs as [string, string][]), PrintedStruct.prototype) as object;
  };
}
