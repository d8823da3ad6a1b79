// Which chain holds a Kafka partition's records.
import type { ChainHead, CommitLog } from './commit-log.ts';
import { chainKey, type ChainId } from './entry.ts';
import { isFileGeneration } from './epoch.ts';

export type TopicPartition = Pick<ChainId, 'topic' | 'partition'>;

const isOf = ({ topic, partition }: TopicPartition, chain: ChainId) =>
  chain.topic === topic && chain.partition === partition;

/**
 * A partition has one chain, so that one conditional put decides whether a record is new, whatever generations its
 * deployments name. Format 1 began chains for each generation: those of the last go on, and the others are closed. That
 * holds for a partition which it had not reached too, since during an upgrade it may yet begin that very chain.
 */
export function chainsOf(logged: readonly ChainId[], { topic, partition }: TopicPartition, generation: number) {
  const last = lastChainGeneration(logged, topic, generation);
  const closed = logged
    .filter((chain) => isOf({ topic, partition }, chain) && Number(chain.generation) < last)
    .map((chain): ChainId => ({ generation: chain.generation, topic, partition }))
    .sort((a, b) => Number(a.generation) - Number(b.generation));
  return { open: { generation: String(last), topic, partition }, closed };
}

/** The greatest generation, up to a limit, that a chain of the topic is named after. */
export function lastChainGeneration(chains: readonly ChainId[], topic: string, atMost: number): number {
  return chains
    .filter((chain) => chain.topic === topic && Number(chain.generation) <= atMost)
    .reduce((last, { generation }) => Math.max(last, Number(generation)), 1);
}

/** The reverse of `chainKey`. */
export function chainIdOf(key: string): ChainId {
  const [first, last] = [key.indexOf('/'), key.lastIndexOf('/')];
  return { generation: key.slice(0, first), topic: key.slice(first + 1, last), partition: Number(key.slice(last + 1)) };
}

export function isPartition({ generation }: ChainId): boolean {
  return !isFileGeneration(generation);
}

/** Each epoch of each chain, under the generation that users know it by. */
export function generationsIn(heads: readonly ChainHead[]): (ChainId & { of: ChainHead; epoch: number })[] {
  return heads.flatMap((of) => {
    const { topic, partition } = of.chain;
    return (of.head?.epochs ?? [of.chain]).map(({ generation }, epoch) => ({
      generation,
      topic,
      partition,
      of,
      epoch,
    }));
  });
}

/** The chain and epoch that a generation of a partition names, if the log has it. */
export async function findGeneration(log: CommitLog, id: ChainId) {
  const mayHold = (chain: ChainId) =>
    isOf(id, chain) && (isPartition(id) ? isPartition(chain) : chain.generation === id.generation);
  const heads: ChainHead[] = [];
  for (const chain of (await log.chains()).filter(mayHold)) {
    heads.push({ chain, key: chainKey(chain), head: await log.head(chainKey(chain)) });
  }
  return generationsIn(heads).findLast(({ generation }) => generation === id.generation);
}

export const partitionKey = ({ topic, partition }: TopicPartition) => `${topic}/${partition}`;
