import { assemblePipeline, type Pipeline } from '../pipeline/definition.ts';
import { maintenanceSchema } from '../pipeline/maintenance.ts';
import type { Step } from '../pipeline/steps.ts';

/** Whether the tables lie in a table bucket, reached by its own endpoint or through Glue's. */
export function isTableBucket(sigv4Service: string | undefined, warehouse = ''): boolean {
  return sigv4Service === 's3tables' || (sigv4Service === 'glue' && /(^|:)s3tablescatalog[/:]/.test(warehouse));
}

/** S3 Tables compacts, expires and deletes by itself. What is left to calve is its own log. */
export function withoutTableMaintenance(pipeline: Pipeline): Pipeline {
  const maintenance = maintenanceSchema.parse(false);
  const tables = new Map([...pipeline.definitions.values()].map((table) => [table, { ...table, maintenance }]));
  return assemblePipeline({
    ...pipeline,
    steps: pipeline.steps.map((step): Step =>
      step.kind === 'toTable' ? { ...step, table: tables.get(step.table)! } : step,
    ),
    errors: { ...pipeline.errors, table: tables.get(pipeline.errors.table)! },
  });
}
