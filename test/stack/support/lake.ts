import { systemHost } from '../../../lib/host.ts';
import { definePipeline, json, table } from '../../../lib/index.ts';
import { Inspected } from '../../inspect/fixtures.ts';
import { openCatalog } from './tables.ts';

/** One table in the stack, with the log in memory. In an upsert table, a `v` of "gone" deletes. */
export function stackLake(name, options) {
  const lake = Object.assign(new Inspected(), { host: systemHost, catalog: openCatalog() });
  lake.declare = (declared) => {
    const deleteWhen = declared.upsertKey && (({ v }) => v === 'gone');
    const flow = (values) => values.toTable(table(name, declared), { deleteWhen });
    const source = { topics: ['in'], decoder: json() };
    lake.deploy(definePipeline({ name: 'p', source, flow, errors: { table: `${name}_errors` } }));
  };
  lake.declare(options);
  return lake;
}
