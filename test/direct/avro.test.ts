import avsc from 'avsc';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { avro, schemaRegistry } from '../../lib/index.ts';
import { range } from '../support/events-pipeline.ts';
import { framed, startSchemaRegistry } from '../support/schema-registry.ts';
import { expectSameBothWays, TABLES } from './both-ways.ts';

const recordOf = (name, fields) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
});
const logical = (type, logicalType, more) => ({ type, logicalType, ...more });
const listOf = (items) => ({ type: 'array', items });

const FIELDS = {
  id: 'int',
  flag: ['null', 'boolean'],
  big: ['long', 'null'],
  ratio: 'float',
  measure: ['null', 'double'],
  price: ['null', logical('bytes', 'decimal', { precision: 9, scale: 2 })],
  day: ['null', logical('int', 'date')],
  local: ['null', logical('long', 'local-timestamp-millis')],
  instant: logical('long', 'timestamp-micros'),
  millis: ['null', logical('long', 'timestamp-millis')],
  seconds: ['null', 'int'],
  text: ['null', 'string', 'int'],
  blob: ['null', 'bytes'],
  point: [
    'null',
    recordOf('Point', {
      x: ['null', 'int'],
      inner: recordOf('Inner', { label: { type: 'enum', name: 'Label', symbols: ['A', 'B'] } }),
    }),
  ],
  tags: listOf(['null', 'string']),
  grid: ['null', listOf(listOf('long'))],
  visits: listOf(recordOf('Visit', { place: 'string' })),
  scores: ['null', { type: 'map', values: 'double' }],
};

const sometimes = (value, freq = 3) => fc.option(value, { freq });
const seldom = (value) => fc.oneof({ weight: 9, arbitrary: fc.constant(null) }, value);
const text = fc.string({ unit: 'grapheme', maxLength: 30, size: 'max' });
const few = (item) => fc.array(item, { maxLength: 2 });
const count = fc.oneof({ weight: 9, arbitrary: fc.integer() }, fc.integer({ min: -(2 ** 51), max: 2 ** 51 }));
const value = fc.record({
  id: fc.integer({ min: -5, max: 300 }),
  flag: sometimes(fc.boolean()),
  big: sometimes(count),
  ratio: fc.float(),
  measure: sometimes(fc.double()),
  price: sometimes(fc.uint8Array({ maxLength: 4 }).map(Buffer.from)),
  day: sometimes(fc.integer()),
  local: sometimes(count),
  instant: count,
  millis: sometimes(count),
  seconds: sometimes(fc.integer()),
  text: sometimes(fc.oneof(text, fc.integer())),
  blob: sometimes(fc.uint8Array().map(Buffer.from)),
  point: sometimes(
    fc.record({ x: sometimes(fc.integer(), 9), inner: fc.record({ label: fc.constantFrom('A', 'B') }) }),
  ),
  tags: few(sometimes(text)),
  grid: sometimes(few(few(count))),
  visits: few(fc.record({ place: text })),
  scores: seldom(fc.constant({ a: 1 })),
  extra: few(text),
  Text: text,
});
const damage = fc.oneof(
  { weight: 4, arbitrary: fc.constant((bytes) => bytes) },
  fc.tuple(fc.nat(), fc.nat(255)).map(
    ([at, byte]) =>
      (bytes) =>
        bytes.fill(byte, at % bytes.length, (at % bytes.length) + 1),
  ),
  fc.constantFrom(
    (bytes) => bytes.subarray(0, -1),
    (bytes) => Buffer.concat([bytes, Buffer.of(0)]),
  ),
);

function payloadsOf(schema, seed, numRuns) {
  const type = avsc.Type.forSchema(schema);
  return fc
    .sample(fc.tuple(value, damage), { seed: seed + Number(process.env.SEED ?? 0), numRuns })
    .map(([each, change]) => change(type.toBuffer(each)));
}

test.each(TABLES.keys().toArray())('Avro gives the same files either way, with table %i', async (index) => {
  const schema = recordOf('Event', index < 3 ? { ...FIELDS, extra: listOf('string') } : FIELDS);
  const payloads = payloadsOf(schema, index, 1200);
  const batches = range(0, 3).map((batch) => payloads.slice(400 * batch, 400 * (batch + 1)));
  const direct = await expectSameBothWays(avro(schema), TABLES[index], batches);
  expect(direct / payloads.length).toBeGreaterThan(0.3);
  expect(direct / payloads.length).toBeLessThan(0.8);
});

test('each schema of a registry is read by its own fields', async () => {
  const registry = await startSchemaRegistry();
  const schemas = [{ id: 'int' }, { text: ['null', 'string', 'int'], id: 'int' }, { id: 'int', Text: 'string' }].map(
    (fields) => recordOf('Event', fields),
  );
  const payloads = schemas.flatMap((schema, index) => {
    const id = registry.register(schema);
    return payloadsOf(schema, index, 20).map((payload) => framed(id, payload));
  });
  const direct = await expectSameBothWays(schemaRegistry({ url: registry.url }), TABLES[0], [payloads]);
  await registry.close();
  // The third names a column in another letter case.
  expect(direct).toBeGreaterThan(20);
  expect(direct).toBeLessThanOrEqual(40);
});
