import { Annotations } from 'aws-cdk-lib';
import type { Construct } from 'constructs';
import type { Pipeline } from '../pipeline/definition.ts';
import { isTableBucket } from '../runtime/s3-tables.ts';
import { isKnown, refuse } from './checks.ts';
import type { KafkaToIcebergProps } from './props.ts';

const RETENTION_PROPERTIES = ['history.expire.max-snapshot-age-ms', 'history.expire.min-snapshots-to-keep'];
const STOPS_EXPIRY = 'stops S3 Tables from expiring snapshots, and it refuses a table whose metadata passes 50 MB';
const SHORTEST_QUIET_INTERVAL_SECONDS = 60;

/** Refuses what S3 Tables would take at first, and stop working with weeks later. */
export function checkS3Tables(scope: Construct, props: KafkaToIcebergProps, pipeline: Pipeline): void {
  const { catalog, tableFiles, environment } = props;
  const { auth, warehouse } = catalog;
  if (auth.type !== 'sigv4' || !isTableBucket(auth.service, warehouse)) return;
  const isArn = warehouse !== undefined && (!isKnown(warehouse) || /^arn:[\w-]+:s3tables:/.test(warehouse));
  if (auth.service === 's3tables' && !isArn)
    refuse('catalog.warehouse', "must be the table bucket's ARN for S3 Tables");
  if (tableFiles.access !== 'catalog') refuse('tableFiles.access', "must be 'catalog' for S3 Tables");

  if ((environment?.ICEBERG_BRANCH || 'main') !== 'main') refuse('environment.ICEBERG_BRANCH', STOPS_EXPIRY);
  for (const step of pipeline.steps) {
    if (step.kind === 'toTable' && step.branch) refuse(`The computed branch of ${step.table.name}`, STOPS_EXPIRY);
  }
  for (const { name, branch, properties } of pipeline.definitions.values()) {
    if (branch !== 'main') refuse(`The branch '${branch}' of ${name}`, STOPS_EXPIRY);
    const keepsAll = properties['gc.enabled']?.toLowerCase() === 'false';
    const property = keepsAll ? 'gc.enabled' : RETENTION_PROPERTIES.find((each) => each in properties);
    if (property) refuse(`The property ${property} of ${name}`, STOPS_EXPIRY);
  }
  if (pipeline.commitEverySeconds < SHORTEST_QUIET_INTERVAL_SECONDS) {
    const snapshots = Math.round((120 * 3600) / pipeline.commitEverySeconds).toLocaleString('en-US');
    Annotations.of(scope).addWarningV2(
      'calve:s3TablesInterval',
      `S3 Tables keeps snapshots for 120 hours by default, which at this commitEverySeconds is ${snapshots} of them, ` +
        "and it refuses a table whose metadata passes 50 MB. Lower the tables' maxSnapshotAgeHours, or commit less often.",
    );
  }
}
