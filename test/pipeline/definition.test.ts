import { definePipeline, json, table } from 'calve';
import { expect, test } from 'vitest';
import { assertPipeline } from '../../lib/pipeline/definition.ts';
import { withOverrides } from '../../lib/pipeline/overrides.ts';
import { declaredSchema, newTableOf } from '../../lib/pipeline/table.ts';
import { eventsPipeline } from '../support/events-pipeline.ts';

const columns = { id: 'long', at: 'timestamp', score: 'double', user: { struct: { name: 'string' } } };
const events = table('db.events', { columns });

test.each([
  ['events', {}, /must be NAMESPACE\.TABLE/],
  ['db.../x', {}, /must be NAMESPACE\.TABLE/],
  ['db.t', { colums: columns }, /"colums"/],
  ['db.t', { columns: { id: 'strng' } }, /id.*strng/],
  ['db.t', { columns, partitionBy: ['day(when)'] }, /partitionBy\[0\]: there is no column "when"/],
  ['db.t', { columns, partitionBy: ['id', 'day(id)'] }, /partitionBy\[1\].*long/],
  ['db.t', { columns, partitionBy: ['day(at)', 'hour(at)'] }, /partitionBy\[1\].*already/],
  ['db.t', { columns, partitionBy: ['bucket(0, id)'] }, /partitionBy\[0\]/],
  ['db.t', { columns, partitionBy: ['days(at)'] }, /"days\(at\)" must be one of .* bucket\(N, COLUMN\)/],
  ['db.t', { columns, partitionBy: ['bucket(id, 16)'] }, /must be one of .* bucket\(N, COLUMN\)/],
  ['db.t', { columns, properties: { 'write.parquet.compression-codec': 'lzo' } }, /"lzo" is not one of .*zstd/],
  ['db.t', { columns, sortBy: ['user desc'] }, /sortBy\[0\].*primitive/],
  ['db.t', { columns, upsertKey: ['score'] }, /upsertKey\[0\].*floating/],
  ['db.t', { columns, sourceColumns: { id: 'offset' } }, /sourceColumns\.id/],
  ['db.t', { columns, sourceColumns: { o: 'ofset' } }, /sourceColumns\.o/],
  ['db.t', { columns, branch: 'a b' }, /branch: must be/],
  ['db.t', { columns, timeZone: 'Mars/Olympus' }, /timeZone/],
  ['db.t', { columns, properties: { 'format-version': 4 } }, /format-version.*not 4/],
  ['db.t', { columns, formatVersion: 2, properties: { 'format-version': 3 } }, /must be 2, not 3/],
  ['db.t', { columns: { a: { list: 'variant' } } }, /"a.element" is a variant, which needs formatVersion: 3/],
  ['db.t', { columns: { a: { type: 'int', default: 1 } } }, /"a" has a default, which needs formatVersion: 3/],
  ['db.t', { columns: { a: { type: 'int', default: 'x' } }, formatVersion: 3 }, /default: the text is not a number/],
  ['db.t', { columns: { a: 'variant' }, formatVersion: 3, upsertKey: ['a'] }, /cannot be a key/],
  [
    'db.t',
    { columns: { a: 'variant' }, formatVersion: 3, sortBy: ['a'] },
    /does not apply to a column of type variant/,
  ],
  [
    'db.t',
    { columns: { a: { type: 'int', default: 0 } }, formatVersion: 3, upsertKey: ['a'] },
    /cannot have a default/,
  ],
  [
    'db.t',
    { columns: { a: 'int', b: { type: 'int', default: 0 } }, formatVersion: 3, upsertKey: ['a'], upsertOrder: 'b' },
    /"b" cannot have a default/,
  ],
  ['db.t', { columns, deletes: 'position' }, /deletes needs an upsertKey/],
  ['db.t', { columns, maintenance: { removeOrphans: { afterDays: 0 } } }, /maintenance\.removeOrphans\.afterDays/],
])('table %s with %j is refused', (name, options, message) => {
  expect(() => table(name, options)).toThrow(message);
});

