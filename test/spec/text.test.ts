import fc from 'fast-check';
import { expect, test } from 'vitest';
import { compareTexts, decodeText, encodeText, validText } from '../../lib/spec/text.ts';

const piece = fc.oneof(
  fc.constantFrom('a', 'é', '\ufeff', '\ufffd', '한', '💩', '\u{10080}').map((text) => Buffer.from(text)),
  fc
    .constantFrom('80', 'c0af', 'c3', 'e9', 'eda080', 'edb280', 'f09f', 'f4908080', 'ff')
    .map((hex) => Buffer.from(hex, 'hex')),
);
const bytes = fc.array(piece, { maxLength: 4 }).map((pieces) => Buffer.concat(pieces));
const RUNS = { seed: 1, numRuns: 2000 };

test('any bytes come back from their text, which is shown as other engines show it', () => {
  const property = fc.property(bytes, (original) => {
    expect(encodeText(decodeText(original))).toEqual(original);
    expect(validText(decodeText(original))).toBe(original.toString());
  });
  fc.assert(property, RUNS);
});

test('texts are ordered as their bytes are', () => {
  const property = fc.property(bytes, bytes, bytes, (prefix, ...endings) => {
    const [a, b] = endings.map((ending) => Buffer.concat([prefix, ending]));
    expect(Math.sign(compareTexts(decodeText(a), decodeText(b)))).toBe(Buffer.compare(a, b));
  });
  fc.assert(property, RUNS);
});
