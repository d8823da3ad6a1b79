import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { json, schemaRegistry } from '../../lib/index.ts';
import { eventsPipeline, range } from '../support/events-pipeline.ts';
import { framed, startSchemaRegistry } from '../support/schema-registry.ts';
import { records, World } from '../support/world.ts';
import { COLUMNS, expectSameBothWays, TABLES } from './both-ways.ts';

const mostly = (usual, rare, weight = 15) => fc.oneof({ weight, arbitrary: usual }, rare);
const oneOf = (text) => fc.constantFrom(...text.trim().split(/\s+/));
const quoted = (texts) => texts.map((text) => JSON.stringify(text));

const ODD_NUMBERS = oneOf(String.raw`
  0 -0 -0.0 1.0 1.10 1e2 1E+2 1e-7 0.0000001 1e400 -1e400 2147483647 2147483648 -2147483648 -2147483649 0.1 16777217
  999999999999999 9007199254740993 -9223372036854775808 9223372036854775808 123456789012345.6 0.30000000000000004
  253402300799 253402300800000 -62135596801 1736931600000 1736931600000.5 9007199254740 9007199254741 3.4e39
  01 -01 1. .5 - +1 1e 1e+ 0x10 1_000 NaN Infinity --1 1.2.3`);
const ODD_TEXTS = oneOf(String.raw`
  "" "12" "1.5" "true" "NaN" "\"" "\\" "\/" "\b\f\n\r\t" "\u0000" "\u00e9" "\u20AC" "\ud83d\ude00" "\uffff" "\u007f\u0080"
  "\u07ff\u0800" "\ud83d" "\ude00" "\ud83dx" "\ud83d\n" "\ud83d\u0041" "\u12" "\u12g4" "\x41" "\a" "abc "a\" "AQID" "AQI"
  "2025-01-31" "2025-02-29T00:00:00Z" "2024-02-29T23:59:59.9999999Z" "2025-01-31T09:30:00.Z" "2025-01-31T24:00:00Z"
  "2025-01-31T09:30:60Z" "2025-03-30T02:30:00" "2025-01-31T09:30:00+01:00" "1699-12-31T23:59:59Z" "1969-12-31T23:59:59.5Z"
  "9999-12-31T23:59:59Z" "2025-01-31T09:30:00z" "2025-01-31T09:30:00ZZ" "2025-1-31T09:30:00Z" "2025-01-31T09:3a:00Z"`);
const ODD_OTHERS = oneOf(
  'null true false nul tru True [] {} [null] [[]] [1,] {"a":1,} [1}2] {"a"} {a:1} [{"x":{"y":[1.50]}}]',
);
const odd = fc.oneof(ODD_NUMBERS, ODD_TEXTS, ODD_OTHERS, fc.constant(`${'['.repeat(100)}${']'.repeat(100)}`));
const space = mostly(fc.constant(''), fc.constantFrom(' ', '\n\t', '\r\n  '), 6);
const text = mostly(
  quoted(fc.string({ unit: 'grapheme', maxLength: 20 })),
  quoted(fc.string({ unit: 'binary-ascii' })),
  2,
);
const instant = fc.date({ min: new Date('1650-01-01'), max: new Date('2300-01-01'), noInvalidDate: true });
const fraction = fc.tuple(fc.integer(), fc.nat(999_999)).map((parts) => parts.join('.'));

function primitive(type) {
  if (type === 'string') return text;
  if (type === 'boolean') return fc.boolean().map(String);
  if (type === 'int') return fc.integer({ min: -5, max: 30 }).map(String);
  if (type === 'long')
    return fc.oneof(fc.maxSafeInteger(), fc.bigInt(-(2n ** 63n), 2n ** 63n), fc.integer()).map(String);
  if (type === 'float' || type === 'double')
    return fc.oneof(fraction, fc.float({ noNaN: true, noDefaultInfinity: true }).map(String));
  if (type.startsWith('decimal'))
    return fc.integer({ min: -99_999, max: 99_999 }).map((cents) => (cents / 100).toFixed(2));
  if (type === 'time') return quoted(instant.map((date) => date.toISOString().slice(11, -1)));
  if (type === 'uuid') return quoted(fc.uuid());
  if (type === 'binary') return quoted(fc.base64String());
  return quoted(instant);
}

const listOf = (items, [open, close]) =>
  fc.tuple(items, space).map(([all, gap]) => `${open}${gap}${all.join(`${gap},`)}${close}`);

