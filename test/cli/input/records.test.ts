import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readJsonRecords } from '../../../lib/cli/input/records.ts';
import { RecordSplitter } from '../../../lib/cli/input/splitter.ts';
import { json } from '../../../lib/decode/json.ts';
import { LIMITS } from '../../../lib/limits.ts';

const RECORDS = [{ a: 'né 😀 }{ "\\', n: [{ x: 1 }, { x: 2 }] }, { b: { c: [] } }, { d: '\n]' }];
const LINES = RECORDS.map((record) => JSON.stringify(record));
const CLEAN = `${LINES.join('\n')}\n`;
const PRETTY = RECORDS.map((record) => JSON.stringify(record, null, 2));

function* pieces(content, size) {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

async function read(content, chunkBytes = 65_536) {
  const chunks = (async function* () {
    yield* pieces(content, chunkBytes);
  })();
  return (await Array.fromAsync(readJsonRecords(chunks))).flat();
}

/** Also checks that it does not matter where chunks end. */
async function texts(content) {
  const whole = (await read(content)).map(String);
  for (const size of [1, 2, 3, 7]) {
    const splitter = new RecordSplitter('\n');
    expect(
      [...pieces(content, size)]
        .flatMap((piece) => splitter.push(piece))
        .concat(splitter.end())
        .map(String),
    ).toEqual(whole);
  }
  return whole;
}

const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (char) => char.codePointAt(0)).buffer);

test.each([
  ['JSON Lines', CLEAN],
  ['no final line break', CLEAN.trim()],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['blank and padded lines', `\n \n${LINES.join(' \t\n\n  ')}\n\n\x1a`],
  ['a byte-order mark on each part', LINES.map((line) => `\uFEFF${line}`).join('\n')],
  ['commas after lines', LINES.join(',\n')],
  ['objects on one line', LINES.join('')],
  ['files joined without a line break', `${LINES[0]}\n${LINES[1]}\uFEFF${LINES[2]}`],
  ['a JSON text sequence', LINES.map((line) => `\x1e${line}\n`).join('')],
  ['pretty-printed objects', PRETTY.join('\n')],
  ['lines and pretty-printed objects', [LINES[0], PRETTY[1], LINES[2]].join('\n')],
  ['an array', JSON.stringify(RECORDS)],
  ['an array with an item a line', `[\n${LINES.join(',\n')}\n]\n`],
  ['a pretty-printed array', `\uFEFF${JSON.stringify(RECORDS, null, '\t').replaceAll('\n', '\r\n')}`],
  ['several arrays', `[]\n[${LINES[0]}]\n[${LINES[1]},${LINES[2]}]`],
])('%s gives the records', async (_name, content) => {
  expect((await texts(content)).map((text) => JSON.parse(text))).toEqual(RECORDS);
});

test.each([
  ['CR', CLEAN.replaceAll('\n', '\r')],
  ['UTF-16LE', utf16(`\uFEFF${CLEAN}`)],
  ['UTF-16BE', utf16(`\uFEFF${CLEAN}`).swap16()],
  ['UTF-16LE with no mark', utf16(CLEAN)],
  ['UTF-16BE with no mark', utf16(CLEAN).swap16()],
  ['UTF-32LE', utf32(`\uFEFF${CLEAN}`)],
  ['UTF-32BE with no mark', utf32(CLEAN).swap32()],
  ['gzip', gzipSync(CLEAN)],
  ['gzip in several members', Buffer.concat(LINES.map((line) => gzipSync(`${line}\n`)))],
  ['gzipped UTF-16', gzipSync(utf16(`\uFEFF${CLEAN}`))],
])('%s gives the bytes of the clean file', async (_name, content) => {
  for (const size of [1, 5, 65_536]) expect((await read(content, size)).map(String)).toEqual(LINES);
});

test.each([
  '{',
  '{"a":',
  '{"a":[',
  '{"a":1',
  '{"a":1,',
  '{"a":"cut',
  '{"a":"cut\\',
  '{"a":{"b":1}',
  '{"a":1}}',
  '{"a":1} junk',
  '{"a":1]',
  'not json',
  '[1,2]',
  '[INFO] started',
  '"text"',
  '42',
  '}',
  'a,b,c',
  '// note',
])('the broken line %s is one payload wherever it stands', async (broken) => {
  for (let at = 0; at <= LINES.length; at++) {
    const lines = LINES.toSpliced(at, 0, broken);
    expect(await texts(lines.join('\n'))).toEqual(lines);
  }
});

