// A value keeps its schema's types, whatever the steps make of it.
import avsc from 'avsc';
import { avro, debezium, json, parseJson, protobuf, schemaRegistry, table } from 'calve';
import { describe, expect, onTestFinished, test } from 'vitest';
import { avroRecord } from '../decode/samples.ts';
import { Stream } from '../support/change-events.ts';
import { framed, startSchemaRegistry } from '../support/schema-registry.ts';

const evolving = (options) => table('db.t', { evolve: true, ...options });
const encoded = (schema, value) => avsc.Type.forSchema(structuredClone(schema)).toBuffer(value);
const named = (type, name) => ({ type, 'connect.name': `io.debezium.time.${name}` });

async function landed(decoder, values, flow = (each) => each.toTable(evolving())) {
  const world = new Stream(flow, { decoder });
  await world.send(values.map((value) => ({ value })));
  return world;
}

async function registry() {
  const started = await startSchemaRegistry();
  onTestFinished(started.close);
  return started;
}

describe('within an envelope', () => {
  const decimal = { type: 'bytes', logicalType: 'decimal', precision: 10, scale: 2 };
  const inner = avroRecord(
    {
      price: decimal,
      weight: 'double',
      born: named('int', 'Date'),
      tags: { type: 'map', values: 'int' },
      note: ['null', 'string'],
    },
    'Row',
  );
  const schema = avroRecord({ op: 'string', after: inner, all: { type: 'array', items: 'Row' } });
  const row = { price: Buffer.from([7, 0xc6]), weight: 2, born: 19787, tags: { a: 1 }, note: null };
  const TYPES = { price: 'decimal(10, 2)', weight: 'double', born: 'date', 'tags.value': 'int', note: 'string' };
  const under = (prefix) => Object.fromEntries(Object.entries(TYPES).map(([name, type]) => [prefix + name, type]));

  test.each([
    ['unwrapped', (values) => values.map(({ after }) => after), TYPES],
    [
      'spread',
      (values) => values.map(({ after, op }) => ({ ...after, op, count: 1 })),
      { ...TYPES, op: 'string', count: 'long' },
    ],
    ['split', (values) => values.flatMap(({ all }) => all), TYPES],
    ['moved', (values) => values.map(({ after }) => ({ data: { row: after } })), under('data.row.')],
    [
      'copied',
      (values) => values.map(({ all }) => ({ rows: all.map((each) => ({ ...each })) })),
      under('rows.element.'),
    ],
    [
      'renamed',
      (values) => values.map(({ after }) => ({ cost: after.price, kg: after.weight, day: after.born })),
      { cost: TYPES.price, kg: 'double', day: 'date' },
    ],
  ])('%s', async (_, steps, types) => {
    const payload = encoded(schema, { op: 'c', after: row, all: [row] });
    const world = await landed(avro(schema), [payload], (values) => steps(values).toTable(evolving()));
    expect([await world.types(), await world.errors()]).toEqual([types, []]);
    expect(JSON.stringify(await world.rows('db.t'), (_, value) => (typeof value === 'bigint' ? 0 : value))).toContain(
      '2024-03-05',
    );
  });
});

test('a recursive record has its types at every depth that its values reach', async () => {
  const schema = avroRecord({ score: 'double', kids: { type: 'array', items: 'Order' } });
  const tree = (depth) => ({ score: 1, kids: depth > 0 ? [tree(depth - 1)] : [] });
  const world = await landed(avro(schema), [encoded(schema, tree(2))]);
  expect(await world.types()).toEqual({
    score: 'double',
    'kids.element.score': 'double',
    'kids.element.kids.element.score': 'double',
  });
});

test("Connect's counted times stay numbers for steps and for the columns that took them before", async () => {
  const schema = avroRecord({
    kept: named('long', 'MicroTimestamp'),
    own: named('long', 'Timestamp'),
    time: named('long', 'MicroTime'),
    seen: 'string',
  });
  const payload = encoded(schema, { kept: 1709631000123456, own: 1709631000, time: 34_200_000_000, seen: '' });
  const target = evolving({ columns: { kept: 'long', own: { type: 'timestamp', epochUnit: 's' } } });
  const world = await landed(avro(schema), [payload], (values) =>
    values.classify('seen', ({ time }) => typeof time).toTable(target),
  );
  expect(await world.rows('db.t')).toEqual([
    { kept: 1709631000123456n, own: '2024-03-05T09:30:00.000000', time: '09:30:00.000000', seen: 'bigint' },
  ]);
});

