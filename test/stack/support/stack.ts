import { randomBytes } from 'node:crypto';
import { createPrincipal, s3ClientFor } from '../../../localstack/servers/lakehouse.ts';
import { readSettings } from '../../../localstack/settings.ts';

export { WAREHOUSE_BUCKET } from '../../../localstack/servers/lakehouse.ts';
export { whileStopped } from '../../../localstack/stack.ts';

/** The running stack's settings, by their environment names. Spread them into a child process's `env`. */
export const stack = readSettings();

/** Options for an AWS SDK client of any service but the tables' S3. */
export const awsClientOptions = {
  endpoint: stack.AWS_ENDPOINT_URL,
  region: stack.AWS_REGION,
  credentials: { accessKeyId: stack.AWS_ACCESS_KEY_ID, secretAccessKey: stack.AWS_SECRET_ACCESS_KEY },
};

/** The S3 that holds the tables. */
export const s3 = s3ClientFor(stack);

/** A stack outlives test runs, so each run names its own topics, namespaces and tables. */
export const uniqueName = (prefix: string) => `${prefix}_${randomBytes(4).toString('hex')}`;

/** The `id:secret` of a new catalog principal that holds exactly these privileges. */
export const principalWith = (privileges: string[]) => createPrincipal(stack, uniqueName('principal'), privileges);
