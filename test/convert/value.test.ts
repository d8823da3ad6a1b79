import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { timestampText } from '../../lib/convert/calendar.ts';
import { ConversionError } from '../../lib/convert/error.ts';
import { valueConverter } from '../../lib/convert/value.ts';
import { toPlain } from '../../lib/convert/plain.ts';

const convert = (type, input, options = {}) => valueConverter(type, { name: 'f', ...options })(input);
const micros = (iso) => BigInt(Date.parse(iso)) * 1000n;
const UUID = 'f79c3e09677c4bbda4793f349cb785e7';

test.each([
  ['string', 12, '12'],
  ['string', 2n ** 64n, '18446744073709551616'],
  ['string', false, 'false'],
  ['string', Buffer.from('né'), 'né'],
  ['string', new Date(0), '1970-01-01T00:00:00.000Z'],
  ['string', null, null],
  ['boolean', ' TRUE', true],
  ['boolean', 0, false],
  ['int', ' +12 ', 12],
  ['int', '12.0', 12],
  ['int', '1.2e3', 1200],
  ['int', -(2n ** 31n), -(2 ** 31)],
  ['int', -0, 0],
  ['long', '9007199254740993', 9007199254740993n],
  ['long', '-9223372036854775808', -(2n ** 63n)],
  ['long', '0e999999999', 0n],
  ['double', '.5', 0.5],
  ['double', '-Infinity', -Infinity],
  ['double', NaN, NaN],
  ['double', 3n, 3],
  ['float', 0.1, Math.fround(0.1)],
  ['decimal(5,2)', '-999.990', -99999n],
  ['decimal(5,2)', 1.1, 110n],
  ['decimal(9, 8)', 1e-7, 10n],
  ['decimal(2,2)', '0.01', 1n],
  ['uuid', '{F79C3E09-677C-4BBD-A479-3F349CB785E7}', Buffer.from(UUID, 'hex')],
  ['uuid', UUID, Buffer.from(UUID, 'hex')],
  ['binary', 'AP8=', Buffer.from([0, 255])],
  ['fixed[2]', 'AP8', Buffer.from([0, 255])],
  ['date', '2024-02-29', 19782],
  ['date', '2024-02-29T23:30:00-05:00', 19782],
  ['date', new Date(-1), -1],
  ['time', '9:30', 34_200_000_000n],
  ['time', '12:00:01.5 AM', 1_500_000n],
])('%s takes %o', (type, input, value) => expect(convert(type, input)).toEqual(value));

test.each([
  ['string', { a: 1 }, 'expected text, got an object'],
  ['string', 'a\ud800', 'lone surrogate'],
  ['string', Buffer.from([0xe9]), 'not valid UTF-8'],
  ['boolean', 'maybe', 'not true, false'],
  ['int', 2 ** 31, 'overflows an int'],
  ['int', 1.5, 'has a fraction'],
  ['int', '1,234', 'ambiguous'],
  ['int', '0x10', 'not a number'],
  ['int', '', 'got empty text'],
  ['int', true, 'got a boolean'],
  ['long', 2n ** 63n, 'overflows a long'],
  ['long', '1e999999999', 'overflows'],
  ['long', 2 ** 60, 'may have lost digits'],
  ['long', NaN, 'not finite'],
  ['float', 1e39, 'overflows a float'],
  ['double', '1e400', 'overflows a double'],
  ['decimal(5,2)', '1000', 'overflows decimal(5,2)'],
  ['decimal(5,2)', '1.001', 'more decimal places'],
  ['decimal(5,2)', '1e-999999999', 'more decimal places'],
  ['uuid', 'f79c3e09', 'not a UUID'],
  ['binary', 'not base64!', 'not base64'],
  ['fixed[3]', 'AP8=', 'expected 3 bytes'],
  ['date', '03/04/2025', 'ambiguous'],
  ['date', '2025-02-30', 'date does not exist'],
  ['date', 20000, 'epochUnit'],
  ['time', '24:00:00', 'does not exist'],
  ['time', '09:00+01:00', 'cannot hold an offset'],
  ['timestamp', '03.04.2025 10:00', 'ambiguous'],
  ['timestamp', '2100-02-29T00:00:00Z', 'date does not exist'],
  ['timestamp', '2025-01-15T23:59:60Z', 'does not exist'],
  ['timestamp', '2025-01-15T10:00:00+25:00', 'offset from UTC does not exist'],
  ['timestamp', '2025-01-15 10:00:00 CST', 'zone name'],
  ['timestamp', '2025-01-15T10:00:00Z junk!', 'not a date or timestamp'],
  ['timestamp', 'yesterday', 'not a date or timestamp'],
  ['timestamp', '+300000-01-01', 'overflows'],
  ['timestamp', new Date(NaN), 'invalid'],
])('%s refuses %o', (type, input, cause) => {
  expect(() => convert(type, input)).toThrow(ConversionError);
  expect(() => convert(type, input)).toThrow(
    expect.objectContaining({ field: 'f', cause: expect.stringContaining(cause) }),
  );
});