test.each([[[0, 1, 2]], [[2, 1, 0]], [[1, 0, 2]]])(
  'aliases give one column, with versions coming as %j, each to a new process',
  async (order) => {
    const { url, register } = await registry();
    const fields = [
      { name: 'mail' },
      { name: 'email', aliases: ['mail'] },
      { name: 'address', aliases: ['mail', 'email'] },
    ];
    const ids = fields.map((field) =>
      register({
        type: 'record',
        name: 'U',
        fields: [
          { name: 'id', type: 'int' },
          { ...field, type: 'string' },
        ],
      }),
    );
    const flow = (values) => values.toTable(evolving());
    const world = new Stream(flow);
    for (const version of order) {
      world.redeploy(flow, { decoder: schemaRegistry({ url }) });
      await world.send([{ value: framed(ids[version], [2 * version, 2], String(version)) }]);
    }
    expect(await world.sorted()).toEqual([0, 1, 2].map((id) => ({ id, address: String(id) })));
  },
);

test.each([
  ['straight to columns', (values) => values],
  ['through a step', (values) => values.filter(() => true)],
])('a wider schema widens its column before a value is rounded, %s', async (_, steps) => {
  const started = await registry();
  const world = new Stream((values) => steps(values).toTable(evolving()), {
    decoder: schemaRegistry({ url: started.url }),
  });
  for (const [types, value] of [
    [
      { id: 'int', ratio: 'float' },
      { id: 1, ratio: 0.5 },
    ],
    [
      { id: 'long', ratio: 'float' },
      { id: 2, ratio: 0.25 },
    ],
    [
      { id: 'long', ratio: 'double' },
      { id: 3, ratio: 123456789.123 },
    ],
  ]) {
    const schema = avroRecord(types);
    await world.send([{ value: framed(started.register(schema), encoded(schema, value)) }]);
    expect(await world.types()).toEqual(types);
  }
  expect((await world.sorted()).map(({ ratio }) => ratio)).toEqual([0.5, 0.25, 123456789.123]);
});

test('the branch of a union or a oneof is kept', async () => {
  const schema = avroRecord({
    event: [
      'null',
      avroRecord({ cents: 'int' }, 'Deposit'),
      avroRecord({ cents: 'long', fee: 'double' }, 'Withdrawal'),
    ],
  });
  const union = await landed(avro(schema), [Buffer.from([2, 10])]);
  expect(await union.rows('db.t')).toEqual([{ event: { _type: 'Deposit', cents: 5n } }]);

  const proto = 'syntax = "proto3"; message E { oneof kind { Paid paid = 1; Paid refunded = 2; } message Paid {} }';
  const oneof = await landed(protobuf(proto, 'E'), [Buffer.from([0x12, 0])]);
  expect(await oneof.rows('db.t')).toEqual([{ paid: null, refunded: true }]);
});

test('a JSON Schema gives its types, through references too', async () => {
  const { url, register } = await registry();
  register({ type: 'object', properties: { ratio: { type: 'number' } } }, { type: 'JSON', subject: 'part' });
  const properties = {
    at: { type: ['string', 'null'], format: 'date-time' },
    day: { oneOf: [{ type: 'null' }, { type: 'integer', title: 'io.debezium.time.Date', 'connect.type': 'int32' }] },
    price: { type: 'string', title: 'org.apache.kafka.connect.data.Decimal', 'connect.parameters': { scale: '2' } },
    part: { $ref: 'part.json' },
    scores: { type: 'object', additionalProperties: { $ref: '#/$defs/score' } },
    next: { $ref: '#' },
  };
  const references = [{ name: 'part.json', subject: 'part', version: 1 }];
  const id = register(
    { type: 'object', properties, $defs: { score: { type: 'number' } } },
    { type: 'JSON', references },
  );
  const value = {
    at: '2025-01-15T09:30:00Z',
    day: 19787,
    price: 'B8Y=',
    part: { ratio: 1 },
    scores: { a: 1 },
    next: { part: { ratio: 2 } },
    extra: 1,
  };
  const world = await landed(schemaRegistry({ url }), [framed(id, JSON.stringify(value))]);
  expect(await world.types()).toEqual({
    at: 'timestamptz',
    day: 'date',
    price: 'decimal(38, 2)',
    'part.ratio': 'double',
    'scores.value': 'double',
    'next.part.ratio': 'double',
    extra: 'long',
  });
  expect(await world.rows('db.t')).toMatchObject([{ day: '2024-03-05', price: '19.90' }]);
});

