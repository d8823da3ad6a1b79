import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { App, Duration, Stack } from 'aws-cdk-lib';
import { SecurityGroup, Vpc } from 'aws-cdk-lib/aws-ec2';
import { Key } from 'aws-cdk-lib/aws-kms';
import { Bucket } from 'aws-cdk-lib/aws-s3';
import { Secret } from 'aws-cdk-lib/aws-secretsmanager';
import { KafkaToIceberg } from 'calve/cdk';
import { vi } from 'vitest';

export const PIPELINE_FILE = new URL('pipeline.ts', import.meta.url);
export const MSK_ARN = 'arn:aws:kafka:us-east-1:111122223333:cluster/main/0b5c1a1e-6f0e-4a53-9d2c-3f7e8a9b0c1d-4';
export const SERVERLESS_ARN = MSK_ARN.replace(/-4$/, '-s1');
export const TABLE_BUCKET_ARN = 'arn:aws:s3tables:us-east-1:111122223333:bucket/lake';
export const secretArn = (name) => `arn:aws:secretsmanager:us-east-1:111122223333:secret:${name}-AbCdEf`;

/** Things that a user already has. */
function existing(stack) {
  let count = 0;
  return {
    stack,
    secret: (name) => Secret.fromSecretCompleteArn(stack, `Secret${count++}`, secretArn(name)),
    key: () => new Key(stack, 'Key', { enableKeyRotation: true }),
    network: () => ({
      vpc: Vpc.fromVpcAttributes(stack, `Vpc${count++}`, {
        vpcId: 'vpc-0123abcd',
        availabilityZones: ['us-east-1a', 'us-east-1b'],
        privateSubnetIds: ['subnet-0123abcd', 'subnet-4567abcd'],
        privateSubnetRouteTableIds: ['rtb-0123abcd', 'rtb-4567abcd'],
      }),
      securityGroup: SecurityGroup.fromSecurityGroupId(stack, `Group${count++}`, 'sg-0123abcd'),
    }),
  };
}

/** Builds a stack, without bundling. Each function of `changes` gives the props of one pipeline, over the defaults.
 * The first one's `region` is the stack's. */
export function build(...changes) {
  const outdir = mkdtempSync(join(tmpdir(), 'calve-synth-'));
  try {
    const app = new App({ outdir, stackTraces: false, context: { 'aws:cdk:bundling-stacks': [] } });
    const stack = new Stack(app, 'Lake', { env: { region: changes[0]?.region } });
    const have = existing(stack);
    const bucket = Bucket.fromBucketName(stack, 'Warehouse', 'warehouse');
    const pipelines = (changes.length > 0 ? changes : [() => ({})]).map((change, index) => {
      const { after, ...props } = change(have);
      const pipeline = new KafkaToIceberg(stack, index === 0 ? 'Pipeline' : `Pipeline${index}`, {
        pipelineFile: PIPELINE_FILE,
        kafka: { mskClusterArn: MSK_ARN, auth: { type: 'iam' } },
        catalog: {
          uri: 'https://polaris.example.com/api/catalog',
          warehouse: 'lakehouse',
          auth: { type: 'oauth2', secret: have.secret('polaris') },
        },
        tableFiles: { access: 'role', bucket, prefix: 'lakehouse/' },
        ...props,
      });
      after?.(pipeline);
      return pipeline;
    });
    // CDK's own template check costs seconds. cfn-lint does that job, in the stack tests.
    vi.stubEnv('CDK_VALIDATION', 'false');
    const { template, messages } = app.synth().getStackByName('Lake');
    return { app, template, pipelines, warnings: messages.filter(({ level }) => level === 'warning') };
  } finally {
    rmSync(outdir, { recursive: true, force: true });
  }
}

const bootstrapServers = 'b-1.example.com:9096,b-2.example.com:9096';
const environment = { TEST_OUTPUT_TOPIC: 'kept' };
const msk = (have, auth, more = {}) => ({
  kafka: { mskClusterArn: MSK_ARN, bootstrapServers, auth, ...more },
  network: have.network(),
  environment,
});
const selfManaged = (auth, more = {}) => ({ kafka: { bootstrapServers, auth, ...more }, environment });

/** Every source with every auth that it takes. The catalogs and the other props are spread among them. */
export const COMBINATIONS = {
  'MSK with IAM': (have) => msk(have, { type: 'iam' }),
  'MSK with SCRAM': (have) => ({
    ...msk(have, { type: 'scram-sha-512', secret: have.secret('AmazonMSK_calve') }),
    encryptionKey: have.key(),
  }),
  'MSK with mTLS': (have) => ({
    ...msk(
      have,
      { type: 'mtls', secret: have.secret('kafka') },
      { provisionedPollers: { minimum: 1, maximum: 4, group: 'lake' } },
    ),
    tableFiles: { access: 'catalog' },
  }),
  'MSK without auth': (have) => ({
    ...msk(have, { type: 'none' }),
    catalog: { uri: 'https://glue.us-east-1.amazonaws.com/iceberg', auth: { type: 'sigv4', service: 'glue' } },
  }),
  'MSK Serverless with IAM': (have) => ({
    ...msk(have, { type: 'iam' }, { mskClusterArn: SERVERLESS_ARN }),
    catalog: {
      uri: 'https://s3tables.us-east-1.amazonaws.com/iceberg',
      warehouse: TABLE_BUCKET_ARN,
      auth: { type: 'sigv4', service: 's3tables' },
    },
    tableFiles: { access: 'catalog', encryptionKey: have.key() },
  }),
  'self-managed with PLAIN': (have) => ({
    ...selfManaged({ type: 'plain', secret: have.secret('kafka') }, { divertFailedBatches: false }),
    alarmThresholds: { offsetLag: 5000, offsetGaps: false, recordAgeSeconds: false, idleMinutes: 20 },
    catalog: { uri: 'https://catalog.example.com', auth: { type: 'bearer', secret: have.secret('token') } },
    schemaRegistry: { url: 'https://registry.example.com', secret: have.secret('registry') },
  }),
  'self-managed with SCRAM-256': (have) => ({
    ...selfManaged({ type: 'scram-sha-256', secret: have.secret('kafka') }),
    environment: { TEST_SOURCE: JSON.stringify({ startAt: Date.UTC(2025, 0, 15), topics: ['orders', 'returns'] }) },
    maintainEvery: Duration.hours(24),
  }),
  'self-managed with SCRAM-512 and a private CA in a VPC': (have) => ({
    ...selfManaged({ type: 'scram-sha-512', secret: have.secret('kafka') }, { rootCa: have.secret('ca') }),
    network: have.network(),
    tableFiles: { access: 'keys', secret: have.secret('minio'), endpoint: 'https://minio.example.com' },
  }),
  'self-managed with mTLS and a private CA': (have) => ({
    ...selfManaged({ type: 'mtls', secret: have.secret('kafka') }, { rootCa: have.secret('ca') }),
    maintainEvery: false,
  }),
  'MSK with IAM in pull mode': (have) => msk(have, { type: 'iam' }, { mode: 'pull' }),
  'self-managed with SCRAM-512 in pull mode': (have) =>
    selfManaged({ type: 'scram-sha-512', secret: have.secret('kafka') }, { mode: 'pull', rootCa: have.secret('ca') }),
  'self-managed without auth in a VPC': (have) => ({
    ...selfManaged({ type: 'none' }, { consumerGroup: 'taken-over' }),
    network: have.network(),
    catalog: { uri: 'http://catalog.internal:8181', auth: { type: 'none' } },
  }),
};
