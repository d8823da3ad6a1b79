import { onTestFinished } from 'vitest';
import { RestCatalog } from '../../../lib/iceberg/catalog/rest.ts';
import { Ingester } from '../../../lib/ingest/ingest.ts';
import { parseJson, stringifyJson } from '../../../lib/spec/json.ts';
import { mockServer } from '../../storage/mock-server.ts';

export const problem = (code, type, message = 'Because') => [code, { error: { code, type, message } }];

/**
 * A cold ingester that reaches the world's tables over HTTP. `intercept({ name, created })` may answer a load or a
 * creation in the catalog's place, and `config` goes out with each table.
 */
export async function restIngester(world, { intercept = () => undefined, config, ...options }) {
  const server = await mockServer(async ({ url, body }) => {
    const [, namespace, loaded] = /namespaces\/([^/]+)\/tables\/?(.*)/.exec(url) ?? [];
    if (!namespace) return [200, {}];
    const created = body ? parseJson(body) : undefined;
    const name = `${namespace}.${created?.name ?? decodeURIComponent(loaded)}`;
    const answer = await intercept({ name, created });
    if (answer) return answer;
    if (created?.['stage-create']) return [200, {}];
    const table = await (created ? world.catalog.createTable(name, tableIn(created)) : world.catalog.loadTable(name));
    return table ? [200, stringifyJson({ metadata: table.metadata, config })] : problem(404, 'NoSuchTableException');
  });
  const { host, store } = world;
  const catalog = new RestCatalog({ uri: server.url, host, store, auth: { type: 'none' }, ...options });
  onTestFinished(() => catalog.close());
  return new Ingester(world.pipeline, { ...world.ports, catalog });
}

function tableIn({ schema, 'partition-spec': spec, 'write-order': sortOrder, properties }) {
  return { schema, spec, sortOrder, properties };
}
