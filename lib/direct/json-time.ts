// The commonest spelling of an instant, read from bytes.
import { daysSince1970, isRealDate, SECONDS_PER_DAY } from '../convert/calendar.ts';
import { type JsonCursor, QUOTE } from './json-text.ts';

const SHORTEST = '"2025-01-31T09:30:00Z"'.length;
const [DASH, DOT, COLON, T, Z] = Buffer.from('-.:TZ');

/** Anything but two digits gives a number too large for any field. */
function twoDigits(bytes: Buffer, at: number): number {
  const tens = bytes[at]! - 0x30;
  const ones = bytes[at + 1]! - 0x30;
  return tens >= 0 && tens <= 9 && ones >= 0 && ones <= 9 ? tens * 10 + ones : 10_000;
}

/** Moves past a string such as "2025-01-31T09:30:00.5Z", and gives its microseconds. NaN for any other, or a far year. */
export function readUtcMicros(cursor: JsonCursor): number {
  const { bytes, at, length } = cursor;
  if (at + SHORTEST > length || bytes[at + 5] !== DASH || bytes[at + 8] !== DASH) return NaN;
  if (bytes[at + 11] !== T || bytes[at + 14] !== COLON || bytes[at + 17] !== COLON) return NaN;
  const year = twoDigits(bytes, at + 1) * 100 + twoDigits(bytes, at + 3);
  const month = twoDigits(bytes, at + 6);
  const day = twoDigits(bytes, at + 9);
  const hour = twoDigits(bytes, at + 12);
  const minute = twoDigits(bytes, at + 15);
  const second = twoDigits(bytes, at + 18);
  if (year < 1700 || year > 2200 || hour > 23 || minute > 59 || second > 59) return NaN;
  if (!isRealDate(year, month, day)) return NaN;
  let end = at + 20;
  let micros = 0;
  if (bytes[end] === DOT) {
    for (let weight = 100_000; ++end < length; weight = (weight / 10) | 0) {
      const digit = bytes[end]! - 0x30;
      if (digit < 0 || digit > 9) break;
      micros += digit * weight;
    }
  }
  if (end + 2 > length || bytes[end] !== Z || bytes[end + 1] !== QUOTE) return NaN;
  cursor.at = end + 2;
  return (daysSince1970(year, month, day) * SECONDS_PER_DAY + hour * 3600 + minute * 60 + second) * 1e6 + micros;
}
