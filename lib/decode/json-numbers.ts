// Gives back what JSON.parse rounds away. One pass over the text costs far less than a reviver would.
import { attachSpellings, type SpelledNumber, Spellings } from '../convert/spellings.ts';
import { LIMITS } from '../limits.ts';

const QUOTE = 0x22;
const COMMA = 0x2c;
const MINUS = 0x2d;
const DOT = 0x2e;
const ZERO = 0x30;
const BACKSLASH = 0x5c;

/** Any number of this many characters survives the trip through a double. */
const EXACT_CHARS = 15;
/** Making a bigint takes more than linear time. A longer integer still keeps its digits, as a spelling. */
const BIGINT_CHARS = 1000;

type Container = Record<string | number, unknown>;

/** An object or array that is open at the place being read. */
interface Level {
  isArray: boolean;
  /** The index in an array; in an object, where the current key starts in the text. */
  at: number;
  container: Container | undefined;
}

/** Makes bigints of the integers beyond 2^53 in `parsed`, and notes other numbers' digits. `text` is valid JSON. */
export function restoreNumbers(text: string, parsed: unknown): unknown {
  if (typeof parsed === 'number') return bigintOf(text.trim(), parsed) ?? parsed;
  const levels: Level[] = [];
  const spelled: SpelledNumber[] = [];
  let level: Level | undefined;
  let expectsKey = false;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code === QUOTE) {
      if (expectsKey && level) level.at = at;
      expectsKey = false;
      at = closingQuote(text, at);
    } else if (code === COMMA) {
      if (level?.isArray) level.at++;
      expectsKey = !level?.isArray;
    } else if (code === 0x7b || code === 0x5b) {
      expectsKey = code === 0x7b;
      level = { isArray: !expectsKey, at: 0, container: level ? undefined : (parsed as Container) };
      levels.push(level);
    } else if (code === 0x7d || code === 0x5d) {
      levels.pop();
      level = levels.at(-1);
    } else if (code === MINUS || isDigit(code)) {
      const end = numberEnd(text, at);
      if (!isPlainlyExact(text, at, end)) restore(text, text.slice(at, end), levels, spelled);
      at = end - 1;
    }
  }
  if (spelled.length > 0) attachSpellings(parsed as object, new Spellings(parsed as object, spelled));
  return parsed;
}

function restore(text: string, token: string, levels: Level[], spelled: SpelledNumber[]): void {
  const value = Number(token);
  const big = bigintOf(token, value);
  if (big === undefined && String(value) === token) return;
  const level = levels.at(-1);
  const container = containerAt(text, levels, levels.length - 1);
  if (!level || !container) return;
  const key = keyOf(text, level);
  // Where a key is repeated, the parsed value holds the last one only.
  const held = container[key];
  if ((typeof held === 'bigint' ? Number(held) : held) !== value) return;
  if (big === undefined) spelled.push({ container, key, value, text: token });
  else container[key] = big;
}

function containerAt(text: string, levels: Level[], depth: number): Container | undefined {
  const level = levels[depth];
  const parent = levels[depth - 1];
  if (!level || level.container || !parent || depth > LIMITS.nestingDepth) return level?.container;
  const outer = containerAt(text, levels, depth - 1);
  const key = keyOf(text, parent);
  const inner = outer && Object.hasOwn(outer, key) ? outer[key] : undefined;
  if (typeof inner === 'object' && inner !== null) level.container = inner as Container;
  return level.container;
}

function keyOf(text: string, level: Level): string | number {
  if (level.isArray) return level.at;
  const key = text.slice(level.at + 1, closingQuote(text, level.at));
  return key.includes('\\') ? (JSON.parse(`"${key}"`) as string) : key;
}

export function bigintOf(token: string, value: number): bigint | undefined {
  const isLarge = Math.abs(value) > Number.MAX_SAFE_INTEGER && token.length <= BIGINT_CHARS;
  return isLarge && /^-?\d+$/.test(token) ? BigInt(token) : undefined;
}

function closingQuote(text: string, opening: number): number {
  let at = text.indexOf('"', opening + 1);
  while (text.charCodeAt(at - 1) === BACKSLASH) {
    let backslashes = 1;
    while (text.charCodeAt(at - 1 - backslashes) === BACKSLASH) backslashes++;
    if (backslashes % 2 === 0) break;
    at = text.indexOf('"', at + 1);
  }
  return at;
}

function numberEnd(text: string, start: number): number {
  let end = start + 1;
  for (; end < text.length; end++) {
    const code = text.charCodeAt(end);
    if (code === COMMA || code === 0x7d || code === 0x5d || code <= 0x20) break;
  }
  return end;
}

/** Whether JavaScript is sure to print this number as it is written. */
function isPlainlyExact(text: string, start: number, end: number): boolean {
  if (end - start > EXACT_CHARS) return false;
  const first = text.charCodeAt(start) === MINUS ? start + 1 : start;
  let hasFraction = false;
  for (let at = first; at < end; at++) {
    const code = text.charCodeAt(at);
    if (code === DOT) hasFraction = true;
    else if (!isDigit(code)) return false;
  }
  if (hasFraction) return text.charCodeAt(end - 1) !== ZERO && !text.startsWith('0.000000', first);
  return first === start || text.charCodeAt(first) !== ZERO;
}

function isDigit(code: number): boolean {
  return code >= ZERO && code <= 0x39;
}
