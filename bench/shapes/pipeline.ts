// One bundle serves every shape. CALVE_BENCH_SHAPE says which, and CALVE_BENCH_TABLE gives each run a table of its own.
import { definePipeline, json, table } from 'calve';
import { SHAPES } from './shapes.ts';

const { CALVE_BENCH_SHAPE: name = 'flat-map', CALVE_BENCH_TABLE: tableName = 'events' } = process.env;
const { table: options, rowOf } = SHAPES[name]!();
const target = table(`shapes.${tableName}`, options as never);

export default definePipeline({
  name: tableName,
  source: { topics: ['shapes'], decoder: json<{ id: number; items: unknown[] }>() },
  flow: (values) =>
    rowOf
      ? values.flatMap(({ id, items }) => items.map((item, at) => rowOf(id, item, at) as never)).toTable(target)
      : values.map((value) => value as never).toTable(target),
});