function objectOf(columns, maxLength) {
  const oddKey = fc.oneof(
    quoted(fc.constantFrom('extra', 'ID', 'Text', 'at_offset', '__proto__', '7', '')),
    oneOf(String.raw`"\u0069d" "\ud800"`),
  );
  const member = ([key, value]) =>
    fc.tuple(key, space, value, space).map(([name, gap, of, end]) => `${name}${gap}:${gap}${of}${end}`);
  const known = Object.entries(columns).map(([name, column]) =>
    member([fc.constant(JSON.stringify(name)), valueOf(column)]),
  );
  const others = fc.shuffledSubarray(known.slice(1), { maxLength }).chain((chosen) => fc.tuple(...chosen));
  const odds = mostly(
    fc.constant([]),
    fc.tuple(fc.oneof(member([oddKey, fc.oneof(odd, text)]), ...known.slice(0, 2))),
    5,
  );
  return listOf(
    fc.tuple(mostly(fc.tuple(known[0]), fc.constant([])), others, odds).map((groups) => groups.flat()),
    '{}',
  );
}

function valueOf(column) {
  const usual = column.struct
    ? objectOf(column.struct)
    : column.list
      ? listOf(fc.array(valueOf(column.list), { maxLength: 3 }), '[]')
      : column.map
        ? fc.constantFrom('{}', '{"b":1,"2":2.5}')
        : column.epochUnit
          ? fc.integer().map(String)
          : primitive(column.type ?? column);
  return mostly(usual, fc.oneof(odd, fc.constant('null')));
}

const damage = fc.oneof(
  fc.tuple(fc.nat(), fc.constantFrom(0, 1, 0x1f, 0x22, 0x5c, 0x2c, 0x7d, 0x80, 0xc3, 0xed, 0xff)).map(
    ([at, byte]) =>
      (bytes) =>
        bytes.fill(byte, at % bytes.length, (at % bytes.length) + 1),
  ),
  fc.nat().map((at) => (bytes) => bytes.subarray(0, at % bytes.length)),
  fc.constantFrom('\n', ' x', '{}', '\0').map((end) => (bytes) => Buffer.concat([bytes, Buffer.from(end)])),
  fc.constantFrom(' ', '\ufeff').map((start) => (bytes) => Buffer.concat([Buffer.from(start), bytes])),
  fc.constantFrom(null, Buffer.from('[1]'), Buffer.from('null')).map((other) => () => other),
);
const payload = fc
  .tuple(
    objectOf(COLUMNS, 5),
    mostly(
      fc.constant((bytes) => bytes),
      damage,
      6,
    ),
  )
  .map(([each, change]) => change(Buffer.from(each)));

test.each(TABLES.keys().toArray())('JSON gives the same files either way, with table %i', async (index) => {
  const payloads = fc.sample(payload, { seed: index + Number(process.env.SEED ?? 0), numRuns: 3000 });
  const batches = range(0, 6).map((batch) => payloads.slice(500 * batch, 500 * (batch + 1)));
  const direct = await expectSameBothWays(json(), TABLES[index], batches);
  expect(direct / payloads.length).toBeGreaterThan(0.3);
  expect(direct / payloads.length).toBeLessThan(0.8);
});

test('every odd value gives the same either way in every column', async () => {
  const values = new Set(fc.sample(odd, { seed: 1, numRuns: 3000 }));
  const sound = '{"id":1}';
  const payloads = [...values].flatMap((value) =>
    [...Object.keys(COLUMNS), 'extra'].flatMap((name) => [`{"big":1,${JSON.stringify(name)}:${value}}`, sound]),
  );
  const batches = Object.values(
    Object.groupBy(
      payloads.map((each) => Buffer.from(each)),
      (_, at) => Math.floor(at / 1000),
    ),
  );
  expect(await expectSameBothWays(json(), TABLES[0], batches)).toBeGreaterThan(payloads.length / 2 + 400);
});

test('JSON from a schema registry goes straight to columns too', async () => {
  const registry = await startSchemaRegistry();
  const id = registry.register({ type: 'object' }, { type: 'JSON' });
  const batch = [framed(id, '{"id":1,"text":"é"}'), framed(id, '{"id":"x"}'), framed(id + 1, '{"id":2}')];
  expect(await expectSameBothWays(schemaRegistry({ url: registry.url }), TABLES[0], [batch])).toBe(1);
  await registry.close();
});

test("a decoder that only borrows from json() is never passed by, nor is a step's function", async () => {
  const decoder = { ...json(), decode: vi.fn(() => ({ id: 7 })) };
  const own = new World(eventsPipeline({ source: { decoder } }));
  await own.land(records([{ id: 1 }]));
  expect(await own.column('db.events', 'id')).toEqual([7]);

  const timed = new World(eventsPipeline({ eventTime: { from: 'note' } }));
  await timed.land(records([{ id: 1, note: '2020-01-01T00:00:00Z' }]));
  expect((await timed.log.head('1/in/0')).greatestEventTimeMs).toBe(Date.UTC(2020, 0, 1));
});
