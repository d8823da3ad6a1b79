import { Duration, RemovalPolicy } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table, TableEncryption } from 'aws-cdk-lib/aws-dynamodb';
import { BlockPublicAccess, Bucket, BucketEncryption } from 'aws-cdk-lib/aws-s3';
import type { Construct } from 'constructs';
import { LOG_KEYS } from '../log/dynamo-items.ts';
import { acknowledge } from './acknowledge.ts';
import type { KafkaToIcebergProps } from './props.ts';

/** Lambda chooses where diverted batches go, so all else in the bucket is taken for one, and no pipelines share it. */
export const LOG_FOLDER = 'log';

/** A first deploy that fails is rolled back whole. After that, nothing is deleted. */
export const DEFAULT_REMOVAL_POLICY = RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE;

export interface State {
  logTable: Table;
  /** Holds log entries too large for an item, and the batches that Lambda gave up on. */
  bucket: Bucket;
}

/** The ids used here are part of the stored format: CloudFormation would replace a renamed resource by an empty one. */
export function createState(scope: Construct, props: KafkaToIcebergProps): State {
  const { encryptionKey, removalPolicy = DEFAULT_REMOVAL_POLICY } = props;
  const logTable = new Table(scope, 'Log', {
    partitionKey: { name: LOG_KEYS.partitionKey, type: AttributeType.STRING },
    sortKey: { name: LOG_KEYS.sortKey, type: AttributeType.STRING },
    billingMode: BillingMode.PAY_PER_REQUEST,
    pointInTimeRecoverySpecification: { pointInTimeRecoveryEnabled: true },
    // By default there is none, since it would also keep the rollback of a first deploy from deleting the table.
    deletionProtection: removalPolicy === RemovalPolicy.RETAIN,
    removalPolicy,
    ...(encryptionKey && { encryption: TableEncryption.CUSTOMER_MANAGED, encryptionKey }),
  });
  const bucket = new Bucket(scope, 'Bucket', {
    blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
    enforceSSL: true,
    lifecycleRules: [{ abortIncompleteMultipartUploadAfter: Duration.days(1) }],
    removalPolicy,
    ...(encryptionKey
      ? { encryption: BucketEncryption.KMS, encryptionKey, bucketKeyEnabled: true }
      : { encryption: BucketEncryption.S3_MANAGED }),
  });
  acknowledge(
    bucket,
    'S1',
    "Only the pipeline's roles use this bucket. Access logs would need a second bucket to keep.",
  );
  return { logTable, bucket };
}
