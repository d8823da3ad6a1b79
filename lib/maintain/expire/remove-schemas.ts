// A table that keeps gaining columns keeps a whole schema for each change, in metadata that every commit rewrites.
import { waitingWrites } from '../../commit/backlog.ts';
import { viewOf } from '../../commit/log-view.ts';
import { CatalogError, type Table, type TableChange } from '../../iceberg/catalog/catalog.ts';
import { collectionFields } from '../../parquet/file-schema.ts';
import type { TableMetadata } from '../../spec/metadata.ts';
import type { Field, Type } from '../../spec/schema.ts';
import { currentSchema } from '../../spec/table.ts';
import { canPromote, isPrimitive } from '../../spec/types.ts';
import { withFormerNames } from '../../stage/former-names.ts';
import { countsOf, DAY_MS, Skip, type Run } from '../run.ts';
import { provenStanding, skipIfStopped } from '../settled.ts';
import type { MaintainedTable } from '../targets.ts';
import { isPutOff, putOff } from '../turns.ts';

/** Other writers may still be using these. The greatest id stays with them, so that none is given out twice. */
const KEEP_NEWEST = 10;

function fieldsIn(type: Type): Field[] {
  if (isPrimitive(type)) return [];
  const fields = type.type === 'struct' ? type.fields : collectionFields(type);
  return fields.flatMap((field) => [field, ...fieldsIn(field.type)]);
}

/** Those that no snapshot names, and that tell nothing of a column's former name or type. */
function unusedSchemaIds(metadata: TableMetadata): number[] {
  const current = currentSchema(metadata);
  const schemas = metadata.schemas.toSorted((a, b) => a['schema-id'] - b['schema-id']);
  const used = new Set(
    [current, ...withFormerNames(schemas, current), ...metadata.snapshots].map((each) => each['schema-id']),
  );
  const types = new Map(fieldsIn(current).map(({ id, type }) => [id, type]));
  // As after CREATE OR REPLACE. The committer tells by such a schema that files of unknown schema may not fit.
  const wasReplaced = ({ id, type }: Field) => {
    const now = types.get(id) ?? type;
    return isPrimitive(type) || isPrimitive(now) ? now !== type && !canPromote(type, now) : type.type !== now.type;
  };
  return schemas
    .slice(0, -KEEP_NEWEST)
    .filter((schema) => !used.has(schema['schema-id']) && !fieldsIn(schema).some(wasReplaced))
    .map((schema) => schema['schema-id']);
}

/** Waiting files need their schema, and a commit of them that is under way may name any later one. */
async function oldestWaitingSchemaId(run: Run, table: Table, branches: readonly string[]): Promise<number> {
  const view = await viewOf(run);
  let oldest = Infinity;
  for (const branch of branches) {
    const standing = await provenStanding(view, table, branch);
    await skipIfStopped(async () => {
      for await (const { write } of waitingWrites(view, standing)) {
        run.deadline.check();
        oldest = Math.min(oldest, write.schemaId ?? 0);
      }
    });
  }
  return oldest;
}

function changeFor({ metadata }: Table, ids: number[]): TableChange {
  return {
    requirements: [
      { type: 'assert-table-uuid', uuid: metadata['table-uuid'] },
      { type: 'assert-current-schema-id', 'current-schema-id': metadata['current-schema-id'] },
      ...Object.entries(metadata.refs).map(
        ([ref, { 'snapshot-id': id }]) => ({ type: 'assert-ref-snapshot-id', ref, 'snapshot-id': id }) as const,
      ),
    ],
    updates: [{ action: 'remove-schemas', 'schema-ids': ids }],
  };
}

/** Only where the pipeline evolves the table, since other schemas are not of calve's making. */
export function addsSchemas({ definitions }: MaintainedTable): boolean {
  return definitions.some(({ evolve }) => Object.values(evolve).includes(true));
}

export async function removeSchemas(run: Run, table: Table, { stagedBranches }: MaintainedTable): Promise<void> {
  const unused = unusedSchemaIds(table.metadata);
  const work = `remove the schemas of ${table.name}`;
  if (unused.length === 0 || (await isPutOff(run, work, DAY_MS))) return;
  const oldestWaiting = await oldestWaitingSchemaId(run, table, stagedBranches);
  const ids = unused.filter((id) => id < oldestWaiting);
  if (ids.length === 0) return;
  try {
    if (!run.dryRun) await run.catalog.commit(table.name, changeFor(table, ids));
    countsOf(run, table.name).schemasRemoved += ids.length;
  } catch (error) {
    if (!(error instanceof CatalogError)) throw error;
    // The next run finds them again.
    if (error.kind === 'conflict') return;
    // A catalog that does not know the update answers 400 or 500, so that cannot be told from an outage.
    await putOff(run, work, run.host.nowMs() + DAY_MS);
    throw new Skip(
      `The catalog did not remove ${ids.length} unused schemas, and is asked again in a day. ${error.message}`,
    );
  }
}
