// Parses the text of a `where` option against a schema.
import { ConversionError } from '../../convert/error.ts';
import { valueConverter } from '../../convert/value.ts';
import type { Field, Primitive, PrimitiveType, StructType } from '../../spec/schema.ts';
import { isPrimitive } from '../../spec/types.ts';
import { columnNamed, ScanError } from './columns.ts';
import { type Filter, isIn, not } from './filter.ts';

const TOKEN_PATTERNS = {
  bytes: /[xX]'(?:[\da-fA-F]{2})*'/y,
  text: /'[^']*(?:''[^']*)*'/y,
  quoted: /"[^"]*(?:""[^"]*)*"|`[^`]*(?:``[^`]*)*`/y,
  number: /[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?/y,
  word: /[\p{L}_][\p{L}\p{M}\p{N}_]*/uy,
  symbol: /<=|>=|<>|!=|==|[=<>(),.]/y,
};

interface Token {
  kind: keyof typeof TOKEN_PATTERNS | 'end';
  source: string;
  offset: number;
}

const MAX_NESTING = 100;

function wrong(problem: string, offset: number): ScanError {
  return new ScanError(`The filter is wrong at character ${offset + 1}: ${problem}`);
}

function tokenAt(text: string, offset: number): Token {
  for (const [kind, pattern] of Object.entries(TOKEN_PATTERNS)) {
    pattern.lastIndex = offset;
    const source = pattern.exec(text)?.[0];
    if (source) return { kind: kind as Token['kind'], source, offset };
  }
  const character = String.fromCodePoint(text.codePointAt(offset)!);
  throw wrong(`'"\``.includes(character) ? 'this quote is never closed' : `unexpected ${character}`, offset);
}

function tokenize(text: string): Token[] {
  const tokens: Token[] = [];
  for (let offset = 0; offset < text.length;) {
    const token = /\s/.test(text[offset]!) ? undefined : tokenAt(text, offset);
    if (token) tokens.push(token);
    offset += token?.source.length ?? 1;
  }
  return [...tokens, { kind: 'end', source: 'the end', offset: text.length }];
}

function unquoted({ source }: Token): string {
  const quote = source[0]!;
  return source.slice(1, -1).replaceAll(quote + quote, quote);
}

class Parser {
  readonly #schema: StructType;
  readonly #tokens: Token[];
  #position = 0;

  constructor(text: string, schema: StructType) {
    this.#schema = schema;
    this.#tokens = tokenize(text);
  }

  parse(): Filter {
    const filter = this.#or(0);
    if (this.#next.kind !== 'end') throw this.#expected('AND, OR or the end');
    return filter;
  }

  get #next(): Token {
    return this.#tokens[this.#position]!;
  }

  #expected(what: string): ScanError {
    return wrong(`expected ${what}, found ${this.#next.source}`, this.#next.offset);
  }

  #accept<T extends string>(...choices: T[]): T | undefined {
    const source = this.#next.source.toUpperCase();
    const choice = choices.find((candidate) => candidate === source);
    if (choice) this.#position++;
    return choice;
  }

  #expect(source: string): void {
    if (!this.#accept(source)) throw this.#expected(source);
  }

  #series<T>(separator: string, item: () => T): T[] {
    const items = [item()];
    while (this.#accept(separator)) items.push(item());
    return items;
  }

  #or(depth: number): Filter {
    const and = (): Filter => ({ op: 'and', operands: this.#series('AND', () => this.#operand(depth)) });
    return { op: 'or', operands: this.#series('OR', and) };
  }

  #operand(depth: number): Filter {
    if (depth > MAX_NESTING) throw wrong(`it nests more than ${MAX_NESTING} deep`, this.#next.offset);
    if (this.#accept('NOT')) return not(this.#operand(depth + 1));
    if (!this.#accept('(')) return this.#predicate();
    const inner = this.#or(depth + 1);
    this.#expect(')');
    return inner;
  }

  #namePart(): string {
    const token = this.#next;
    if (token.kind !== 'word' && token.kind !== 'quoted') throw this.#expected('a column name');
    this.#position++;
    return token.kind === 'word' ? token.source : unquoted(token);
  }

  #predicate(): Filter {
    const { offset } = this.#next;
    const column = columnNamed(this.#schema, this.#series('.', () => this.#namePart()).join('.'));
    const { id: fieldId, name, type } = column;
    if (this.#accept('IS')) {
      const op = this.#accept('NOT') ? 'not-null' : 'null';
      this.#expect('NULL');
      return { op, fieldId, type };
    }
    if (!isPrimitive(type) || type === 'variant') {
      throw wrong(`${name} is a ${isPrimitive(type) ? type : type.type}, so only IS [NOT] NULL applies to it`, offset);
    }
    const literal = () => this.#literal(column, type);

    const comparison = this.#accept('<', '<=', '>', '>=');
    if (comparison) return { op: comparison, fieldId, type, value: literal() };
    if (this.#accept('=', '==')) return isIn(fieldId, type, [literal()]);
    if (this.#accept('!=', '<>')) return not(isIn(fieldId, type, [literal()]));

    const isNegated = this.#accept('NOT');
    let filter: Filter;
    if (this.#accept('IN')) {
      this.#expect('(');
      filter = isIn(fieldId, type, this.#series(',', literal));
      this.#expect(')');
    } else if (this.#accept('BETWEEN')) {
      const least: Filter = { op: '>=', fieldId, type, value: literal() };
      this.#expect('AND');
      filter = { op: 'and', operands: [least, { op: '<=', fieldId, type, value: literal() }] };
    } else if (this.#accept('LIKE')) {
      if (type !== 'string') throw wrong(`LIKE needs a string column, and ${name} has type ${type}`, offset);
      filter = this.#like(fieldId);
    } else if (type === 'boolean' && !isNegated) {
      filter = isIn(fieldId, type, [true]);
    } else {
      throw this.#expected(isNegated ? 'IN, BETWEEN or LIKE' : 'a comparison, IN, BETWEEN, LIKE or IS');
    }
    return isNegated ? not(filter) : filter;
  }

  #like(fieldId: number): Filter {
    const token = this.#next;
    if (token.kind !== 'text') throw this.#expected("a pattern such as 'prefix%'");
    this.#position++;
    const [, escaped, wildcard] = /^((?:[^\\%_]|\\[\\%_])*)(%*)$/.exec(unquoted(token)) ?? [];
    if (escaped === undefined) {
      throw wrong("LIKE takes only a prefix, as in 'abc%'. Write \\_, \\% and \\\\ for those characters", token.offset);
    }
    const value = escaped.replace(/\\(.)/g, '$1');
    return wildcard ? { op: 'prefix', fieldId, type: 'string', value } : isIn(fieldId, 'string', [value]);
  }

  #literal({ name }: Field, type: PrimitiveType): Primitive {
    this.#accept('DATE', 'TIME', 'TIMESTAMP', 'TIMESTAMPTZ');
    const token = this.#next;
    if (this.#accept('NULL')) throw wrong('nothing equals NULL. Write IS NULL or IS NOT NULL', token.offset);
    let input: string | Uint8Array;
    if (token.kind === 'text') input = unquoted(token);
    else if (token.kind === 'bytes') input = Buffer.from(token.source.slice(2, -1), 'hex');
    else if (token.kind === 'number' || /^(true|false)$/i.test(token.source)) input = token.source;
    else throw this.#expected('a value (text and dates go in single quotes)');
    if (token.kind === 'number' && (type === 'date' || type.startsWith('time'))) {
      const example = type === 'time' ? '09:30:00' : type === 'date' ? '2025-01-15' : '2025-01-15T09:30:00';
      throw wrong(`${name} has type ${type}. Write its value in single quotes, as in '${example}'`, token.offset);
    }
    this.#position++;
    try {
      const value = valueConverter(type, { name })(input) as Primitive;
      return type === 'float' ? Math.fround(value as number) : value;
    } catch (error) {
      if (!(error instanceof ConversionError)) throw error;
      throw wrong(`${token.source} does not fit ${name} (${type}): ${error.cause}`, token.offset);
    }
  }
}

export function parseWhere(text: string, schema: StructType): Filter {
  return new Parser(text, schema).parse();
}
