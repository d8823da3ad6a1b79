// Strings and their bytes. Other writers leave invalid UTF-8 in tables, and it must survive being read and written
// again. So each stray byte is held as a lone surrogate, U+DC00 plus the byte, which no valid text decodes to.
import { isUtf8 } from 'node:buffer';

const STRAY_BASE = 0xdc00;
const STRAY_BYTE = /([\udc80-\udcff])/u;

export function decodeText(bytes: Buffer, start = 0, end = bytes.length): string {
  const text = bytes.toString(undefined, start, end);
  return text.includes('\ufffd') ? decodeKeepingStrays(bytes.subarray(start, end)) : text;
}

function decodeKeepingStrays(bytes: Buffer): string {
  let text = '';
  let validFrom = 0;
  for (let index = 0; index < bytes.length;) {
    const lead = bytes[index]!;
    const length = lead < 0x80 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    if (length === 1 || isUtf8(bytes.subarray(index, index + length))) {
      index += length;
    } else {
      text += bytes.toString(undefined, validFrom, index) + String.fromCharCode(STRAY_BASE + lead);
      validFrom = ++index;
    }
  }
  return text + bytes.toString(undefined, validFrom);
}

export function hasStrayBytes(text: string): boolean {
  return !text.isWellFormed() && STRAY_BYTE.test(text);
}

export function encodeText(text: string): Buffer {
  if (!hasStrayBytes(text)) return Buffer.from(text);
  const parts = text.split(STRAY_BYTE);
  return Buffer.concat(
    parts.map((part, index) => (index % 2 === 0 ? Buffer.from(part) : Buffer.of(part.charCodeAt(0) - STRAY_BASE))),
  );
}

/** As other engines show it, with U+FFFD for what is invalid. */
export function validText(text: string): string {
  return text.isWellFormed() ? text : encodeText(text).toString();
}

/** Whether a bound may have been made of invalid UTF-8, or cut inside a character. It then bounds nothing. */
export function isMangledText(bound: unknown): boolean {
  return typeof bound === 'string' && bound.includes('\ufffd');
}

/** In the order of their bytes. UTF-16 puts surrogates before U+E000, where UTF-8 puts them last. */
export function compareTexts(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let index = 0; index < shared; index++) {
    const left = a.charCodeAt(index);
    const right = b.charCodeAt(index);
    if (left === right) continue;
    if (left < 0xd800 && right < 0xd800) return left - right;
    if (hasStrayBytes(a) || hasStrayBytes(b)) return Buffer.compare(encodeText(a), encodeText(b));
    if (left < 0xd800 || right < 0xd800) return left - right;
    return (left < 0xe000 ? left + 0x2000 : left - 0x800) - (right < 0xe000 ? right + 0x2000 : right - 0x800);
  }
  return a.length - b.length;
}
