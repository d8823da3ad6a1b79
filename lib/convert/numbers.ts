import { ConversionError, wrongKind } from './error.ts';

const NUMERIC = /^([+-]?)(?:(\d+)(?:\.(\d*))?|\.(\d+))(?:[eE]([+-]?\d+))?$/;
const NON_FINITE = /^([+-]?)(nan|inf|infinity)$/i;

export function isNumeric(text: string): boolean {
  return NUMERIC.test(text);
}

/** The digits of a number, a bigint or numeric text. `digits` is how the record spelled a number. */
export function numericText(name: string, input: unknown, digits: string | undefined): string {
  if (typeof input === 'bigint') return String(input);
  if (typeof input === 'number') {
    if (digits !== undefined) return digits;
    if (!Number.isFinite(input)) throw new ConversionError(name, 'the number is not finite');
    return String(input);
  }
  const text = typeof input === 'string' ? input.trim() : '';
  if (text === '') throw wrongKind(name, 'a number', input);
  if (isNumeric(text)) return text;
  throw new ConversionError(
    name,
    /^[+-]?\d[\d.]*[,' \u00a0\u202f][\d,.' \u00a0\u202f]*$/.test(text.slice(0, 100))
      ? 'a comma or space in a number is ambiguous; write it as 1234.5'
      : 'the text is not a number',
  );
}

/** Numeric text, less its sign, as digits with no leading zero times a power of ten. */
export function digitsAndExponent(text: string): { digits: string; exponent: number } {
  const [, , whole = '', afterWhole, alone, exponent = '0'] = NUMERIC.exec(text) ?? [];
  const fraction = afterWhole ?? alone ?? '';
  return { digits: (whole + fraction).replace(/^0+/, ''), exponent: Number(exponent) - fraction.length };
}

/**
 * `text` times 10^scale, rounded down, and whether that is exact. Undefined if it has more than `maxDigits` digits,
 * which is known before any arithmetic: 1e999999999 costs nothing.
 */
export function scaled(text: string, scale: number, maxDigits: number): { value: bigint; exact: boolean } | undefined {
  const { digits, exponent } = digitsAndExponent(text);
  if (digits === '') return { value: 0n, exact: true };
  const length = Math.max(0, digits.length + exponent + scale);
  if (length > maxDigits) return undefined;
  const magnitude = BigInt(digits.slice(0, length).padEnd(length, '0'));
  const exact = !/[1-9]/.test(digits.slice(length));
  return { value: text.startsWith('-') ? -magnitude - (exact ? 0n : 1n) : magnitude, exact };
}

export function toInt(name: string, input: unknown, digits: string | undefined): number {
  if (typeof input === 'number' && (input | 0) === input && digits === undefined) return input | 0;
  return Number(toInteger(name, input, digits, 32));
}

export function toLong(name: string, input: unknown, digits: string | undefined): bigint {
  if (typeof input === 'number' && digits === undefined) {
    if (Number.isSafeInteger(input)) return BigInt(input);
    if (Number.isInteger(input) && Math.abs(input) < 2 ** 63) {
      throw new ConversionError(name, 'a JavaScript number beyond 2^53 may have lost digits; use a bigint or text');
    }
  }
  if (typeof input === 'bigint' && BigInt.asIntN(64, input) === input) return input;
  return toInteger(name, input, digits, 64);
}

function toInteger(name: string, input: unknown, digits: string | undefined, bits: 32 | 64): bigint {
  const result = scaled(numericText(name, input, digits), 0, 19);
  const type = bits === 32 ? 'an int' : 'a long';
  if (!result || BigInt.asIntN(bits, result.value) !== result.value) {
    throw new ConversionError(name, `the number overflows ${type}`);
  }
  if (!result.exact) throw new ConversionError(name, `the number has a fraction, which ${type} cannot hold`);
  return result.value;
}

export function toDouble(name: string, input: unknown, digits: string | undefined): number {
  if (typeof input === 'number' && digits === undefined) return input;
  const word = typeof input === 'string' ? NON_FINITE.exec(input.trim()) : null;
  if (word) return word[2]?.toLowerCase() === 'nan' ? NaN : Number(`${word[1]}Infinity`);
  const value = Number(numericText(name, input, digits));
  if (!Number.isFinite(value)) throw new ConversionError(name, 'the number overflows a double');
  return value;
}

export function toFloat(name: string, input: unknown, digits: string | undefined): number {
  const double = toDouble(name, input, digits);
  const value = Math.fround(double);
  if (Number.isFinite(double) && !Number.isFinite(value)) {
    throw new ConversionError(name, 'the number overflows a float');
  }
  return value;
}

export function toDecimal(name: string, text: string, precision: number, scale: number): bigint {
  const result = scaled(text, scale, precision);
  const type = `decimal(${precision},${scale})`;
  if (!result) throw new ConversionError(name, `the number overflows ${type}`);
  if (!result.exact) throw new ConversionError(name, `the number has more decimal places than ${type} holds`);
  return result.value;
}
