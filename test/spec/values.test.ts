import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { murmur3 } from '../../lib/spec/murmur3.ts';
import { transformFor } from '../../lib/spec/transforms.ts';
import { canPromote, decimalSizeBytes, findField, highestFieldId } from '../../lib/spec/types.ts';
import { comparatorFor, fromBytes, toBytes } from '../../lib/spec/values.ts';

const hex = (text) => Buffer.from(text.replaceAll('-', ''), 'hex');
const micros = (text) => BigInt(Date.parse(`${text}Z`)) * 1000n;
const UUID = 'f79c3e09-677c-4bbd-a479-3f349cb785e7';

describe('transforms', () => {
  // Appendix B of the table spec.
  test.each([
    ['int', 34, 2017239379],
    ['long', 34n, 2017239379],
    ['decimal(9, 2)', 1420n, -500754589],
    ['date', 17486, -653330422],
    ['time', 81_068_000_000n, -662762989],
    ['timestamp', micros('2017-11-16T22:31:08'), -2047944441],
    ['timestamptz', micros('2017-11-16T22:31:08') + 1n, -1207196810],
    ['string', 'iceberg', 1210000089],
    ['uuid', hex(UUID), 1488055340],
    ['fixed[4]', hex('00010203'), -188683207],
    ['binary', hex('00010203'), -188683207],
  ])("buckets a %s by the spec's hash", (type, value, hash) => {
    for (const count of [16, 1000, 2 ** 31 - 1]) {
      expect(transformFor(`bucket[${count}]`, type).apply(value)).toBe((hash & 0x7fffffff) % count);
    }
  });

  test('hashes no bytes to 0', () => expect(murmur3(new Uint8Array())).toBe(0));

  test.each([
    ['truncate[10]', 'int', 1, 0, '0'],
    ['truncate[10]', 'int', -1, -10, '-10'],
    ['truncate[10]', 'long', -1n, -10n, '-10'],
    ['truncate[50]', 'decimal(9,2)', 1065n, 1050n, '10.50'],
    ['truncate[5]', 'decimal(9,2)', -1n, -5n, '-0.05'],
    ['truncate[3]', 'string', 'iceberg', 'ice', 'ice'],
    ['truncate[2]', 'string', '🧊é/', '🧊é', '%F0%9F%A7%8A%C3%A9'],
    ['truncate[3]', 'binary', hex('0102030405'), hex('010203'), 'AQID'],
    ['year', 'date', 17486, 47, '2017'],
    ['year', 'timestamp', -1n, -1, '1969'],
    ['year', 'date', 2 ** 31 - 1, 5879610, '5881580'],
    ['month', 'timestamptz', micros('2017-11-16T22:31:08'), 574, '2017-11'],
    ['month', 'date', -1, -1, '1969-12'],
    ['month', 'date', -365, -12, '1969-01'],
    ['day', 'timestamp', -1n, -1, '1969-12-31'],
    ['day', 'timestamp', micros('1969-12-31T00:00:00'), -1, '1969-12-31'],
    ['day', 'date', 11016, 11016, '2000-02-29'],
    ['hour', 'timestamp', micros('2017-11-16T22:31:08'), 419686, '2017-11-16-22'],
    ['hour', 'timestamptz', -1n, -1, '1969-12-31-23'],
    ['identity', 'timestamp', -1n, -1n, '1969-12-31T23%3A59%3A59.999999'],
    ['identity', 'uuid', hex(UUID), hex(UUID), UUID],
    ['identity', 'string', '../a b*', '../a b*', '..%2Fa%20b%2A'],
    ['void', 'double', 1.5, null, 'null'],
  ])('%s of a %s, %s', (name, type, value, result, text) => {
    const transform = transformFor(name, type);
    expect(transform.apply(value)).toEqual(result);
    expect(transform.toPathText(result)).toBe(text);
  });

  test('any string makes a short, safe folder name', () => {
    const identity = transformFor('identity', 'string');
    const texts = fc.string({ unit: fc.integer({ min: 0, max: 0xffff }).map(String.fromCharCode), size: 'large' });
    const property = fc.property(texts, (text) => /^([\w.-]|%[0-9A-F]{2}){0,96}$/.test(identity.toPathText(text)));
    fc.assert(property, { seed: 1 });
  });

  test.each([
    ['hour', 'date', 'does not apply to a column of type date'],
    ['bucket[4]', 'double', 'does not apply'],
    ['truncate[4]', 'uuid', 'does not apply'],
    ['bucket[0]', 'int', 'must be from 1'],
    ['week', 'date', 'Unknown transform "week"'],
  ])('refuses %s on a %s', (name, type, message) => expect(() => transformFor(name, type)).toThrow(message));
});

