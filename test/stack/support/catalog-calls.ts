// Plain HTTP calls to the catalog, for what no client of ours sends.
import { requestToken } from '../../../localstack/servers/lakehouse.ts';
import { stack } from './stack.ts';

export const ID_SCHEMA = {
  type: 'struct',
  'schema-id': 0,
  fields: [{ id: 1, name: 'id', type: 'long', required: false }],
};

/** A POST if there is a body, and as the admin unless told otherwise. Gives the status and the reply's fields. */
export async function callCatalog(path, body, { credential = stack.POLARIS_ADMIN_CREDENTIAL, token } = {}) {
  const bearer = token ?? (await requestToken(stack.POLARIS_URI, credential));
  const response = await fetch(`${stack.POLARIS_URI}/v1/${stack.POLARIS_WAREHOUSE}/${path}`, {
    method: body ? 'POST' : 'GET',
    headers: { authorization: `Bearer ${bearer}`, 'content-type': 'application/json' },
    body: JSON.stringify(body),
  });
  return { status: response.status, ...JSON.parse((await response.text()) || '{}') };
}

export function renameTable(namespace, from, to) {
  const [source, destination] = [from, to].map((name) => ({ namespace: [namespace], name }));
  return callCatalog('tables/rename', { source, destination });
}

export function createView(namespace, name) {
  const version = {
    'version-id': 1,
    'timestamp-ms': Date.now(),
    'schema-id': 0,
    summary: {},
    'default-namespace': [namespace],
    representations: [{ type: 'sql', sql: 'SELECT 1L id', dialect: 'spark' }],
  };
  return callCatalog(`namespaces/${namespace}/views`, {
    name,
    schema: ID_SCHEMA,
    'view-version': version,
    properties: {},
  });
}
