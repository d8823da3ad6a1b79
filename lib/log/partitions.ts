// Which chain holds a Kafka partition's records.
import type { ChainHead, CommitLog } from './commit-log.ts';
import { chainKey, type ChainId } from './entry.ts';
import { isFileGeneration } from './epoch.ts';

export type TopicPartition = Pick<ChainId, 'topic' | 'partition'>;

const isOf = ({ topic, partition }: TopicPartition, chain: ChainId) =>
  chain.topic === topic && chain.partition === partition;

/**
 * A partition has one chain, so that one conditional put decides whether a record is new, whatever generations its
 * deployments name. Format 1 began a chain for each generation: the last of those goes on, and the others are closed.
 */
export function chainsOf(logged: readonly ChainId[], { topic, partition }: TopicPartition, generation: number) {
  const ids = logged
    .filter((chain) => isOf({ topic, partition }, chain) && Number(chain.generation) <= generation)
    .map((chain): ChainId => ({ generation: chain.generation, topic, partition }))
    .sort((a, b) => Number(a.generation) - Number(b.generation));
  return { open: ids.pop() ?? { generation: '1', topic, partition }, closed: ids };
}

export function isPartition({ generation }: ChainId): boolean {
  return !isFileGeneration(generation);
}

/** Each epoch of each chain, under the generation that users know it by. */
export function generationsIn(heads: readonly ChainHead[]): (ChainId & { of: ChainHead; epoch: number })[] {
  return heads.flatMap((of) => {
    const { topic, partition } = of.chain;
    return (of.head?.epochs ?? [of.chain]).map(({ generation }, epoch) => ({ generation, topic, partition, of, epoch }));
  });
}

/** The chain and epoch that a generation of a partition names, if the log has it. */
export async function findGeneration(log: CommitLog, id: ChainId) {
  const mayHold = (chain: ChainId) => isOf(id, chain) && (isPartition(id) ? isPartition(chain) : chain.generation === id.generation);
  const heads: ChainHead[] = [];
  for (const chain of (await log.chains()).filter(mayHold)) {
    heads.push({ chain, key: chainKey(chain), head: await log.head(chainKey(chain)) });
  }
  return generationsIn(heads).findLast(({ generation }) => generation === id.generation);
}
