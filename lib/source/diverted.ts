import type { Ports } from '../ports.ts';

export interface Diverted {
  batches: number;
  oldest?: { location: string; divertedAtMs: number };
}

/** The batches that Lambda gave up on and that have not been replayed. Undefined if the pipeline is not deployed. */
export async function waitingBatches({ store, divertedLocation }: Ports): Promise<Diverted | undefined> {
  if (divertedLocation === undefined) return undefined;
  const diverted: Diverted = { batches: 0 };
  for await (const { location, modifiedMs } of store.list(divertedLocation)) {
    diverted.batches++;
    if (modifiedMs < (diverted.oldest?.divertedAtMs ?? Infinity))
      diverted.oldest = { location, divertedAtMs: modifiedMs };
  }
  return diverted;
}
