// Any value as a variant, with every digit of its numbers.
import { ConversionError, wrongKind } from './error.ts';
import { isRecord } from './nested.ts';
import { digitsAndExponent } from './numbers.ts';
import type { Spellings } from './spellings.ts';
import { LIMITS } from '../limits.ts';
import { digitsOfExact } from '../spec/json.ts';
import { compareTexts } from '../spec/text.ts';
import { unscaledToBytes } from '../spec/values.ts';
import { Basic, Kind, type Variant, VERSION } from '../spec/variant.ts';

const MAX_DIGITS = 38;
const MAX_SHORT_TEXT_BYTES = 63;
const INTEGERS = [1, 2, 4, 8].map((bytes, index) => ({ bytes, kind: Kind.int8 + index }));
const DECIMALS = [9, 18, MAX_DIGITS].map((digits, index) => ({
  digits,
  bytes: 4 << index,
  kind: Kind.decimal4 + index,
}));

const widthOf = (most: number) => (most < 2 ** 8 ? 1 : most < 2 ** 16 ? 2 : most < 2 ** 24 ? 3 : 4);
const littleEndian = (value: bigint, bytes: number) => unscaledToBytes(value, bytes).reverse();
const primitive = (kind: number, ...parts: Uint8Array[]) => Buffer.concat([Uint8Array.of(kind << 2), ...parts]);

function packed(numbers: readonly number[], width: number): Buffer {
  const bytes = Buffer.allocUnsafe(numbers.length * width);
  numbers.forEach((number, index) => bytes.writeUIntLE(number, index * width, width));
  return bytes;
}

function offsetsOf(parts: readonly Uint8Array[]): number[] {
  let end = 0;
  return [0, ...parts.map(({ length }) => (end += length))];
}

function ofText(bytes: Buffer): Buffer {
  return bytes.length > MAX_SHORT_TEXT_BYTES
    ? primitive(Kind.text, packed([bytes.length], 4), bytes)
    : Buffer.concat([Uint8Array.of((bytes.length << 2) | Basic.shortText), bytes]);
}

function ofDouble(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(8);
  bytes.writeDoubleLE(value);
  return primitive(Kind.double, bytes);
}

/** Undefined if it has too many digits. */
function ofDecimal(text: string): Buffer | undefined {
  const { digits, exponent } = digitsAndExponent(text);
  const [scale, length] = [Math.max(0, -exponent), digits.length + Math.max(0, exponent)];
  const decimal = DECIMALS.find((each) => Math.max(scale, length) <= each.digits);
  if (!decimal) return undefined;
  const unscaled = BigInt(digits.padEnd(length, '0')) * (text.startsWith('-') ? -1n : 1n);
  const integer = scale === 0 && INTEGERS.find(({ bytes }) => BigInt.asIntN(8 * bytes, unscaled) === unscaled);
  return integer
    ? primitive(integer.kind, littleEndian(unscaled, integer.bytes))
    : primitive(decimal.kind, Uint8Array.of(scale), littleEndian(unscaled, decimal.bytes));
}

function isSameNumber(a: string, b: string): boolean {
  const [first, second] = [a, b].map((text) => {
    const { digits, exponent } = digitsAndExponent(text);
    const short = digits.replace(/(?<!0)0+$/, '');
    return short === '' ? '0' : `${short}e${exponent + digits.length - short.length}`;
  });
  return first === second;
}

/** An integer or decimal where one holds it, or a double where that prints the same digits, and otherwise text. */
function ofNumber(text: string): Buffer {
  const value = Number(text);
  const exact = Object.is(value, -0) ? undefined : ofDecimal(text);
  if (exact) return exact;
  return Number.isFinite(value) && isSameNumber(text, String(value)) ? ofDouble(value) : ofText(Buffer.from(text));
}

class Encoder {
  readonly #name: string;
  readonly #spellings: Spellings | undefined;
  readonly #keyIds = new Map<string, number>();
  #bytes = 0;

  constructor(name: string, spellings: Spellings | undefined) {
    this.#name = name;
    this.#spellings = spellings;
  }

