// The columns that a JSON Schema describes. Whatever it leaves open is inferred from values.
import { type Column, type Columns, structOf, withOptions } from '../convert/columns.ts';
import { isRecord } from '../convert/nested.ts';
import { LIMITS } from '../limits.ts';
import { CONNECT_PRIMITIVES } from './connect-json.ts';
import { CONNECT_DECIMAL, connectDecimal, logicalColumn } from './connect-types.ts';
import { setOwn } from '../convert/set-own.ts';

type Definition = Record<string, unknown>;

const TYPES = new Map<unknown, Column>([
  ['string', 'string'],
  ['integer', 'long'],
  ['number', 'double'],
  ['boolean', 'boolean'],
]);
const FORMATS = new Map<unknown, Column>([
  ['date-time', 'timestamptz'],
  ['date', 'date'],
  ['uuid', 'uuid'],
]);

const listIn = (value: unknown): unknown[] => (Array.isArray(value) ? value : []);

/** `references` are the schemas that it refers to, by the names that it uses. */
export function jsonSchemaColumns(text: string, references: ReadonlyMap<string, string>): Columns | undefined {
  const documents = new Map([...references].map(([name, each]) => [name, JSON.parse(each) as unknown]));
  const structs = new Map<Definition, Column | undefined>();

  function columnOf(schema: unknown, document: unknown, depth: number): Column | undefined {
    if (!isRecord(schema) || depth > LIMITS.nestingDepth) return undefined;
    if (structs.has(schema)) return structs.get(schema);
    if (typeof schema.$ref === 'string') {
      const [name = '', pointer = ''] = schema.$ref.split('#');
      const target = name === '' ? document : documents.get(name);
      return columnOf(pointedTo(target, pointer), target, depth + 1);
    }
    const inner = (each: unknown) => columnOf(each, document, depth + 1);
    const choices = [...listIn(schema.oneOf), ...listIn(schema.anyOf)].filter(
      (each) => !isRecord(each) || each.type !== 'null',
    );
    if (isRecord(schema.properties) || schema.allOf || choices.length > 1) return structFrom(schema, choices, inner);
    if (choices.length === 1) return inner(choices[0]);

    const decimal = schema.title === CONNECT_DECIMAL ? connectDecimal(schema['connect.parameters']) : undefined;
    if (decimal) return withOptions(decimal.column, { base64Scale: decimal.scale });
    const [type, ...others] = [schema.type].flat().filter((each) => each !== 'null');
    if (others.length > 0)
      return [type, ...others].every((each) => each === 'integer' || each === 'number') ? 'double' : undefined;
    const item = inner(type === 'array' ? schema.items : schema.additionalProperties);
    if (item) return type === 'array' ? { list: item } : { map: { key: 'string', value: item } };
    const stored = CONNECT_PRIMITIVES.get(schema['connect.type']) ?? TYPES.get(type);
    return (stored === 'string' && FORMATS.get(schema.format)) || logicalColumn(schema.title, stored);
  }

  /** With the fields of all that it may be. It is known before its fields are, since they may refer to it. */
  function structFrom(schema: Definition, choices: unknown[], inner: (schema: unknown) => Column | undefined) {
    const struct: Record<string, Column> = {};
    structs.set(schema, { struct });
    const parts = [...listIn(schema.allOf), ...choices].map(inner);
    for (const [name, column] of parts.flatMap((part) => Object.entries(structOf(part) ?? {})))
      setOwn(struct, name, column);
    for (const [name, field] of Object.entries(isRecord(schema.properties) ? schema.properties : {})) {
      const column = inner(field);
      const required = listIn(schema.required).includes(name) && isRecord(field) && typeof field.type === 'string';
      if (column) setOwn(struct, name, withOptions(column, { required }));
    }
    const column = Object.keys(struct).length > 0 ? { struct } : choices.length === 0 ? parts.find(Boolean) : undefined;
    return structs.set(schema, logicalColumn(schema.title, column)).get(schema);
  }

  const root: unknown = JSON.parse(text);
  return structOf(columnOf(root, root, 0));
}

function pointedTo(document: unknown, pointer: string): unknown {
  const step = (at: unknown, part: string) => {
    const key = decodeURIComponent(part).replaceAll('~1', '/').replaceAll('~0', '~');
    return typeof at === 'object' && at !== null && Object.hasOwn(at, key) ? (at as Definition)[key] : undefined;
  };
  return pointer.split('/').slice(1).reduce(step, document);
}
