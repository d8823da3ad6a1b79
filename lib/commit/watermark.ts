import type { ChainHead } from '../log/commit-log.ts';
import { declaredGeneration } from '../log/epoch.ts';
import { generationOf, type Pipeline } from '../pipeline/definition.ts';

export interface ChainProgress extends ChainHead {
  /** Whether entries will still be waiting for this table after the commit. */
  isWaiting: boolean;
  /** The greatest event time of the entries that the table will then have, if known. */
  reachedMs: number | undefined;
}

/** The time up to which the table is complete, but for late rows. It never goes back. */
export function nextWatermarkMs(
  { eventTime, source }: Pipeline,
  chains: readonly ChainProgress[],
  previousMs: number | undefined,
  nowMs: number,
): number | undefined {
  const holdsBack = ({ chain, head, isWaiting }: ChainProgress) => {
    const silentMs = nowMs - (head?.stagedAtMs ?? chain.registeredAtMs);
    const isCurrent =
      declaredGeneration(head?.epochs.at(-1) ?? chain) === String(generationOf({ source }, chain.topic));
    return isWaiting || (isCurrent && silentMs < eventTime.idleSeconds * 1000);
  };
  const timesOf = (some: readonly ChainProgress[]) => some.map(({ reachedMs }) => reachedMs ?? -Infinity);
  const active = chains.filter(holdsBack);
  const reachedMs =
    active.length > 0
      ? timesOf(active).reduce((a, b) => Math.min(a, b))
      : timesOf(chains).reduce((a, b) => Math.max(a, b), -Infinity);
  const watermarkMs = Math.max(previousMs ?? -Infinity, reachedMs - eventTime.outOfOrderSeconds * 1000);
  return Number.isFinite(watermarkMs) ? Math.floor(watermarkMs) : undefined;
}