describe("Connect's JSON with schemas", () => {
  const logical = (type, name, parameters) => ({
    type,
    name: name.includes('.') ? name : `io.debezium.time.${name}`,
    parameters,
  });
  const DECIMAL = 'org.apache.kafka.connect.data.Decimal';
  const CASES = {
    day: [logical('int32', 'Date'), -735160, 'date', '-000043-03-15'],
    never: [logical('int32', 'Date'), 2146033979, 'date', '9999-12-31'],
    always: [
      logical('int64', 'Timestamp'),
      JSON.rawJSON('-9223372036832400000'),
      'timestamp',
      '0001-01-01T00:00:00.000000',
    ],
    nanos: [
      logical('int64', 'NanoTimestamp'),
      JSON.rawJSON('1709631000123456789'),
      'timestamp',
      '2024-03-05T09:30:00.123456',
    ],
    zoned: [logical('string', 'ZonedTimestamp'), 'infinity', 'timestamptz', '9999-12-31T23:59:59.999999Z'],
    iso: [logical('string', 'IsoDate'), '2024-03-05Z', 'date', '2024-03-05'],
    midnight: [logical('int32', 'Time'), 86_400_000, 'time', '23:59:59.999999'],
    instant: [
      logical('int64', 'org.apache.kafka.connect.data.Timestamp'),
      1,
      'timestamptz',
      '1970-01-01T00:00:00.001000Z',
    ],
    digits: [
      logical('bytes', DECIMAL, { scale: '2', 'connect.decimal.precision': '9' }),
      '1234',
      'decimal(9, 2)',
      '-26588.24',
    ],
    numeric: [
      logical('bytes', DECIMAL, { scale: '2' }),
      JSON.rawJSON('12345678901234567.89'),
      'decimal(38, 2)',
      '12345678901234567.89',
    ],
    variable: [
      logical('struct', 'io.debezium.data.VariableScaleDecimal'),
      { scale: 2, value: 'ew==' },
      'string',
      '1.23',
    ],
    ratio: [{ type: 'double' }, 'NaN', 'double', NaN],
  };
  const pick = (at) => Object.fromEntries(Object.entries(CASES).map(([name, parts]) => [name, parts[at]]));
  const schema = {
    type: 'struct',
    fields: Object.entries(pick(0)).map(([field, type]) => ({ ...type, field, optional: true })),
  };

  test.each([
    ['json({ connect: true })', json({ connect: true }), { schema, payload: pick(1) }],
    [
      'debezium()',
      debezium(),
      { schema: { type: 'struct', fields: [{ ...schema, field: 'after' }] }, payload: { op: 'c', after: pick(1) } },
    ],
  ])('has its logical types under %s, the second time too', async (_, decoder, value) => {
    const world = await landed(decoder, [value, value]);
    expect([await world.types(), await world.rows('db.t')]).toEqual([pick(2), [pick(3), pick(3)]]);
  });

  const inserting = (type, value) => {
    const fields = [
      { type: 'int32', field: 'id' },
      { ...type, field: 'v', optional: true },
    ];
    const schema = { type: 'struct', fields: [{ type: 'struct', fields, field: 'after' }] };
    return { schema, payload: { op: 'c', after: { id: 1, v: value } } };
  };
  const listOf = (items) => ({ type: 'array', items });
  const [DAY, MICROS, TEXT] = [logical('int32', 'Date'), logical('int64', 'MicroTimestamp'), { type: 'string' }];

  test.each([
    ['timestamp', 'date', DAY, MICROS, 1709631000123456],
    ['timestamp', 'date', listOf(DAY), listOf(MICROS), [1709631000123456]],
    ['string', 'int', { type: 'int32' }, TEXT, '007'],
    ['date', 'int', { type: 'int32' }, DAY, 19787],
    ['int', 'date', DAY, { type: 'int32' }, 7],
    ['string', 'date', DAY, TEXT, '2024-03-05 09:30:00'],
    ['string', 'binary', { type: 'bytes' }, TEXT, 'text'],
    ['string', 'boolean', { type: 'boolean' }, TEXT, 'TRUE'],
    ['long', 'double', { type: 'double' }, { type: 'int64' }, JSON.rawJSON('9007199254740993')],
  ])('a source column that has become a %s is refused by its mirror’s %s', async (from, to, old, now, value) => {
    const world = await landed(debezium(), [inserting(old, null)]);
    await world.send([inserting(now, value), inserting(now, null)].map((each) => ({ value: each })));
    expect(await world.rows('db.t')).toEqual([1, 1].map((id) => ({ id, v: null })));
    expect(await world.errors()).toEqual([
      expect.stringContaining(`v: the source has it as ${from}, which the table's ${to} cannot hold unchanged`),
    ]);
  });

  test('as it is where the column is declared as the source now has it', async () => {
    const world = await landed(debezium(), [inserting({ type: 'int32' }, 1)]);
    world.redeploy((rows) => rows.toTable(evolving({ columns: { v: 'string' } })));
    await world.send([{ value: inserting(TEXT, '007') }]);
    expect(await world.errors()).toEqual([expect.stringContaining('declare the column as int to convert it anyway')]);
  });

  test('a retyped key deletes no row that it merely converts to', async () => {
    const keyed = (type, id) => ({ schema: { type: 'struct', fields: [{ type, field: 'id' }] }, payload: { id } });
    const event = (type, op, id) => {
      const side = op === 'd' ? 'before' : 'after';
      const schema = { type: 'struct', fields: [{ ...keyed(type).schema, field: side }] };
      return { key: keyed(type, id), value: { schema, payload: { op, [side]: { id } } } };
    };
    const world = new Stream((rows) => rows.toTable(evolving({ upsertKey: 'record-key' })), { decoder: debezium() });
    await world.send([event('int32', 'c', 7), event('int32', 'c', 8)]);
    await world.send([event('string', 'd', '007'), { key: keyed('string', '007') }, { key: keyed('int32', 8) }]);
    expect(await world.rows('db.t')).toEqual([{ id: 7 }]);
    expect(await world.errors()).toEqual(
      Array(2).fill(expect.stringMatching(/^(db.t: )?id: the source has it as string.*anyway$/)),
    );
  });

  test.each([
    ['declares the column', (rows) => rows.toTable(evolving({ columns: { v: 'int' } }))],
    ['converts it in a step', (rows) => rows.map((row) => ({ ...row, v: Number(row.v) })).toTable(evolving())],
  ])('unless the pipeline %s', async (_, flow) => {
    const world = await landed(debezium(), [inserting({ type: 'int32' }, 1)], flow);
    await world.send([{ value: inserting(TEXT, '007') }]);
    expect((await world.rows('db.t')).map(({ v }) => v).sort()).toEqual([1, 7]);
  });

  test.each([[{}], [{ columns: { day: 'date' } }]])(
    'is named under json(), and adds no column to %j',
    async (options) => {
      const world = await landed(json(), [{ schema, payload: pick(1) }], (values) => values.toTable(evolving(options)));
      expect(await world.errors()).toEqual([expect.stringContaining('Use json({ connect: true })')]);
      if (options.columns) expect(await world.types()).toEqual(options.columns);
    },
  );
});

