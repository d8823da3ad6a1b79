import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { z } from 'zod';
import { type Endpoints, FIXED_SETTINGS } from '../settings.ts';

const CATALOG = FIXED_SETTINGS.POLARIS_WAREHOUSE;
const REQUEST_TIMEOUT_MS = 60_000;

export const WAREHOUSE_BUCKET = 'warehouse';
/** What the catalog assumes, at the store's own STS, to vend credentials. MinIO takes any role's name. */
export const STORAGE_ROLE_ARN = 'arn:aws:iam::000000000000:role/catalog';

const READER_PRIVILEGES = ['NAMESPACE_LIST', 'NAMESPACE_READ_PROPERTIES', 'TABLE_LIST', 'TABLE_READ_PROPERTIES'];

const WRITER_PRIVILEGES = [
  ...READER_PRIVILEGES,
  'NAMESPACE_CREATE',
  'TABLE_CREATE',
  'TABLE_ADD_SNAPSHOT',
  'TABLE_SET_SNAPSHOT_REF',
  'TABLE_ADD_SCHEMA',
  'TABLE_SET_CURRENT_SCHEMA',
  // Upserts add an unpartitioned spec, under which their equality deletes apply to every partition.
  'TABLE_ADD_PARTITION_SPEC',
  'TABLE_SET_PROPERTIES',
  'TABLE_REMOVE_PROPERTIES',
  'TABLE_REMOVE_SNAPSHOTS',
  'TABLE_REMOVE_SNAPSHOT_REF',
  'TABLE_REMOVE_STATISTICS',
];

// A principal of its own, since TABLE_WRITE_DATA allows every update and would hide one that the writer lacks.
const VENDING_PRIVILEGES = ['NAMESPACE_CREATE', 'TABLE_CREATE', 'TABLE_WRITE_DATA'];

/** Creates the bucket, the catalog and four principals. Run again, it keeps the tables and renews the credentials. */
export async function setUpLakehouse(endpoints: Endpoints) {
  await createWarehouseBucket(endpoints);
  const location = `s3://${WAREHOUSE_BUCKET}/${CATALOG}`;
  const manage = await managementClient(endpoints);
  await manage('POST', 'catalogs', {
    catalog: {
      name: CATALOG,
      type: 'INTERNAL',
      properties: { 'default-base-location': location },
      storageConfigInfo: {
        storageType: 'S3',
        allowedLocations: [location],
        endpoint: endpoints.S3_ENDPOINT,
        endpointInternal: endpoints.CALVE_STACK_S3_INTERNAL_ENDPOINT,
        region: FIXED_SETTINGS.CLIENT_REGION,
        pathStyleAccess: true,
        roleArn: STORAGE_ROLE_ARN,
        kmsUnavailable: true,
      },
    },
  });
  return {
    POLARIS_CREDENTIAL: await createPrincipal(endpoints, 'writer', WRITER_PRIVILEGES),
    POLARIS_VENDING_CREDENTIAL: await createPrincipal(endpoints, 'vending', VENDING_PRIVILEGES),
    POLARIS_READER_CREDENTIAL: await createPrincipal(endpoints, 'reader', [...READER_PRIVILEGES, 'TABLE_READ_DATA']),
    POLARIS_ADMIN_CREDENTIAL: await createPrincipal(endpoints, 'admin', ['CATALOG_MANAGE_CONTENT']),
  };
}

/** Creates a principal that holds these privileges on the whole catalog, and returns its `id:secret`. */
export async function createPrincipal(endpoints: Endpoints, name: string, privileges: string[]): Promise<string> {
  const manage = await managementClient(endpoints);
  const segment = encodeURIComponent(name);
  // A secret is shown only once, so a principal that exists is replaced.
  await manage('DELETE', `principals/${segment}`);
  const { credentials } = z
    .object({ credentials: z.object({ clientId: z.string(), clientSecret: z.string() }) })
    .parse(JSON.parse(await manage('POST', 'principals', { principal: { name } })));
  await manage('POST', 'principal-roles', { principalRole: { name } });
  await manage('POST', `catalogs/${CATALOG}/catalog-roles`, { catalogRole: { name } });
  await manage('PUT', `principals/${segment}/principal-roles`, { principalRole: { name } });
  await manage('PUT', `principal-roles/${segment}/catalog-roles/${CATALOG}`, { catalogRole: { name } });
  for (const privilege of privileges) {
    const grant = { type: 'catalog', privilege };
    await manage('PUT', `catalogs/${CATALOG}/catalog-roles/${segment}/grants`, { grant });
  }
  return `${credentials.clientId}:${credentials.clientSecret}`;
}

export async function requestToken(catalogUri: string, credential: string): Promise<string> {
  const colon = credential.indexOf(':');
  const response = await fetch(`${catalogUri}/v1/oauth/tokens`, {
    method: 'POST',
    body: new URLSearchParams({
      grant_type: 'client_credentials',
      client_id: credential.slice(0, colon),
      client_secret: credential.slice(colon + 1),
      scope: FIXED_SETTINGS.POLARIS_SCOPE,
    }),
    signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
  });
  if (!response.ok) throw new Error(`The catalog refused a token (${response.status}): ${await response.text()}`);
  return z.object({ access_token: z.string() }).parse(await response.json()).access_token;
}

export function s3ClientFor(endpoints: Endpoints, maxAttempts = 3): S3Client {
  return new S3Client({
    endpoint: endpoints.S3_ENDPOINT,
    region: FIXED_SETTINGS.CLIENT_REGION,
    credentials: { accessKeyId: endpoints.S3_ACCESS_KEY, secretAccessKey: endpoints.S3_SECRET_KEY },
    forcePathStyle: true,
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    maxAttempts,
  });
}

async function createWarehouseBucket(endpoints: Endpoints): Promise<void> {
  // A store listens a moment before it can store, so it counts as ready once a write has succeeded.
  const s3 = s3ClientFor(endpoints, 12);
  try {
    await s3.send(new CreateBucketCommand({ Bucket: WAREHOUSE_BUCKET })).catch((error: unknown) => {
      if (!(error instanceof Error && error.name.startsWith('BucketAlready'))) throw error;
    });
    await s3.send(new PutObjectCommand({ Bucket: WAREHOUSE_BUCKET, Key: 'ready', Body: 'ready' }));
  } finally {
    s3.destroy();
  }
}

/** Calls Polaris's management API as root. Creating what exists, or deleting what does not, is no error. */
async function managementClient({ POLARIS_URI, POLARIS_ROOT_CREDENTIAL }: Endpoints) {
  const token = await requestToken(POLARIS_URI, POLARIS_ROOT_CREDENTIAL);
  return async (method: 'POST' | 'PUT' | 'DELETE', path: string, body?: object): Promise<string> => {
    const response = await fetch(new URL(`../management/v1/${path}`, `${POLARIS_URI}/`), {
      method,
      headers: { authorization: `Bearer ${token}`, 'content-type': 'application/json' },
      body: JSON.stringify(body),
      signal: AbortSignal.timeout(REQUEST_TIMEOUT_MS),
    });
    const reply = await response.text();
    if (response.ok || response.status === (method === 'DELETE' ? 404 : 409)) return reply;
    throw new Error(`${method} ${path} failed (${response.status}): ${reply}`);
  };
}
