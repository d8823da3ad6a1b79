// The pipeline under test. model.ts says, in other words, what it must write.
import { TransientError } from '../../lib/errors.ts';
import { definePipeline, json, table } from '../../lib/index.ts';
import { assertPipeline } from '../../lib/pipeline/definition.ts';

export const PIPELINE_NAME = 'sim';

const KEY_INDEXES = { 'write.parquet.page-row-limit': 2, 'write.parquet.bloom-filter-enabled.column.key': true };

/** `isServiceDown` stands for something that a step calls. */
export function pipelineOf(plan, { version, generation, names }, isServiceDown) {
  // Few enough that the longer ages are kept by thinning.
  const expireSnapshots = { ...plan.expiry, keepAtMost: 4 * plan.expiry.keepAtLeast };
  const maintenance = { expireSnapshots, removeOrphans: { afterDays: 1 } };
  const columns = { id: 'string', text: 'string', day: 'int', amount: 'decimal(10,2)' };
  const options = {
    maintenance,
    formatVersion: plan.formatVersion,
    sortBy: plan.isSorted ? ['text desc'] : [],
    properties: {
      'write.parquet.compression-codec': 'uncompressed',
      'write.metadata.previous-versions-max': 3,
      'commit.manifest.min-count-to-merge': plan.manifestsToMerge,
    },
  };
  const checked = (value) => {
    if (isServiceDown()) throw new TransientError(value.text);
    if (value.needs > version) throw new Error(`Cannot handle ${value.text}`);
    return value;
  };
  const steps = {
    events: (values) =>
      values.toTable(table(names.events, { ...options, columns, partitionBy: ['day'], evolve: { addColumns: true } }), {
        row: ({ id, text, day, amount, extra }) => ({ id, text, day, amount, ...(extra && { extra }) }),
      }),
    state: (values) =>
      values.toTable(
        table(names.state, {
          ...options,
          columns: { ...columns, key: { type: 'string', required: true }, ...(plan.isOrdered && { version: 'int' }) },
          partitionBy: [plan.isPartitionedByKey ? 'bucket(2, key)' : 'day'],
          ...(plan.deletes &&
            plan.isSorted && { sortBy: ['key'], properties: { ...options.properties, ...KEY_INDEXES } }),
          upsertKey: ['key'],
          deletes: plan.deletes,
          upsertOrder: plan.isOrdered ? 'version' : undefined,
          partialUpdates: plan.isPartial,
        }),
        {
          row: ({ id, text, day, amount, key, version, omits }) => {
            const row = { id, text, day, amount, key, version };
            for (const name of omits ?? []) delete row[name];
            return row;
          },
          ...(plan.isOrdered && {
            tombstoneKey: ({ decodedKey, headers }) => ({ key: decodedKey, version: String(headers[1].value) }),
          }),
          deleteWhen: ({ isGone }) => isGone,
        },
      ),
    items: (values) =>
      values
        .flatMap(({ items }) => items)
        .map(checked)
        .toTable(table(names.items, { ...options, columns }), {
          row: ({ id, text }) => ({ id, text }),
          branch: ({ branch }) => branch,
        }),
  };
  const defined = definePipeline({
    name: PIPELINE_NAME,
    source: { topics: ['in'], decoder: json(), generation, batchSize: plan.batchSize },
    flow: (values) =>
      plan.tables.reduce(
        (flow, name) => steps[name](flow),
        values
          .map(checked)
          .filter(({ isKept }) => isKept)
          .toTopic('out', { when: ({ isPublished }) => isPublished, value: ({ id }) => id }),
      ),
    errors: { table: 'db.errors', maintenance },
    eventTime: { outOfOrderSeconds: 2 },
    commitEverySeconds: 30,
    logRetentionDays: plan.logRetentionDays,
  });
  return assertPipeline(defined, 'the simulator');
}
