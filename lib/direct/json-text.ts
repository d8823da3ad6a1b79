// The strings of JSON, as bytes.
import { MAX_DIRECT_BYTES, NOT_DIRECT } from './refusal.ts';

export const QUOTE = 0x22;
const BACKSLASH = 0x5c;
const ONES = 0x01010101;
const HIGH_BITS = 0x80808080 | 0;
const WORD_BYTES = 4;
/** Past a text's end, which a whole word may be written to. */
export const SPARE_BYTES = WORD_BYTES;

const ESCAPED = new Uint8Array(256);
for (const letter of '"\\/bfnrt') ESCAPED[letter.charCodeAt(0)] = (JSON.parse(`"\\${letter}"`) as string).charCodeAt(0);
/** Any other byte makes the whole number negative. */
const HEX = Int32Array.from({ length: 256 }, (_, byte) => {
  const digit = Number.parseInt(String.fromCharCode(byte), 16);
  return Number.isNaN(digit) ? -1 : digit;
});

/** Bytes to look for, a word at a time. The last word may overlap the one before. */
export interface Token {
  length: number;
  words: number[];
}

/** Text shorter than a word is never found. */
export function tokenOf(text: string): Token {
  const bytes = Buffer.from(text);
  if (bytes.length < WORD_BYTES) return { length: 2 * MAX_DIRECT_BYTES, words: [] };
  const wordAt = (_: unknown, index: number) =>
    bytes.readInt32LE(Math.min(WORD_BYTES * index, bytes.length - WORD_BYTES));
  return { length: bytes.length, words: Array.from({ length: Math.ceil(bytes.length / WORD_BYTES) }, wordAt) };
}

/** A place in a payload. */
export class JsonCursor {
  bytes: Buffer = Buffer.alloc(0);
  at = 0;
  /** Of the bytes. Asking them for it is slower. */
  length = 0;
  /** The bits of all text so far, which tell whether it is ASCII. */
  #textBits = 0;
  /** Of all the memory that the payload lies in. The next one is likely to lie there too. */
  #view: DataView = new DataView(this.bytes.buffer);
  #memory: ArrayBufferLike = this.bytes.buffer;
  #base = 0;

  get isAscii(): boolean {
    return (this.#textBits & HIGH_BITS) === 0;
  }

  open(payload: Buffer, start: number): void {
    const { buffer } = payload;
    if (buffer !== this.#memory) this.#view = new DataView((this.#memory = buffer));
    this.#base = payload.byteOffset;
    this.bytes = payload;
    this.length = payload.length;
    this.at = start;
    this.#textBits = 0;
  }

  /** The next byte that is not white space, which it stops at. 0 at the end. */
  peek(): number {
    const { bytes } = this;
    for (let { at } = this; at < this.length; this.at = ++at) {
      const byte = bytes[at]!;
      if (byte > 0x20 || (byte !== 0x20 && byte !== 0x0a && byte !== 0x0d && byte !== 0x09)) return byte;
    }
    return 0;
  }

  /** Moves past these very bytes, if they come next. */
  skips({ length, words }: Token): boolean {
    if (this.at + length > this.length) return false;
    const view = this.#view;
    const start = this.#base + this.at;
    const last = words.length - 1;
    for (let i = 0; i < last; i++) if (view.getInt32(start + WORD_BYTES * i, true) !== words[i]) return false;
    if (view.getInt32(start + length - WORD_BYTES, true) !== words[last]) return false;
    this.at += length;
    return true;
  }

  /** Copies the string that begins here, without its escapes, and gives its end. `out` needs room for all that is left. */
  copyText(out: DataView, start: number): number {
    const view = this.#view;
    const base = this.#base;
    const end = base + this.length;
    let bits = this.#textBits;
    for (let at = base + this.at + 1, to = start; ;) {
      // A word at a time, up to the first quote, backslash or control character.
      for (; at + WORD_BYTES <= end; at += WORD_BYTES, to += WORD_BYTES) {
        const word = view.getInt32(at, true);
        out.setInt32(to, word, true);
        bits |= word;
        const below = ((word ^ (QUOTE * ONES)) - ONES) | ((word ^ (BACKSLASH * ONES)) - ONES) | (word - 0x20 * ONES);
        const found = below & ~word & HIGH_BITS;
        if (found === 0) continue;
        const plain = (31 - Math.clz32(found & -found)) >> 3;
        at += plain;
        to += plain;
        break;
      }
      if (at >= end) throw NOT_DIRECT;
      const byte = view.getUint8(at++);
      if (byte === QUOTE) {
        this.at = at - base;
        this.#textBits = bits;
        return to;
      }
      if (byte === BACKSLASH) {
        this.at = at - base;
        to = this.#copyEscape(out, to);
        at = base + this.at;
      } else if (byte >= 0x20) {
        bits |= byte;
        out.setUint8(to++, byte);
      } else throw NOT_DIRECT;
    }
  }

  #copyEscape(out: DataView, to: number): number {
    const simple = ESCAPED[this.bytes[this.at] ?? 0]!;
    if (simple > 0) this.at++;
    let point = simple > 0 ? simple : this.#unit();
    if (point >= 0xd800 && point <= 0xdfff) {
      const low = point < 0xdc00 && this.bytes[this.at++] === BACKSLASH ? this.#unit() : 0;
      if (low < 0xdc00 || low > 0xdfff) throw NOT_DIRECT;
      point = 0x10000 + ((point - 0xd800) << 10) + (low - 0xdc00);
    }
    const further = point < 0x80 ? 0 : point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
    out.setUint8(to, further === 0 ? point : (0xff80 >> further) | (point >> (6 * further)));
    for (let i = 1; i <= further; i++) out.setUint8(to + i, 0x80 | ((point >> (6 * (further - i))) & 0x3f));
    return to + 1 + further;
  }

  /** From the `u` of an escape. */
  #unit(): number {
    const { bytes, at } = this;
    if (at + 5 > this.length || bytes[at] !== 0x75) throw NOT_DIRECT;
    let unit = 0;
    for (let i = 1; i <= 4; i++) unit = (unit << 4) | HEX[bytes[at + i]!]!;
    if (unit < 0) throw NOT_DIRECT;
    this.at = at + 5;
    return unit;
  }
}