describe('values', () => {
  test.each([
    ['boolean', true, '01'],
    ['int', -2, 'feffffff'],
    ['date', 17486, '4e440000'],
    ['long', 2n ** 63n - 1n, 'ffffffffffffff7f'],
    ['float', 1, '0000803f'],
    ['double', -0, '0000000000000080'],
    ['timestamptz', -1n, 'ffffffffffffffff'],
    ['string', '\ufeffé', 'efbbbfc3a9'],
    ['uuid', hex(UUID), UUID],
    ['decimal(9,2)', 0n, '00'],
    ['decimal(9,2)', 127n, '7f'],
    ['decimal(9,2)', 128n, '0080'],
    ['decimal(9,2)', -128n, '80'],
    ['decimal(9,2)', -129n, 'ff7f'],
    ['decimal(38,0)', 10n ** 38n - 1n, '4b3b4ca85a86c47a098a223fffffffff'],
  ])('the %s %s has its single-value form', (type, value, bytes) => {
    expect(toBytes(type, value)).toEqual(hex(bytes));
    expect(fromBytes(type, hex(bytes))).toEqual(value);
  });

  test('bounds from before a promotion are read at their old width', () => {
    expect(fromBytes('long', toBytes('int', -7))).toBe(-7n);
    expect(fromBytes('double', toBytes('float', 0.5))).toBe(0.5);
  });

  test('strings order as their UTF-8 bytes', () => {
    const text = fc.string({ unit: fc.constantFrom('a', 'é', '\ud7ff', '\ue000', '\uffff', '🧊', '𐀀'), maxLength: 3 });
    const agrees = (a, b) =>
      Math.sign(comparatorFor('string')(a, b)) === Buffer.compare(Buffer.from(a), Buffer.from(b));
    fc.assert(fc.property(text, text, agrees), { seed: 1, numRuns: 1000 });
  });

  test('-0 precedes 0, and NaN comes last', () => {
    expect([NaN, 0, Infinity, -0, -1].sort(comparatorFor('double'))).toEqual([-1, -0, 0, Infinity, NaN]);
  });
});

describe('types', () => {
  test.each([
    ['int', 'long', true],
    ['long', 'int', false],
    ['float', 'double', true],
    ['int', 'double', false],
    ['decimal(9, 2)', 'decimal(9,2)', true],
    ['decimal(9,2)', 'decimal(12,2)', true],
    ['decimal(9,2)', 'decimal(12,3)', false],
    ['date', 'timestamp', false],
  ])('%s to %s: %s', (from, to, expected) => expect(canPromote(from, to)).toBe(expected));

  test('a decimal takes the fewest bytes that hold its precision', () => {
    expect([1, 2, 3, 7, 9, 10, 18, 19, 38].map(decimalSizeBytes)).toEqual([1, 1, 2, 4, 4, 5, 8, 9, 16]);
  });

  test('fields are found through structs, and ids are counted through everything', () => {
    const inner = { id: 3, name: 'x', type: 'int' };
    const list = { type: 'list', 'element-id': 9, element: 'int' };
    const fields = [
      { id: 1, name: 'tags', type: list },
      { id: 2, name: 'at', type: { type: 'struct', fields: [inner] } },
    ];
    const struct = { type: 'struct', fields };
    expect(findField(struct, 3)).toEqual({ field: inner, path: ['at', 'x'], positions: [1, 0] });
    expect(findField(struct, 9)).toBeUndefined();
    expect(highestFieldId(struct)).toBe(9);
  });
});