test('lines cut short anywhere never take a neighbour with them', () =>
  fc.assert(
    fc.asyncProperty(
      fc.array(fc.tuple(fc.constantFrom(LINES[1], LINES[2]), fc.integer({ min: 1, max: 24 }))),
      async (cuts) => {
        const lines = cuts.map(([line, length]) => line.slice(0, length));
        expect(await texts(lines.join('\n'))).toEqual(lines);
      },
    ),
    { seed: 5 },
  ));

test('a broken pretty-printed record is one payload, and its inner objects are not records', async () => {
  const broken = PRETTY[0].replace('"n"', '"n');
  expect(await texts([broken, ...PRETTY].join('\n'))).toEqual([broken, ...PRETTY]);
  const array = JSON.stringify([RECORDS[1], RECORDS[0], RECORDS[2]], null, 2);
  expect(await texts(array.replace('"n"', '"n'))).toHaveLength(3);
  expect(await texts(array.replace('"d"', '"d'))).toHaveLength(3);
});

test('items of an array that are not objects are payloads too', async () => {
  expect(await texts('[null, "a,]", {"a":1}, [2]]')).toEqual(['null', '"a,]"', '{"a":1}', '[2]']);
});

test('plain lines pass, for the text decoder, and an empty file has no records', async () => {
  expect(await texts('hello there\r\nsecond, line\n')).toEqual(['hello there', 'second, line']);
  expect(await texts('')).toEqual([]);
  expect(await texts('\uFEFF [ ] ')).toEqual([]);
});

test.each([
  ['Latin-1', Buffer.from('{"a":"\xe9"}\n{"b":1}', 'latin1')],
  ['a lone surrogate in UTF-16', utf16('\uFEFF{"a":"\ud800"}\n{"b":1}')],
])('%s is left for the decoder to refuse', async (_name, content) => {
  const [bad, good] = await read(content);
  expect(() => json().decode(bad)).toThrow('not valid UTF-8');
  expect(json().decode(good)).toEqual({ b: 1 });
});

test('an overlong line is cut just past the limit, and the next is intact', async () => {
  const payloads = await read(`${LINES[0]}\n{"a":"${'x'.repeat(LIMITS.recordBytes + 200_000)}"}\n${LINES[1]}`);
  expect(payloads.map((payload) => payload.length)).toEqual([
    Buffer.byteLength(LINES[0]),
    LIMITS.recordBytes + 1,
    LINES[1].length,
  ]);
});

test.each([
  ['CSV', 'id,body\n1,"{""a"":1}"\n'],
  ['CSV', utf16('\uFEFFid\tbody\r\n1\thello\r\n')],
  ['Parquet', 'PAR1\x15\x04'],
  ['zip', 'PK\x03\x04\x14'],
  ['XML', '<?xml version="1.0"?>'],
  ['binary data', Buffer.from(Array.from({ length: 200 }, (_, index) => index + 1))],
  ['gzip file that is truncated', gzipSync(CLEAN).subarray(0, -9)],
  ['gzip file that is damaged', gzipSync(CLEAN).fill(0xff, 10, 20)],
  ['no closing bracket', `[${LINES.join(',')}`],
  ['no closing bracket', JSON.stringify(RECORDS, null, 2).slice(0, -12)],
])('a file that is no JSON names its cause: %s', (cause, content) => expect(read(content)).rejects.toThrow(cause));

test('any mix of JSON punctuation ends, and loses no letter', () =>
  fc.assert(
    fc.asyncProperty(fc.string({ unit: fc.constantFrom(...'{}[]",:\\\n x'), maxLength: 30 }), async (content) => {
      const payloads = await read(content, 3).catch((error) => void expect(error.message).toMatch(/^The input is/));
      if (payloads) expect(payloads.join('').split('x').length).toBe(content.split('x').length);
    }),
    { seed: 6, numRuns: 2000 },
  ));