test.each([
  [{ name: 'a.b' }, /name: must be/],
  [{ source: { topics: [] } }, /source\.topics/],
  [{ source: { decoder: json } }, /source\.decoder: must be a decoder/],
  [{ source: { batchSize: 10_001 } }, /source\.batchSize/],
  [{ source: { generation: { inn: 2 } } }, /source\.generation: "inn"/],
  [{ commitEverySeconds: 5 }, /commitEverySeconds/],
  [{ comitEverySeconds: 30 }, /"comitEverySeconds"/],
  [{ errors: { context: ['error_id'] } }, /errors\.context.*error_id/],
  [{ errors: { table: 'db.events' } }, /db\.events is declared twice/],
  [{ flow: (values) => values.map((value) => value) }, /must end with toTable or toTopic/],
  [{ flow: (values) => values.filter(async () => true).toTable(events) }, /step 1 \(filter\).*mapAsync/],
  [{ flow: (values) => values.toTable('db.events') }, /step 1 \(toTable\): must be made by table/],
  [{ flow: (values) => values.toTable(events, { deleteWhen: () => true }) }, /upsertKey/],
  [{ flow: (values) => values.toTopic('in') }, /also a source topic/],
  [{ flow: (values) => values.toTable(events) && values.toTopic('out') }, /a flow is one chain/],
])('a pipeline with %o is refused', (options, message) => {
  expect(() => eventsPipeline(options)).toThrow(message);
});

test('a file that exports something else is told what to export', () => {
  expect(() => assertPipeline(events, 'p.ts')).toThrow(/p\.ts must have "export default definePipeline/);
});

test('terms become a partition spec and a sort order', () => {
  const definition = table('db.t', {
    columns,
    partitionBy: ['day(at)', 'bucket(16, id)', 'truncate(2, user.name)'],
    sortBy: ['at desc', 'hour(at) asc nulls last'],
  });
  const { spec, sortOrder } = newTableOf(definition, declaredSchema(definition));
  expect(spec.fields.map(({ name, transform }) => `${name} ${transform}`)).toEqual([
    'at_day day',
    'id_bucket bucket[16]',
    'user.name_trunc truncate[2]',
  ]);
  expect(sortOrder.fields).toEqual([
    { 'source-id': 2, transform: 'identity', direction: 'desc', 'null-order': 'nulls-last' },
    { 'source-id': 2, transform: 'hour', direction: 'asc', 'null-order': 'nulls-last' },
  ]);
});

test('the error table lies beside the first table unless it is named', () => {
  const source = { topics: ['in'], decoder: json() };
  const pipeline = definePipeline({ name: 'my-job', source, flow: (values) => values.toTable(events) });
  expect(pipeline.tables.map(({ name }) => name)).toEqual(['db.events', 'db.my_job_errors']);
});

test('settings move tables, branch and topics', () => {
  const overrides = { namespace: 'a.b', branch: 'audit', targetFileSizeBytes: 99, topics: ['other'] };
  const { tables, source, steps } = withOverrides(eventsPipeline(), overrides);
  expect(tables.map(({ name, branch }) => `${name}@${branch}`)).toEqual(['a.b.events@audit', 'a.b.errors@main']);
  expect(steps[0].table.properties['write.target-file-size-bytes']).toBe('99');
  expect(source.topics).toEqual(['other']);
});

test.each([
  [undefined, undefined, 30],
  [15, undefined, 7],
  [3600, undefined, 60],
  [60, 0, 0],
])('with commits every %s seconds and a window of %s, batches wait %s', (commitEverySeconds, given, expected) => {
  const source = { topics: ['in'], decoder: json(), batchWindowSeconds: given };
  const pipeline = definePipeline({ name: 'job', source, commitEverySeconds, flow: (all) => all.toTable(events) });
  expect(pipeline.source.batchWindowSeconds).toBe(expected);
});

test('a wrong override names its setting', () => {
  expect(() => withOverrides(eventsPipeline(), { branch: 'a b' })).toThrow(/^ICEBERG_BRANCH: must be/);
});