  /** Of the values so far. */
  metadata(): Buffer {
    const keys = [...this.#keyIds.keys()].map((key) => this.#utf8(key));
    const offsets = offsetsOf(keys);
    const width = widthOf(Math.max(keys.length, offsets.at(-1)!));
    const header = Uint8Array.of(VERSION | ((width - 1) << 6));
    return Buffer.concat([header, packed([keys.length, ...offsets], width), ...keys]);
  }

  /** It was found at `container[key]`. */
  value(input: unknown, container: object, key: string | number, depth: number): Buffer {
    const scalar = this.#scalar(input, container, key);
    // A step can make a small value that stands for a vast one, by using its parts many times.
    if ((this.#bytes += 1 + (scalar?.length ?? 0)) > LIMITS.rowBytes) {
      throw new ConversionError(this.#name, `the row would pass the limit of ${LIMITS.rowBytes} bytes`);
    }
    if (scalar) return scalar;
    if (depth >= LIMITS.nestingDepth) {
      throw new ConversionError(this.#name, `it is nested deeper than the limit of ${LIMITS.nestingDepth} levels`);
    }
    if (Array.isArray(input) || input instanceof Set) {
      return containerOf(Array.from(input, (item, index) => this.value(item, input, index, depth + 1)));
    }
    const members = this.#membersOf(input).sort(([a], [b]) => compareTexts(a, b));
    if (members.some(([name], index) => name === members[index + 1]?.[0])) {
      throw new ConversionError(this.#name, 'a Map has a key twice, once its keys are text');
    }
    const ids = members.map(([name]) => this.#keyIds.get(name) ?? this.#keyIds.set(name, this.#keyIds.size).size - 1);
    return containerOf(
      members.map(([name, item]) => this.value(item, input as object, name, depth + 1)),
      ids,
    );
  }

  #scalar(input: unknown, container: object, key: string | number): Buffer | undefined {
    if (input == null) return primitive(Kind.null);
    if (typeof input === 'string') return ofText(this.#utf8(input));
    if (typeof input === 'boolean') return primitive(input ? Kind.true : Kind.false);
    if (typeof input === 'number') {
      const digits = this.#spellings?.textOf(container, key, input);
      if (digits === undefined && (!Number.isFinite(input) || Object.is(input, -0))) return ofDouble(input);
      return ofNumber(digits ?? String(input));
    }
    if (input instanceof Uint8Array) return primitive(Kind.binary, packed([input.length], 4), input);
    if (input instanceof Date) {
      if (Number.isNaN(input.getTime())) throw new ConversionError(this.#name, 'a Date is invalid');
      return primitive(Kind.timestamptz, littleEndian(BigInt(input.getTime()) * 1000n, 8));
    }
    const digits = typeof input === 'bigint' ? String(input) : digitsOfExact(input);
    return digits === undefined ? undefined : ofNumber(digits);
  }

  #membersOf(input: unknown): [string, unknown][] {
    const entries =
      input instanceof Map ? [...(input as Map<unknown, unknown>)] : isRecord(input) && Object.entries(input);
    if (!entries) throw wrongKind(this.#name, 'a value that can be stored', input);
    return entries.flatMap(([key, item]): [string, unknown][] => {
      if (typeof key === 'object') throw wrongKind(this.#name, 'text or a number as the key of a Map', key);
      return item === undefined ? [] : [[`${key as string}`, item]];
    });
  }

  #utf8(text: string): Buffer {
    if (text.isWellFormed()) return Buffer.from(text);
    throw new ConversionError(this.#name, 'a text holds a lone surrogate, which UTF-8 cannot store');
  }
}

/** An object, if it has the ids of its keys. */
function containerOf(values: readonly Buffer[], ids?: readonly number[]): Buffer {
  const offsets = offsetsOf(values);
  const [offsetWidth, idWidth] = [offsets.at(-1)!, (ids ?? []).reduce((a, b) => Math.max(a, b), 0)].map(widthOf);
  const isLarge = Number(values.length > 255);
  const header = (ids ? (isLarge << 4) | ((idWidth! - 1) << 2) : isLarge << 2) | (offsetWidth! - 1);
  return Buffer.concat([
    Uint8Array.of((header << 2) | (ids ? Basic.object : Basic.list)),
    packed([values.length], isLarge ? 4 : 1),
    packed(ids ?? [], idWidth!),
    packed(offsets, offsetWidth!),
    ...values,
  ]);
}

/** Throws a ConversionError. `input` was found at `container[key]`, by which `spellings` know its digits. */
export function encodeVariant(
  name: string,
  spellings: Spellings | undefined,
  input: unknown,
  container: object,
  key: string | number,
): Variant {
  const encoder = new Encoder(name, spellings);
  const value = encoder.value(input, container, key, 0);
  return [encoder.metadata(), value];
}
