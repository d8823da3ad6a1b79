// calve's own catalog client on the stack, and its values in the form in which the engines report theirs.
import { systemHost } from '../../../lib/host.ts';
import { RestCatalog } from '../../../lib/iceberg/catalog/rest.ts';
import { toPlain } from '../../../lib/convert/plain.ts';
import { S3Store } from '../../../lib/storage/s3.ts';
import { stack } from './stack.ts';

export function openCatalog({ credential = stack.POLARIS_CREDENTIAL, ...options } = {}) {
  const store = new S3Store({
    region: stack.CLIENT_REGION,
    endpoint: stack.S3_ENDPOINT,
    credentials: { accessKeyId: stack.S3_ACCESS_KEY, secretAccessKey: stack.S3_SECRET_KEY },
  });
  const auth = { type: 'oauth2', credential: async () => credential };
  return new RestCatalog({
    uri: stack.POLARIS_URI,
    warehouse: stack.POLARIS_WAREHOUSE,
    host: systemHost,
    store,
    auth,
    ...options,
  });
}

export function reported(type, value) {
  if (value === null || type === 'float') return value;
  if (type.type === 'list') return value.map((item) => reported(type.element, item));
  if (type.type === 'map') return new Map(value.map(([k, v]) => [reported(type.key, k), reported(type.value, v)]));
  if (type.type === 'struct') {
    return Object.fromEntries(
      type.fields.map((field, position) => [field.name, reported(field.type, value[position])]),
    );
  }
  const plain = toPlain(type, value);
  return Buffer.isBuffer(plain) ? plain.toString('hex') : plain;
}

export const byId = (rows) => rows.toSorted((a, b) => Number(a.id) - Number(b.id));