describe('timestamps', () => {
  test.each([
    '2025-01-15T13:05:00Z',
    '2025-01-15 13:05:00',
    '2025-01-15t13:05z',
    ' 2025-01-15T13:05:00.000000999Z ',
    '2025-01-15T18:35:00+05:30',
    '2025-01-15T08:05:00-0500',
    '2025-01-15 14:05:00 +01',
    '2025-01-16T01:05:00,0+12:00',
    '2025-01-15 13:05:00 UTC',
    '2025-01-15 14:05:00 +0100 CET',
    '2025-01-15T14:05+01:00[Europe/Paris]',
    '20250115T130500Z',
    '2025/1/15 1:05 PM',
    '15 Jan 2025 13:05',
    '15-JAN-2025 13:05:00',
    'January 15th, 2025 at 1:05\u202fp.m.',
    'Wed, 15 Jan 2025 13:05:00 GMT',
    'Wed Jan 15 2025 14:05:00 GMT+0100 (Central European Standard Time)',
  ])('%s is read', (text) => expect(convert('timestamp', text)).toBe(micros('2025-01-15T13:05:00Z')));

  test('fractions have 0 to 9 digits, and are cut at the microsecond', () => {
    const fractions = ['', '.1', '.123', '.123456', '.123456999'].map((each) =>
      convert('timestamptz', `1970-01-01T00:00:00${each}Z`),
    );
    expect(fractions).toEqual([0n, 100_000n, 123_000n, 123_456n, 123_456n]);
  });

  test('an epoch number is exact in its declared unit', () => {
    const instant = { s: '1700000000.123456', ms: 1700000000123.456, us: 1700000000123456, ns: 1700000000123456789n };
    for (const [epochUnit, input] of Object.entries(instant)) {
      expect(convert('timestamptz', input, { epochUnit })).toBe(1700000000123456n);
    }
    expect(convert('timestamp', 1700000000, { epochUnit: 's' })).toBe(1700000000000000n);
    expect(convert('timestamp', -1, { epochUnit: 'ns' })).toBe(-1n);
    expect(convert('date', 1700000000123n, { epochUnit: 'ms' })).toBe(19675);
  });

  test('no unit is guessed', () => {
    for (const input of [1700000000, '1700000000123', 1700000000123456n]) {
      expect(() => convert('timestamptz', input)).toThrow("declare the column's epochUnit");
    }
    expect(() => convert('timestamptz', 1700000000123456, { epochUnit: 'ms' })).toThrow(
      'overflows the years 1 to 9999',
    );
  });

  test('text with no offset is in the configured zone, unless the zone skips or repeats it', () => {
    const inBerlin = valueConverter('timestamp', { name: 'f', timeZone: 'Europe/Berlin' });
    expect(inBerlin('2025-03-30 01:59:59')).toBe(micros('2025-03-30T00:59:59Z'));
    expect(inBerlin('2025-03-30 03:00:00')).toBe(micros('2025-03-30T01:00:00Z'));
    expect(inBerlin('2025-07-01')).toBe(micros('2025-06-30T22:00:00Z'));
    expect(inBerlin('2025-10-26T02:30:00Z')).toBe(micros('2025-10-26T02:30:00Z'));
    expect(() => inBerlin('2025-03-30 02:30:00')).toThrow('the time zone skips it');
    expect(() => inBerlin('2025-10-26 02:30:00')).toThrow('the time zone repeats it');
    expect(() => convert('timestamp', null, { timeZone: 'Mars/Olympus' })).toThrow('timeZone');
  });

  test('the calendar agrees with Date', () => {
    fc.assert(
      fc.property(
        fc.oneof(
          fc.date({ noInvalidDate: true }),
          fc.integer().map((s) => new Date(s * 4001)),
        ),
        (date) => {
          expect(convert('timestamptz', date.toISOString())).toBe(BigInt(date.getTime()) * 1000n);
          expect(`${timestampText(BigInt(date.getTime()), 3)}Z`).toBe(date.toISOString());
        },
      ),
      { seed: 1, numRuns: 1000 },
    );
  });
});

const long = fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n);
test.each([
  ['long', long],
  ['timestamp', long],
  ['timestamptz', long],
  ['date', fc.integer()],
  ['time', fc.bigInt(0n, 86_399_999_999n)],
  ['decimal(38, 9)', fc.bigInt(1n - 10n ** 38n, 10n ** 38n - 1n)],
  ['float', fc.float()],
  ['uuid', fc.uint8Array({ minLength: 16, maxLength: 16 }).map(Buffer.from)],
])('a %s that a scan gives converts back to itself', (type, values) => {
  fc.assert(
    fc.property(values, (value) => void expect(convert(type, toPlain(type, value))).toEqual(value)),
    { seed: 1 },
  );
});
