import { Stack } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { splitTableName } from '../pipeline/check.ts';
import type { Pipeline } from '../pipeline/definition.ts';
import { regionOfHost } from '../runtime/region.ts';
import { type JobFunction, KEY_ACTIONS } from './job-function.ts';
import type { CatalogProps, KafkaToIcebergProps } from './props.ts';

/** Glue's catalog id is `ACCOUNT`, `CATALOG/CATALOG` or `ACCOUNT:CATALOG/CATALOG`. CDK's token may be the account. */
const GLUE_CATALOG_ID = /^(?:(\d{12}|\$\{Token\[[^\]]+\]\})?(?::|$))?(.*)$/;

export function grantCatalog(job: JobFunction, { catalog, tableFiles }: KafkaToIcebergProps, pipeline: Pipeline): void {
  const { auth, warehouse = '' } = catalog;
  if ('secret' in auth) job.allowSecret(auth.secret);
  if (auth.type !== 'sigv4') return;
  if (auth.service === 's3tables') return grantTableBucket(job, warehouse);
  grantGlue(job, catalog, pipeline);
  if (tableFiles.access === 'catalog') job.allow(['lakeformation:GetDataAccess'], ['*']);
}

function grantTableBucket(job: JobFunction, bucketArn: string): void {
  job.allow(prefixed('s3tables', ['GetTableBucket', 'GetNamespace', 'CreateNamespace', 'CreateTable']), [bucketArn]);
  // A table's ARN holds an id that is not known before the table exists.
  job.allow(
    prefixed('s3tables', ['GetTableMetadataLocation', 'UpdateTableMetadataLocation', 'GetTableData', 'PutTableData']),
    [`${bucketArn}/table/*`],
  );
  // The bucket, and each table, may have a key that CDK does not know of.
  job.role.addToPolicy(
    new PolicyStatement({
      actions: KEY_ACTIONS,
      resources: ['*'],
      conditions: { StringLike: { 'kms:EncryptionContext:aws:s3:arn': `${bucketArn}/*` } },
    }),
  );
}

function grantGlue(job: JobFunction, { uri, warehouse = '' }: CatalogProps, pipeline: Pipeline): void {
  const [, account, nested = ''] = GLUE_CATALOG_ID.exec(warehouse) ?? [];
  const levels = nested.split('/').filter(Boolean);
  const region = regionOfHost(URL.parse(uri)?.hostname ?? '');
  const arnOf = (path: string) => Stack.of(job).formatArn({ service: 'glue', region, account, resource: path });
  // Glue asks for each catalog from the root down, and for the database, as well as for the table.
  const catalogs = ['catalog', ...levels.map((_, index) => ['catalog', ...levels.slice(0, index + 1)].join('/'))];
  const arnsOf = (tables: readonly string[]) => {
    const paths = tables.flatMap((table) => {
      const { namespace, shortName } = splitTableName(table.toLowerCase());
      const database = [...levels, namespace].join('/');
      // In a nested catalog, AWS documents only the grant of a whole namespace.
      return [`database/${database}`, `table/${database}/${levels.length > 0 ? '*' : shortName}`];
    });
    return [...new Set([...catalogs, ...paths])].map(arnOf);
  };
  const written = writtenTablePatterns(pipeline);
  job.allow(
    prefixed('glue', ['GetCatalog', 'GetDatabase', 'GetTable']),
    arnsOf([...written, ...pipeline.lookupTables]),
  );
  job.allow(prefixed('glue', ['CreateDatabase', 'CreateTable', 'UpdateTable']), arnsOf(written));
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
