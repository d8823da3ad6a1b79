import { type ChildProcess, spawn, type StdioOptions } from 'node:child_process';
import { join, resolve } from 'node:path';
import { CreateSecretCommand, PutSecretValueCommand, SecretsManagerClient } from '@aws-sdk/client-secrets-manager';
import { Admin } from '@platformatic/kafka';
import { clientOptions } from '../lib/kafka/connection.ts';
import { bootstrapOnce, cdk, cdkEnvironment } from './cdk.ts';
import { serverDirectory } from './processes.ts';
import { readSettings } from './settings.ts';

const PARTITIONS = 4;
const NO_S3_SETTINGS = { S3_ENDPOINT: '', S3_ACCESS_KEY: '', S3_SECRET_KEY: '', S3_PATH_STYLE_ACCESS: '' };

const outputFolder = (stackName: string) => join(serverDirectory('cdk'), 'out', stackName);

export const templateFile = (stackName: string) => join(outputFolder(stackName), `${stackName}.template.json`);

/** Runs `cdk deploy` with the repository's app on the emulator. An empty value in `settings` unsets that setting. */
export async function deployLocally(
  pipelineFile: string,
  stackName: string,
  settings: Record<string, string> = {},
): Promise<void> {
  const stack = readSettings();
  const { S3_ACCESS_KEY, S3_SECRET_KEY } = { ...stack, ...settings };
  const isVended = settings.CATALOG_VENDED_CREDENTIALS === 'true';
  const credential =
    settings.POLARIS_CREDENTIAL ??
    (isVended ? stack.POLARIS_VENDING_CREDENTIAL : undefined) ??
    stack.POLARIS_CREDENTIAL;
  const keys = JSON.stringify({ accessKeyId: S3_ACCESS_KEY, secretAccessKey: S3_SECRET_KEY });
  await bootstrapOnce();
  await cdk(['deploy', '--require-approval=never', '--method=direct', `--output=${outputFolder(stackName)}`], {
    env: {
      CALVE_PIPELINE: resolve(pipelineFile),
      CALVE_STACK: stackName,
      POLARIS_CREDENTIAL_SECRET_ARN: await putSecret(`${stackName}/catalog`, credential),
      ...(isVended ? NO_S3_SETTINGS : { S3_SECRET_ARN: await putSecret(`${stackName}/s3`, keys) }),
      // Lambda polls a broker without credentials only in a VPC. The emulator does not look these up.
      CALVE_VPC_ID: 'vpc-00000001',
      CALVE_SUBNET_IDS: 'subnet-00000001',
      CALVE_SECURITY_GROUP_ID: 'sg-00000001',
      // CDK's own template check costs seconds, and cfn-lint has a test of its own.
      CDK_VALIDATION: 'false',
      ...settings,
    },
  });
}

/** Starts the stand-in for the stack's Kafka mappings. */
export function spawnPoller(stackName: string, args: string[], stdio: StdioOptions): ChildProcess {
  const script = join(import.meta.dirname, 'poller/main.ts');
  return spawn(process.execPath, [script, '--stack', stackName, '--template', templateFile(stackName), ...args], {
    env: cdkEnvironment(),
    stdio,
  });
}

export async function createMissingTopics(topics: string[]): Promise<void> {
  const admin = new Admin(clientOptions({ brokers: readSettings().KAFKA_BOOTSTRAP_SERVERS.split(',') }));
  try {
    const existing = await admin.listTopics();
    const missing = topics.filter((topic) => !existing.includes(topic));
    if (missing.length > 0) await admin.createTopics({ topics: missing, partitions: PARTITIONS, replicas: 1 });
  } finally {
    await admin.close();
  }
}

async function putSecret(name: string, value: string): Promise<string> {
  const { AWS_ENDPOINT_URL, AWS_REGION, AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY } = readSettings();
  const credentials = { accessKeyId: AWS_ACCESS_KEY_ID, secretAccessKey: AWS_SECRET_ACCESS_KEY };
  const client = new SecretsManagerClient({ endpoint: AWS_ENDPOINT_URL, region: AWS_REGION, credentials });
  const { ARN = '' } = await client
    .send(new CreateSecretCommand({ Name: name, SecretString: value }))
    .catch((error: unknown) => {
      if (!(error instanceof Error && error.name === 'ResourceExistsException')) throw error;
      return client.send(new PutSecretValueCommand({ SecretId: name, SecretString: value }));
    })
    .finally(() => client.destroy());
  return ARN;
}
