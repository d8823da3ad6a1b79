import { Stack } from 'aws-cdk-lib';
import { Effect, Policy, PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { splitTableName } from '../pipeline/check.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import type { JobFunction } from './job-function.ts';
import { grantOutputTopics } from './kafka-source.ts';
import type { KafkaToIcebergProps } from './props.ts';
import { LOG_FOLDER, type State } from './state.ts';

interface Deployment {
  props: KafkaToIcebergProps;
  pipeline: Pipeline;
  state: State;
}

export function grantIngest(job: JobFunction, deployment: Deployment): void {
  grantCommon(job, deployment);
  grantStaging(job, deployment);
  if (deployment.pipeline.lookupTables.length > 0) grantTableFiles(job, deployment, ['s3:GetObject']);
}

/** The committer also replays diverted batches, which is ingest over again. */
export function grantCommit(job: JobFunction, deployment: Deployment): void {
  const { bucket } = deployment.state;
  grantCommon(job, deployment);
  grantStaging(job, deployment);
  grantTableFiles(job, deployment, ['s3:GetObject']);
  job.allow(['s3:ListBucket'], [bucket.bucketArn]);
  job.allow(['s3:GetObject', 's3:DeleteObject'], [bucket.arnForObjects('*')]);
  job.role.addToPolicy(
    new PolicyStatement({
      effect: Effect.DENY,
      actions: ['s3:DeleteObject'],
      resources: [bucket.arnForObjects(`${LOG_FOLDER}/*`)],
    }),
  );
  grantInvokingItself(job);
}

/** The only role that may delete a table's files or the log's entries. */
export function grantMaintain(job: JobFunction, deployment: Deployment): void {
  const { bucket, logTable } = deployment.state;
  const { tableFiles } = deployment.props;
  grantCommon(job, deployment);
  grantTableFiles(job, deployment, ['s3:GetObject', 's3:DeleteObject', 's3:AbortMultipartUpload']);
  if (tableFiles.access === 'role') job.allow(['s3:ListBucket'], [tableFiles.bucket.bucketArn]);
  job.allow(['dynamodb:DeleteItem'], [logTable.tableArn]);
  job.allow(['s3:ListBucket'], [bucket.bucketArn]);
  job.allow(['s3:DeleteObject'], [bucket.arnForObjects(`${LOG_FOLDER}/*`)]);
  grantInvokingItself(job);
}

/** A policy apart, because the function waits for its role's own policy, which therefore cannot name it. */
function grantInvokingItself(job: JobFunction): void {
  new Policy(job, 'InvokeItself', {
    roles: [job.role],
    statements: [new PolicyStatement({ actions: ['lambda:InvokeFunction'], resources: [job.function.functionArn] })],
  });
}

function grantCommon(job: JobFunction, deployment: Deployment): void {
  const { props, state } = deployment;
  job.allow(['dynamodb:Query', 'dynamodb:PutItem'], [state.logTable.tableArn]);
  job.allow(['s3:GetObject', 's3:PutObject'], [state.bucket.arnForObjects(`${LOG_FOLDER}/*`)]);
  if (props.encryptionKey) job.allow(KEY_ACTIONS, [props.encryptionKey.keyArn]);
  grantCatalog(job, deployment);
  grantTableFiles(job, deployment, ['s3:PutObject']);
}

function grantStaging(job: JobFunction, { props, pipeline }: Deployment): void {
  grantOutputTopics(job, props.kafka, pipeline.outputTopics);
  if (props.schemaRegistry?.secret) job.allowSecret(props.schemaRegistry.secret);
}

const KEY_ACTIONS = ['kms:Decrypt', 'kms:GenerateDataKey'];

function grantTableFiles(job: JobFunction, { props: { tableFiles } }: Deployment, actions: string[]): void {
  if (tableFiles.access === 'keys') job.allowSecret(tableFiles.secret);
  if (tableFiles.access !== 'role') return;
  const { bucket, prefix = '' } = tableFiles;
  const folder = prefix.replace(/^\/+|\/+$/g, '');
  job.allow(actions, [bucket.arnForObjects(folder === '' ? '*' : `${folder}/*`)]);
  if (bucket.encryptionKey) job.allow(KEY_ACTIONS, [bucket.encryptionKey.keyArn]);
}

function grantCatalog(job: JobFunction, { props, pipeline }: Deployment): void {
  const { auth, warehouse = '' } = props.catalog;
  if ('secret' in auth) job.allowSecret(auth.secret);
  if (auth.type !== 'sigv4') return;
  if (auth.service === 's3tables') {
    const allow = (actions: string[], arn: string) => job.allow(prefixed('s3tables', actions), [arn]);
    allow(['GetTableBucket', 'GetNamespace', 'CreateNamespace', 'CreateTable'], warehouse);
    // A table's ARN holds an id that is not known before the table exists.
    allow(
      ['GetTableMetadataLocation', 'UpdateTableMetadataLocation', 'GetTableData', 'PutTableData'],
      `${warehouse}/table/*`,
    );
    return;
  }

  const arnOf = (resource: string) => Stack.of(job).formatArn({ service: 'glue', resource });
  const arnsOf = (tables: readonly string[]) => {
    const arns = tables.flatMap((table) => {
      const path = table.toLowerCase().replace('.', '/');
      return [`database/${path.slice(0, path.indexOf('/'))}`, `table/${path}`];
    });
    return [...new Set(['catalog', ...arns])].map(arnOf);
  };
  const written = writtenTablePatterns(pipeline);
  job.allow(
    prefixed('glue', ['GetCatalog', 'GetDatabase', 'GetTable']),
    arnsOf([...written, ...pipeline.lookupTables]),
  );
  job.allow(prefixed('glue', ['CreateDatabase', 'CreateTable', 'UpdateTable']), arnsOf(written));
  if (props.tableFiles.access === 'catalog') job.allow(['lakeformation:GetDataAccess'], ['*']);
}

/** With `*` for a part of the name that is computed from the record. */
function writtenTablePatterns({ steps, errors }: Pipeline): string[] {
  const patterns = steps.flatMap((step) => {
    if (step.kind !== 'toTable') return [];
    const { namespace, shortName } = splitTableName(step.table.name);
    return `${step.namespace ? '*' : namespace}.${step.name ? '*' : shortName}`;
  });
  return [...patterns, errors.table.name];
}

function prefixed(service: string, actions: string[]): string[] {
  return actions.map((action) => `${service}:${action}`);
}
