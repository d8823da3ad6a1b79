import { existsSync, readFileSync, rmSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { compareColumns } from '../../lib/cli/doctor/columns.ts';
import { checkSchema } from '../../lib/cli/doctor/schema.ts';
import { declaredSchema, defineTable } from '../../lib/pipeline/table.ts';
import { startSchemaRegistry } from '../support/schema-registry.ts';
import { calve, notesPipeline, parseLines, project } from './harness.ts';

async function examined(it, pipeline) {
  const { code, stdout } = await it.calve(['doctor', it.write('pipeline.ts', pipeline), '--json']);
  return { code, problems: JSON.parse(stdout).checks.filter(({ mend }) => mend) };
}

async function afterRun(pipeline) {
  const it = project();
  await it.calve(['run', it.write('pipeline.ts', pipeline), '--input', '-'], { stdin: '{"id":1,"text":"a"}' });
  return it;
}

test('doctor passes a new pipeline and creates nothing', async () => {
  const it = project();
  expect(await examined(it, notesPipeline())).toEqual({ code: 0, problems: [] });
  expect(existsSync(it.dir)).toBe(false);
});

test('doctor reports a wrong definition as a failed check', async () => {
  const { calve, write } = project();
  const { code, stdout } = await calve(['doctor', write('pipeline.ts', notesPipeline({ source: 'batchSize: 0' }))]);
  expect(code).toBe(1);
  expect(stdout).toMatch(/^FAILED +definition: .*batchSize/);
});

test('doctor names the columns on which pipeline and table disagree', async () => {
  const original = notesPipeline({ columns: `{ id: { type: 'long', required: true }, text: 'string' }` });
  const it = await afterRun(original);
  expect(await examined(it, original)).toEqual({ code: 0, problems: [] });
  const { code, problems } = await examined(it, notesPipeline({ columns: `{ text: 'int', extra: 'string' }` }));
  expect(code).toBe(1);
  expect(problems.map(({ status, detail }) => `${status}: ${detail}`)).toEqual([
    expect.stringMatching(/^failed: .*"id" is required/),
    expect.stringMatching(/^warning: .*"text" is string, and the pipeline declares int/),
    expect.stringMatching(/^warning: .*no column "extra"/),
  ]);
});

test('doctor knows a column by its former name, and names one that was dropped', () => {
  const columns = { id: { type: 'long', required: true }, note: 'string' };
  const definition = defineTable('db.t', { columns, upsertKey: ['id'], evolve: true });
  const first = { ...declaredSchema(definition), 'schema-id': 0 };
  const current = { ...first, 'schema-id': 1, fields: [{ ...first.fields[0], name: 'order_id' }] };
  expect([...compareColumns(definition, current, [first, current])]).toMatchObject([
    { status: 'warning', detail: expect.stringContaining('no column "note"'), mend: 'Add the column to the table.' },
  ]);
});

test('doctor names columns that cannot be written or that engines refuse', async () => {
  const { code, problems } = await examined(project(), notesPipeline({ columns: `{ _pos: 'long' }` }));
  expect([code, problems]).toMatchObject([1, [{ detail: expect.stringContaining('Call it "_pos_"') }]]);
  const listOf = (depth) => (depth === 0 ? 'int' : { type: 'list', element: listOf(depth - 1) });
  const fields = Object.entries({ fits: listOf(60), deep: listOf(61), _deleted: 'boolean' });
  const schema = { type: 'struct', fields: fields.map(([name, type]) => ({ name, type })) };
  expect([...checkSchema('db.t', schema)].map(({ detail }) => detail)).toEqual([
    expect.stringContaining('"deep" cannot be written'),
    expect.stringContaining('"_deleted" is one that engines keep'),
  ]);
});

test('doctor names a partitioning, order or property that the table does not have', async () => {
  const laidOut = (layout) => notesPipeline({ columns: `{ id: 'long', text: 'string' }, ${layout}` });
  const original = laidOut(`partitionBy: ['bucket(4,id)'], sortBy: ['text desc'], properties: { team: 'a' }`);
  const it = await afterRun(original);
  for (const same of [original, notesPipeline()]) expect((await examined(it, same)).problems).toEqual([]);
  const changed = laidOut(`partitionBy: ['bucket(8, id)'], sortBy: ['text'], properties: { team: 'b' }`);
  expect((await examined(it, changed)).problems.map(({ detail }) => detail)).toEqual([
    'Its partitionBy is [bucket(4, id)], and the pipeline declares [bucket(8, id)].',
    'Its sortBy is [text desc nulls last], and the pipeline declares [text].',
    'Its team is a, and the pipeline declares b.',
  ]);
});

test("doctor warns of a table that has a metadata table's name", async () => {
  const { code, problems } = await examined(project(), notesPipeline().replace('app.notes', 'app.History'));
  expect([code, problems]).toMatchObject([0, [{ check: 'table app.History', status: 'warning' }]]);
});

test('doctor signs in to the schema registry', async () => {
  const registry = await startSchemaRegistry({ authorization: 'Bearer right' });
  onTestFinished(registry.close);
  const it = project({ 'pipeline.ts': notesPipeline().replaceAll('json', 'schemaRegistry') });
  const withToken = (token) =>
    it.calve(['doctor', it.path('pipeline.ts')], {
      env: { SCHEMA_REGISTRY_URL: registry.url, SCHEMA_REGISTRY_TOKEN: token },
    });
  expect(await withToken('right')).toMatchObject({ code: 0, stdout: expect.stringMatching(/^ok +decoder/m) });
  expect(await withToken('wrong')).toMatchObject({ code: 1, stdout: expect.stringMatching(/^FAILED +decoder.*401/m) });
});

test('doctor notices a table that follows another log', async () => {
  const it = await afterRun(notesPipeline());
  rmSync(it.path('state/logs'), { recursive: true });
  const { code, problems } = await examined(it, notesPipeline());
  expect([code, problems]).toEqual([
    1,
    [expect.objectContaining({ detail: expect.stringContaining('another commit log') })],
  ]);
});

test('init writes a starter that runs, and never overwrites', async () => {
  const it = project({ 'cdk.json': 'mine' });
  const { stdout } = await calve(['init', it.root]);
  expect(stdout).toContain(`Kept ${it.path('cdk.json')}`);
  expect(readFileSync(it.path('cdk.json'), 'utf8')).toBe('mine');
  await it.calve(['run', it.path('pipeline.ts'), '--input', it.path('sample.jsonl')]);
  const orders = parseLines((await it.calve(['scan', 'shop.orders', '--json'])).stdout);
  expect(orders.map((order) => order.order_id).sort()).toEqual(['A-1001', 'A-1002', 'A-1004']);
});
