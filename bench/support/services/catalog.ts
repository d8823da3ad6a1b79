import { systemHost } from '../../../lib/host.ts';
import { applyChange } from '../../../lib/iceberg/catalog/apply-change.ts';
import type { TableChange } from '../../../lib/iceberg/catalog/catalog.ts';
import { newMetadata } from '../../../lib/iceberg/catalog/new-metadata.ts';
import { parseJson } from '../../../lib/spec/json.ts';
import { metadataToJson, normaliseMetadata } from '../../../lib/spec/metadata-json.ts';
import type { NewTable, TableMetadata } from '../../../lib/spec/metadata.ts';
import type { Reply, Request, Usage } from './usage.ts';

interface Creation extends Pick<NewTable, 'schema' | 'properties'> {
  name: string;
  'partition-spec': NewTable['spec'];
  'write-order': NewTable['sortOrder'];
}

/** A snapshot id that happens to fit a number is parsed as one. */
function changeOf(body: Buffer): TableChange {
  const change = parseJson(body.toString()) as TableChange;
  for (const part of [...change.requirements, ...change.updates]) {
    if ('snapshot-id' in part) part['snapshot-id'] &&= BigInt(part['snapshot-id']);
    if ('snapshot-ids' in part) part['snapshot-ids'] = part['snapshot-ids'].map(BigInt);
    if ('snapshot' in part) part.snapshot['snapshot-id'] = BigInt(part.snapshot['snapshot-id']);
  }
  return change;
}

/** The REST routes that calve calls, over the embedded catalog's rules. */
export function restCatalog(usage: Usage) {
  const tables = new Map<string, { name: string; metadata: TableMetadata; metadataLocation: string }>();

  function loaded(name: string): Reply {
    const table = tables.get(name);
    if (!table) return [404, '{"error":{"type":"NoSuchTableException"}}'];
    return [200, `{"metadata-location":"${table.metadataLocation}","metadata":${metadataToJson(table.metadata)}}`];
  }

  function save(name: string, metadata: TableMetadata): Reply {
    // A catalog writes a metadata file for each change, in the user's bucket.
    usage.s3Puts++;
    const metadataLocation = `${metadata.location}/metadata/${crypto.randomUUID()}.metadata.json`;
    tables.set(name, { name, metadata: normaliseMetadata(parseJson(metadataToJson(metadata))), metadataLocation });
    return loaded(name);
  }

  return ({ method, url, body }: Request): Reply => {
    usage.catalogRequests++;
    if (url.pathname.endsWith('/config')) return [200, '{}'];
    if (url.pathname.endsWith('/tokens')) return [200, '{"access_token":"bench","expires_in":3600}'];
    const [, namespace, table] = /namespaces\/([^/]+)\/tables\/?(.*)$/.exec(url.pathname) ?? [];
    if (method === 'GET') return loaded(`${namespace}/${table}`);
    if (table) {
      const name = `${namespace}/${table}`;
      return save(name, applyChange(tables.get(name)!, changeOf(body), Date.now()));
    }
    const created = JSON.parse(body.toString()) as Creation;
    const name = `${namespace}/${created.name}`;
    const definition = { ...created, spec: created['partition-spec'], sortOrder: created['write-order'] };
    return save(name, newMetadata(`s3://warehouse/${name}`, definition, systemHost));
  };
}
