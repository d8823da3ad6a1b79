import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { stackDirectory } from './layout.ts';

const text = z.string().min(1);

/** Where the servers are. Only the native Kafka has the secured listeners. */
const endpointsSchema = z.object({
  KAFKA_BOOTSTRAP_SERVERS: text,
  POLARIS_URI: text,
  POLARIS_ROOT_CREDENTIAL: text,
  S3_ENDPOINT: text,
  S3_ACCESS_KEY: text,
  S3_SECRET_KEY: text,
  AWS_ENDPOINT_URL: text,
  /** The S3 endpoint as the catalog reaches it, if that differs, as it does between containers. */
  CALVE_STACK_S3_INTERNAL_ENDPOINT: text.optional(),
  CALVE_STACK_KAFKA_SASL_SERVERS: text.optional(),
  CALVE_STACK_KAFKA_MTLS_SERVERS: text.optional(),
  CALVE_STACK_KAFKA_USERNAME: text.optional(),
  CALVE_STACK_KAFKA_PASSWORD: text.optional(),
  CALVE_STACK_KAFKA_CA_FILE: text.optional(),
  CALVE_STACK_KAFKA_CERTIFICATE_FILE: text.optional(),
  CALVE_STACK_KAFKA_KEY_FILE: text.optional(),
});

export const FIXED_SETTINGS = {
  POLARIS_WAREHOUSE: 'lakehouse',
  POLARIS_SCOPE: 'PRINCIPAL_ROLE:ALL',
  S3_PATH_STYLE_ACCESS: 'true',
  CLIENT_REGION: 'us-east-1',
  AWS_REGION: 'us-east-1',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_EC2_METADATA_DISABLED: 'true',
  CDK_DISABLE_CLI_TELEMETRY: 'true',
};

const savedSchema = endpointsSchema.extend({
  POLARIS_CREDENTIAL: text,
  /** A stack that an earlier release started has none. */
  POLARIS_VENDING_CREDENTIAL: text.optional(),
  POLARIS_READER_CREDENTIAL: text,
  POLARIS_ADMIN_CREDENTIAL: text,
  CALVE_STACK_PORT_BASE: text,
});

/** Without an AWS emulator of their own, they get the native one. */
const externalSchema = endpointsSchema.partial({ AWS_ENDPOINT_URL: true });

export type Endpoints = z.infer<typeof endpointsSchema>;
export type StackSettings = z.infer<typeof savedSchema> & typeof FIXED_SETTINGS;

export const settingsFile = join(stackDirectory, 'env');

/**
 * Servers that someone else runs. They are used only when CALVE_STACK_EXTERNAL says so: a POLARIS_URI that happens
 * to be set may name a production catalog.
 */
export function externalEndpoints(): z.infer<typeof externalSchema> | undefined {
  if (process.env.CALVE_STACK_EXTERNAL !== 'true') return undefined;
  const given = externalSchema.safeParse(process.env);
  if (given.success) return given.data;
  const missing = given.error.issues.map(({ path }) => path.join('.'));
  throw new Error(`CALVE_STACK_EXTERNAL is set, but these settings are not: ${missing.join(', ')}`);
}

export function writeSettings(settings: StackSettings): void {
  const lines = Object.entries(settings).map(([name, value]) => `export ${name}='${value.replaceAll("'", "'\\''")}'\n`);
  writeFileSync(settingsFile, lines.sort().join(''), { mode: 0o600 });
}

export function readSettings(): StackSettings {
  if (!existsSync(settingsFile)) throw new Error(`No stack is up in ${stackDirectory}. Run: npm run stack:up`);
  const saved = [...readFileSync(settingsFile, 'utf8').matchAll(/^export (\w+)='(.*)'$/gm)].map(
    ([, name = '', value = '']) => [name, value.replaceAll("'\\''", "'")] as const,
  );
  return { ...savedSchema.parse(Object.fromEntries(saved)), ...FIXED_SETTINGS };
}