test('days and infinities land with no schema, and the advice for a bare number names days', async () => {
  const columns = {
    id: 'int',
    day: { type: 'date', epochUnit: 'days' },
    bare: 'date',
    us: { type: 'timestamp', epochUnit: 'us' },
  };
  const values = [
    '{"id":1,"day":19787,"bare":"-infinity","us":9223372036825200000}',
    '{"id":2,"bare":19787}',
    '{"day":1.5}',
  ];
  const world = await landed(json(), values, (each) => each.toTable(table('db.t', { columns })));
  expect(await world.rows('db.t')).toEqual([
    { id: 1, day: '2024-03-05', bare: '0001-01-01', us: '9999-12-31T23:59:59.999999' },
  ]);
  expect(await world.errors()).toEqual([
    expect.stringContaining('days for a count of days'),
    'day: a count of days has a fraction',
  ]);
});

test('parseJson loses no digit, even through a spread, and never quotes its text', async () => {
  const columns = { ref: 'string', amount: 'decimal(20,2)', ratio: 'double' };
  const bodies = ['{"ref":9007199254740993,"amount":1234567890123456.78,"ratio":0.10}', '{"secret":'];
  const flow = (values) => values.map(({ body }) => ({ ...parseJson(body) })).toTable(table('db.t', { columns }));
  const world = await landed(
    json(),
    bodies.map((body) => ({ body })),
    flow,
  );
  expect(await world.rows('db.t')).toEqual([{ ref: '9007199254740993', amount: '1234567890123456.78', ratio: 0.1 }]);
  expect(await world.errors()).toEqual(['The text given to parseJson() is not valid JSON: it ends too early']);
});
