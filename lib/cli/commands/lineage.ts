import { inChainOrder, matchesChain, traceFiles } from '../../inspect/file-lineage.ts';
import { traceOffset, type OffsetLineage } from '../../inspect/offset-lineage.ts';
import type { ChainId } from '../../log/entry.ts';
import { generationsIn } from '../../log/partitions.ts';
import { generationOf, type Pipeline } from '../../pipeline/definition.ts';
import { type Context, type ExitCode, UsageError } from '../context.ts';
import { formatFiles } from '../format/lineage-files.ts';
import { describeOffset } from '../format/lineage-offset.ts';
import { shortHashes } from '../format/quantities.ts';
import type { RowFormat } from '../format/rows.ts';
import { withPipeline } from '../session.ts';

interface Options extends Partial<ChainId> {
  offset?: number;
  snapshot?: bigint;
  file?: string;
  table?: string;
  format?: RowFormat;
}

export function lineage(context: Context, pipelineFile: string, options: Options): Promise<ExitCode> {
  const { offset, generation, topic, partition, table, file, snapshot } = options;
  const format = options.format ?? (context.options.json ? 'jsonl' : 'table');
  if (context.options.json && format !== 'jsonl') throw new UsageError(`--json contradicts --format ${format}.`);
  const wanted = { generation, topic, partition };

  return withPipeline(context, pipelineFile, async ({ pipeline, ports }): Promise<ExitCode> => {
    const chains = chainsFor(pipeline, generationsIn(await ports.log.heads()), wanted);
    if (offset === undefined) {
      const files = traceFiles(pipeline, ports, { ...wanted, table, file, snapshotId: snapshot }, (message) =>
        context.note(message),
      );
      for await (const text of formatFiles(format, files)) if (!(await context.write(text))) break;
      return 0;
    }
    if (partition === undefined && new Set(chains.map((chain) => chain.partition)).size > 1) {
      throw new UsageError('Each partition has its own offsets. Say which with --partition.');
    }
    const records: OffsetLineage[] = [];
    for (const chain of chains) records.push(await traceOffset(pipeline, ports, chain, offset));
    await context.result({ records }, () => records.flatMap(describeOffset));
    return 0;
  });
}

/** A partition that has delivered nothing has no chain yet, and is asked about all the same. */
function chainsFor(pipeline: Pipeline, logged: readonly ChainId[], wanted: Partial<ChainId>): ChainId[] {
  const matching = logged.filter((chain) => matchesChain(wanted, chain));
  if (matching.length > 0) return matching.sort(inChainOrder);
  const current = pipeline.source.topics.map((topic) => ({ topic, generation: String(generationOf(pipeline, topic)) }));
  const sources = new Map(
    [...current, ...logged].map(({ generation, topic }) => [`${generation}/${topic}`, { generation, topic }]),
  );
  const silent = [...sources.values()]
    .map((source) => ({ ...source, partition: wanted.partition ?? 0 }))
    .filter((chain) => matchesChain(wanted, chain));
  if (silent.length > 0) return silent;
  const known = [...sources.keys()].map(shortHashes).join(', ');
  throw new UsageError(`${pipeline.name} has no such topic or generation. It has, as GENERATION/TOPIC: ${known}.`);
}
