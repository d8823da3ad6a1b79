// The batches that Lambda gave up on and left in its S3 failure destination.
import type { KafkaRecord } from '../pipeline/record.ts';
import type { Ports } from '../ports.ts';
import { recordsOfEvent } from './event.ts';

interface FailureRecord {
  timestamp?: string;
  requestContext?: { condition?: string };
  payload?: unknown;
}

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

export function parseDiverted(bytes: Uint8Array): { records: KafkaRecord[]; divertedAtMs: number | undefined } {
  const failure = parseQuietly(new TextDecoder().decode(bytes)) as FailureRecord | null;
  if (!failure?.payload) {
    const condition = failure?.requestContext?.condition ?? 'no reason given';
    throw new Error(`Lambda kept no records in it (${condition}). Run "calve replay --brokers", then delete it.`);
  }
  const event = typeof failure.payload === 'string' ? parseQuietly(failure.payload) : failure.payload;
  return { records: recordsOfEvent(event), divertedAtMs: Date.parse(failure.timestamp ?? '') || undefined };
}

/** JSON.parse's own error would quote the records. */
function parseQuietly(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    throw new Error('It is not the JSON that Lambda writes.');
  }
}
